/* Weak references, and Boehm's disappearing links: words of the program's that are zeroed when a
 * block dies. Under watch.h's lock, which the calls above the last group take themselves. */
#ifndef CGC_API_WEAK_H
#define CGC_API_WEAK_H

#include "mark/marker.h"

#include <cgc.h>

/* As in cgc.h. */
cgc_weak *weak_new(void *pointer);
void *weak_get(const cgc_weak *weak);
void weak_free(cgc_weak *weak);

/* A long link is zeroed only once no finalizer can bring its target back. */
typedef enum LinkLength { LINK_SHORT, LINK_LONG } LinkLength;

/* These give 0, EEXIST if `place` or `to` is a link already, ENOENT, EINVAL or ENOMEM. A link that
 * is registered again gets the new target. It ends with the block that holds it, if one does. */
int weak_register_link(void **place, const void *target, LinkLength length);
int weak_move_link(void **place, void **to, LinkLength length);
int weak_unregister_link(void **place, LinkLength length);

/* For watch.c: see collect/hooks.h. */
bool weak_has_links(void);
void weak_clear_unmarked(Marker *marker, bool major);
void weak_drop_unmarked_links(Marker *marker, bool major);
void weak_note_release(uintptr_t block, void *to);

#endif
