/* Finds the pages of a mapping that may hold something the process wrote. For a pause. */
#ifndef CGC_WORLD_TOUCHED_H
#define CGC_WORLD_TOUCHED_H

#include "world/mappings.h"

/* `certain` pages are in memory and private, so reading them cannot fault. */
typedef void TouchedVisitor(Range pages, bool certain, void *context);

/* Where the kernel will not tell, every page may be touched. Some may be visited twice. */
void touched_each(const Mappings *mappings, const Mapping *mapping, Range part,
                  TouchedVisitor *visit, void *context);

#endif
