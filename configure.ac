AC_PREREQ([2.69])
AC_INIT([cgc], [0.1.0])
AC_CONFIG_SRCDIR([src/base/sys.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([m4])
AC_CONFIG_HEADERS([config.h])
AC_CANONICAL_HOST
AM_INIT_AUTOMAKE([1.16 foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AS_CASE([$host], [x86_64-*linux-gnu*], [],
        [AC_MSG_ERROR([cgc runs on x86-64 Linux with glibc, not on $host])])

AC_PROG_CC
AC_PROG_CXX
AM_PROG_AS
AM_PROG_AR
AC_CHECK_TOOL([OBJCOPY], [objcopy], [objcopy])
AC_PROG_LN_S
AC_PROG_SED
LT_INIT([pic-only])
AC_REQUIRE_AUX_FILE([tap-driver.sh])
AC_PROG_AWK

CGC_WARNINGS

PKG_PROG_PKG_CONFIG
PKG_INSTALLDIR
CGC_REQUIRE([DW], [libdw], [libdw-dev])
CGC_REQUIRE([JANSSON], [jansson], [libjansson-dev])
AC_CHECK_HEADER([libunwind.h], [],
                [AC_MSG_ERROR([libunwind's headers are missing (Debian: libunwind-dev)])])
PKG_CHECK_MODULES([CHECK], [check], [have_check=yes], [have_check=no])
AM_CONDITIONAL([HAVE_CHECK], [test "$have_check" = yes])
PKG_CHECK_MODULES([BOEHM], [bdw-gc >= 8.2], [have_boehm=yes], [have_boehm=no])
AM_CONDITIONAL([HAVE_BOEHM], [test "$have_boehm" = yes])

AC_CONFIG_FILES([Makefile src/api/cgc.pc])
AC_OUTPUT
