#include "leaks/leaks.h"

#include "leaks/note.h"
#include "leaks/stacks.h"

#include <errno.h>

void leaks_start(void) { stacks_start(); }

void leaks_finish(void) {}

uint64_t leaks_note_allocation(size_t size) {
    int saved_errno = errno;
    uint64_t note = note_make(stacks_record(), size);
    errno = saved_errno;
    return note;
}

void leaks_note_reclaimed(uint64_t note, size_t block_bytes) {
    if (!note || !stacks_have_depot()) return;
    Site *site = depot_site(note_site(note));
    site->reclaimed_bytes += block_bytes;
    site->reclaimed_blocks++;
}

void leaks_on_request(const siginfo_t *info) { (void)info; }

int leaks_report_now(void) { return -1; }
