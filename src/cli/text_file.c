#include "cli/text_file.h"

#include "cli/support.h"

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* NULL for UTF-8. Our files start with an ASCII character, whose zero bytes tell the encoding even
 * without a byte-order mark. */
static const char *wide_encoding(const char *bytes, size_t length) {
    if (length >= 4 && !bytes[2] && !bytes[3]) return "UTF-32LE";
    if (length >= 4 && !bytes[0] && !bytes[1]) return "UTF-32BE";
    if (length >= 2 && (!bytes[1] || memcmp(bytes, "\xff\xfe", 2) == 0)) return "UTF-16LE";
    if (length >= 2 && (!bytes[0] || memcmp(bytes, "\xfe\xff", 2) == 0)) return "UTF-16BE";
    return NULL;
}

static bool convert(const char *encoding, const char *bytes, size_t *length, char *text) {
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (converter == (iconv_t)-1) return false;
    char *in = (char *)bytes, *out = text;
    size_t room = 2 * *length;
    bool converted = iconv(converter, &in, length, &out, &room) != (size_t)-1;
    iconv_close(converter);
    *length = (size_t)(out - text);
    return converted;
}

char *text_decode(const char *bytes, size_t length, const char **fault) {
    const char *encoding = wide_encoding(bytes, length);
    char *text = allocate_zeroed(length + 1, encoding ? 2 : 1);
    *fault = NULL;
    if (!encoding) memcpy(text, bytes, length);
    else if (!convert(encoding, bytes, &length, text)) *fault = "not text in UTF-8 or UTF-16";
    if (!*fault && strlen(text) != length) *fault = "not text: it holds zero bytes";
    if (*fault) {
        free(text);
        return NULL;
    }

    size_t marks = 0;
    while (strncmp(text + marks, "\xef\xbb\xbf", 3) == 0) marks += 3;
    return memmove(text, text + marks, length - marks + 1);
}

/* Returns the length, which is above `limit` for too large a file, or -1. */
static ssize_t read_bounded(int file, char *bytes, size_t limit) {
    struct stat status;
    if (fstat(file, &status) != 0 || fcntl(file, F_SETFL, 0) != 0) return -1;
    if ((size_t)status.st_size > limit) return status.st_size;

    size_t length = 0;
    for (ssize_t got = 1; got && length <= limit; length += (size_t)got) {
        got = TEMP_FAILURE_RETRY(read(file, bytes + length, limit + 1 - length));
        if (got < 0) return -1;
    }
    return (ssize_t)length;
}

char *text_file_read(const char *path, size_t limit) {
    char *bytes = checked(malloc(limit + 1)), *text = NULL;
    /* Without O_NONBLOCK, opening a FIFO that nobody writes to would wait for good. */
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    ssize_t length = file < 0 ? -1 : read_bounded(file, bytes, limit);

    const char *fault;
    if (length < 0) complain("cannot read %s: %s", path, strerror(errno));
    else if ((size_t)length > limit)
        complain("%s: too large: the limit is %s", path, size_text(limit).text);
    else if (!(text = text_decode(bytes, (size_t)length, &fault))) complain("%s: %s", path, fault);

    if (file >= 0) close(file);
    free(bytes);
    return text;
}
