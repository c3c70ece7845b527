/* The memory limit of the process's control group. */
#ifndef CGC_BASE_CGROUP_H
#define CGC_BASE_CGROUP_H

#include "base/base.h"

/* The tightest limit from the group up to the root, in version 1 or 2; SIZE_MAX for none.
 * `membership` is /proc/self/cgroup and `mount` is /sys/fs/cgroup, but for tests. */
size_t cgroup_memory_limit(const char *membership, const char *mount);

#endif
