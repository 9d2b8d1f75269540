/* What a group's limits need of its held-out folds. method/limits/ says why, and is the oracle in the tests. */

#define FOLDS 5
#define FOLD_DELTA 0.02
#define TAIL 8

/* A group's rows in memory, of `total` in all, with their squares under its ellipsoid. */
typedef struct {
    const double *own;
    Index n, rank;
    double total, wanted; /* `wanted` is the rank of the limit among the held-out rows */
    Index needed;         /* how many of the farthest held-out rows place it */
    double outer;         /* a square that nearly always leaves enough rows above it to rank them */
} History;

/* Sorts the `count` largest squares to the front, as distances. */
STEP void top_distances(double *x, Index n, Index count) {
    order(x, n, 0, count);
    for (Index i = 0; i < count; i++) x[i] = sqrt(x[i]);
}

/* The value at a place, counted from 0, that may lie between two. */
INLINE double between(const double *x, Index n, double place) {
    const Index at = MIN((Index)place, n - 1);
    return at == n - 1 ? x[at] : x[at] + (place - (double)at) * (x[at + 1] - x[at]);
}

/* `_as_from_the_whole`, for a fold's farthest rows. Writes them to `out`, and returns their count. */
STEP Index as_from_the_whole(const History *h, const double *square, Span fold, double boundary, double *theirs,
                               double *ours, double *out) {
    const Index size = fold.to - fold.from, count = MIN(h->needed, size), rest = h->n - size;
    copy(out, square + fold.from, size), order(out, size, 0, count);
    const double least = out[count - 1];
    for (Index i = 0; i < count; i++) out[i] = sqrt(out[i]);
    if (!rest) return count;
    /* Of the other folds, only the rows down to the first one below those take part. */
    Index near = others_at_least(0.9 * least, square, h->n, fold, theirs), above = partition(theirs, near, least, 1);
    if (above == near) near = others_at_least(0, square, h->n, fold, theirs);
    const Index ranked = MIN(above + 1, rest);
    top_distances(theirs, near, ranked);
    near = others_at_least(h->outer, h->own, h->n, fold, ours);
    top_distances(ours, near < ranked ? others_at_least(0, h->own, h->n, fold, ours) : near, ranked);
    const double r = (double)h->rank, fewer = (h->total - r * FOLDS / (FOLDS - 1)) / MAX(h->total - r, 1);
    for (Index i = 0, past = 0; i < count; i++) {
        while (past < ranked && theirs[past] >= out[i]) past++;
        double place = (double)MAX(past - 1, 0);
        if (past && past < ranked) place += (theirs[past - 1] - out[i]) / (theirs[past - 1] - theirs[past]);
        out[i] = out[i] > boundary ? MAX(out[i] * sqrt(MAX(fewer, 0.25)), 1) : between(ours, ranked, place);
    }
    return count;
}

/* `_calibrated`, from the farthest held-out distances of all folds. */
STEP double calibrated(const History *h, double *distances, Index count) {
    order(distances, count, 0, h->needed);
    if (h->wanted >= 1) return MAX(between(distances, h->needed, h->wanted - 1), 1e-6) * (1 + 1e-6);
    double spacing = 0;
    for (Index i = 0; i < h->needed; i++) spacing += distances[i] - distances[h->needed - 1];
    return MAX(distances[0] - spacing / (double)MAX(h->needed - 1, 1) * log(h->wanted), 1);
}

/* The sum and the largest of the logs of a fold's distances past the boundary, for the guard's own limit. */
STEP void add_excess(const double *square, Span fold, double boundary, double *excess, double *peak) {
    for (Index i = fold.from; i < fold.to; i++)
        if (square[i] > boundary * boundary) {
            const double by = log(square[i]) / 2;
            *excess += by, *peak = MAX(*peak, by);
        }
}
