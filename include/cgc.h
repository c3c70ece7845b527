/* cgc: a conservative garbage collector that is also the program's malloc.
 *
 *     cc program.c $(pkg-config --cflags --libs cgc)
 *
 * There is no set-up call, and threads need no registration. A block lives while any register,
 * stack, variable, mapping or live block holds an address in it. Blocks never move.
 *
 * Any thread may make these calls; a signal handler may not. A call that fails sets errno, to
 * EINVAL for a bad argument, and changes nothing. cgc(3) has the details. */
#ifndef CGC_H
#define CGC_H

#include <stddef.h>
#include <stdint.h>

#define CGC_VERSION "0.1.0"
#define CGC_VERSION_MAJOR 0
#define CGC_VERSION_MINOR 1
#define CGC_VERSION_PATCH 0

#if defined(__GNUC__)
#define CGC_ATTRIBUTE(list) __attribute__(list)
#else
#define CGC_ATTRIBUTE(list)
#endif
#define CGC_API extern CGC_ATTRIBUTE((__visibility__("default")))

#ifdef __cplusplus
extern "C" {
#endif

/* --- Blocks ---
 *
 * They share one heap with malloc's, so free and realloc take them too. New memory is zeroed and
 * aligned as malloc's. A failure gives NULL, with ENOMEM. */

CGC_API void *cgc_malloc(size_t size) CGC_ATTRIBUTE((__malloc__, __alloc_size__(1)));
CGC_API void *cgc_calloc(size_t count, size_t size)
    CGC_ATTRIBUTE((__malloc__, __alloc_size__(1, 2)));

/* Never scanned: a pointer that is stored in it keeps nothing alive. */
CGC_API void *cgc_malloc_atomic(size_t size) CGC_ATTRIBUTE((__malloc__, __alloc_size__(1)));

/* A root: it lives, with all that it reaches, until it is freed. It lacks the malloc attribute,
 * which would let the compiler drop a store whose only purpose is to keep a block alive. */
CGC_API void *cgc_malloc_uncollectable(size_t size) CGC_ATTRIBUTE((__alloc_size__(1)));

/* As realloc. The block keeps its kind, its finalizer and its weak references. */
CGC_API void *cgc_realloc(void *block, size_t size)
    CGC_ATTRIBUTE((__alloc_size__(2), __warn_unused_result__));

/* Frees at once, clears weak references, and cancels the finalizer. Ignores NULL. For anything else
 * that is not the start of a block it only sets errno. */
CGC_API void cgc_free(void *block);

/* The start of the block that holds `pointer`, or NULL. Any value may be asked about. */
CGC_API void *cgc_base(const void *pointer);

/* The usable size, at least what was asked for; 0 if this is not the start of a block. */
CGC_API size_t cgc_size(const void *block);

/* --- Collections --- */

/* Collect the whole heap, or what was allocated since the last collection, and return 0 when that
 * is done. They run no finalizer. -1, with EAGAIN, if no collection is possible now. */
CGC_API int cgc_collect(void);
CGC_API int cgc_collect_minor(void);

/* No collection runs until each cgc_disable has had its cgc_enable. 0, or -1 for one too many. */
CGC_API int cgc_disable(void);
CGC_API int cgc_enable(void);

/* --- Roots ---
 *
 * The last call that names an address decides. Both give 0 or -1. munmap ends the effect of both,
 * and so does an mremap that may move the pages: call cgc_disable first, and include them anew. */

/* Skips mapped memory, outside the heap, that holds no pointers. Undo this before shmdt, or
 * whatever is mapped there next is skipped too. */
CGC_API int cgc_exclude_roots(const void *begin, size_t size);

/* Undoes that, or adds memory that is otherwise no root, such as a shared mapping of a file. */
CGC_API int cgc_include_roots(const void *begin, size_t size);

/* --- Finalizers --- */

typedef void (*cgc_finalizer)(void *block, void *data);

/* Has `finalizer` called once after `block` has become unreachable, with the block and all that it
 * reaches intact. It replaces the block's last finalizer; NULL removes that. `data` is kept alive
 * until then, so it must not lead to the block, though it may point into it. Gives 0 or -1.
 *
 * Blocks that die together, cycles too, are finalized in no fixed order. A finalizer may allocate,
 * and may store its block to keep it. It must return. None runs inside a pause, inside an
 * allocation, or at exit. */
CGC_API int cgc_set_finalizer(void *block, cgc_finalizer finalizer, void *data);

/* Runs pending finalizers, and gives their number. On return all that were pending have run.
 *
 * After the first call, finalizers run only here. Before it, cgc starts a thread for them when some
 * are pending: if yours must not run on another thread, call this once before you set any. */
CGC_API size_t cgc_run_finalizers(void);

/* --- Weak references --- */

typedef struct cgc_weak cgc_weak;

/* A reference that does not keep `block` alive. It lasts until cgc_weak_free. NULL on failure. */
CGC_API cgc_weak *cgc_weak_new(void *block);

/* The block; or NULL once it has been freed or found unreachable, which is before its finalizer
 * runs. */
CGC_API void *cgc_weak_get(const cgc_weak *weak);

/* Ignores NULL. */
CGC_API void cgc_weak_free(cgc_weak *weak);

/* --- Statistics, options and reports --- */

/* Later versions only add fields at the end. The strings are never freed. */
typedef struct cgc_stats {
    uint64_t minor_collections;
    uint64_t major_collections;
    uint64_t concurrent_majors;     /* marked beside the program */
    uint64_t minors_during_major;   /* ran while one of those was marking */
    uint64_t abandoned_collections; /* given up in doubt */
    uint64_t allocated_bytes;       /* in all, less what threads reused at once after freeing it */
    uint64_t reclaimed_bytes;       /* in all, by the collector */
    uint64_t live_bytes;            /* after the last collection */
    uint64_t condemned_bytes;       /* garbage from malloc that is on probation */
    uint64_t heap_bytes;            /* in blocks now, garbage included */
    uint64_t mapped_bytes;          /* the heap's extent; what is idle in it is not resident */
    uint64_t pauses;
    uint64_t max_pause_us;
    uint64_t total_pause_us;
    uint64_t pending_finalizers;
    uint64_t reclaiming;     /* 1 or 0 */
    const char *tracker;     /* "uffd", "fork" or "none"; "auto" until a collection has chosen */
    const char *stop_reason; /* why reclaiming has stopped, or NULL */
} cgc_stats;

/* `size` is sizeof *stats. Fields that this library does not know read as zero. Gives 0 or -1. */
CGC_API int cgc_get_stats(cgc_stats *stats, size_t size);

/* Sets one option of CGC_OPTIONS: cgc_set_option("max_heap", "1G"). Gives 0, or -1 and a line on
 * stderr; errno is EPERM for an option that is fixed at start-up. */
CGC_API int cgc_set_option(const char *key, const char *value);

/* Writes a leak report now, where the options say, and gives the number of leaked blocks. -1 if it
 * cannot: with ENOTSUP, unless the program was started with mode=leaks or `sample`. */
CGC_API int cgc_report_leaks(void);

/* The CGC_VERSION of the library that is running. */
CGC_API const char *cgc_version(void);

#ifdef __cplusplus
}
#endif

#undef CGC_API
#undef CGC_ATTRIBUTE

#endif
