#include "leaks/live_stacks.h"

#include "base/os.h"
#include "world/touched.h"

#include <dlfcn.h>
#include <sys/mman.h>

enum { RED_ZONE_BYTES = 128 };

/* glibc's descriptor of a thread lies at the top of its stack, above its static TLS. It starts with
 * the header that the ABI lays down, and has had its thread id at this place since before 2.28. */
enum { DESCRIPTOR_ALIGNMENT = 64, DESCRIPTOR_BYTES_MAX = 4096, DESCRIPTOR_TID_OFFSET = 0x2d0 };

static size_t static_tls_bytes; /* with the descriptor; 0 if unknown */
static uintptr_t main_stack_end;

void live_stacks_start(void) {
    void (*tls_info)(size_t * size, size_t * alignment) =
        dlsym(RTLD_DEFAULT, "_dl_get_tls_static_info");
    size_t alignment;
    if (tls_info) tls_info(&static_tls_bytes, &alignment);
    const uintptr_t *stack_end = dlsym(RTLD_DEFAULT, "__libc_stack_end");
    if (stack_end) main_stack_end = *stack_end;
}

typedef struct Trim {
    const StoppedWorld *world;
    const CheckingThread *checking;
    RootVisitor visitor;
    Mapping *mapping;
    uintptr_t live_from; /* in that mapping; 0 until it is known to be a stack */
} Trim;

static void visit(const Trim *trim, const void *bytes, size_t count) {
    trim->visitor.visit(trim->visitor.context, (Range){(uintptr_t)bytes, (uintptr_t)bytes + count});
}

static void visit_registers(const Trim *trim, const ucontext_t *context) {
    visit(trim, context->uc_mcontext.gregs, sizeof context->uc_mcontext.gregs);
    const struct _libc_fpstate *state = context->uc_mcontext.fpregs;
    if (!state) return;
    visit(trim, state->_xmm, sizeof state->_xmm);
    /* The kernel says at the end of the legacy area how much follows it. */
    const struct _fpx_sw_bytes *extent = (const struct _fpx_sw_bytes *)(state + 1) - 1;
    if (extent->magic1 == FP_XSTATE_MAGIC1)
        visit(trim, state + 1, extent->xstate_size - sizeof *state);
}

static uintptr_t lowest_in_use(const ucontext_t *context) {
    return context ? (uintptr_t)context->uc_mcontext.gregs[REG_RSP] - RED_ZONE_BYTES : 0;
}

static uintptr_t checking_lowest_in_use(const Trim *trim) {
    if (trim->checking->context) return lowest_in_use(trim->checking->context);
    uintptr_t known = trim->checking->caller.stack_pointer;
    return known ? known : trim->world->own_stack_pointer;
}

/* The lowest address in `stack` that a thread is using, or 0. None is while it runs a coroutine. */
static uintptr_t lowest_in(const Trim *trim, Range stack) {
    uintptr_t lowest = stack.end;
    for (size_t i = 0; i <= trim->world->thread_count; i++) {
        uintptr_t address = i ? lowest_in_use(thread_context(&trim->world->threads[i - 1]))
                              : checking_lowest_in_use(trim);
        if (address >= stack.begin && address < lowest) lowest = address;
    }
    return lowest == stack.end ? 0 : lowest;
}

/* Three fields that follow each other in a descriptor, at a place that varies with the version. */
typedef struct StackBlock {
    uintptr_t begin;
    size_t bytes, guard_bytes;
} StackBlock;

/* Only a stack at the start of the mapping can be cut from it. */
static const StackBlock *find_stack_block(uintptr_t descriptor, uintptr_t limit, Range mapping) {
    limit = min_size(limit, descriptor + DESCRIPTOR_BYTES_MAX);
    for (uintptr_t at = descriptor + DESCRIPTOR_TID_OFFSET; at + sizeof(StackBlock) <= limit;
         at += sizeof at) {
        const StackBlock *block = (const StackBlock *)at;
        uintptr_t end = block->begin + block->bytes;
        bool starts_mapping =
            block->begin == mapping.begin || block->begin + block->guard_bytes == mapping.begin;
        if (starts_mapping && end > at && end <= mapping.end &&
            end - descriptor <= 2 * DESCRIPTOR_BYTES_MAX)
            return block;
    }
    return NULL;
}

static void look_for_descriptor(Range pages, bool certain, void *context) {
    Trim *trim = context;
    for (uintptr_t at = pages.begin; certain && !trim->live_from && at < pages.end;
         at += DESCRIPTOR_ALIGNMENT) {
        const uintptr_t *header = (const uintptr_t *)at;
        if (header[0] != at || header[2] != at) continue;
        const StackBlock *block = find_stack_block(at, pages.end, trim->mapping->range);
        if (!block) continue;

        trim->live_from = lowest_in(trim, (Range){block->begin, at});
        /* A stack with no guard may be the program's own memory, and in other use by now. */
        bool finished = *(const int *)(at + DESCRIPTOR_TID_OFFSET) <= 0 && block->guard_bytes;
        if (!trim->live_from && finished && static_tls_bytes)
            trim->live_from = block->begin + block->bytes - static_tls_bytes;
    }
}

static void find_live_part(Trim *trim, const Mapping *below) {
    Range range = trim->mapping->range;
    if (main_stack_end >= range.begin && main_stack_end < range.end) {
        trim->live_from = lowest_in(trim, range);
        return;
    }
    /* The kernel may have joined a stack to the mapping above it, but then its guard shows. */
    bool guarded = below && below->range.end == range.begin && below->protection == PROT_NONE;
    if (!guarded) range.begin = max_size(range.begin, range.end - 2 * DESCRIPTOR_BYTES_MAX);
    touched_each(&trim->world->mappings, trim->mapping, range, look_for_descriptor, trim);
}

void live_stacks_trim(const StoppedWorld *world, const CheckingThread *checking,
                      RootVisitor visitor) {
    Trim trim = {world, checking, visitor, NULL, 0};
    if (checking->context) visit_registers(&trim, checking->context);
    else visit(&trim, checking->caller.registers, sizeof checking->caller.registers);
    for (size_t i = 0; i < world->thread_count; i++)
        if (thread_context(&world->threads[i]))
            visit_registers(&trim, thread_context(&world->threads[i]));

    for (size_t i = 0; i < world->mappings.count; i++) {
        Mapping *mapping = trim.mapping = &world->mappings.list[i];
        Range own = os_first_own(mapping->range);
        if (mapping->backing != BACKING_ANONYMOUS || !(mapping->protection & PROT_WRITE) ||
            own.begin < own.end)
            continue;
        trim.live_from = 0;
        find_live_part(&trim, i ? mapping - 1 : NULL);
        if (trim.live_from <= mapping->range.begin) continue;
        mapping->range.begin = align_up(trim.live_from, PAGE_BYTES);
        visit(&trim, (const void *)trim.live_from, mapping->range.begin - trim.live_from);
    }
}
