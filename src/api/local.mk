lib_LTLIBRARIES += libcgc.la
libcgc_la_SOURCES =
libcgc_la_LIBADD = libcore.la libpreload.la
libcgc_la_LDFLAGS = $(library_ldflags) -version-info 1:0:0
