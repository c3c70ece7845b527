# Exceptions and cancellation pass through the wrappers and run nothing there, so unwind tables are
# enough. A landing pad would make the library depend on libgcc_s.
libpreload_la_CFLAGS += -fno-exceptions -fasynchronous-unwind-tables
libpreload_la_SOURCES += \
	preload/blocking.h \
	preload/contexts.c \
	preload/memory.c \
	preload/memory.h \
	preload/next.c \
	preload/next.h \
	preload/notifications.c \
	preload/operators.c \
	preload/process.c \
	preload/process.h \
	preload/signals.c \
	preload/syscall.c \
	preload/threads.c \
	preload/transfers.c \
	preload/transfers.h \
	preload/waits.c

libcore_la_SOURCES += \
	src/base/seccomp.c \
	src/base/seccomp.h \
	src/collect/confinement.c \
	src/collect/confinement.h \
	src/world/kernel.c \
	src/world/kernel.h \
	src/world/kernel_descriptors.c \
	src/world/kernel_notes.c \
	src/world/kernel_peek.c \
	src/world/kernel_proc.c \
	src/world/kernel_scan.h

# A library of its own only for the flag: interrupt_resume.h gives the reason.
noinst_LTLIBRARIES += libinterrupt.la
libcore_la_LIBADD += libinterrupt.la
libinterrupt_la_CFLAGS = $(library_cflags) -mgeneral-regs-only -fno-builtin
libinterrupt_la_SOURCES = \
	src/world/interrupt.c \
	src/world/interrupt.h \
	src/world/interrupt_resume.h \
	src/world/interrupt_site.c \
	src/world/interrupt_site.h \
	src/world/interrupt_stubs.S \
	src/world/interrupt_transfer.c \
	src/world/interrupt_wait.c
