/* The program, the minor collection and the concurrent major, sharing the kernel's one written bit
 * for each page. Spin tries every interleaving, and checks that no reachable block is reclaimed.
 *
 * A block has one pointer and a page to itself, which is the hardest case: a neighbour's writes
 * could only dirty its card more often. Sets of blocks, and so of cards, are bit masks. A pause is
 * one indivisible step, and sweeps at once.
 *
 * model.sh takes out one mechanism at a time, with -DWITHOUT_..., to see a block lost. */

/* 2 or 3. Two blocks give about 170,000 states; three give too many to try them all in a test. */
#ifndef BLOCKS
#define BLOCKS 2
#endif
#define ROOTS 2

/* Blocks are numbered from 1, and 0 is the null pointer. */
#define BIT(block) ((1 << (block)) >> 1)
#define HAS(set, block) (((set) & BIT(block)) != 0)

byte root[ROOTS];
byte field[BLOCKS + 1];
byte allocated;

byte written;     /* the kernel's bits: pages that are not write-protected */
byte minor_cards; /* taken from the kernel, and not yet seen by a minor */
byte union_cards; /* taken from the kernel, and not yet seen by the major */

byte sticky; /* old blocks */
byte marks;  /* the major's own set */
byte grey;   /* marked by the major, and waiting to be scanned */
bool marking;

/* These mean nothing outside one step. */
hidden byte each, fringe, found, pending, reachable;

inline add_roots(set) {
    for (each : 0 .. ROOTS - 1) { set = set | BIT(root[each]) }
}

/* Scans the blocks in `queue`, and all that they reach, stopping at blocks already in `set`. */
inline mark_from(set, queue) {
    do
    :: queue == 0 -> break
    :: else ->
        fringe = 0;
        for (each : 1 .. BLOCKS) { fringe = fringe | (HAS(queue, each) -> BIT(field[each]) : 0) }
        queue = fringe & ~set;
        set = set | fringe
    od
}

inline find_reachable() {
    reachable = 0;
    add_roots(reachable);
    pending = reachable;
    mark_from(reachable, pending)
}

/* Marks stay as they are, so a block that reuses the slot may be born marked. */
inline release(blocks) {
    for (each : 1 .. BLOCKS) { field[each] = (HAS(blocks, each) -> 0 : field[each]) }
    allocated = allocated & ~(blocks)
}

inline sweep() {
    find_reachable();
    found = allocated & ~sticky;
    assert((found & reachable) == 0);
    release(found)
}

/* Protects a written page. One that is left written counts as dirty for both cycles. */
inline harvest(page, for_minor, for_major) {
    minor_cards = minor_cards | (for_minor -> page : 0);
    union_cards = union_cards | (for_major && marking -> page : 0);
    written = written & ~page
}

inline shade(blocks) {
    grey = grey | ((blocks) & ~marks);
    marks = marks | (blocks)
}

inline shade_roots() {
    found = 0;
    add_roots(found);
    shade(found)
}

inline rescan(cards) {
#ifdef WITHOUT_RESCAN_BY_NEW_MARKS
    grey = grey | ((cards) & marks & sticky)
#else
    grey = grey | ((cards) & marks)
#endif
}

#ifdef WITHOUT_UNION
#define MINOR_FEEDS_MAJOR false
#else
#define MINOR_FEEDS_MAJOR true
#endif

#ifdef WITHOUT_CARDS_FROM_PRECLEANING
#define MAJOR_FEEDS_MINOR false
#else
#define MAJOR_FEEDS_MINOR true
#endif

/* With -DWITNESS_..., the model fails on a good event instead, to show that it can happen. */
#ifndef WITNESS_MINOR
#define WITNESS_MINOR false
#endif
#ifndef WITNESS_MAJOR
#define WITNESS_MAJOR false
#endif

#if BLOCKS == 2
#define EACH_BLOCK(step) :: step(1) :: step(2)
#else
#define EACH_BLOCK(step) :: step(1) :: step(2) :: step(3)
#endif

/* New blocks are white, and zeroing one writes its page. */
#define ALLOCATE(block) d_step { \
    !HAS(allocated, block) -> \
    allocated = allocated | BIT(block); written = written | BIT(block); root[0] = block }

/* A correct program frees only what it will not use again. */
#define FREE(block) d_step { \
    HAS(allocated, block) -> \
    find_reachable(); found = BIT(block) & ~reachable; release(found); skip }

#define STORE(value) d_step { \
    root[0] != 0 -> field[root[0]] = value; written = written | BIT(root[0]) }

/* Works through root 0, and can bring either root there. */
active proctype program() {
    do
    EACH_BLOCK(ALLOCATE)
    EACH_BLOCK(FREE)
    :: d_step { found = root[0]; root[0] = root[1]; root[1] = found }
    :: root[0] = 0
    :: root[0] = root[1]
    :: root[0] = field[root[1]]
    :: STORE(0)
    :: STORE(root[1])
    :: STORE(field[root[1]])
    od
}

#define MINOR_PROTECTS(block) d_step { \
    HAS(written, block) -> harvest(BIT(block), true, MINOR_FEEDS_MAJOR) }

/* Runs at any time, during a major or not. */
active proctype minor() {
    do
    EACH_BLOCK(MINOR_PROTECTS)
    :: d_step {
        found = 0;
        add_roots(found);
        pending = (sticky & (minor_cards | written)) | (found & ~sticky);
        sticky = sticky | found;
        minor_cards = 0;
        mark_from(sticky, pending);
        sweep();
        assert(!(WITNESS_MINOR && marking && found != 0))
    }
    od
}

#define SCAN(block) d_step { \
    HAS(grey, block) -> grey = grey & ~BIT(block); shade(BIT(field[block])) }

#define MAJOR_PROTECTS(block) d_step { \
    HAS(written, block) -> harvest(BIT(block), MAJOR_FEEDS_MINOR, true) }

#define PRECLEAN(block) d_step { \
    HAS(union_cards, block) -> union_cards = union_cards & ~BIT(block); rescan(BIT(block)) }

inline begin_final_pause() {
#ifndef WITHOUT_ROOT_RESCAN
    shade_roots();
#endif
#ifndef WITHOUT_FRESH_CARDS
    rescan(written);
#endif
    rescan(union_cards);
    union_cards = 0
}

inline finish_final_pause() {
    mark_from(marks, grey);
    assert(!(WITNESS_MAJOR && (allocated & sticky & ~marks) != 0));
    sticky = marks;
    marks = 0;
    marking = false;
    sweep()
}

active proctype major() {
    do
    :: d_step { marking = true; shade_roots() }
        do
        EACH_BLOCK(SCAN)
        EACH_BLOCK(MAJOR_PROTECTS)
        EACH_BLOCK(PRECLEAN)
        /* A final pause that runs out of budget, and resumes the program. */
        :: d_step { begin_final_pause() }
        :: d_step { begin_final_pause(); finish_final_pause(); skip }
            break
        od
    od
}
