#include "unit.h"

int main(void) {
    Suite *suite = suite_create("options and reports");
    suite_add_tcase(suite, options_tests());
    suite_add_tcase(suite, suppressions_tests());
    suite_add_tcase(suite, report_tests());

    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failed != 0;
}
