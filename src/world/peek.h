/* Reads memory that may fault. For a pause, where no other thread can fault meanwhile: our handlers
 * replace the program's from the first peek until peek_finish, and it never sees them. */
#ifndef CGC_WORLD_PEEK_H
#define CGC_WORLD_PEEK_H

#include "base/base.h"

typedef enum Peek { PEEK_COPIED, PEEK_FAULTED, PEEK_IMPOSSIBLE } Peek;

Peek peek(void *to, uintptr_t from, size_t bytes);
void peek_finish(void);

#endif
