/* The Check suites of the option parser and the reporter. */
#ifndef CGC_TESTS_LEAKS_UNIT_H
#define CGC_TESTS_LEAKS_UNIT_H

#include <check.h>

TCase *options_tests(void);
TCase *suppressions_tests(void);
TCase *report_tests(void);

#endif
