#include "api/weak.h"

#include "api/blocks.h"
#include "api/records.h"
#include "api/watch.h"
#include "base/critical.h"
#include "base/os.h"
#include "collect/collector.h"
#include "collect/snapshot.h"

#include <errno.h>

/* The key of `by_target` is the reference itself, and zero once it is cleared. */
struct cgc_weak {
    Node node;
    Entry by_target;
    const cgc_weak *self; /* while the program holds it */
};

typedef struct Link {
    Node node;
    Entry by_place; /* the key is the place plus the length */
    Entry by_target, by_holder;
} Link;

static struct {
    Pool pool;
    Ages ages;
    Index by_target;
} references = {{.record_bytes = sizeof(cgc_weak)}, EMPTY_AGES(references.ages), {0}};

static struct {
    Pool pool;
    Ages ages;
    Index by_place, by_target, by_holder;
} links = {.pool = {.record_bytes = sizeof(Link)}, .ages = EMPTY_AGES(links.ages)};

/* --- References --- */

static void *refuse(int error) {
    errno = error;
    return NULL;
}

static void aim(cgc_weak *weak, uintptr_t target) {
    index_add(&references.by_target, &weak->by_target, target);
    list_append(&references.ages.young, &weak->node);
}

static void clear(cgc_weak *weak) {
    index_remove(&references.by_target, &weak->by_target);
    list_remove(&weak->node);
}

cgc_weak *weak_new(void *pointer) {
    Block block;
    if (!blocks_find_start(pointer, &block)) return refuse(EINVAL);
    watch_block(block);
    watch_lock();
    cgc_weak *weak = index_prepare(&references.by_target) ? records_take(&references.pool) : NULL;
    if (weak != NULL) {
        weak->self = weak;
        aim(weak, (uintptr_t)pointer);
    }
    watch_unlock();
    return weak != NULL ? weak : refuse(ENOMEM);
}

static bool is_held(const cgc_weak *weak) {
    size_t offset = (uintptr_t)weak - (uintptr_t)extent_base(EXTENT_OWN);
    return offset < excess(extent_mapped(EXTENT_OWN), sizeof *weak - 1) &&
           offset % _Alignof(cgc_weak) == 0 && weak->self == weak;
}

/* A snapshot's verdict knows nothing of a block that is revived after it was taken. One that is
 * marked already will survive, with all that it reaches. */
static bool awaits_verdict(uintptr_t target) {
    Block block;
    return snapshot_is_out() && heap_find(target, &block) && !block_is_marked(block, !heap.sticky);
}

/* With the other trackers the pause that ends a mark finds the result among the roots. */
void *weak_get(const cgc_weak *weak) {
    if (!is_held(weak)) return refuse(EINVAL);
    for (;;) {
        critical_enter();
        uintptr_t target = __atomic_load_n(&weak->by_target.key, __ATOMIC_SEQ_CST);
        bool certain = !awaits_verdict(target);
        if (!certain) target = 0;
        MATERIALIZE(target);
        critical_leave();
        if (LIKELY(certain)) return (void *)target;
        collector_settle_snapshot();
    }
}

void weak_free(cgc_weak *weak) {
    if (weak == NULL) return;
    watch_lock();
    bool held = is_held(weak);
    if (held) {
        clear(weak);
        weak->self = NULL;
        records_give(&references.pool, weak);
    }
    watch_unlock();
    if (!held) errno = EINVAL;
}

/* --- Links --- */

static bool is_place(void *const *place) {
    return place != NULL && (uintptr_t)place % sizeof *place == 0;
}

static LinkLength length_of(const Link *link) { return link->by_place.key % sizeof(void *); }

static Link *find_link(void *const *place, LinkLength length) {
    Entry *entry = index_find(&links.by_place, (uintptr_t)place + length);
    return entry != NULL ? RECORD_OF(entry, Link, by_place) : NULL;
}

/* The start of the block that holds `pointer`, or 0. */
static uintptr_t watch_around(const void *pointer) {
    Block block;
    if (!blocks_find(pointer, &block)) return 0;
    watch_block(block);
    return block.address;
}

static void place_link(Link *link, void *const *place, LinkLength length, uintptr_t holder) {
    index_add(&links.by_place, &link->by_place, (uintptr_t)place + length);
    if (holder != 0) index_add(&links.by_holder, &link->by_holder, holder);
    else index_remove(&links.by_holder, &link->by_holder);
    list_append(&links.ages.young, &link->node);
}

static void drop_link(Link *link) {
    list_remove(&link->node);
    index_remove(&links.by_place, &link->by_place);
    index_remove(&links.by_target, &link->by_target);
    index_remove(&links.by_holder, &link->by_holder);
    records_give(&links.pool, link);
}

static void zero_link(Link *link) {
    *(void **)(link->by_place.key - length_of(link)) = NULL;
    drop_link(link);
}

static Link *new_link(void) {
    bool ready = index_prepare(&links.by_place) && index_prepare(&links.by_target) &&
                 index_prepare(&links.by_holder);
    return ready ? records_take(&links.pool) : NULL;
}

int weak_register_link(void **place, const void *target, LinkLength length) {
    if (!is_place(place)) return EINVAL;
    uintptr_t holder = watch_around(place), block = watch_around(target);
    watch_lock();
    Link *known = find_link(place, length), *link = known != NULL ? known : new_link();
    if (link != NULL) {
        place_link(link, place, length, holder);
        if (block != 0) index_add(&links.by_target, &link->by_target, block);
        else index_remove(&links.by_target, &link->by_target);
    }
    watch_unlock();
    return known != NULL ? EEXIST : link != NULL ? 0 : ENOMEM;
}

int weak_move_link(void **place, void **to, LinkLength length) {
    if (!is_place(to)) return EINVAL;
    uintptr_t holder = watch_around(to);
    watch_lock();
    Link *link = is_place(place) ? find_link(place, length) : NULL;
    int error = link == NULL ? ENOENT : to != place && find_link(to, length) != NULL ? EEXIST : 0;
    if (error == 0) place_link(link, to, length, holder);
    watch_unlock();
    return error;
}

int weak_unregister_link(void **place, LinkLength length) {
    watch_lock();
    Link *link = is_place(place) ? find_link(place, length) : NULL;
    if (link != NULL) drop_link(link);
    watch_unlock();
    return link != NULL ? 0 : ENOENT;
}

/* The program reads a link with no call that could wait for a snapshot's verdict. */
bool weak_has_links(void) { return links.by_target.count != 0; }

/* --- Deaths --- */

/* A link may hold its pointer in disguise, so it cannot follow a block that moves. */
void weak_note_release(uintptr_t block, void *to) {
    for (Entry *entry; (entry = index_find(&references.by_target, block)) != NULL;) {
        cgc_weak *weak = RECORD_OF(entry, cgc_weak, by_target);
        if (to != NULL) aim(weak, (uintptr_t)to);
        else clear(weak);
    }
    for (Entry *entry; (entry = index_find(&links.by_holder, block)) != NULL;)
        drop_link(RECORD_OF(entry, Link, by_holder));
    for (Entry *entry; (entry = index_find(&links.by_target, block)) != NULL;)
        zero_link(RECORD_OF(entry, Link, by_target));
}

static void clear_reference_if_unmarked(Node *node, void *marker) {
    cgc_weak *weak = RECORD_OF(node, cgc_weak, node);
    if (!watch_is_marked(marker, weak->by_target.key)) clear(weak);
}

static void zero_short_link_if_unmarked(Node *node, void *marker) {
    Link *link = RECORD_OF(node, Link, node);
    if (length_of(link) == LINK_SHORT && !watch_is_marked(marker, link->by_target.key))
        zero_link(link);
}

void weak_clear_unmarked(Marker *marker, bool major) {
    ages_each(&references.ages, major, clear_reference_if_unmarked, marker);
    ages_promote(&references.ages);
    ages_each(&links.ages, major, zero_short_link_if_unmarked, marker);
}

static void drop_link_if_unmarked(Node *node, void *marker) {
    Link *link = RECORD_OF(node, Link, node);
    if (!watch_is_marked(marker, link->by_target.key)) zero_link(link);
    else if (!watch_is_marked(marker, link->by_holder.key)) drop_link(link);
}

void weak_drop_unmarked_links(Marker *marker, bool major) {
    ages_each(&links.ages, major, drop_link_if_unmarked, marker);
    ages_promote(&links.ages);
}
