if HAVE_CHECK
check_PROGRAMS += tests/leaks/unit
tests_leaks_unit_SOURCES = \
	tests/leaks/unit.c \
	tests/leaks/unit.h \
	tests/leaks/unit_options.c \
	tests/leaks/unit_report.c \
	tests/leaks/unit_suppressions.c
tests_leaks_unit_CFLAGS = $(AM_CFLAGS) $(CHECK_CFLAGS)
tests_leaks_unit_LDADD = libreport.la $(CHECK_LIBS)
endif

leak_tests = \
	tests/leaks/command.sh \
	tests/leaks/differential.sh \
	tests/leaks/live.sh \
	tests/leaks/parsers.sh \
	tests/leaks/reports.sh
TESTS += $(leak_tests)
EXTRA_DIST += $(leak_tests) \
	tests/leaks/cases.c \
	tests/leaks/common.sh \
	tests/leaks/fuzz.c \
	tests/leaks/generate.py \
	tests/leaks/interface.c \
	tests/leaks/known.c \
	tests/leaks/names.cc \
	tests/leaks/plugin.c
