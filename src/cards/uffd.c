#include "cards/uffd.h"

#include "base/file.h"
#include "base/pagemap.h"
#include "base/process.h"
#include "base/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>

/* Newer than the headers that we build with. */
enum { USER_MODE_ONLY = 1, FEATURE_WP_UNPOPULATED = 1 << 13, FEATURE_WP_ASYNC = 1 << 15 };

typedef enum Outcome {
    WORKS,
    REFUSED,
    TOO_OLD,
    NO_DESCRIPTOR,
    NO_PAGEMAP,
    NO_SCAN,
    KILLED
} Outcome;

static const char *const causes[] = {
    [WORKS] = NULL,
    [REFUSED] = "userfaultfd is refused, by a seccomp filter or a kernel built without it",
    [TOO_OLD] = "the kernel has no asynchronous write protection, which came with Linux 6.7",
    [NO_DESCRIPTOR] = "no descriptor is free for userfaultfd",
    [NO_PAGEMAP] = "/proc/self/pagemap does not open, as after setuid or without /proc",
    [NO_SCAN] = "the PAGEMAP_SCAN call of Linux 6.7 is missing or refused",
    [KILLED] = "a seccomp filter kills the caller of userfaultfd, or forbids finding that out",
};

static KeptFile uffd;

static Outcome create(int *fd) {
    *fd = (int)SYS(userfaultfd, O_CLOEXEC | O_NONBLOCK | USER_MODE_ONLY);
    if (*fd == -EMFILE || *fd == -ENFILE) return NO_DESCRIPTOR;
    if (*fd < 0) return *fd == -EINVAL ? TOO_OLD : REFUSED;
    struct uffdio_api api = {UFFD_API, FEATURE_WP_UNPOPULATED | FEATURE_WP_ASYNC, 0};
    long result = SYS(ioctl, *fd, UFFDIO_API, &api);
    if (result == 0) return WORKS;
    file_close(*fd);
    return result == -EINVAL ? TOO_OLD : REFUSED;
}

static void ignore_run(Range run, uint64_t categories, void *context) {
    (void)run, (void)categories, (void)context;
}

static Outcome try_scan(int pagemap) {
    uintptr_t page = align_down((uintptr_t)&uffd, PAGE_BYTES);
    PageQuery query = {.all_of = PAGE_PRESENT, .report = PAGE_PRESENT};
    if (pagemap < 0) return NO_PAGEMAP;
    long result = pagemap_scan(pagemap, (Range){page, page + PAGE_BYTES}, &query, ignore_run, NULL);
    return result == 0 ? WORKS : NO_SCAN;
}

static int try_create(void) {
    int fd;
    Outcome outcome = create(&fd);
    if (outcome == WORKS) file_close(fd);
    return (int)outcome;
}

static Outcome try_filter(void) {
    if (!process_is_filtered()) return WORKS;
    int result = process_try_in_child(try_create);
    return result < 0 || result > KILLED ? KILLED : (Outcome)result;
}

const char *uffd_probe(void) {
    Outcome outcome = try_filter();
    if (outcome == WORKS) outcome = (Outcome)try_create();
    if (outcome != WORKS) return causes[outcome];
    int pagemap = file_open("/proc/thread-self/pagemap");
    outcome = try_scan(pagemap);
    if (pagemap >= 0) file_close(pagemap);
    return causes[outcome];
}

const char *uffd_open(void) {
    int fd = -1;
    Outcome outcome = try_filter();
    if (outcome == WORKS) outcome = try_scan(pagemap_open());
    if (outcome == WORKS) outcome = create(&fd);
    if (outcome == WORKS && !kept_file_adopt(&uffd, fd)) outcome = NO_DESCRIPTOR;
    return causes[outcome];
}

bool uffd_is_open(void) { return kept_file_check(&uffd) >= 0; }

void uffd_close(void) { kept_file_close(&uffd); }

static bool control(unsigned long request, void *arguments) {
    int fd = kept_file_check(&uffd);
    return fd >= 0 && SYS(ioctl, fd, request, arguments) == 0;
}

bool uffd_register(Range range) {
    struct uffdio_register arguments = {.range = {range.begin, range.end - range.begin},
                                        .mode = UFFDIO_REGISTER_MODE_WP};
    return control(UFFDIO_REGISTER, &arguments);
}

bool uffd_unprotect(Range range) {
    struct uffdio_writeprotect arguments = {{range.begin, range.end - range.begin},
                                            UFFDIO_WRITEPROTECT_MODE_DONTWAKE};
    return control(UFFDIO_WRITEPROTECT, &arguments);
}
