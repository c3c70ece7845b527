/* From a stream of findings to a report where the user wants it. */
#ifndef CGC_CLI_REPORT_PUBLISH_H
#define CGC_CLI_REPORT_PUBLISH_H

#include "base/options.h"

#include <stdio.h>
#include <sys/types.h>

typedef struct Publication {
    pid_t pid;
    Format format;
    const char *path;         /* NULL for `stream` */
    FILE *stream;             /* also takes a report that `path` will not */
    const char *suppressions; /* NULL for those that the process has */
    bool quiet_if_clean;      /* write no text to `stream` if nothing has leaked */
} Publication;

typedef struct Published {
    uint64_t leaked_blocks;
    bool estimated;
    bool delivered; /* to the place that was asked for */
} Published;

/* Complains and returns false if there are no findings to be had from `in`. */
bool publish(FILE *in, const Publication *how, Published *result);

#endif
