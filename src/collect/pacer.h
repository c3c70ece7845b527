/* When a major starts, and whether the program must help it to finish within `growth`. It goes by
 * the load: the bytes in use, less those that stand condemned. Under the collector's lock. */
#ifndef CGC_COLLECT_PACER_H
#define CGC_COLLECT_PACER_H

#include "collect/collection.h"
#include "collect/major.h"

/* Reads the options and the control group's limit again. */
void pacer_configure(void);

size_t pacer_load(void);

/* Why a major should start now, or NULL. */
const char *pacer_major_cause(void);
MajorStyle pacer_major_style(void);
void pacer_note_major_start(void);

/* What the program owes the major that is under way. */
Help pacer_help_owed(void);

/* Whether the program has freed so much since it began that it is not worth finishing. */
bool pacer_major_is_moot(void);

/* Growth from now until a major is due, and between looks at one that is under way. */
size_t pacer_bytes_until_major(void);
size_t pacer_step_bytes(void);

/* The bytes in use past which every thread waits for the collector. */
size_t pacer_limit_bytes(void);

/* What a major costs for each MiB that the heap may grow between two. */
uint64_t pacer_major_ns_per_mib(void);
size_t pacer_headroom(void);

/* The bytes in use at which the next major is planned to end. */
size_t pacer_goal_bytes(void);

void pacer_note_collection(const Collection *done);

#endif
