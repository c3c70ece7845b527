/* Messages, written without malloc. Not for marker threads. */
#ifndef CGC_BASE_LOG_H
#define CGC_BASE_LOG_H

#include "base/base.h"

#define PRINTF_LIKE __attribute__((format(printf, 1, 2)))

/* A line in the `log` file, if there is one. */
PRINTF_LIKE void log_line(const char *format, ...);

/* A line on stderr, and in the `log` file. */
PRINTF_LIKE void log_warning(const char *format, ...);

/* The same, and then abort. */
PRINTF_LIKE __attribute__((cold)) _Noreturn void log_fatal(const char *format, ...);

/* Opens the log and the stats ahead of a change of root or user. Under the collector's lock. */
void log_keep_files(bool create);

/* Writes `text` to the file that options.log or options.stats names. Gives 0 or a negated error
 * number. */
long log_write_file(const char *pattern, int open_flags, const char *text, size_t length);

#endif
