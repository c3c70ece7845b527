#include "world/tasks.h"

#include "base/file.h"
#include "base/signals.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#define TASKS "/proc/self/task"

enum { LINKS_OF_EMPTY_FOLDER = 2, FIELDS_FROM_STATE_TO_FLAGS = 6 };
enum { PF_IO_WORKER = 0x10 };

size_t tasks_count(void) {
    struct stat status = {0};
    if (SYS(newfstatat, AT_FDCWD, TASKS, &status, 0) != 0) return 0;
    return excess(status.st_nlink, LINKS_OF_EMPTY_FOLDER);
}

bool tasks_each(bool (*visit)(int tid)) {
    int fd = file_open(TASKS);
    if (fd < 0) return false;
    _Alignas(struct dirent64) char buffer[8 * KIB] = {0};
    bool good = true;
    long got = 0;
    while (good && (got = SYS(getdents64, fd, buffer, sizeof buffer)) > 0) {
        for (long at = 0; good && at < got;) {
            const struct dirent64 *entry = (const void *)(buffer + at);
            const char *name = entry->d_name;
            int tid = (int)text_take_number(&name, 10);
            good = tid == 0 || visit(tid);
            at += entry->d_reclen;
        }
    }
    file_close(fd);
    return good && got == 0;
}

typedef struct MaskQuery {
    const char *key;
    SignalSet mask;
} MaskQuery;

static bool note_mask(char *line, void *context) {
    MaskQuery *query = context;
    const char *value = text_after(line, query->key);
    if (value != NULL) query->mask = text_take_number(&value, 16);
    return value == NULL;
}

static SignalSet read_mask(const char *path, const char *key) {
    MaskQuery query = {key, 0};
    file_each_line(path, note_mask, &query);
    return query.mask;
}

bool task_blocks(int tid, int number) {
    char path[64];
    (void)snprintf(path, sizeof path, TASKS "/%d/status", tid);
    return read_mask(path, "SigBlk:") & SIGNAL_BIT(number);
}

uint64_t tasks_shared_signals(void) { return read_mask("/proc/thread-self/status", "ShdPnd:"); }

TaskState task_state(int tid) {
    char path[64], text[512];
    (void)snprintf(path, sizeof path, TASKS "/%d/stat", tid);
    if (!file_read_text(path, text, sizeof text)) return TASK_OTHER;
    const char *field = strrchr(text, ')'); /* the name before it may hold anything */
    if (field == NULL || field[1] == '\0') return TASK_OTHER;
    field += 2;
    char state = *field;
    for (int i = 0; i < FIELDS_FROM_STATE_TO_FLAGS && field != NULL; i++)
        field = strchr(field + 1, ' ');
    if (state == 'Z' || state == 'X' || (field && text_take_number(&field, 10) & PF_IO_WORKER))
        return TASK_PASSIVE;
    return state == 'R' ? TASK_RUNNABLE : TASK_OTHER;
}
