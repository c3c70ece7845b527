/* C++'s replaceable operators new and delete, under their mangled names.
 *
 * A program may replace only the basic ones, so each of the others calls its basic one by name, as
 * the standard lays down. The C++ runtime is looked up only when it is needed, so the library does
 * not depend on it. */
#include "base/sys.h"
#include "next.h"

#include <stdlib.h>
#include <unistd.h>

#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"

typedef void NewHandler(void);
typedef struct Nothrow Nothrow;

/* Runs the program's new_handler, or throws std::bad_alloc if there is none. */
static NOINLINE __attribute__((cold)) void handle_failure(void) {
    NewHandler *(*get_new_handler)(void) = find_function_beside(GET_NEW_HANDLER, GET_NEW_HANDLER);
    NewHandler *handler = get_new_handler ? get_new_handler() : NULL;
    if (handler) {
        handler();
        return;
    }
    static const char thrower[] = "_ZSt17__throw_bad_allocv";
    static const char message[] = "cgc: out of memory, with no C++ runtime to throw bad_alloc\n";
    void (*throw_bad_alloc)(void) = find_function_beside(thrower, thrower);
    if (throw_bad_alloc) throw_bad_alloc();
    SYS(write, STDERR_FILENO, message, sizeof message - 1);
    abort();
}

static void *new_block(size_t size) {
    void *block;
    while (UNLIKELY(!(block = malloc(size)))) handle_failure();
    return block;
}

static void *new_aligned_block(size_t size, size_t alignment) {
    void *block;
    while (UNLIKELY(!(block = aligned_alloc(alignment, size)))) handle_failure();
    return block;
}

WRAPPER void *_Znwm(size_t size) __attribute__((alias("new_block")));
WRAPPER void *_ZnwmSt11align_val_t(size_t size, size_t alignment)
    __attribute__((alias("new_aligned_block")));

static void *new_array(size_t size) { return _Znwm(size); }
static void *new_aligned_array(size_t size, size_t alignment) {
    return _ZnwmSt11align_val_t(size, alignment);
}

WRAPPER void *_Znam(size_t size) __attribute__((alias("new_array")));
WRAPPER void *_ZnamSt11align_val_t(size_t size, size_t alignment)
    __attribute__((alias("new_aligned_array")));

/* The nothrow operators call the throwing ones and catch. C cannot catch, so whenever something
 * may be thrown the call goes to the runtime's own operator. */
#define THROUGH_RUNTIME(name, ...)                                                                 \
    ({                                                                                             \
        static void *_Atomic known;                                                                \
        if (!known) known = find_function_beside(GET_NEW_HANDLER, #name);                          \
        known ? ((__typeof__(name) *)known)(__VA_ARGS__) : NULL;                                   \
    })

WRAPPER void *_ZnwmRKSt9nothrow_t(size_t size, const Nothrow *tag) {
    void *block = _Znwm == new_block ? malloc(size) : NULL;
    return LIKELY(block) ? block : THROUGH_RUNTIME(_ZnwmRKSt9nothrow_t, size, tag);
}

WRAPPER void *_ZnamRKSt9nothrow_t(size_t size, const Nothrow *tag) {
    void *block = _Znwm == new_block && _Znam == new_array ? malloc(size) : NULL;
    return LIKELY(block) ? block : THROUGH_RUNTIME(_ZnamRKSt9nothrow_t, size, tag);
}

WRAPPER void *_ZnwmSt11align_val_tRKSt9nothrow_t(size_t size, size_t alignment,
                                                 const Nothrow *tag) {
    void *block = _ZnwmSt11align_val_t == new_aligned_block ? aligned_alloc(alignment, size) : NULL;
    return block ? block
                 : THROUGH_RUNTIME(_ZnwmSt11align_val_tRKSt9nothrow_t, size, alignment, tag);
}

WRAPPER void *_ZnamSt11align_val_tRKSt9nothrow_t(size_t size, size_t alignment,
                                                 const Nothrow *tag) {
    bool are_ours =
        _ZnwmSt11align_val_t == new_aligned_block && _ZnamSt11align_val_t == new_aligned_array;
    void *block = are_ours ? aligned_alloc(alignment, size) : NULL;
    return block ? block
                 : THROUGH_RUNTIME(_ZnamSt11align_val_tRKSt9nothrow_t, size, alignment, tag);
}

/* Sizes, alignments and tags are of no use to free. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

WRAPPER void _ZdlPv(void *block) { free(block); }
WRAPPER void _ZdlPvm(void *block, size_t size) { _ZdlPv(block); }
WRAPPER void _ZdlPvRKSt9nothrow_t(void *block, const Nothrow *tag) { _ZdlPv(block); }
WRAPPER void _ZdaPv(void *block) { _ZdlPv(block); }
WRAPPER void _ZdaPvm(void *block, size_t size) { _ZdaPv(block); }
WRAPPER void _ZdaPvRKSt9nothrow_t(void *block, const Nothrow *tag) { _ZdaPv(block); }

WRAPPER void _ZdlPvSt11align_val_t(void *block, size_t alignment) { free(block); }
WRAPPER void _ZdlPvmSt11align_val_t(void *block, size_t size, size_t alignment) {
    _ZdlPvSt11align_val_t(block, alignment);
}
WRAPPER void _ZdlPvSt11align_val_tRKSt9nothrow_t(void *block, size_t alignment,
                                                 const Nothrow *tag) {
    _ZdlPvSt11align_val_t(block, alignment);
}
WRAPPER void _ZdaPvSt11align_val_t(void *block, size_t alignment) {
    _ZdlPvSt11align_val_t(block, alignment);
}
WRAPPER void _ZdaPvmSt11align_val_t(void *block, size_t size, size_t alignment) {
    _ZdaPvSt11align_val_t(block, alignment);
}
WRAPPER void _ZdaPvSt11align_val_tRKSt9nothrow_t(void *block, size_t alignment,
                                                 const Nothrow *tag) {
    _ZdaPvSt11align_val_t(block, alignment);
}
