/* Calls that leave a pointer with the kernel, to be handed back in a signal or a message. */
#include "blocking.h"
#include "world/kernel.h"

#include <aio.h>
#include <mqueue.h>
#include <netdb.h>
#include <pthread.h>
#include <sys/msg.h>
#include <unistd.h>

WRAPPER int sigqueue(pid_t process, int number, const union sigval value) {
    int result = NEXT(sigqueue)(process, number, value);
    if (result == 0) kernel_note_signal(number, value.sival_ptr);
    return result;
}

WRAPPER int pthread_sigqueue(pthread_t thread, int number, const union sigval value) {
    int error = NEXT(pthread_sigqueue)(thread, number, value);
    if (error == 0) kernel_note_signal(number, value.sival_ptr);
    return error;
}

WRAPPER int timer_create(clockid_t clock, struct sigevent *event, timer_t *timer) {
    if (event && event->sigev_notify != SIGEV_THREAD && event->sigev_notify != SIGEV_NONE)
        kernel_note_timer(event->sigev_value.sival_ptr);
    return NEXT(timer_create)(clock, event, timer);
}

/* libc copies the thread's attributes into a block and gives the only pointer to the kernel, in a
 * record of function, value and attributes. The record is still in the frame that libc has left. */
static NOINLINE int notify_with_attributes(mqd_t queue, const struct sigevent *event,
                                           const void **attributes) {
    enum { LIBC_FRAME_WORDS = 64 };
    int result = NEXT(mq_notify)(queue, event);
    const void *const volatile *top;
    __asm__ volatile("mov %%rsp, %0" : "=r"(top) : : "memory");
    for (const void *const volatile *word = top - 3; word > top - LIBC_FRAME_WORDS; word--) {
        if (word[0] != (const void *)event->sigev_notify_function ||
            word[1] != event->sigev_value.sival_ptr)
            continue;
        *attributes = word[2];
        break;
    }
    return result;
}

WRAPPER int mq_notify(mqd_t queue, const struct sigevent *event) {
    if (!event) return NEXT(mq_notify)(queue, event);
    const struct sigevent asked = *event;
    const void *attributes = NULL;
    bool has_attributes = asked.sigev_notify == SIGEV_THREAD && asked.sigev_notify_attributes;
    kernel_begin_handover();
    int result = has_attributes ? notify_with_attributes(queue, &asked, &attributes)
                                : NEXT(mq_notify)(queue, &asked);
    if (result == 0 && has_attributes && !attributes)
        kernel_note_unreadable("mq_notify gave the kernel thread attributes that cannot be found");
    if (result == 0)
        kernel_note_notification(queue, asked.sigev_notify == SIGEV_SIGNAL ? asked.sigev_signo : 0,
                                 asked.sigev_value.sival_ptr, attributes);
    kernel_end_handover();
    return result;
}

WRAPPER int mq_send(mqd_t queue, const char *message, size_t size, unsigned priority) {
    int result = NEXT(mq_send)(queue, message, size, priority);
    if (result == 0) kernel_note_queued_message(POSIX_QUEUE, message, size);
    return result;
}

WRAPPER int mq_timedsend(mqd_t queue, const char *message, size_t size, unsigned priority,
                         const struct timespec *deadline) {
    int result = NEXT(mq_timedsend)(queue, message, size, priority, deadline);
    if (result == 0) kernel_note_queued_message(POSIX_QUEUE, message, size);
    return result;
}

/* The type that leads the message may be a pointer too. */
WRAPPER int msgsnd(int id, const void *message, size_t size, int flags) {
    ANNOUNCE(msgsnd, id, NO_START);
    int result = NEXT(msgsnd)(id, message, size, flags);
    if (result == 0) kernel_note_queued_message(id, message, sizeof(long) + size);
    return result;
}

/* libc's helper threads queue a request's signal themselves, and then forget the request. */

static bool signals(const struct sigevent *event) {
    return event && event->sigev_notify == SIGEV_SIGNAL && event->sigev_signo != 0;
}

static void begin_request(const struct sigevent *event) {
    if (signals(event)) kernel_begin_request(event->sigev_signo, event->sigev_value.sival_ptr);
}

static void note_batch(const struct sigevent *event) {
    if (signals(event)) kernel_note_batch(event->sigev_signo, event->sigev_value.sival_ptr);
}

#define WRAP_AIO(suffix, Request)                                                                  \
    WRAPPER int aio_read##suffix(struct Request *request) {                                        \
        begin_request(&request->aio_sigevent);                                                     \
        return NEXT(aio_read##suffix)(request);                                                    \
    }                                                                                              \
    WRAPPER int aio_write##suffix(struct Request *request) {                                       \
        begin_request(&request->aio_sigevent);                                                     \
        return NEXT(aio_write##suffix)(request);                                                   \
    }                                                                                              \
    WRAPPER int aio_fsync##suffix(int operation, struct Request *request) {                        \
        begin_request(&request->aio_sigevent);                                                     \
        return NEXT(aio_fsync##suffix)(operation, request);                                        \
    }                                                                                              \
    WRAPPER int lio_listio##suffix(int mode, struct Request *const requests[], int count,          \
                                   struct sigevent *event) {                                       \
        for (int i = 0; i < count; i++)                                                            \
            if (requests[i] && requests[i]->aio_lio_opcode != LIO_NOP)                             \
                begin_request(&requests[i]->aio_sigevent);                                         \
        if (mode == LIO_NOWAIT) note_batch(event);                                                 \
        return NEXT(lio_listio##suffix)(mode, requests, count, event);                             \
    }                                                                                              \
    WRAPPER ssize_t aio_return##suffix(struct Request *request) {                                  \
        if (request->aio_lio_opcode != LIO_NOP && signals(&request->aio_sigevent))                 \
            kernel_end_request();                                                                  \
        return NEXT(aio_return##suffix)(request);                                                  \
    }

WRAP_AIO(, aiocb)
WRAP_AIO(64, aiocb64)

WRAPPER int getaddrinfo_a(int mode, struct gaicb *requests[], int count, struct sigevent *event) {
    if (mode == GAI_NOWAIT) note_batch(event);
    return NEXT(getaddrinfo_a)(mode, requests, count, event);
}
