/* Keeps the collector within the limits that a process puts on itself. Each of these is called
 * between collector_suspend and collector_resume. */
#ifndef CGC_COLLECT_CONFINEMENT_H
#define CGC_COLLECT_CONFINEMENT_H

#include <stdbool.h>

#include <linux/filter.h>

/* Gives up whatever the filter would kill the process for. Null stands for strict mode. Returns
 * false if cgc may make no system call once the filter is in place. */
bool confinement_before_filter(const struct sock_fprog *filter);

/* Opens what only the present user may open. */
void confinement_before_leaving_root(void);

/* Opens the files that will be out of reach. */
void confinement_before_chroot(void);

/* The next child will be the first process of a namespace, or is to be seen in one. */
void confinement_after_pid_namespace(void);

#endif
