# The workloads are plain programs that know nothing of cgc. They take fixed flags rather than the
# user's, so that every build measures the same code.
workloads = bench/workloads/churn bench/workloads/garbage bench/workloads/leaky
workload_header = $(srcdir)/bench/workloads/workload.h
build_workload = $(AM_V_CCLD)$(MKDIR_P) $(@D) && $(CC) -std=gnu11 -O2 -g -pthread $(WARNINGS) -o $@

$(workloads): bench/workloads/%: $(srcdir)/bench/workloads/%.c $(workload_header)
	$(build_workload) $<

check_DATA += $(workloads)

EXTRA_DIST += $(workloads:=.c) bench/workloads/boehm.c bench/workloads/workload.h
CLEANFILES += $(workloads)
