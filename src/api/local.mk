include_HEADERS = include/cgc.h
pkgconfig_DATA = src/api/cgc.pc
dist_man_MANS += src/api/cgc.3
EXTRA_DIST += src/api/cgc.map

libcore_la_SOURCES += src/world/root_ranges.c src/world/root_ranges.h
libpreload_la_SOURCES += preload/unmap.c

# The whole library, from which its three forms are made.
noinst_LTLIBRARIES += libwhole.la
libwhole_la_CFLAGS = $(library_cflags)
libwhole_la_LIBADD = libcore.la libpreload.la
libwhole_la_SOURCES = \
	src/api/blocks.c \
	src/api/blocks.h \
	src/api/cgc.c \
	src/api/control.c \
	src/api/control.h \
	src/api/core.c \
	src/api/core.h \
	src/api/finalizer_thread.c \
	src/api/finalizer_thread.h \
	src/api/finalizers.c \
	src/api/finalizers.h \
	src/api/lifetime.c \
	src/api/lifetime.h \
	src/api/records.c \
	src/api/records.h \
	src/api/watch.c \
	src/api/watch.h \
	src/api/weak.c \
	src/api/weak.h

shared_ldflags = $(library_ldflags) -shared -Wl,--version-script=$(srcdir)/src/api/cgc.map

lib_LTLIBRARIES += libcgc.la
libcgc_la_SOURCES =
libcgc_la_LIBADD = libwhole.la
libcgc_la_LDFLAGS = $(shared_ldflags) -version-info 1:0:0
EXTRA_libcgc_la_DEPENDENCIES = src/api/cgc.map

# In a folder of its own, so that only LD_LIBRARY_PATH puts it in the place of Boehm's.
pkglib_LTLIBRARIES = libgc.la
libgc_la_CFLAGS = $(library_cflags)
libgc_la_LIBADD = libwhole.la
libgc_la_LDFLAGS = $(shared_ldflags) -version-info 1:0:0
EXTRA_libgc_la_DEPENDENCIES = src/api/cgc.map
libgc_la_SOURCES = \
	src/api/boehm/allocation.c \
	src/api/boehm/boehm.h \
	src/api/boehm/collections.c \
	src/api/boehm/finalization.c \
	src/api/boehm/settings.c \
	src/api/boehm/threads.c

# The archive has one member. Any reference then brings in malloc, the wrappers and the constructor,
# and the library's inner names are local, so they cannot clash with a program's.
lib_LIBRARIES = libcgc.a
libcgc_a_AR = $(AR) cr
libcgc_a_SOURCES =
libcgc_a_LIBADD = cgc-whole.o
CLEANFILES += cgc-whole.o

cgc-whole.o: libwhole.la
	$(AM_V_GEN)$(CC) -r -nostdlib -Wl,--whole-archive .libs/libwhole.a -o $@.tmp && \
		$(OBJCOPY) --localize-hidden $@.tmp && mv $@.tmp $@

uninstall-hook:
	-rmdir '$(DESTDIR)$(pkglibdir)'
