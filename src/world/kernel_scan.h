/* What the parts of kernel_scan_roots share. All of it runs in a pause. */
#ifndef CGC_WORLD_KERNEL_SCAN_H
#define CGC_WORLD_KERNEL_SCAN_H

#include "base/sys.h"
#include "world/kernel.h"

typedef struct KernelScan {
    RootVisitor visitor;
    Doubt doubt;
    /* Whether anyone needs the two findings below, which cost system calls. */
    bool asks_about_sockets, asks_about_queues;
    bool sockets_hide_data, queues_hide_data;
} KernelScan;

/* Keeps the first reason, unless a lasting one follows. */
static inline void scan_doubt(KernelScan *scan, const char *reason, bool lasting) {
    if (!scan->doubt.reason || (lasting && !scan->doubt.lasting))
        scan->doubt = (Doubt){reason, lasting};
}

static inline void scan_bytes(KernelScan *scan, const void *bytes, size_t size) {
    scan->visitor.visit(scan->visitor.context, (Range){(uintptr_t)bytes, (uintptr_t)bytes + size});
}

static inline void scan_word(KernelScan *scan, uintptr_t word) {
    if (word) scan_bytes(scan, &word, sizeof word);
}

/* These return 0, or a negated error number. */

/* Passes on each hexadecimal number in a file of /proc that follows `key`, or the first `separator`
 * after `key` if that is not 0. */
typedef void NumberVisitor(void *context, uint64_t number);
long kernel_read_numbers(long directory, const char *path, const char *key, char separator,
                         NumberVisitor *visit, void *context);

/* Passes on each entry of a directory whose name is a number. */
typedef void EntryVisitor(void *context, long directory, const char *name, int number);
long kernel_list_numbers(const char *path, EntryVisitor *visit, void *context);

/* Returns `path`, now holding the two parts, which must fit. */
enum { SHORT_PATH_BYTES = 64 };
const char *kernel_join_path(char path[SHORT_PATH_BYTES], const char *first, const char *second);

/* A NumberVisitor whose context is the scan. */
void kernel_scan_number(void *scan, uint64_t number);

void kernel_scan_descriptors(KernelScan *scan);

/* These read what is waiting in a descriptor and leave it there. `events` are as poll gave them. */
void kernel_peek_pipe(KernelScan *scan, int fd);
void kernel_peek_socket(KernelScan *scan, int fd, int events);

/* The first says what the second needs to know of the descriptors. */
void kernel_ask_for_notes(KernelScan *scan);
void kernel_scan_notes(KernelScan *scan);

/* Whether a timer was ever given a pointer. */
bool kernel_timers_hold_pointers(void);

#endif
