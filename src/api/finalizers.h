/* The finalizers that blocks have, and the queues of those that are due. Under watch.h's lock. */
#ifndef CGC_API_FINALIZERS_H
#define CGC_API_FINALIZERS_H

#include "mark/marker.h"

#include <cgc.h>

/* How a block's finalizer waits for others that are due with it. cgc.h offers only the first. */
typedef enum Order {
    ORDER_NONE,
    ORDER_FIRST,              /* all that the block reaches waits, so a cycle waits for ever */
    ORDER_FIRST_IGNORES_SELF, /* the same, but for pointers straight into the block */
    ORDER_LAST,               /* waits for every block with a finalizer that reaches it */
} Order;

/* The two interfaces have different rules for who runs finalizers. */
typedef enum Queue { QUEUE_CGC, QUEUE_BOEHM, QUEUE_COUNT } Queue;

typedef struct Finalizer {
    cgc_finalizer function;
    void *data;
    Order order;
    Queue queue;
} Finalizer;

/* Anyone may read these. */
typedef struct Backlog {
    atomic_size_t pending;
    atomic_size_t total; /* that have ever become pending */
} Backlog;

extern HIDDEN Backlog finalizer_backlogs[QUEUE_COUNT];

/* Gives the block `*finalizer`, and leaves there the one that it had. None has no function. Returns
 * 0 or an error number. It takes the lock itself, as does the next. */
int finalizers_swap(void *pointer, Finalizer *finalizer);

/* Runs the one that has been pending for longest. Returns false if there is none. */
bool finalizers_run_one(Queue queue);

/* The rest is for watch.c: see collect/hooks.h. */
void finalizers_mark_roots(Marker *marker);
void finalizers_mark_waiting(Marker *marker);
void finalizers_queue_unmarked(Marker *marker, bool major);
void finalizers_note_release(uintptr_t block, void *to);

#endif
