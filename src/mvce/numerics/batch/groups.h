/* A batch of groups, each from its rows to its certificate and its limits. */

#include "../solvers/steps.h"
#include "rows.h"
#include "fit.h"
#include "limits.h"

/* What is found of each group, besides its matrix. `FACTS` in __init__.py is the same record. */
typedef struct { double rank, gap, log_volume, basis_log_volume, steps, limit, excess[FOLDS], peaks[FOLDS]; } Facts;

typedef struct {
    const double *values;
    const int64_t *bounds;
    const int64_t *folds; /* for each group, its rows in all and then where its folds begin; or null for no limits */
    double *matrices, *weights, *squares;
    double *bases, *scores; /* the same as matrices and squares, for the leverage metric; or null */
    Facts *facts;
    Index groups, d, longest;
    double tol, share; /* the share of false alarms, or 0 for none */
    int centered;
} Batch;

typedef struct {
    Fitter fitter;
    Support whole, part;
    Metric basis, of_fold;
    double thickness[MOST_DIMS], *strips, *others, *other_strips, *held_out;
} Room;

/* Finds the rows' frame, and leaves each one's square under it in the fitter. Returns 0 for odd rows. */
STEP int score(Room *room, const Rows *rows) {
    Fitter *f = &room->fitter;
    fill_strips(rows);
    if (!frame(rows, f->centered, &room->basis, room->thickness, f->scratch, f->square)) return 0;
    measure(rows, room->basis.center, room->basis.matrix, room->basis.rank, f->square);
    return 1;
}

/* A fit from those scores alone, which leaves each row's square in the fitter. Returns 0 for odd rows. */
STEP int fit_afresh(Room *room, const Rows *rows, double aim, double delta, Support *support, Metric *found) {
    const Metric *basis = &room->basis;
    const double mean = 0.999 * (double)basis->rank; /* of the scores, less their rounding */
    support->count = 0;
    if (basis->rank) return solve(&room->fitter, rows, (Span){0, 0}, basis, aim, delta, mean, support, found);
    support->count = 1, support->rows[0] = 0, support->weights[0] = 1, found->rank = 0;
    copy(found->center, basis->center, rows->d), copy(found->matrix, basis->matrix, rows->d * rows->d);
    return 1;
}

/* Leaves in the fitter each row's square under the ellipsoid of the other folds. Returns 0 for odd rows. */
STEP int hold_out(Room *room, const Rows *rows, Span fold, const Metric *whole, const double *own, double floor) {
    Fitter *f = &room->fitter;
    Support *part = &room->part;
    const Index d = rows->d, rest = rows->n - (fold.to - fold.from);
    part->count = 0;
    for (Index i = 0; i < room->whole.count; i++)
        if (room->whole.rows[i] < fold.from || room->whole.rows[i] >= fold.to)
            part->rows[part->count] = room->whole.rows[i], part->weights[part->count++] = room->whole.weights[i];
    copy(f->square, own, rows->n);
    if (!rest || part->count == room->whole.count) return 1;
    if (solve(f, rows, fold, whole, FOLD_DELTA / 2, FOLD_DELTA, floor, part, &room->of_fold)) return 1;
    /* The other folds lack a dimension, so they need a frame of their own. */
    const Rows others = {room->others, room->other_strips, rest, d};
    copy(room->others, rows->values, fold.from * d);
    copy(room->others + fold.from * d, rows->values + fold.to * d, (rows->n - fold.to) * d);
    if (!score(room, &others) || !fit_afresh(room, &others, FOLD_DELTA / 2, FOLD_DELTA, part, &room->of_fold)) return 0;
    const Metric *smaller = room->of_fold.rank ? &room->of_fold : whole;
    measure(rows, smaller->center, smaller->matrix, smaller->rank, f->square);
    return peak_of(f->square, rows->n) < INFINITY;
}

/* The square of the row that has `count` rows at least as far out, or the least. */
STEP double square_at(const double *own, Index n, Index count, double *scratch) {
    count = MIN(count, n);
    copy(scratch, own, n), order(scratch, n, count - 1, count);
    return scratch[count - 1];
}

STEP int find_limits(Room *room, const Rows *rows, const Metric *whole, const double *own, const int64_t *folds,
                       double share, Facts *facts) {
    Fitter *f = &room->fitter;
    const Index n = rows->n;
    History h = {.own = own, .n = n, .rank = whole->rank, .total = (double)folds[0]};
    h.wanted = share * (h.total + 1);
    h.needed = h.wanted < 1 ? 1 + MIN(TAIL, n / 2) : (Index)MIN(h.wanted + 1, (double)n);
    h.outer = square_at(own, n, MAX(8 * h.needed, 2 * ENTERING * (h.rank + 1)), f->values);
    Index count = 0;
    for (int k = 0; k < FOLDS; k++) {
        const Span fold = {k ? folds[k] : 0, k + 1 < FOLDS ? folds[k + 1] : n};
        if (fold.from == fold.to) continue;
        if (!hold_out(room, rows, fold, whole, own, h.outer)) return 0;
        /* A fold is solved roughly. A row is not outside for that, if it is no farther out than the others are. */
        const double before = peak_of(f->square, fold.from), after = peak_of(f->square + fold.to, n - fold.to);
        const double boundary = sqrt(MAX(MAX(before, after), 1)) * (1 + 1e-6);
        add_excess(f->square, fold, boundary, facts->excess + k, facts->peaks + k);
        if (share) count += as_from_the_whole(&h, f->square, fold, boundary, f->values, room->others, room->held_out + count);
    }
    if (share) facts->limit = calibrated(&h, room->held_out, count);
    return 1;
}

/* Metric.log_volume where T is a triangle on the columns that vary, and NaN where those depend on each other. */
STEP double log_volume_of(const Metric *metric, const double *thickness, Index d) {
    const double half = (double)metric->rank / 2;
    double sum = half * log(M_PI) - log(tgamma(half + 1));
    for (Index j = 0; j < d; j++)
        if (thickness[j] > 0 && metric->rank) return NAN;
    for (Index a = 0; a < metric->rank; a++) {
        Index j = d - 1;
        while (j && metric->matrix[a * d + j] == 0) j--;
        sum -= log(fabs(metric->matrix[a * d + j]));
    }
    return sum;
}

STEP int fit_group(const Batch *batch, Room *room, Index group) {
    const Index d = batch->d, first = batch->bounds[group];
    const Rows rows = {batch->values + first * d, room->strips, batch->bounds[group + 1] - first, d};
    const double aim = MAX(batch->tol / 128, 2e-15 * (double)(d + 1));
    double *lines = batch->matrices + group * (d + 1) * d, *own = batch->squares + first;
    Metric found = {lines, lines + d, 0};
    Facts *facts = batch->facts + group;
    room->fitter.steps = 0;
    if (!score(room, &rows)) return 0;
    if (batch->bases) {
        double *basis = batch->bases + group * (d + 1) * d;
        copy(basis, room->basis.center, d), copy(basis + d, room->basis.matrix, d * d);
        copy(batch->scores + first, room->fitter.square, rows.n);
    }
    if (!fit_afresh(room, &rows, aim, MAX(batch->tol / 2, 4 * aim), &room->whole, &found)) return 0;
    if (found.rank) facts->gap = certify(&room->fitter, &rows, &room->whole, room->thickness, &found);
    if (!(facts->gap <= (double)(found.rank + 1) * batch->tol)) return 0;
    facts->rank = (double)found.rank, facts->steps = (double)room->fitter.steps;
    facts->log_volume = log_volume_of(&found, room->thickness, d);
    facts->basis_log_volume = log_volume_of(&room->basis, room->thickness, d);
    copy(own, room->fitter.square, rows.n);
    if (batch->folds && found.rank && !find_limits(room, &rows, &found, own, batch->folds + group * FOLDS, batch->share, facts))
        return 0;
    for (Index i = 0; i < room->whole.count; i++) batch->weights[first + room->whole.rows[i]] = room->whole.weights[i];
    return 1;
}

/* Returns 0 if there is no memory. What only the limits need is not touched without them. */
STEP int fit_groups(const Batch *batch) {
    const Index d = batch->d, n = in_strips(batch->longest), width = padded(d + 1);
    const Index capacity = MIN(n, (d + 1) * (d + 2) + ENTERING * (d + 1)) + 2 * MOST_DIMS + 2;
    Room room = {.fitter = {.centered = batch->centered, .capacity = capacity}};
    Fitter *f = &room.fitter;
    double *places;
    const Part parts[] = {
        {&room.strips, n * d}, {&f->square, n}, {&f->values, n + capacity}, {&f->scratch, 5 * width * width},
        {&places, 2 * capacity}, {&room.whole.weights, capacity}, {&room.part.weights, capacity},
        {&room.basis.center, d}, {&room.basis.matrix, d * d}, {&room.of_fold.center, d}, {&room.of_fold.matrix, d * d},
        {&room.held_out, n}, {&room.others, n * d + 1}, {&room.other_strips, n * d},
    };
    const int ready = allocate(parts, sizeof parts / sizeof *parts) && allocate_work(&f->work, capacity, d + 1);
    if (ready) room.whole.rows = (Index *)places, room.part.rows = room.whole.rows + capacity;
    for (Index group = 0; ready && group < batch->groups; group++)
        if (!fit_group(batch, &room, group)) batch->facts[group].rank = -1;
    free(room.strips), free(f->work.u);
    return ready;
}

int fit_groups_wide(const Batch *batch);
