# The workloads are plain programs that know nothing of cgc. They take fixed flags rather than the
# user's, so that every build measures the same code.
workloads = bench/workloads/churn bench/workloads/garbage bench/workloads/leaky \
	bench/workloads/pairs bench/workloads/release bench/launch
boehm_workloads = bench/workloads/garbage-boehm bench/workloads/leaky-boehm
workload_header = $(srcdir)/bench/workloads/workload.h
build_workload = $(AM_V_CCLD)$(MKDIR_P) $(@D) && $(CC) -std=gnu11 -O2 -g -pthread $(WARNINGS) -o $@

$(workloads): %: $(srcdir)/%.c $(workload_header)
	$(build_workload) $<

$(boehm_workloads): %-boehm: $(srcdir)/%.c $(srcdir)/bench/workloads/boehm.c $(workload_header)
	$(build_workload) $< $(srcdir)/bench/workloads/boehm.c -lgc \
		-Wl,--wrap=malloc,--wrap=calloc,--wrap=free,--wrap=pthread_create

check_DATA += $(workloads)

EXTRA_PROGRAMS += bench/marker
bench_marker_SOURCES = bench/marker.c
bench_marker_LDADD = libcore.la
bench_marker_LDFLAGS = -pthread -Wl,-z,now

# ROWS picks rows or cases, and BENCHFLAGS passes on options: make bench ROWS=garbage/list
.PHONY: bench bench-programs
# One after the other: `all` starts a make of its own, which would build the library a second time.
bench-programs: all
	$(MAKE) $(AM_MAKEFLAGS) bench/marker $(workloads) $(boehm_workloads)
bench: bench-programs
	python3 -B $(srcdir)/bench/run.py --build . $(BENCHFLAGS) $(ROWS)

EXTRA_DIST += $(workloads:=.c) bench/workloads/boehm.c bench/workloads/workload.h \
	bench/README.md bench/charts.py bench/contenders.py bench/measure.py bench/programs \
	bench/results.py bench/rows.py bench/run.py bench/targets.py
CLEANFILES += bench/marker $(workloads) $(boehm_workloads)
