/* What a program says through LeakSanitizer's interface. lsan.c has the functions that it calls. */
#ifndef CGC_LEAKS_LSAN_H
#define CGC_LEAKS_LSAN_H

#include "base/base.h"

/* Calls of __lsan_disable on this thread that __lsan_enable has not undone. */
extern HIDDEN _Thread_local unsigned lsan_disables;

/* NULL if the program has none. */
extern HIDDEN const char *lsan_default_suppressions;

/* At start-up: fills in `options` from LSAN_OPTIONS, and then from the program's defaults. */
void lsan_read_settings(void);

bool lsan_is_turned_off(void);

#endif
