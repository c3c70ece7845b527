lib_LTLIBRARIES += libcgc.la
libcgc_la_SOURCES = src/api/lifetime.c src/api/lifetime.h
libcgc_la_CFLAGS = $(library_cflags)
libcgc_la_LIBADD = libcore.la libpreload.la
libcgc_la_LDFLAGS = $(library_ldflags) -version-info 1:0:0
