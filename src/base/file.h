/* Reading /proc and /sys without stdio, and keeping descriptors out of the program's way. */
#ifndef CGC_BASE_FILE_H
#define CGC_BASE_FILE_H

#include "base/base.h"

/* A descriptor, or a negated error number. */
int file_open(const char *path);
void file_close(int fd);

/* Reads the start of a file as a string. Returns false on any error. */
bool file_read_text(const char *path, char *text, size_t capacity);

/* Calls `visit` with each line, without its newline and cut to a few KiB, while it returns true.
 * Returns false on any error, and if `visit` did. */
typedef bool LineVisitor(char *line, void *context);
bool file_each_line(const char *path, LineVisitor *visit, void *context);

/* Reads digits of `base` 10 or 16 after any blanks, and moves `*text` past them. */
uint64_t text_take_number(const char **text, unsigned base);

/* What follows `prefix` in `text`, or NULL if it does not start so. */
const char *text_after(const char *text, const char *prefix);

/* A descriptor that we keep: high, closed on exec, and known by its file, since the program may
 * close it and use the number again. */
typedef struct KeptFile {
    int fd; /* 0 for none */
    uint64_t device, inode;
} KeptFile;

/* Takes over `fd`, which is closed even on failure. */
bool kept_file_adopt(KeptFile *file, int fd);

/* The descriptor if it is still ours, else -1. */
int kept_file_check(const KeptFile *file);
void kept_file_close(KeptFile *file);

#endif
