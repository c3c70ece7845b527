api_case_sources = tests/api/case.c tests/api/case.h
# Lazy binding would spill stale registers onto the stack.
api_case_ldflags = -pthread -Wl,-z,now

check_PROGRAMS += tests/api/blocks tests/api/lifetimes
tests_api_blocks_SOURCES = tests/api/blocks.c tests/api/collect.h $(api_case_sources)
tests_api_blocks_LDADD = libcgc.la
tests_api_blocks_LDFLAGS = -no-install $(api_case_ldflags)
tests_api_lifetimes_SOURCES = tests/api/lifetimes.c tests/api/collect.h $(api_case_sources)
tests_api_lifetimes_LDADD = libcgc.la
tests_api_lifetimes_LDFLAGS = -no-install $(api_case_ldflags)

# Linked to Boehm's own library, as a distribution's programs are.
if HAVE_BOEHM
check_PROGRAMS += tests/api/boehm
tests_api_boehm_SOURCES = tests/api/boehm.c $(api_case_sources)
tests_api_boehm_LDADD = $(BOEHM_LIBS)
tests_api_boehm_LDFLAGS = $(api_case_ldflags)
endif

api_tests = tests/api/cases.sh tests/api/installed.sh
TESTS += $(api_tests)
EXTRA_DIST += $(api_tests) \
	examples/files.c \
	examples/leak.c \
	examples/lisp.c \
	examples/queens.lisp \
	tests/api/late.c \
	tests/api/linked.c \
	tests/api/page.awk
