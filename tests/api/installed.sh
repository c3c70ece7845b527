#!/usr/bin/env bash
# An installed copy, as a programmer meets it: the header, pkg-config and the library's three forms.
# shellcheck source=tests/lib.sh
source "$SRCDIR/tests/lib.sh"
unset MAKEFLAGS MAKELEVEL MFLAGS

# install_into ROOT [TARGET]
install_into() { make -s -C "$BUILDDIR" DESTDIR="$1" "${2:-install}"; }

ROOT=$SCRATCH/root
install_into "$ROOT" >"$SCRATCH/install.out" 2>&1 || fail "$(<"$SCRATCH/install.out")"
LIBDIR=$(dirname "$(find "$ROOT" -name libcgc.a)")
export PKG_CONFIG_SYSROOT_DIR=$ROOT PKG_CONFIG_LIBDIR=$LIBDIR/pkgconfig
export PKG_CONFIG_ALLOW_SYSTEM_CFLAGS=1 PKG_CONFIG_ALLOW_SYSTEM_LIBS=1
read -ra include < <(pkg-config --cflags cgc)
read -ra shared < <(pkg-config --libs cgc)
shared+=("-Wl,-rpath,$LIBDIR")
archive=("$LIBDIR/libcgc.a" -ldl)
SOURCES=$SRCDIR/tests/api

# build SOURCE FLAGS...: makes ./program.
build() { $CC -O2 -g -Wall -Wextra -Werror -pthread -Wl,--as-needed "${include[@]}" -o program "$@"; }

# run OPTIONS COMMAND...: one collector must have run, and been the only one to write the log.
run() {
    local options=$1
    shift
    rm -f "$STATS" log
    timeout --kill-after=5 "$TIME_LIMIT" env CGC_OPTIONS="stats='$STATS':log=log:$options" "$@"
    expect "$(stats_field reclaimed_bytes)" -gt 0
    expect "$(stats_field reclaiming)" = true
    expect "$(grep -c 'collection kind=' log)" -eq \
        $(($(stats_field major_collections) + $(stats_field minor_collections)))
}

header_is_clean() {
    cat >use.c <<'END'
#include <cgc.h>
#include <cgc.h>
int main(void) { return cgc_size(cgc_malloc(1)) == 0; }
END
    local strict=(-Wall -Wextra -Wshadow -pedantic -Werror "${include[@]}")
    $CC -std=c99 -Wstrict-prototypes "${strict[@]}" use.c "${shared[@]}"
    ./a.out
    $CXX -std=c++98 "${strict[@]}" -x c++ use.c "${shared[@]}"
    ./a.out
    $CXX -std=c++17 "${strict[@]}" -x c++ use.c "${shared[@]}"
    ./a.out
}
check "cgc.h compiles cleanly as C99 and as C++" header_is_clean

compiler_knows_sizes() {
    cat >size.c <<'END'
#include <cgc.h>
int main(void) {
    void *block = cgc_calloc(3, 8);
    return __builtin_object_size(block, 0) != 24;
}
END
    build size.c "${shared[@]}"
    ./program
}
check "the compiler knows the sizes of blocks" compiler_knows_sizes

versions_agree() {
    $CC -E -dM "${include[@]}" -include cgc.h -x c /dev/null >macros
    local version part parts=()
    version=$(pkg-config --modversion cgc)
    expect_match "^#define CGC_VERSION \"$version\"" macros
    for part in MAJOR MINOR PATCH; do parts+=("$(sed -n "s/^#define CGC_VERSION_$part //p" macros)"); done
    expect "${parts[*]}" = "${version//./ }"
}
check "cgc.h has the version that pkg-config gives" versions_agree

only_the_api_is_versioned() {
    grep -Eo '\bcgc_[a-z_]+\(' "$SRCDIR/include/cgc.h" | tr -d '(' | sort -u >declared
    local library name
    for library in libcgc.so.1 cgc/libgc.so.1; do
        readelf -d "$LIBDIR/$library" >dynamic
        expect_match "SONAME.*\[${library#*/}\]" dynamic
        readelf -W --dyn-syms "$LIBDIR/$library" |
            awk '$7 != "UND" && $7 != "ABS" && $8 ~ /@/ { sub(/@@CGC_1$/, "", $8); print $8 }' |
            sort >versioned
        diff declared versioned
    done
    while read -r name; do expect_match "$name\b" "$(find "$ROOT" -name cgc.3)"; done <declared
}
check "each call of cgc.h is versioned and in the manual, and no stand-in is versioned" \
    only_the_api_is_versioned

# interpreter_runs FLAGS...
interpreter_runs() {
    build "$SRCDIR/examples/lisp.c" "$@"
    run "" ./program "$SRCDIR/examples/queens.lisp" >out
    expect "$(<out)" = $'(4 2 7 3 6 8 5 1)\n92'
    expect "$(stats_field reclaimed_bytes)" -gt $((4 * $(stats_field heap_bytes)))
    run stress=4m:verify=1 ./program <"$SRCDIR/examples/queens.lisp" | diff - out
}
check "the interpreter runs in bounded memory" interpreter_runs "${shared[@]}"
check "the interpreter runs on libcgc.a" interpreter_runs "${archive[@]}"

interpreter_reports_errors() {
    build "$SRCDIR/examples/lisp.c" "${shared[@]}"
    local text
    for text in '(car 1)' '(+ 1' ')' '(nothing)' '(1 2)' '((lambda (x) x))'; do
        expect_status 1 ./program <<<"$text" 2>err
        expect_match '^lisp: ' err
    done
}
check "the interpreter reports bad programs" interpreter_reports_errors

files_are_closed() {
    build "$SRCDIR/examples/files.c" "${shared[@]}"
    local number
    for number in {1..300}; do echo "line $number" >"$number.txt"; done
    ulimit -n 64
    run "" ./program {1..300}.txt 300.txt >out
    expect "$(wc -l <out)" -eq 301
    expect "$(tail -n 1 out)" = "300.txt: line 300"
}
check "finalizers close the files that the example drops" files_are_closed

# leak_is_reclaimed FLAGS...: alone, and with another copy preloaded.
leak_is_reclaimed() {
    build "$SOURCES/linked.c" "$@"
    run probation=never ./program
    run probation=never env LD_PRELOAD="$LIBDIR/libcgc.so" ./program
}
check "linking is enough, even with --as-needed" leak_is_reclaimed "${shared[@]}"
check "libcgc.a gives the heap, the start and the wrappers" \
    leak_is_reclaimed -DCALLS_MALLOC "${archive[@]}"
check "libcgc.a works in an executable at a fixed address" \
    leak_is_reclaimed -DCALLS_MALLOC -no-pie -Wl,--gc-sections "${archive[@]}"
check "libgc.so.1 gives them too, and yields to a preloaded libcgc.so" \
    leak_is_reclaimed -DCALLS_MALLOC "$LIBDIR/cgc/libgc.so.1" "-Wl,-rpath,$LIBDIR/cgc"

# reports_leaks FLAGS...
reports_leaks() {
    cat >leak.c <<'END'
#include <cgc.h>
#include <stdio.h>
static void *volatile last;
__attribute__((noinline)) static void lose_some(void) {
    for (int i = 0; i < 100; i++) last = cgc_malloc(50);
}
int main(void) {
    lose_some();
    printf("%d\n", cgc_report_leaks());
}
END
    build leak.c "$@"
    expect_status 23 env CGC_OPTIONS=mode=leaks ./program >out 2>report
    expect "$(<out)" -eq 99
    expect "$(grep -c '^SUMMARY: cgc: 4950 byte(s) leaked in 99 allocation' report)" -eq 2
}
check "cgc_report_leaks reports and counts" reports_leaks "${shared[@]}"
check "cgc_report_leaks works from libcgc.a" reports_leaks "${archive[@]}"

# loads_late LIBRARY...
loads_late() {
    build "$SOURCES/late.c" -ldl
    local tracker
    for tracker in auto fork none; do run "tracker=$tracker:stress=1m" ./program "$@"; done
}
check "loaded late, it collects its own blocks and leaves glibc's" loads_late "$LIBDIR/libcgc.so"
check "two copies that are loaded late share one heap" \
    loads_late "$LIBDIR/cgc/libgc.so.1" "$LIBDIR/libcgc.so"

w3m_renders_the_same() {
    needs w3m
    awk -v sections=6000 -f "$SOURCES/page.awk" >page.html
    expect "$(wc -c <page.html)" -gt $((3 << 20))
    export HOME=$PWD
    w3m -dump page.html >expected
    expect "$(wc -l <expected)" -gt 6000
    run "" env LD_LIBRARY_PATH="$LIBDIR/cgc" w3m -dump page.html | cmp - expected
    run "" "$(find "$ROOT" -path '*/bin/cgc')" run w3m -dump page.html | cmp - expected
    expect "$(stats_field reclaimed_bytes)" -gt $((100 << 20))
}
check "w3m renders a page the same on our libgc.so.1" w3m_renders_the_same

uninstall_leaves_nothing() {
    install_into "$PWD/root"
    expect -n "$(find root -name cgc.h)"
    install_into "$PWD/root" uninstall
    expect "$(find root ! -type d -o -name cgc)" = ""
}
check "make uninstall removes all that was installed" uninstall_leaves_nothing
finish
