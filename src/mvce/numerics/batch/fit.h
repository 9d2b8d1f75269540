/* One group's ellipsoid and its certificate: solve on a few rows, measure all, and bring in the worst. */

#define ROUNDS 60         /* each brings in rows that lay outside */
#define STALLS 2          /* rounds that may end short of their aim */
#define ENTERING 8        /* rows for each dimension, in a round */
#define SPANNING 1e-3     /* the least reach, in whitened rows, that counts as a dimension */
#define ROUNDOFF 0x1p-53

typedef struct { Index from, to; } Span;
typedef struct { Index count, *rows; double *weights; } Support;

/* What one thread needs, for groups of up to some size. */
typedef struct {
    Work work;
    int centered;
    Index capacity, steps; /* the most rows to solve on; the solver's steps so far */
    double *square;        /* of each row, under the last metric */
    double *values, *scratch;
} Fitter;

/* The solver's columns: a column of ones if the centre is free, and then T(x − c), for the support's rows. */
STEP void load_work(Fitter *f, const Rows *rows, const Metric *metric, const Support *support) {
    Work *w = &f->work;
    const Index d = rows->d, m = padded(support->count), lift = !f->centered;
    w->m = support->count, w->d = metric->rank + lift;
    clear(w->Z, d * m), clear(w->columns, m), copy(w->u, support->weights, w->m);
    for (Index i = 0; i < w->m; i++) {
        for (Index j = 0; j < d; j++) w->Z[j * m + i] = rows->values[support->rows[i] * d + j] - metric->center[j];
        w->columns[i] = 1;
    }
    for (Index a = 0; a < metric->rank; a++)
        combine(w->columns + (a + lift) * m, (Strided){metric->matrix + a * d, 1}, (Strided){w->Z, m}, d, m);
}

/* Whether a table of row numbers has a copy of row i. If not, it gains that row. It must never fill up. */
STEP int is_known(int32_t *table, int bits, const Rows *rows, Index i) {
    const uint64_t *x = (const uint64_t *)(rows->values + i * rows->d);
    uint64_t hash = 0;
    for (Index j = 0; j < rows->d; j++) hash = (hash << 7 | hash >> 57) + x[j];
    Index slot = (Index)((hash ^ hash >> 32) * 0x9E3779B97F4A7C15u >> (64 - bits));
    for (; table[slot] >= 0; slot = (slot + 1) & ((1 << bits) - 1))
        if (!memcmp(rows->values + table[slot] * rows->d, x, (size_t)rows->d * sizeof(double))) return 1;
    table[slot] = (int32_t)i;
    return 0;
}

INLINE Index others_at_least(double floor, const double *x, Index n, Span held_out, double *to) {
    const Index count = at_least(floor, x, held_out.from, to);
    return count + at_least(floor, x + held_out.to, n - held_out.to, to + count);
}

/* Adds, with no weight, up to `most` of the farthest rows that reach `floor`. Copies of a row are left out, since they
 * would share its weight. */
STEP void bring_in(Fitter *f, const Rows *rows, Span held_out, double floor, Index most, Support *support) {
    const double *square = f->square;
    const Index room = MIN(support->count + most, f->capacity - MOST_DIMS - 1);
    const Index count = others_at_least(floor, square, rows->n, held_out, f->values);
    if (count > room) order(f->values, count, room - 1, room), floor = f->values[room - 1];
    Index *places = (Index *)f->values, found = 0;
    for (Index i = 0; i < held_out.from; i++) places[found] = i, found += square[i] >= floor;
    for (Index i = held_out.to; i < rows->n; i++) places[found] = i, found += square[i] >= floor;
    int32_t table[1 << 14]; /* over twice the greatest capacity */
    int bits = 1;
    while (1 << bits <= 2 * MAX(room, support->count)) bits++;
    memset(table, -1, sizeof *table << bits);
    for (Index k = 0; k < support->count; k++) is_known(table, bits, rows, support->rows[k]);
    for (int ties = 0; ties < 2; ties++) /* rows at the floor itself take what room is left */
        for (Index k = 0; k < found && support->count < room; k++)
            if ((square[places[k]] == floor) == ties && !is_known(table, bits, rows, places[k]))
                support->rows[support->count] = places[k], support->weights[support->count++] = 0;
}

/* The row that reaches farthest along a direction in the solver's columns, or −1 if none reaches far. */
STEP Index farthest_along(const Fitter *f, const Rows *rows, Span held_out, const Metric *basis, const double *along) {
    const Index d = rows->d, lift = !f->centered;
    double slope[MOST_DIMS] = {0}, most = SPANNING;
    Index farthest = -1;
    for (Index a = 0; a < basis->rank; a++) add_multiple(slope, along[a + lift], basis->matrix + a * d, d);
    for (Index i = 0; i < rows->n; i++) {
        double reach = lift ? along[0] : 0;
        for (Index j = 0; j < d; j++) reach += slope[j] * (rows->values[i * d + j] - basis->center[j]);
        if (fabs(reach) > most && (i < held_out.from || i >= held_out.to)) most = fabs(reach), farthest = i;
    }
    return farthest;
}

/* Adds Kumar and Yildirim's weights, as in starts.py. Where the rows in work miss a direction, it looks among all.
 * Returns 0 if those miss it too. */
STEP int add_start(Fitter *f, const Rows *rows, Span held_out, const Metric *basis, Support *support) {
    Work *w = &f->work;
    const Index d = w->d, width = padded(d);
    double *projector = f->scratch, *residual = w->v;
    clear(projector, d * width);
    for (Index a = 0; a < d; a++) projector[a * width + a] = 1;
    for (Index step = 0; step < d; step++) {
        Index axis = 0, row = 0;
        for (Index a = 0; a < d; a++) axis = projector[a * width + a] > projector[axis * width + axis] ? a : axis;
        const double *direction = projector + axis * width;
        combine(w->cross, (Strided){direction, 1}, (Strided){w->columns, padded(w->m)}, d, padded(w->m));
        const double reach = peak_of(w->cross, w->m);
        while (row < w->m - 1 && fabs(w->cross[row]) != reach) row++;
        if (!(reach > 30 * SPANNING)) {
            const Index farthest = farthest_along(f, rows, held_out, basis, direction);
            if (farthest < 0) return 0;
            for (row = 0; row < support->count && support->rows[row] != farthest;) row++;
            if (row == support->count) support->rows[row] = farthest, support->weights[support->count++] = 0;
            load_work(f, rows, basis, support);
        }
        support->weights[row] += 1 / (double)d;
        combine(residual, (Strided){w->columns + row, padded(w->m)}, (Strided){projector, width}, d, width);
        const double length = dot(residual, residual, d);
        for (Index a = 0; a < d; a++) add_multiple(projector + a * width, -residual[a] / length, residual, width);
    }
    copy(w->u, support->weights, w->m);
    return 1;
}

STEP int spans(Work *w) {
    int solid = factorise(w);
    for (Index a = 0; solid && a < w->d; a++) solid = w->M[a * padded(w->d) + a] > SPANNING;
    return solid;
}

/* The ellipsoid of some weights, in the flat of `basis`. At the optimum the support lies at radius 1. */
STEP int ellipsoid_of(Fitter *f, const Rows *rows, const Metric *basis, const Support *support, Metric *found) {
    const Index d = rows->d, r = found->rank = basis->rank, lift = !f->centered, width = padded(r + lift);
    load_work(f, rows, basis, support);
    clear(found->center, d);
    for (Index j = 0; lift && j < d; j++) found->center[j] = dot(f->work.Z + j * padded(support->count), support->weights, support->count);
    add_multiple(found->center, 1, basis->center, d);
    if (!factorise(&f->work)) return 0;
    const double *R = f->work.M + lift * (width + 1); /* past the ones, the factor is that of the covariance */
    copy(found->matrix, basis->matrix, d * d);
    for (Index a = 0; a < r; a++) {
        double *row = found->matrix + a * d;
        for (Index j = 0; j < d; j++) row[j] /= sqrt((double)r);
        for (Index b = 0; b < a; b++) add_multiple(row, -R[b * width + a], found->matrix + b * d, d);
        for (Index j = 0; j < d; j++) row[j] /= R[a * width + a];
    }
    return 1;
}

/* The δ-approximately optimal ellipsoid of the rows that are not held out, from the weights in `support`, if any.
 * `f->square` comes in under `basis`, and goes out under `found`. Returns 0 if that was not reached. */
STEP int solve(Fitter *f, const Rows *rows, Span held_out, const Metric *basis, double aim, double delta, double floor,
                 Support *support, Metric *found) {
    Work *w = &f->work;
    const Index d = basis->rank + !f->centered, most = MAX(ENTERING * d, d * d / 4);
    int settled = support->count || rows->n <= most;
    for (int round = 0, stalls = 0; round < ROUNDS && stalls <= STALLS; round++) {
        if (d == 1) support->count = 0; /* the longest row takes all the weight, as it does in the start */
        const int cold = !support->count;
        bring_in(f, rows, held_out, floor, most, support);
        load_work(f, rows, basis, support);
        if ((cold || (!round && !spans(w))) && !add_start(f, rows, held_out, basis, support)) return 0;
        const double reached = optimise(w, settled ? aim : MAX(aim, COARSE), support->weights, &f->steps);
        if (!(reached < INFINITY)) return 0;
        const Index solved = support->count;
        Index *all = (Index *)f->values;
        support->count = 0;
        for (Index i = 0; i < solved; i++) {
            const double weight = support->weights[i];
            support->rows[support->count] = all[i] = support->rows[i], support->weights[support->count] = weight;
            support->count += weight > 0;
        }
        if (!ellipsoid_of(f, rows, basis, support, found)) return 0;
        measure(rows, found->center, found->matrix, found->rank, f->square);
        const double before = peak_of(f->square, held_out.from), after = peak_of(f->square + held_out.to, rows->n - held_out.to);
        const double peak = MAX(before, after);
        double enough = 1 + delta; /* rounding may put rows that were solved on farther out than that */
        for (Index i = 0; i < solved; i++) enough = MAX(enough, f->square[all[i]]);
        if (!(before + after < INFINITY)) return 0;
        if (reached <= delta && peak <= enough) return 1;
        stalls += settled && reached > delta;
        settled |= peak < 1.5;
        floor = 1 - MIN(0.02 + 2 * (peak - 1), 0.3);
    }
    return 0;
}

/* Metric.error(), with the half-widths taken from the support, whose covariance is the ellipsoid's shape. */
STEP double error_of(const Rows *rows, const Metric *metric, const Support *support, const double *thickness, double peak) {
    const Index d = rows->d;
    double reach[MOST_DIMS], condition = 0;
    for (Index j = 0; j < d; j++) {
        double variance = 0;
        for (Index i = 0; i < support->count; i++) {
            const double offset = rows->values[support->rows[i] * d + j] - metric->center[j];
            variance += support->weights[i] * offset * offset;
        }
        reach[j] = sqrt((double)metric->rank * variance + thickness[j] * thickness[j] / peak);
    }
    for (Index a = 0; a < metric->rank; a++) {
        double sum = 0;
        for (Index j = 0; j < d; j++) sum += fabs(metric->matrix[a * d + j]) * reach[j];
        condition += sum * sum;
    }
    return (double)(d + 3) * (1.001 * sqrt(condition) + 0.5) * ROUNDOFF;
}

/* Scales a solution to cover every row as it is stored, as `covering` does, and returns its `proven_gap`. */
STEP double certify(Fitter *f, const Rows *rows, const Support *support, const double *thickness, Metric *metric) {
    const Index d = rows->d, r = metric->rank;
    const double peak = peak_of(f->square, rows->n), error = error_of(rows, metric, support, thickness, peak);
    const double scale = 1 / (sqrt(peak) * (1 + 2 * error));
    for (Index k = 0; k < r * d; k++) metric->matrix[k] *= scale;
    for (Index i = 0; i < rows->n; i++) f->square[i] *= scale * scale;
    if (r < d) { /* the centre has moved along the flat, with its rounding */
        measure(rows, metric->center, metric->matrix + r * d, d - r, f->values);
        if (!(peak_of(f->values, rows->n) <= 0.25)) return INFINITY;
    }
    load_work(f, rows, metric, support);
    if (!factorise(&f->work)) return INFINITY;
    return MAX(0, -f->work.log_det - (double)r * log((double)r)) + 2 * (double)r * error;
}
