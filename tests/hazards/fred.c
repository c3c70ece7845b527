/* Linked with the library, this has it behave as on a machine with FRED: it takes no notice of what
 * a system call leaves in rcx and r11. */
#include "world/interrupt_site.h"

__attribute__((constructor)) static void pretend(void) { site_evidence = SITE_BY_CODE; }
