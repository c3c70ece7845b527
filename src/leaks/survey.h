/* The part of a leak check that runs in the snapshot, which has one thread and may write anywhere:
 * marks, and sends what is unreachable. */
#ifndef CGC_LEAKS_SURVEY_H
#define CGC_LEAKS_SURVEY_H

#include "leaks/findings.h"
#include "leaks/root_list.h"

typedef struct Survey {
    const char *failure; /* if set, nothing else is */
    const char *doubt;
    ProcessRecord process;
    Tally leaked; /* before suppressions */
} Survey;

/* `process` has its pid and resident bytes. */
Survey survey_heap(const RootList *roots, ProcessRecord process);

/* Returns false if the other end has gone. */
bool survey_send(const Survey *survey, int socket);

#endif
