/* Copies of the pointers that the kernel holds and will not show.
 *
 * Most go into a ledger, which is kept for as long as anything of its kind is in flight and emptied
 * by the first pause that finds nothing. A note is made after the system call, while the caller
 * still holds the pointer, so no pause can fall between the two and drop it. */
#include "base/signals.h"
#include "heap/layout.h"
#include "world/kernel_scan.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/msg.h>

/* Enough for the largest signal queue that most systems allow. Untouched pages cost nothing. */
enum { LEDGER_WORDS = 1 << 17 };

typedef struct Ledger {
    _Atomic uintptr_t *_Atomic words; /* mapped at first use */
    atomic_size_t count;              /* past LEDGER_WORDS, notes have been lost */
    atomic_uint emptyings;
} Ledger;

/* A registration with mq_notify. Its value may still be on its way when the next one is made. */
typedef struct Notification {
    atomic_int queue_plus_one;
    int number;
    const void *value, *extra, *last_value, *last_extra;
} Notification;

static Ledger signals, sent_messages, queued_messages;
/* Never emptied, so its words are complemented: they count only while a signal is pending. */
static Ledger batches;
static _Atomic uint64_t noted_signals; /* a mask */
static atomic_long open_requests, handovers;
static atomic_bool timers_hold_pointers;
static const char *_Atomic unreadable;
static Notification notifications[256]; /* the default limit on queues */
static atomic_int system_v_ids_plus_one[64];

atomic_bool kernel_talks_to_itself;

/* The top 16 bits may hold a tag. */
static bool may_be_pointer(uintptr_t word) { return heap_contains(word << 16 >> 16); }

static _Atomic uintptr_t *words_of(Ledger *ledger) {
    _Atomic uintptr_t *words = ledger->words;
    if (words) return words;
    size_t bytes = LEDGER_WORDS * sizeof *words;
    long mapped = SYS(mmap, NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (mapped < 0) return NULL;
    if (!atomic_compare_exchange_strong(&ledger->words, &words, (_Atomic uintptr_t *)mapped))
        SYS(munmap, mapped, bytes);
    return ledger->words;
}

/* A pause may empty the ledger at any step. The slot then lies past the count, so the word is
 * entered again; a slot is taken only if it is empty, so that the late store erases nothing. */
static void ledger_add(Ledger *ledger, uintptr_t word) {
    _Atomic uintptr_t *words = words_of(ledger);
    if (!words) {
        ledger->count = LEDGER_WORDS + 1;
        return;
    }
    for (;;) {
        unsigned emptyings = ledger->emptyings;
        size_t index = ledger->count;
        bool is_entered = index > 0 && index <= LEDGER_WORDS && words[index - 1] == word;
        if (!is_entered) {
            uintptr_t empty = 0;
            index = ledger->count++;
            is_entered = index >= LEDGER_WORDS ||
                         atomic_compare_exchange_strong(&words[index], &empty, word);
        }
        if (is_entered && ledger->emptyings == emptyings) break;
    }
    __asm__ volatile("" : : "r"(word));
}

static void ledger_add_message(Ledger *ledger, const char *message, size_t size) {
    for (size_t at = 0; at + sizeof(uintptr_t) <= size; at++) {
        uintptr_t word;
        memcpy(&word, message + at, sizeof word);
        if (may_be_pointer(word)) ledger_add(ledger, word);
    }
}

static void ledger_scan(KernelScan *scan, Ledger *ledger, bool in_flight) {
    size_t bytes = ledger->words ? min_size(ledger->count, LEDGER_WORDS) * sizeof(uintptr_t) : 0;
    if (in_flight && ledger->count > LEDGER_WORDS) {
        scan_doubt(scan, "too many pointers are on their way through the kernel", false);
    } else if (in_flight) {
        scan_bytes(scan, (const void *)ledger->words, bytes);
    } else if (!scan->doubt.reason) {
        if (bytes) memset((void *)ledger->words, 0, bytes);
        ledger->count = 0;
        ledger->emptyings++;
    }
}

void kernel_note_unreadable(const char *reason) { unreadable = reason; }

void kernel_begin_handover(void) { handovers++; }
void kernel_end_handover(void) { handovers--; }

static bool watch_signal(int number, const void *value) {
    if (number < 1 || number >= NSIG || !may_be_pointer((uintptr_t)value)) return false;
    noted_signals |= SIGNAL_BIT(number);
    return true;
}

void kernel_note_signal(int number, const void *value) {
    if (watch_signal(number, value)) ledger_add(&signals, (uintptr_t)value);
}

void kernel_begin_request(int number, const void *value) {
    open_requests++;
    kernel_note_signal(number, value);
}

void kernel_end_request(void) { open_requests--; }

void kernel_note_batch(int number, const void *value) {
    if (watch_signal(number, value)) ledger_add(&batches, ~(uintptr_t)value);
}

void kernel_note_timer(const void *value) {
    if (may_be_pointer((uintptr_t)value)) timers_hold_pointers = true;
}

bool kernel_timers_hold_pointers(void) { return timers_hold_pointers; }

/* Whether `slot` now holds `key`, having been empty or held it already. */
static bool claim(atomic_int *slot, int key) {
    int held = 0;
    return atomic_compare_exchange_strong(slot, &held, key) || held == key;
}

void kernel_note_notification(int queue, int number, const void *value, const void *extra) {
    if (!may_be_pointer((uintptr_t)value) && !extra) return;
    for (size_t i = 0; i < COUNT(notifications); i++) {
        Notification *entry = &notifications[i];
        if (!claim(&entry->queue_plus_one, queue + 1)) continue;
        kernel_note_signal(entry->number, entry->value);
        entry->last_value = entry->value;
        entry->last_extra = entry->extra;
        SIGNAL_FENCE();
        entry->number = number;
        entry->value = value;
        entry->extra = extra;
        return;
    }
    kernel_note_unreadable("too many message queues ask for notification");
}

void kernel_note_queued_message(int id, const void *message, size_t size) {
    size_t slot = 0;
    bool holds_pointer = false;
    size = min_size(size, SMALL_MESSAGE_BYTES);
    for (size_t at = 0; at + sizeof(uintptr_t) <= size && !holds_pointer; at++) {
        uintptr_t word;
        memcpy(&word, (const char *)message + at, sizeof word);
        holds_pointer = may_be_pointer(word);
    }
    if (!holds_pointer) return;
    while (id != POSIX_QUEUE && !claim(&system_v_ids_plus_one[slot], id + 1)) {
        if (++slot < COUNT(system_v_ids_plus_one)) continue;
        kernel_note_unreadable("pointers are sent to too many System V message queues");
        return;
    }
    ledger_add_message(&queued_messages, message, size);
}

void kernel_note_sent_message(const void *message, size_t size) {
    if (size <= SMALL_MESSAGE_BYTES) ledger_add_message(&sent_messages, message, size);
}

static void add_to_mask(void *mask, uint64_t bits) { *(uint64_t *)mask |= bits; }

/* The key matches both SigPnd, the thread's own, and ShdPnd, the process's. */
static void add_pending_signals(void *mask, long directory, const char *name, int thread) {
    char path[SHORT_PATH_BYTES];
    (void)thread;
    long error = kernel_read_numbers(directory, kernel_join_path(path, name, "/status"), "Pnd:", 0,
                                     add_to_mask, mask);
    if (error && error != -ENOENT && error != -ESRCH) add_to_mask(mask, UINT64_MAX);
}

static bool signals_are_pending(void) {
    uint64_t pending = 0;
    return kernel_list_numbers("/proc/self/task", add_pending_signals, &pending) != 0 ||
           (pending & noted_signals) != 0;
}

static void scan_signals(KernelScan *scan) {
    bool pending = signals_are_pending();
    ledger_scan(scan, &signals, pending || open_requests > 0);
    if (!pending) return;
    if (batches.count > LEDGER_WORDS) {
        scan_doubt(scan, "a pending signal may carry one of too many pointers", false);
        return;
    }
    for (size_t i = 0; i < batches.count; i++) kernel_scan_number(scan, ~batches.words[i]);
}

static bool system_v_messages_in_flight(void) {
    bool any = false;
    for (size_t i = 0; i < COUNT(system_v_ids_plus_one); i++) {
        struct msqid_ds queue = {0};
        if (system_v_ids_plus_one[i] == 0) continue;
        long error = SYS(msgctl, system_v_ids_plus_one[i] - 1, IPC_STAT, &queue);
        if (error == -EINVAL || error == -EIDRM) system_v_ids_plus_one[i] = 0;
        else if (error || queue.msg_qnum > 0) any = true;
    }
    return any;
}

void kernel_ask_for_notes(KernelScan *scan) {
    scan->asks_about_sockets = sent_messages.count > 0;
    scan->asks_about_queues = queued_messages.count > 0;
}

void kernel_scan_notes(KernelScan *scan) {
    if (unreadable) scan_doubt(scan, unreadable, true);
    if (handovers > 0) scan_doubt(scan, "a pointer is being handed to the kernel", false);
    if (notifications[0].queue_plus_one) scan_bytes(scan, notifications, sizeof notifications);
    if (signals.count > 0 || batches.count > 0) scan_signals(scan);
    if (scan->asks_about_sockets) ledger_scan(scan, &sent_messages, scan->sockets_hide_data);
    if (scan->asks_about_queues)
        ledger_scan(scan, &queued_messages,
                    scan->queues_hide_data || system_v_messages_in_flight());
}
