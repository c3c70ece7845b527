# One Makefile for the whole tree. Each folder adds to these lists in its own local.mk.
ACLOCAL_AMFLAGS = -I m4
AM_CPPFLAGS = -D_GNU_SOURCE -I$(top_srcdir)/src -I$(top_srcdir)/include
AM_CFLAGS = -std=gnu11 $(WARNINGS)
AM_CXXFLAGS = $(WARNINGS)

# Code in the library runs inside malloc and on threads that libc does not know, so it must never
# enter the dynamic loader: static TLS, and every symbol bound at load.
library_cflags = $(AM_CFLAGS) -fvisibility=hidden -ftls-model=initial-exec -fno-plt -fexceptions \
	-U_FORTIFY_SOURCE
library_ldflags = -Wl,-z,now -Wl,-z,nodelete -Wl,-z,defs -pthread

bin_PROGRAMS =
check_DATA =
check_PROGRAMS =
check_LTLIBRARIES =
EXTRA_PROGRAMS =
lib_LTLIBRARIES =
dist_man_MANS =
BUILT_SOURCES =
CLEANFILES =
EXTRA_DIST = LICENSE README.md docs dev .ci .clang-format .clang-tidy .flake8 .shellcheckrc \
	bench/.clang-tidy examples/.clang-tidy tests/.clang-tidy
TESTS =

# libcore is everything under src/ that runs in the program; libpreload stands in for libc.
noinst_LTLIBRARIES = libcore.la libpreload.la
libcore_la_SOURCES =
libcore_la_CFLAGS = $(library_cflags)
libcore_la_LIBADD = -ldl
libpreload_la_SOURCES =
libpreload_la_CFLAGS = $(library_cflags)

TEST_EXTENSIONS = .sh
SH_LOG_DRIVER = env AM_TAP_AWK='$(AWK)' $(SHELL) $(top_srcdir)/build-aux/tap-driver.sh
SH_LOG_COMPILER = bash
AM_TESTS_ENVIRONMENT = export SRCDIR='$(abs_top_srcdir)' BUILDDIR='$(abs_top_builddir)' \
	CC='$(CC)' CXX='$(CXX)';

include src/local.mk
include src/api/local.mk
include src/cli/local.mk
include src/leaks/local.mk
include preload/local.mk
include tests/unit/local.mk
include tests/api/local.mk
include tests/hazards/local.mk
include tests/leaks/local.mk
include tests/model/local.mk
include tests/programs/local.mk
include bench/local.mk
include debian/local.mk
