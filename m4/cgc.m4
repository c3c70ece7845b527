# CGC_WARNINGS: sets WARNINGS, with -Werror under --enable-werror.
AC_DEFUN([CGC_WARNINGS], [
  AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [make compiler warnings errors])])
  WARNINGS="-Wall -Wextra"
  AS_IF([test "$enable_werror" = yes], [WARNINGS="$WARNINGS -Werror"])
  AC_SUBST([WARNINGS])
])

# CGC_REQUIRE(PREFIX, MODULE, DEBIAN-PACKAGE): a pkg-config module that the build cannot do without.
AC_DEFUN([CGC_REQUIRE], [
  PKG_CHECK_MODULES([$1], [$2], [], [AC_MSG_ERROR([$2 is missing (Debian: $3)])])
])
