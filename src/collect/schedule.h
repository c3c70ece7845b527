/* What the collector does each time that an allocating thread gives it a turn. Under its lock. */
#ifndef CGC_COLLECT_SCHEDULE_H
#define CGC_COLLECT_SCHEDULE_H

#include "base/clock.h"

/* When the next turn is wanted: at this many bytes in use, or at this time. */
typedef struct NextTurn {
    size_t used;
    uint64_t time;
    size_t limit; /* past this many bytes, threads wait for a turn rather than skip it */
} NextTurn;

/* Whether the mode and the doubts allow collections at all. */
bool schedule_collects(void);

void schedule_turn(void);
NextTurn schedule_next_turn(void);

/* The next of the collections that `stress` asks for. */
void schedule_stress(void);

/* These return when the collection is swept; false if there was none. */
bool schedule_full_major(const char *cause);
bool schedule_full_minor(const char *cause);

/* Brings a major that is under way to its end. */
void schedule_finish_major(void);

/* Gives all free memory back to the system. Returns whether there was any. */
bool schedule_trim(void);

#endif
