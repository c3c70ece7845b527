#include "base/critical.h"

#include "base/signals.h"
#include "base/sys.h"

#include <signal.h>

_Thread_local Critical critical;

long stop_request_send(int pid, int tid, uint64_t request) {
    siginfo_t info = {
        .si_signo = SIGNAL_SETXID, .si_errno = STOP_REQUEST_MARK, .si_code = SI_QUEUE};
    info.si_pid = pid;
    info.si_value.sival_ptr = (void *)request;
    return SYS(rt_tgsigqueueinfo, pid, tid, SIGNAL_SETXID, &info);
}

/* Going through the kernel again saves every register where the marker finds it. */
void critical_stop_now(void) {
    uint64_t request = critical.deferred_request;
    critical.deferred_request = 0;
    stop_request_send((int)SYS(getpid), (int)SYS(gettid), request);
}
