#include "collect/snapshot.h"

#include "base/process.h"

static int succeed(void) { return 0; }

const char *snapshot_probe(void) {
    if (process_try_in_child(succeed) == 0) return NULL;
    return "clone is refused, by a seccomp filter or a limit on processes";
}
