# The library and the command read options with the same code.
options_sources = \
	src/base/options.c \
	src/base/options.h \
	src/base/options_path.c \
	src/base/options_value.c \
	src/base/options_value.h
libcore_la_SOURCES += $(options_sources)

# Each finds the other from where it stands, and failing that, where it was to be installed.
AM_CPPFLAGS += -DCGC_BINDIR='"$(bindir)"' -DCGC_LIBDIR='"$(libdir)"'

# All of the command that reads outside input, which the tests and fuzzers link too.
report_sources = $(options_sources) \
	src/cli/proc_status.c \
	src/cli/proc_status.h \
	src/cli/report/diff.c \
	src/cli/report/diff.h \
	src/cli/report/findings.c \
	src/cli/report/findings.h \
	src/cli/report/module_file.c \
	src/cli/report/module_file.h \
	src/cli/report/publish.c \
	src/cli/report/publish.h \
	src/cli/report/report.c \
	src/cli/report/report.h \
	src/cli/report/suppressions.c \
	src/cli/report/suppressions.h \
	src/cli/report/symbols.c \
	src/cli/report/symbols.h \
	src/cli/report/write_json.c \
	src/cli/report/write_text.c \
	src/cli/support.c \
	src/cli/support.h \
	src/cli/text_file.c \
	src/cli/text_file.h
report_cflags = $(AM_CFLAGS) $(DW_CFLAGS) $(JANSSON_CFLAGS)
report_libs = $(DW_LIBS) $(JANSSON_LIBS) -lstdc++
noinst_LTLIBRARIES += libreport.la
libreport_la_SOURCES = $(report_sources)
libreport_la_CFLAGS = $(report_cflags)
libreport_la_LIBADD = $(report_libs)

bin_PROGRAMS += cgc
cgc_SOURCES = \
	src/cli/audit.c \
	src/cli/commands.h \
	src/cli/doctor.c \
	src/cli/executable.c \
	src/cli/executable.h \
	src/cli/invocation.c \
	src/cli/invocation.h \
	src/cli/launch.c \
	src/cli/launch.h \
	src/cli/leaks.c \
	src/cli/live.c \
	src/cli/live.h \
	src/cli/main.c \
	src/cli/verdict.c \
	src/cli/verdict.h
cgc_CFLAGS = $(report_cflags)
# Of the core, only the probes of the trackers are taken.
cgc_LDADD = libreport.la libcore.la

dist_man_MANS += src/cli/cgc.1

# bash-completion looks for a file named after the command.
completiondir = $(datadir)/bash-completion/completions
completion_DATA = src/cli/completion/cgc
EXTRA_DIST += src/cli/cgc.bash
CLEANFILES += $(completion_DATA)
src/cli/completion/cgc: $(srcdir)/src/cli/cgc.bash
	$(AM_V_GEN)$(MKDIR_P) $(@D) && cp -f $< $@
