/* How `cgc leaks --pid` asks a running process for its findings.
 *
 * A process that can answer maps an empty memfd named REQUEST_BADGE. The command looks for that,
 * listens on an abstract socket named after a random ticket, and queues the ticket with the stop
 * signal, which the kernel allows only to the process's user and to root. A snapshot of the process
 * connects, each end checks who the other is, and on a byte from the command it sends the findings.
 */
#ifndef CGC_LEAKS_REQUEST_H
#define CGC_LEAKS_REQUEST_H

#include "base/base.h"

#include <sys/socket.h>
#include <sys/un.h>

#define REQUEST_BADGE "cgc-leak-reports"

/* The badge's name goes on with a dash and a hash of the `report` option. */
enum { BADGE_NAME_BYTES = sizeof REQUEST_BADGE "-0123456789abcdef" };

/* Sent as si_errno, to tell a request from any other use of the signal. */
enum { REQUEST_TAG = 0x6c65616b };

/* Writes 16 digits, and returns their end. */
static inline char *write_hex(char *at, uint64_t number) {
    for (int shift = 60; shift >= 0; shift -= 4) *at++ = "0123456789abcdef"[(number >> shift) & 15];
    return at;
}

/* Returns the length of the address. */
static inline socklen_t request_address(uint64_t ticket, struct sockaddr_un *address) {
    *address = (struct sockaddr_un){.sun_family = AF_UNIX, .sun_path = "\0cgc-"};
    return (socklen_t)(write_hex(address->sun_path + sizeof "cgc-", ticket) - (char *)address);
}

#endif
