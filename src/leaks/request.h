/* How `cgc leaks --pid` asks a running process for its findings.
 *
 * A process that can answer maps an empty memfd named REQUEST_BADGE. The command looks for that,
 * listens on an abstract socket named after a random ticket, and queues the ticket with the stop
 * signal, which the kernel allows only to the process's user and to root. A snapshot of the process
 * connects and sends the findings. Each end checks who the other is. */
#ifndef CGC_LEAKS_REQUEST_H
#define CGC_LEAKS_REQUEST_H

#include "base/base.h"

#include <sys/socket.h>
#include <sys/un.h>

#define REQUEST_BADGE "cgc-leak-reports"

/* Sent as si_errno, to tell a request from any other use of the signal. */
enum { REQUEST_TAG = 0x6c65616b };

/* Returns the length of the address. */
static inline socklen_t request_address(uint64_t ticket, struct sockaddr_un *address) {
    *address = (struct sockaddr_un){.sun_family = AF_UNIX, .sun_path = "\0cgc-"};
    char *at = address->sun_path + sizeof "cgc-";
    for (int shift = 60; shift >= 0; shift -= 4) *at++ = "0123456789abcdef"[(ticket >> shift) & 15];
    return (socklen_t)(at - (char *)address);
}

#endif
