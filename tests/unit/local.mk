if HAVE_CHECK
check_PROGRAMS += tests/unit/unit
tests_unit_unit_SOURCES = \
	tests/unit/base.c \
	tests/unit/cycle.c \
	tests/unit/heap.c \
	tests/unit/mark.c \
	tests/unit/neighbours.c \
	tests/unit/probation.c \
	tests/unit/property.c \
	tests/unit/scan.c \
	tests/unit/site.c \
	tests/unit/snapshot.c \
	tests/unit/unit.c \
	tests/unit/unit.h \
	tests/unit/upkeep.c
tests_unit_unit_CFLAGS = $(AM_CFLAGS) $(CHECK_CFLAGS)
tests_unit_unit_LDADD = libcore.la $(CHECK_LIBS)
tests_unit_unit_LDFLAGS = -pthread -Wl,-z,now
endif

TESTS += tests/unit/unit.sh
EXTRA_DIST += tests/unit/unit.sh
