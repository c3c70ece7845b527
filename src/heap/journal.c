#include "heap/journal.h"

#include "base/os.h"

typedef struct Entry {
    Bits *word;
    uint64_t bits;
} Entry;

static size_t count;

void journal_record(Bits *word, uint64_t bits) {
    if (!extent_grow(EXTENT_JOURNAL, (count + 1) * sizeof(Entry))) return;
    Entry *entries = extent_base(EXTENT_JOURNAL);
    entries[count++] = (Entry){word, bits};
}

size_t journal_length(void) { return count; }

void journal_undo(size_t length) {
    Entry *entries = extent_base(EXTENT_JOURNAL);
    for (; count > length; count--)
        atomic_fetch_and(entries[count - 1].word, ~entries[count - 1].bits);
}
