/* The same code with AVX2 instructions, for the processors that have them. */

#define WIDE
#include "groups.h"

int fit_groups_wide(const Batch *batch) { return fit_groups(batch); }
