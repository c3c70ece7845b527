libcore_la_SOURCES += \
	src/leaks/depot.c \
	src/leaks/depot.h \
	src/leaks/findings.h \
	src/leaks/leaks.c \
	src/leaks/leaks.h \
	src/leaks/loader.c \
	src/leaks/loader.h \
	src/leaks/modules.c \
	src/leaks/modules.h \
	src/leaks/note.h \
	src/leaks/own_memory.h \
	src/leaks/reporter.h \
	src/leaks/request.h \
	src/leaks/stacks.c \
	src/leaks/stacks.h \
	src/leaks/unwinder.c \
	src/leaks/unwinder.h
