/* Reads a seccomp filter that the program has installed, to learn what it would do to our calls. */
#ifndef CGC_BASE_SECCOMP_H
#define CGC_BASE_SECCOMP_H

#include "base/base.h"

#include <linux/filter.h>

/* Whether the call, with some arguments, would kill the thread or raise SIGSYS. A mere refusal does
 * no harm. The kernel must have accepted the filter. */
bool seccomp_may_kill(const struct sock_fprog *filter, long number);

#endif
