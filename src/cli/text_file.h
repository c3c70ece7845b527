/* Reads the text files that people hand to the command, however their editor saved them. */
#ifndef CGC_CLI_TEXT_FILE_H
#define CGC_CLI_TEXT_FILE_H

#include "base/base.h"

/* Converts UTF-16 and UTF-32 to UTF-8 and drops a byte-order mark. Returns NULL, with the reason
 * in `fault`, for what is not text. */
char *text_decode(const char *bytes, size_t length, const char **fault);

/* Reads and decodes a file of at most `limit` bytes. Complains and returns NULL if it cannot. */
char *text_file_read(const char *path, size_t limit);

#endif
