/* Pools, lists and hash tables for records that refer to blocks without keeping them alive. They
 * lie in cgc's own memory, which is never a root. The caller does the locking. */
#ifndef CGC_API_RECORDS_H
#define CGC_API_RECORDS_H

#include "base/base.h"

/* The record that has `pointer` as its `member`. */
#define RECORD_OF(pointer, Type, member) ((Type *)((char *)(pointer)-offsetof(Type, member)))

typedef struct Pool {
    size_t record_bytes;
    void *spare; /* linked through the first word */
    Range unused;
} Pool;

/* Zeroed; NULL if there is no memory. */
void *records_take(Pool *pool);
void records_give(Pool *pool, void *record);

/* A member of a circular list, or its head. */
typedef struct Node {
    struct Node *next, *previous;
} Node;

#define EMPTY_LIST(head)                                                                           \
    { &(head), &(head) }

/* The body may take `node` off the list. */
#define EACH_NODE(node, head)                                                                      \
    for (Node * (node) = (head)->next, *following = (node)->next; (node) != (head);                \
         (node) = following, following = (node)->next)

static inline bool list_is_empty(const Node *head) { return head->next == head; }

/* Does nothing to a zeroed node, and leaves it as one. */
static inline void list_remove(Node *node) {
    if (node->next == NULL) return;
    node->previous->next = node->next;
    node->next->previous = node->previous;
    *node = (Node){0};
}

/* Takes it off any other list first. */
static inline void list_append(Node *head, Node *node) {
    list_remove(node);
    *node = (Node){head, head->previous};
    head->previous->next = node;
    head->previous = node;
}

void list_append_all(Node *head, Node *from);

/* Records by whether a collection has seen them. What an old one refers to is marked until the next
 * major, so a minor looks only at the young. */
typedef struct Ages {
    Node young, old;
} Ages;

#define EMPTY_AGES(ages)                                                                           \
    { EMPTY_LIST((ages).young), EMPTY_LIST((ages).old) }

static inline void ages_each(Ages *ages, bool old_too, void (*visit)(Node *node, void *context),
                             void *context) {
    if (old_too) EACH_NODE(node, &ages->old) visit(node, context);
    EACH_NODE(node, &ages->young) visit(node, context);
}

static inline void ages_promote(Ages *ages) { list_append_all(&ages->old, &ages->young); }

/* A member of an index. Several may have one key. All zero is in none. */
typedef struct Entry {
    struct Entry *next, **holder;
    uintptr_t key; /* goes from one value to the next in one store */
} Entry;

typedef struct Index {
    Entry **buckets;
    unsigned bits;
    size_t count;
} Index;

/* Returns false if there is no memory for the first buckets. After one success, adding never fails:
 * at worst the chains grow longer. */
bool index_prepare(Index *index);

/* Takes it out first, if it is in. */
void index_add(Index *index, Entry *entry, uintptr_t key);
void index_remove(Index *index, Entry *entry);
Entry *index_find(const Index *index, uintptr_t key);

#endif
