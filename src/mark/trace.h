/* One mark in progress: the work that its markers share. A trace is drained when no marker is in it
 * and it has neither packets of ranges nor cards left. Its lock guards all but the atomic fields.
 */
#ifndef CGC_MARK_TRACE_H
#define CGC_MARK_TRACE_H

#include "base/lock.h"
#include "cards/table.h"

enum { PACKET_RANGES = 510 };

/* Marked memory that is yet to be scanned. */
typedef struct Packet {
    struct Packet *next;
    size_t count;
    Range ranges[PACKET_RANGES];
} Packet;

typedef struct Trace {
    unsigned set;    /* of marks */
    CardTable table; /* where its cards gather; work for which there is no packet goes there too */
    CardTable round; /* the cards that markers are to take */
    Lock lock;
    Packet *_Atomic packets;
    atomic_size_t next_word; /* of `round` */
    size_t end_word;
    unsigned active;            /* markers that have joined and are not waiting for work */
    atomic_uint hungry;         /* those that are */
    atomic_uint holds;          /* while there is one, markers leave and none joins */
    atomic_uint changes;        /* to wait on */
    atomic_bool wanted;         /* a thread would have helped, and found nothing */
    atomic_bool overflowed;     /* since the last round began */
    atomic_size_t marked_bytes; /* slightly behind while markers are at work */
    atomic_size_t cards_scanned;
} Trace;

typedef enum Progress { TRACE_DRAINED, TRACE_TIMED_OUT, TRACE_HELD, TRACE_WORKING } Progress;

/* The most packets that all traces together may have. Tests lower it. */
extern HIDDEN size_t packet_limit;

/* Drops all work, for a new mark. No marker may be in it. */
void trace_reset(Trace *trace, unsigned set);

/* Returns once no marker is in the trace. Holds nest. */
void trace_hold(Trace *trace);
void trace_release(Trace *trace);

/* Moves the cards of the table that have a marked block to the round, from `*word` on. No marker
 * may be at work meanwhile: a block marked later is scanned later, and needs no card. Returns false
 * if the deadline came first. */
bool trace_begin_round(Trace *trace, size_t *word, Deadline deadline);

/* In a child, where the other markers do not exist. Keeps the work, and `holds` holds. */
void trace_after_fork(Trace *trace, unsigned holds);

/* Whether a marker that joins would have something to do. If not, those at work are asked to share.
 */
bool trace_offers_work(Trace *trace);

/* The rest is for marker.c. */

bool trace_wants_work(Trace *trace);
bool trace_join(Trace *trace, bool despite_holds);
void trace_leave(Trace *trace);
void trace_share(Trace *trace, const Range *ranges, size_t count);

/* Gives the ranges of a packet, or of some cards; at most RANGES_PER_TAKE. 0 if there are none. */
enum { RANGES_PER_TAKE = 2048 };
size_t trace_take(Trace *trace, Range *ranges);

/* For a marker that has run dry. Unless the result is TRACE_WORKING, it has left the trace. */
Progress trace_await(Trace *trace, bool despite_holds, Deadline deadline);

#endif
