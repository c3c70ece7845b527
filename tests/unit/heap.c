/* The heap as an allocator. */
#include "unit.h"

#include "heap/cache.h"
#include "heap/pool.h"

#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>

START_TEST(every_size_gets_the_smallest_class_that_holds_it) {
    start_heap("mode=off");
    for (size_t bytes = 1; bytes <= SMALL_MAX_BYTES; bytes++) {
        unsigned size_class = class_of(bytes), fast = malloc_bins[(bytes - 1) / GRANULE];
        if (bin_shapes[size_class].bytes < bytes || bin_shapes[size_class - 1].bytes >= bytes ||
            (fast != CLASS_NONE && fast != size_class))
            ck_abort_msg("wrong class for %zu bytes", bytes);
    }
}
END_TEST

START_TEST(reciprocals_divide_every_offset_exactly) {
    start_heap("mode=off");
    for (unsigned size_class = 1; size_class < CLASS_LARGE; size_class++) {
        BinShape shape = bin_shapes[size_class];
        for (uint32_t offset = 0; offset < class_span_bytes(size_class); offset++)
            if ((uint64_t)offset * shape.reciprocal >> 32 != offset / shape.bytes ||
                (offset * shape.reciprocal < shape.reciprocal) != (offset % shape.bytes == 0))
                ck_abort_msg("offset %u in blocks of %u bytes", offset, shape.bytes);
    }
}
END_TEST

START_TEST(blocks_are_aligned_and_whole_pages_need_no_pad) {
    start_heap("mode=off");
    for (size_t alignment = GRANULE; alignment <= 8 * MIB; alignment *= 2) {
        for (size_t size = 0; size < 100000; size = size * 3 + 1) {
            Block block;
            void *pointer = allocator_allocate((Request){.size = size, .alignment = alignment});
            ck_assert(heap_find((uintptr_t)pointer + size, &block));
            ck_assert(block.address == (uintptr_t)pointer && block.address % alignment == 0);
        }
    }
    for (size_t size = PAGE_BYTES; size < MIB; size *= 2) {
        Block block;
        void *pointer = allocator_allocate((Request){.size = size, .alignment = PAGE_BYTES});
        ck_assert(heap_find((uintptr_t)pointer, &block));
        ck_assert_uint_eq(block.bytes, size);
    }
}
END_TEST

START_TEST(realloc_stays_in_place_while_it_can) {
    start_heap("mode=off");
    char *small = (char *)new_block(100), *large = strcpy((char *)new_block(100000), "kept");
    ck_assert_ptr_eq(allocator_reallocate(small, 111), small);
    ck_assert_ptr_eq(allocator_reallocate(large, 50 * MIB), large);
    ck_assert_ptr_eq(allocator_reallocate(large, 100000), large);
    ck_assert_uint_lt(heap.used, MIB);
    new_block(100000);
    char *moved = allocator_reallocate(large, MIB);
    ck_assert_ptr_ne(moved, large);
    ck_assert_str_eq(moved, "kept");
}
END_TEST

START_TEST(free_neighbours_join_and_are_reused) {
    start_heap("mode=off");
    void *blocks[64];
    for (size_t i = 0; i < COUNT(blocks); i++) blocks[i] = new_block(64 * KIB);
    new_block(64 * KIB);
    for (size_t i = 0; i < COUNT(blocks); i++) allocator_free(blocks[i * 5 % COUNT(blocks)]);
    ck_assert_ptr_eq(new_block(4 * MIB - 1), blocks[0]);
}
END_TEST

enum { HANDED = 20000 };
static void *handed[HANDED];

static void *free_handed(void *unused) {
    for (size_t i = 0; i < HANDED; i++) allocator_free(handed[i]);
    return unused;
}

START_TEST(blocks_freed_by_other_threads_come_back) {
    start_heap("mode=off");
    for (int round = 0; round < 50; round++) {
        pthread_t thread;
        for (size_t i = 0; i < HANDED; i++) handed[i] = new_block(i % 200);
        ck_assert_int_eq(pthread_create(&thread, NULL, free_handed, NULL), 0);
        pthread_join(thread, NULL);
    }
    ck_assert_uint_le(heap.bytes, 8 * MIB);
    collector_trim();
    ck_assert_uint_eq(heap.used, 0);
}
END_TEST

static bool is_resident(void *address) {
    unsigned char resident = 0;
    ck_assert_int_eq(mincore(address, 1, &resident), 0);
    return resident & 1;
}

START_TEST(memory_stays_warm_until_it_has_been_idle) {
    start_heap("mode=off");
    char *block = memset(new_block(16 * MIB), 1, 16 * MIB);
    pool_age();
    allocator_free(block);
    pool_purge(false, NO_DEADLINE);
    ck_assert(is_resident(block + 8 * MIB));
    pool_age();
    pool_purge(false, NO_DEADLINE);
    ck_assert(!is_resident(block + 8 * MIB));
    ck_assert_ptr_null(memchr(new_block(16 * MIB), 1, 16 * MIB));
}
END_TEST

START_TEST(allocation_fails_past_max_heap) {
    start_heap("mode=off:max_heap=8m");
    size_t count = 0;
    while (count < 100000 && allocator_malloc(1000) != NULL) count++;
    ck_assert_int_eq(errno, ENOMEM);
    ck_assert_uint_eq(count, 8 * KIB);
}
END_TEST

Suite *heap_suite(void) {
    Suite *suite = suite_create("heap");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, every_size_gets_the_smallest_class_that_holds_it);
    tcase_add_test(tests, reciprocals_divide_every_offset_exactly);
    tcase_add_test(tests, blocks_are_aligned_and_whole_pages_need_no_pad);
    tcase_add_test(tests, realloc_stays_in_place_while_it_can);
    tcase_add_test(tests, free_neighbours_join_and_are_reused);
    tcase_add_test(tests, blocks_freed_by_other_threads_come_back);
    tcase_add_test(tests, memory_stays_warm_until_it_has_been_idle);
    tcase_add_test(tests, allocation_fails_past_max_heap);
    return suite;
}
