/* What a program may ask of the collector as a whole. Those that give an int give 0 or an error
 * number, unless they say otherwise. Any thread may call them. */
#ifndef CGC_API_CONTROL_H
#define CGC_API_CONTROL_H

#include "world/root_ranges.h"

#include <cgc.h>

int control_collect(bool major);
int control_disable(void);
int control_enable(void);
bool control_is_disabled(void);

int control_set_roots(const void *begin, size_t size, RootRule rule);

/* Before pages are unmapped: what is mapped there next must not inherit their rule. */
void control_forget_roots(const void *pages, size_t size);

/* Before mremap. Pages that are sure to stay where they are keep their rule. */
void control_forget_remapped_roots(const void *pages, size_t size, size_t new_size, int flags,
                                   const void *target);

int control_get_stats(cgc_stats *into, size_t size);
int control_set_option(const char *key, const char *value);

/* As cgc_report_leaks. */
int control_report_leaks(void);

#endif
