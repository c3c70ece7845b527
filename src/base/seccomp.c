#include "base/seccomp.h"

#include <linux/audit.h>
#include <linux/seccomp.h>

/* The accumulator is known only while it holds the call's number or architecture, or a constant.
 * A jump on anything else is followed both ways. */
typedef struct Path {
    uint16_t next;
    bool is_known;
    uint32_t value;
} Path;

static bool kills(uint32_t verdict) {
    uint32_t action = verdict & SECCOMP_RET_ACTION_FULL;
    return action == SECCOMP_RET_KILL_PROCESS || action == SECCOMP_RET_KILL_THREAD ||
           action == SECCOMP_RET_TRAP;
}

static bool jump_is_taken(struct sock_filter step, uint32_t value) {
    switch (BPF_OP(step.code)) {
    case BPF_JEQ: return value == step.k;
    case BPF_JGT: return value > step.k;
    case BPF_JGE: return value >= step.k;
    default: return (value & step.k) != 0;
    }
}

static void compute(Path *path, struct sock_filter step, long number) {
    bool loads = step.code == (BPF_LD | BPF_W | BPF_ABS);
    if (loads && step.k == offsetof(struct seccomp_data, nr)) {
        *path = (Path){path->next, true, (uint32_t)number};
    } else if (loads && step.k == offsetof(struct seccomp_data, arch)) {
        *path = (Path){path->next, true, AUDIT_ARCH_X86_64};
    } else if (step.code == (BPF_ALU | BPF_AND | BPF_K)) {
        path->value &= step.k;
    } else if (BPF_CLASS(step.code) != BPF_ST) {
        path->is_known = false;
    }
}

/* A filter too tangled to follow within the limits may kill. */
bool seccomp_may_kill(const struct sock_fprog *filter, long number) {
    enum { MOST_STEPS = 1 << 16 };
    Path paths[64] = {{0}};
    size_t count = 1;
    for (int steps = 0; count > 0; steps++) {
        Path *path = &paths[count - 1];
        if (steps == MOST_STEPS || count == COUNT(paths) || path->next >= filter->len) return true;
        struct sock_filter step = filter->filter[path->next++];
        if (BPF_CLASS(step.code) == BPF_RET) {
            if (BPF_RVAL(step.code) != BPF_K || kills(step.k)) return true;
            count--;
        } else if (BPF_CLASS(step.code) != BPF_JMP) {
            compute(path, step, number);
        } else if (BPF_OP(step.code) == BPF_JA) {
            path->next += step.k;
        } else if (path->is_known && BPF_SRC(step.code) == BPF_K) {
            path->next += jump_is_taken(step, path->value) ? step.jt : step.jf;
        } else {
            paths[count] = *path;
            paths[count++].next += step.jt;
            path->next += step.jf;
        }
    }
    return false;
}
