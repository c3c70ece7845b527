libcore_la_SOURCES += \
	src/leaks/findings.h \
	src/leaks/reporter.h \
	src/leaks/request.h
