/* The same steps with AVX2 instructions, for the processors that have them. */

#define WIDE
#include "steps.h"

double optimise_wide(Work *w, double aim, double *best, Index *steps) { return optimise(w, aim, best, steps); }
