/* Each program here is a list of cases. With no argument it prints their names; with a name it runs
 * that case, and exits with 0 if it passes. */
#ifndef CASE_H
#define CASE_H

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define NOINLINE __attribute__((noinline))

/* A stale word may keep any one block, so cases use many, and allow for a few. */
enum { MANY = 1000, NEARLY_ALL = 950 };
#define EACH(i) for (size_t i = 0; (i) < MANY; (i)++)

typedef struct Case {
    const char *name;
    void (*run)(void);
    struct Case *next;
} Case;

void case_add(Case *added);

#define CASE(name)                                                                                 \
    static void name(void);                                                                        \
    __attribute__((constructor)) static void add_##name(void) {                                    \
        static Case entry = {#name, name, NULL};                                                   \
        case_add(&entry);                                                                          \
    }                                                                                              \
    static void name(void)

_Noreturn void case_fail(const char *file, int line, const char *condition);
#define EXPECT(condition) ((condition) ? (void)0 : case_fail(__FILE__, __LINE__, #condition))

/* `failure` holds, and leaves `error` in errno. */
#define EXPECT_ERROR(failure, error) (errno = 0, EXPECT(failure), EXPECT(errno == (error)))

/* The compiler must assume that the block is read and written. */
static inline void *escape(void *block) {
    __asm__ volatile("" : "+r"(block) : : "memory");
    return block;
}

/* An address that no collector sees. */
static inline uintptr_t hide(const void *block) { return ~(uintptr_t)escape((void *)block); }
static inline void *reveal(uintptr_t hidden) { return (void *)~(uintptr_t)escape((void *)hidden); }

bool is_filled(const void *block, int byte, size_t size);

/* Wipes dead frames, where pointers linger. */
void scrub_stack(void);

/* Runs `body` on THREADS threads, each with its number. */
enum { THREADS = 3 };
void run_threads(void *(*body)(void *));

/* Runs `body` in the child of a fork, which must pass. */
void run_in_child(void (*body)(void));

#endif
