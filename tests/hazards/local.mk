# Plain programs that know nothing of cgc, built with fixed flags: some cases depend on what the
# compiler leaves in registers, and _FORTIFY_SOURCE forbids a longjmp to another stack.
hazard_sources = \
	tests/hazards/allocator.c \
	tests/hazards/blocking.c \
	tests/hazards/faulting.c \
	tests/hazards/filters.c \
	tests/hazards/harness.c \
	tests/hazards/hidden.c \
	tests/hazards/kernel.c \
	tests/hazards/places.c \
	tests/hazards/process.c \
	tests/hazards/threads.c
hazard_programs = tests/hazards/hazards tests/hazards/misuse tests/hazards/plugin.so \
	tests/hazards/operators tests/hazards/own-operators
build_operators = $(AM_V_CXXLD)$(MKDIR_P) $(@D) && $(CXX) -std=c++17 -o $@

tests/hazards/hazards: $(hazard_sources) tests/hazards/hazard.h $(workload_header)
	$(build_workload) -U_FORTIFY_SOURCE -fexceptions $(hazard_sources:%=$(srcdir)/%) \
		-lanl -ldl -lrt
tests/hazards/misuse: tests/hazards/misuse.c $(workload_header)
	$(build_workload) $<
tests/hazards/plugin.so: tests/hazards/plugin.c
	$(build_workload) -shared -fPIC $<
tests/hazards/operators: tests/hazards/operators.cc
	$(build_operators) $<
tests/hazards/own-operators: tests/hazards/operators.cc
	$(build_operators) -DREPLACES $<

# Libtool makes a shared library only for a place to install it.
check_LTLIBRARIES += libcgc-fred.la
libcgc_fred_la_SOURCES = tests/hazards/fred.c
libcgc_fred_la_CFLAGS = $(library_cflags)
libcgc_fred_la_LIBADD = libwhole.la
libcgc_fred_la_LDFLAGS = $(shared_ldflags) -avoid-version -rpath /nowhere \
	-Wl,--wrap=interrupt_note_stop,--wrap=interrupt_note_signal

check_DATA += $(hazard_programs)
CLEANFILES += $(hazard_programs)

hazard_tests = \
	tests/hazards/allocator.sh \
	tests/hazards/faults.sh \
	tests/hazards/fred.sh \
	tests/hazards/tracker-fork.sh \
	tests/hazards/tracker-none.sh \
	tests/hazards/tracker-uffd.sh
TESTS += $(hazard_tests)

.PHONY: soak
soak: all $(hazard_programs)
	$(AM_TESTS_ENVIRONMENT) bash $(srcdir)/tests/hazards/soak.sh

EXTRA_DIST += $(hazard_sources) $(hazard_tests) \
	tests/hazards/cases.bash \
	tests/hazards/exports \
	tests/hazards/hazard.h \
	tests/hazards/misuse.c \
	tests/hazards/operators.cc \
	tests/hazards/plugin.c \
	tests/hazards/soak.sh
