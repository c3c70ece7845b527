#include "mark/trace.h"

#include "base/os.h"
#include "mark/rescan.h"

#include <string.h>

size_t packet_limit = 16 * MIB / sizeof(Packet);

static Lock spare_lock;
static Packet *spare_packets;
static size_t packets_made;

static Packet *new_packet(void) {
    lock_acquire(&spare_lock);
    Packet *packet = spare_packets;
    if (packet != NULL) spare_packets = packet->next;
    else if (packets_made < packet_limit &&
             extent_grow(EXTENT_PACKETS, (packets_made + 1) * sizeof *packet))
        packet = (Packet *)extent_base(EXTENT_PACKETS) + packets_made++;
    lock_release(&spare_lock);
    return packet;
}

static void spare_packet(Packet *packet) {
    lock_acquire(&spare_lock);
    packet->next = spare_packets;
    spare_packets = packet;
    lock_release(&spare_lock);
}

static Packet *pop_packet(Trace *trace) {
    if (LOAD_RELAXED(&trace->packets) == NULL) return NULL;
    lock_acquire(&trace->lock);
    Packet *packet = trace->packets;
    if (packet != NULL) trace->packets = packet->next;
    lock_release(&trace->lock);
    return packet;
}

void trace_reset(Trace *trace, unsigned set) {
    for (Packet *packet; (packet = pop_packet(trace)) != NULL;) spare_packet(packet);
    cards_clear_all(trace->table);
    cards_clear_all(trace->round);
    trace->set = set;
    trace->end_word = 0;
    trace->next_word = 0;
    trace->overflowed = false;
    trace->marked_bytes = 0;
    trace->cards_scanned = 0;
}

void trace_after_fork(Trace *trace, unsigned holds) {
    lock_reset(&trace->lock);
    lock_reset(&spare_lock);
    trace->active = 0;
    trace->hungry = 0;
    trace->holds = holds;
}

static void announce(Trace *trace, bool to_sleepers) {
    trace->changes++;
    if (to_sleepers) futex_wake_all(&trace->changes);
}

void trace_hold(Trace *trace) {
    trace->holds++;
    announce(trace, trace->hungry != 0);
    for (;;) {
        lock_acquire(&trace->lock);
        unsigned seen = trace->changes, active = trace->active;
        lock_release(&trace->lock);
        if (active == 0) return;
        futex_wait(&trace->changes, seen, NO_DEADLINE);
    }
}

void trace_release(Trace *trace) { trace->holds--; }

bool trace_join(Trace *trace, bool despite_holds) {
    lock_acquire(&trace->lock);
    bool joined = despite_holds || trace->holds == 0;
    trace->active += joined;
    lock_release(&trace->lock);
    return joined;
}

void trace_leave(Trace *trace) {
    lock_acquire(&trace->lock);
    bool last = --trace->active == 0;
    lock_release(&trace->lock);
    if (last) announce(trace, trace->hungry != 0 || trace->holds != 0);
}

bool trace_offers_work(Trace *trace) {
    lock_acquire(&trace->lock);
    bool offers =
        trace->packets != NULL || trace->next_word < trace->end_word || trace->active == 0;
    lock_release(&trace->lock);
    trace->wanted = true;
    return offers;
}

bool trace_wants_work(Trace *trace) {
    if (LOAD_RELAXED(&trace->packets) != NULL) return false;
    return LOAD_RELAXED(&trace->hungry) != 0 ||
           (LOAD_RELAXED(&trace->wanted) && atomic_exchange(&trace->wanted, false));
}

void trace_share(Trace *trace, const Range *ranges, size_t count) {
    for (Packet *packet; count > 0 && (packet = new_packet()) != NULL;) {
        packet->count = min_size(count, PACKET_RANGES);
        memcpy(packet->ranges, ranges, packet->count * sizeof *ranges);
        ranges += packet->count;
        count -= packet->count;
        lock_acquire(&trace->lock);
        packet->next = trace->packets;
        trace->packets = packet;
        lock_release(&trace->lock);
        announce(trace, trace->hungry != 0);
    }
    /* The blocks are marked, so the next round finds them on their cards. */
    for (size_t i = 0; i < count; i++) cards_set(trace->table, ranges[i]);
    if (count != 0) trace->overflowed = true;
}

enum { WORDS_PER_CLOCK_CHECK = 64 };

bool trace_begin_round(Trace *trace, size_t *word, Deadline deadline) {
    size_t end = card_count() / WORD_BITS;
    if (*word == 0) trace->overflowed = false;
    while (*word < end) {
        size_t index = (*word)++;
        if (LOAD_RELAXED(card_word(trace->table, index)) == 0) continue;
        uint64_t cards = atomic_exchange(card_word(trace->table, index), 0);
        *card_word(trace->round, index) |= rescan_filter(index, cards, trace->set);
        if (index % WORDS_PER_CLOCK_CHECK == 0 && clock_passed(deadline)) return false;
    }
    lock_acquire(&trace->lock);
    trace->next_word = 0;
    trace->end_word = end;
    lock_release(&trace->lock);
    return true;
}

/* The cursor moves on only from a word that is empty, so the round is done when it is at the end.
 */
static size_t take_cards(Trace *trace, Range *ranges) {
    for (size_t word; (word = trace->next_word) < trace->end_word;) {
        Bits *bits = card_word(trace->round, word);
        uint64_t cards = *bits, rest = cards;
        if (cards == 0) {
            size_t next = word + 1;
            while (next < trace->end_word && LOAD_RELAXED(card_word(trace->round, next)) == 0)
                next++;
            atomic_compare_exchange_strong(&trace->next_word, &word, next);
            continue;
        }
        for (int i = 0; i < RANGES_PER_TAKE / RESCAN_MAX_RANGES && rest != 0; i++) rest &= rest - 1;
        if (!atomic_compare_exchange_strong(bits, &cards, rest)) continue;
        size_t count = 0;
        trace->cards_scanned += count_bits(cards ^ rest);
        for (cards ^= rest; cards != 0; cards &= cards - 1)
            count += rescan_card(word * WORD_BITS + lowest_bit(cards), trace->set, ranges + count);
        if (count != 0) return count;
    }
    return 0;
}

size_t trace_take(Trace *trace, Range *ranges) {
    Packet *packet = pop_packet(trace);
    if (packet == NULL) return take_cards(trace, ranges);
    size_t count = packet->count;
    memcpy(ranges, packet->ranges, count * sizeof *ranges);
    spare_packet(packet);
    return count;
}

/* Work usually turns up within microseconds, and waking a sleeper takes tens of them. */
enum { SPINS_BEFORE_SLEEP = 2000 };

static Progress look_for_work(Trace *trace, bool despite_holds) {
    if (trace->holds != 0 && !despite_holds) return TRACE_HELD;
    if (trace->packets == NULL && trace->next_word >= trace->end_word)
        return trace->active == 0 ? TRACE_DRAINED : TRACE_TIMED_OUT;
    trace->active++;
    return TRACE_WORKING;
}

Progress trace_await(Trace *trace, bool despite_holds, Deadline deadline) {
    trace_leave(trace);
    trace->hungry++;
    Progress progress;
    for (;;) {
        lock_acquire(&trace->lock);
        unsigned seen = trace->changes;
        progress = look_for_work(trace, despite_holds);
        lock_release(&trace->lock);
        if (progress != TRACE_TIMED_OUT || clock_passed(deadline)) break;
        for (int spin = 0; spin < SPINS_BEFORE_SLEEP && LOAD_RELAXED(&trace->changes) == seen;
             spin++)
            __builtin_ia32_pause();
        if (trace->changes == seen) futex_wait(&trace->changes, seen, deadline);
    }
    trace->hungry--;
    return progress;
}
