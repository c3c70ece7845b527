/* Pointers that only the kernel holds: epoll data, timer values, queued signals, alternate stacks
 * and small messages on their way through a pipe or a local socket.
 *
 * Wherever the kernel will show them, a pause reads them from the kernel, so that it does not
 * matter how they got there. For the rest, the wrappers leave notes. Notes take no lock and may be
 * made in signal handlers. */
#ifndef CGC_WORLD_KERNEL_H
#define CGC_WORLD_KERNEL_H

#include "base/base.h"

typedef struct StoppedWorld StoppedWorld;

/* Takes readable memory, of any alignment, that may hold pointers. */
typedef struct RootVisitor {
    void (*visit)(void *context, Range range);
    void *context;
    /* Optional. Offered private pages that stay readable; true if it will see to them itself. */
    bool (*put_off)(Range pages);
} RootVisitor;

/* Why some roots could not be found. A null reason means that all were. */
typedef struct Doubt {
    const char *reason;
    bool lasting; /* no later collection will do better: stop reclaiming for good */
} Doubt;

Doubt kernel_scan_roots(const StoppedWorld *world, RootVisitor visitor);

/* Whether a mapping of this name shows that the kernel holds pointers which cannot be read. */
Doubt kernel_judge_mapping(const char *name);

/* Stops reclaiming at the next pause. */
void kernel_note_unreadable(const char *reason);

/* Between these, the kernel holds a pointer that is not yet noted, and no pause can succeed. */
void kernel_begin_handover(void);
void kernel_end_handover(void);

/* After a signal with this value was queued. */
void kernel_note_signal(int number, const void *value);

/* A request will queue this signal at some time before it is ended. */
void kernel_begin_request(int number, const void *value);
void kernel_end_request(void);

/* libc holds this value until it queues the signal, and no call shows when that has happened. */
void kernel_note_batch(int number, const void *value);

void kernel_note_timer(const void *value);

/* After mq_notify. `extra` is a second pointer that goes with the value. */
void kernel_note_notification(int queue, int number, const void *value, const void *extra);

/* After a message was sent to a POSIX queue, or to the System V queue `id`. */
enum { POSIX_QUEUE = -1 };
void kernel_note_queued_message(int id, const void *message, size_t size);

/* Set once the process has connected to a socket of its own. What it sends may then wait where no
 * pause can peek: in a TCP send queue, or in a connection that is not yet accepted. */
extern HIDDEN atomic_bool kernel_talks_to_itself;

/* After bytes were sent, if kernel_talks_to_itself. Bulk data is left alone. */
enum { SMALL_MESSAGE_BYTES = 4096 };
void kernel_note_sent_message(const void *message, size_t size);

#endif
