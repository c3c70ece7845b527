/* Readers of what the kernel says. */
#include "unit.h"

#include "base/cgroup.h"
#include "base/file.h"
#include "world/mappings.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* The test runs in a scratch folder. */
static void write_file(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    ck_assert(file != NULL && fputs(text, file) >= 0 && fclose(file) == 0);
}

START_TEST(cgroup_limit_is_the_tightest_up_to_the_root) {
    ck_assert(mkdir("two", 0700) == 0 && mkdir("two/a", 0700) == 0 && mkdir("two/a/b", 0700) == 0);
    write_file("two/self", "0::/a/b\n");
    write_file("two/a/b/memory.max", "max\n");
    ck_assert_uint_eq(cgroup_memory_limit("two/self", "two"), SIZE_MAX);
    write_file("two/a/memory.max", "4096000\n");
    write_file("two/memory.max", "8192000\n");
    ck_assert_uint_eq(cgroup_memory_limit("two/self", "two"), 4096000);
}
END_TEST

START_TEST(cgroup_of_version_one_is_found_inside_a_container) {
    ck_assert(mkdir("one", 0700) == 0 && mkdir("one/memory", 0700) == 0);
    write_file("one/self", "5:cpu:/\n4:memory:/docker/abc\n");
    write_file("one/memory/memory.limit_in_bytes", "9223372036854771712\n");
    ck_assert_uint_eq(cgroup_memory_limit("one/self", "one"), SIZE_MAX);
    write_file("one/memory/memory.limit_in_bytes", "1048576\n");
    ck_assert_uint_eq(cgroup_memory_limit("one/self", "one"), MIB);
}
END_TEST

START_TEST(mappings_are_told_apart) {
    static const struct {
        const char *line;
        Backing backing;
    } lines[] = {
        {"1000-2000 rw-p 00000000 00:00 0 ", BACKING_ANONYMOUS},
        {"1000-2000 ---p 00000000 00:00 0    [anon:arena]", BACKING_ANONYMOUS},
        {"1000-2000 rw-p 00000000 00:00 0    [stack]", BACKING_ANONYMOUS},
        {"1000-2000 r--p 00001000 fe:00 12   /usr/lib/a b.so", BACKING_PRIVATE_FILE},
        {"1000-2000 rw-p 00000000 00:05 4    /dev/zero", BACKING_PRIVATE_FILE},
        {"1000-2000 rw-s 00000000 00:01 7    /dev/zero (deleted)", BACKING_SHARED},
        {"1000-2000 r--s 00000000 00:01 7    /memfd:x (deleted)", BACKING_SHARED},
        {"1000-2000 rw-s 00000000 fe:00 7    /var/small", BACKING_SHARED},
        {"1000-90000000 rw-s 00000000 fe:00 7 /var/large", BACKING_OTHER},
        {"1000-2000 rw-s 00000000 00:05 9    /dev/dri/card0", BACKING_OTHER},
        {"1000-2000 r--p 00000000 00:00 0    [vvar]", BACKING_OTHER},
    };
    Mapping mapping;
    for (size_t i = 0; i < COUNT(lines); i++)
        ck_assert_msg(mapping_parse(lines[i].line, &mapping) && mapping.backing == lines[i].backing,
                      "%s", lines[i].line);
    ck_assert(!mapping_parse("", &mapping) && !mapping_parse("2000-1000 rw-p 0 0 0", &mapping));
    ck_assert(!mapping_parse("1000-2000 r", &mapping));
}
END_TEST

static bool count_line(char *line, void *count) {
    *(size_t *)count += *line == 'x';
    return true;
}

START_TEST(overlong_line_is_one_line) {
    static char text[30000] = {[0 ... 29998] = 'x'};
    text[1] = text[29990] = '\n';
    write_file("lines", text);
    size_t count = 0;
    ck_assert(file_each_line("lines", count_line, &count));
    ck_assert_uint_eq(count, 3);
}
END_TEST

START_TEST(kept_file_is_not_mistaken_for_one_that_took_its_number) {
    KeptFile file;
    ck_assert(kept_file_adopt(&file, file_open("/dev/null")));
    int fd = kept_file_check(&file);
    ck_assert(fd > 100 && fcntl(fd, F_GETFD) == FD_CLOEXEC);
    ck_assert_int_eq(dup2(file_open("/dev/zero"), fd), fd);
    ck_assert_int_eq(kept_file_check(&file), -1);
    kept_file_close(&file);
    ck_assert_int_eq(fcntl(fd, F_GETFD), 0);
}
END_TEST

Suite *base_suite(void) {
    Suite *suite = suite_create("base");
    TCase *tests = add_case(suite);
    tcase_add_test(tests, cgroup_limit_is_the_tightest_up_to_the_root);
    tcase_add_test(tests, cgroup_of_version_one_is_found_inside_a_container);
    tcase_add_test(tests, mappings_are_told_apart);
    tcase_add_test(tests, overlong_line_is_one_line);
    tcase_add_test(tests, kept_file_is_not_mistaken_for_one_that_took_its_number);
    return suite;
}
