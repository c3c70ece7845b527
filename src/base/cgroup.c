#include "base/cgroup.h"

#include "base/file.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>

typedef struct Search {
    const char *mount;
    size_t limit;
} Search;

/* A container sees its own group at the root of the mount, whatever path the kernel names. */
static void read_up_to_root(Search *search, const char *hierarchy, char *group, const char *name) {
    for (char *end = group + strlen(group); end != NULL; end = strrchr(group, '/')) {
        char path[PATH_MAX], text[32];
        *end = '\0';
        (void)snprintf(path, sizeof path, "%s%s%s/%s", search->mount, hierarchy, group, name);
        if (!file_read_text(path, text, sizeof text)) continue;
        const char *digits = text;
        size_t limit = text_take_number(&digits, 10);
        bool unlimited = limit == 0 || limit >= (size_t)1 << 62;
        if (!unlimited) search->limit = min_size(search->limit, limit);
    }
}

/* A line is "number:controllers:group". */
static bool read_membership(char *line, void *search) {
    char *controllers = strchr(line, ':');
    char *group = controllers ? strchr(++controllers, ':') : NULL;
    if (group == NULL) return true;
    *group++ = '\0';
    if (*controllers == '\0') read_up_to_root(search, "", group, "memory.max");
    else if (strstr(controllers, "memory") != NULL)
        read_up_to_root(search, "/memory", group, "memory.limit_in_bytes");
    return true;
}

size_t cgroup_memory_limit(const char *membership, const char *mount) {
    Search search = {mount, SIZE_MAX};
    file_each_line(membership, read_membership, &search);
    return search.limit;
}
