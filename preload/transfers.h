/* Notes what was sent, for the wrappers of libc's calls and of syscall alike. */
#ifndef CGC_PRELOAD_TRANSFERS_H
#define CGC_PRELOAD_TRANSFERS_H

#include "world/kernel.h"

#include <sys/socket.h>

static inline bool is_noted(ssize_t sent) {
    return UNLIKELY(LOAD_RELAXED(&kernel_talks_to_itself)) && sent > 0 &&
           sent <= SMALL_MESSAGE_BYTES;
}

/* Both return `sent`. */
static inline ssize_t note_sent(const void *bytes, ssize_t sent) {
    if (is_noted(sent)) kernel_note_sent_message(bytes, sent);
    return sent;
}

static inline ssize_t note_sent_vector(const struct iovec *buffers, ssize_t sent) {
    for (size_t left = is_noted(sent) ? sent : 0; left > 0; buffers++) {
        size_t size = min_size(buffers->iov_len, left);
        kernel_note_sent_message(buffers->iov_base, size);
        left -= size;
    }
    return sent;
}

/* After listen, and after a connect that has succeeded or is under way. */
void note_listener(int fd);
void note_connection(const struct sockaddr *address, socklen_t size);

#endif
