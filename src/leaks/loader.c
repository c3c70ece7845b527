#include "leaks/loader.h"

#include "base/sys.h"

#include <link.h>
#include <pthread.h>
#include <sys/auxv.h>
#include <unistd.h>

static pthread_mutex_t *list_lock;

/* The loader has one writable segment. */
static int find_loader_data(struct dl_phdr_info *info, size_t size, void *result) {
    (void)size;
    if (info->dlpi_addr != getauxval(AT_BASE)) return 0;
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &info->dlpi_phdr[i];
        uintptr_t begin = info->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && (segment->p_flags & PF_W))
            *(Range *)result = (Range){begin, begin + segment->p_memsz};
    }
    return 1;
}

static Range loader_data(void) {
    Range data = {0};
    dl_iterate_phdr(find_loader_data, &data);
    return data;
}

/* The first lock in `data` that this thread holds, or NULL. */
static pthread_mutex_t *held_lock(Range data) {
    long thread = SYS(gettid);
    for (uintptr_t at = align_up(data.begin, 8); at + sizeof(pthread_mutex_t) <= data.end;
         at += 8) {
        pthread_mutex_t *lock = (pthread_mutex_t *)at;
        if (lock->__data.__owner == thread && lock->__data.__lock && lock->__data.__count &&
            lock->__data.__kind == PTHREAD_MUTEX_RECURSIVE_NP)
            return lock;
    }
    return NULL;
}

static int note_held_lock(struct dl_phdr_info *info, size_t size, void *data) {
    (void)info, (void)size;
    list_lock = held_lock(*(Range *)data);
    return 1;
}

void loader_start(void) {
    Range data = loader_data();
    if (!list_lock && !held_lock(data)) dl_iterate_phdr(note_held_lock, &data);
}

bool loader_is_idle(void) {
    if (!environ) return false;
    /* Before 2.34 a program with one thread takes no real locks, and then nothing is known. */
    loader_start();
    return list_lock && !held_lock(loader_data());
}

void loader_reset_lock(void) {
    if (list_lock) *list_lock = (pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
}
