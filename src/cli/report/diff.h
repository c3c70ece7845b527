/* Compares two JSON reports, to show which sites grew. */
#ifndef CGC_CLI_REPORT_DIFF_H
#define CGC_CLI_REPORT_DIFF_H

#include "base/base.h"

#include <stdio.h>

typedef struct SavedReport SavedReport;

/* Both complain and return NULL for what is not a report that this version can read. */
SavedReport *saved_report_parse(const char *text, const char *source);
SavedReport *saved_report_load(const char *path);
void saved_report_free(SavedReport *report);

void diff_write(const SavedReport *old, const SavedReport *new, FILE *out);

#endif
