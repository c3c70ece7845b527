# The library and the command read options with the same code.
options_sources = \
	src/base/options.c \
	src/base/options.h \
	src/base/options_path.c \
	src/base/options_value.c \
	src/base/options_value.h
libcore_la_SOURCES += $(options_sources)
