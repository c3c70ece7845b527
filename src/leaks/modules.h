/* Every executable and library that has been loaded, oldest first. None is ever dropped, so that a
 * stack can still be read after dlclose. The loader's own lock keeps writers apart, and readers
 * need none. */
#ifndef CGC_LEAKS_MODULES_H
#define CGC_LEAKS_MODULES_H

#include "leaks/findings.h"

typedef struct Module {
    ModuleRecord record;
    const char *path;
} Module;

/* Returns false if there is no memory. */
bool modules_start(void);

/* Adds those loaded since the last call. */
void modules_refresh(void);

uint32_t modules_count(void);
const Module *modules_get(uint32_t index);

/* The newest module, from index `first` on, that holds `address`; or NULL. */
const Module *modules_hold(uintptr_t address, uint32_t first);

#endif
