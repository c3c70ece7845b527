libcore_la_SOURCES += \
	src/base/base.h \
	src/base/sys.h
