#include "cli/proc_status.h"

#include "cli/support.h"

#include <stdlib.h>
#include <string.h>

/* Returns whether the line had one of our fields. */
static bool read_field(const char *name, char *value, ProcStatus *status) {
    if (strcmp(name, "State") == 0) status->state = value[strspn(value, " \t")];
    else if (strcmp(name, "Tgid") == 0) status->process = (pid_t)strtol(value, NULL, 10);
    else if (strcmp(name, "PPid") == 0) status->parent = (pid_t)strtol(value, NULL, 10);
    else if (strcmp(name, "SigCgt") == 0) status->caught_signals = strtoull(value, NULL, 16);
    else if (strcmp(name, "ShdPnd") == 0) status->pending_signals = strtoull(value, NULL, 16);
    else if (strcmp(name, "Uid") == 0) {
        strtoul(value, &value, 10); /* the real user */
        status->user = (uid_t)strtoul(value, NULL, 10);
    } else return false;
    return true;
}

bool proc_status_parse(FILE *in, ProcStatus *status) {
    enum { REQUIRED_FIELDS = 6 };
    *status = (ProcStatus){0};
    char *line = NULL;
    size_t capacity = 0, fields = 0;
    while (getline(&line, &capacity, in) > 0) {
        char *colon = strchr(line, ':');
        if (!colon) continue;
        *colon = '\0';
        fields += read_field(line, colon + 1, status);
    }
    free(line);
    return fields == REQUIRED_FIELDS;
}

bool proc_status_read(pid_t pid, ProcStatus *status) {
    char *path = format_text("/proc/%d/status", pid);
    FILE *in = fopen(path, "re");
    free(path);
    if (!in) return false;
    bool complete = proc_status_parse(in, status);
    fclose(in);
    return complete;
}
