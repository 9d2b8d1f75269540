/* One group's rows: their distances under a metric, their frame, and the farthest of them. */

#define MOST_DIMS 64
#define STRIP 32        /* rows that are measured at once, in eight vectors */
#define FLAT 1e-7       /* as in frame.py */
#define DEPENDENT 1e-11 /* of a column's variance; with less left over, the others may explain it */

typedef struct {
    const double *values; /* n × d */
    double *strips;       /* the same, as d × STRIP at a time; the last row fills up the last strip */
    Index n, d;
} Rows;

/* As in metric.py: the matrix is d × d, with T in its first `rank` rows and F in the others. */
typedef struct { double *center, *matrix; Index rank; } Metric;

INLINE Index in_strips(Index n) { return (n + STRIP - 1) / STRIP * STRIP; }

STEP void fill_strips(const Rows *rows) {
    const Index n = rows->n, d = rows->d;
    for (Index i = 0; i < in_strips(n); i += 4) {
        const double *x[4];
        for (int k = 0; k < 4; k++) x[k] = rows->values + MIN(i + k, n - 1) * d;
        double *to = rows->strips + i / STRIP * STRIP * d + i % STRIP;
        for (Index j = 0; j < d; j++) *(Four *)(to + j * STRIP) = (Four){x[0][j], x[1][j], x[2][j], x[3][j]};
    }
}

INLINE void subtract_center(Four to[][STRIP / 4], const Rows *rows, Index first, const double *center) {
    const Four *strip = (const Four *)(rows->strips + first * rows->d);
    for (Index j = 0; j < rows->d; j++)
        for (int k = 0; k < STRIP / 4; k++) to[j][k] = strip[j * (STRIP / 4) + k] - center[j];
}

/* |A(x − c)|² for each row, where A has `count` rows. It skips the zeros at both ends of each. */
STEP void measure(const Rows *rows, const double *center, const double *A, Index count, double *square) {
    const Index d = rows->d;
    Index from[MOST_DIMS], to[MOST_DIMS];
    Four offsets[MOST_DIMS][STRIP / 4];
    for (Index a = 0; a < count; a++) {
        for (to[a] = d; to[a] && A[a * d + to[a] - 1] == 0;) to[a]--;
        for (from[a] = 0; from[a] < to[a] && A[a * d + from[a]] == 0;) from[a]++;
    }
    for (Index first = 0; first < rows->n; first += STRIP) {
        Four *out = (Four *)(square + first);
        subtract_center(offsets, rows, first, center);
        for (int k = 0; k < STRIP / 4; k++) out[k] = (Four){0};
        for (Index a = 0; a < count; a++) {
            Four y[STRIP / 4];
            for (int k = 0; k < STRIP / 4; k++) y[k] = (Four){0};
            for (Index j = from[a]; j < to[a]; j++)
                for (int k = 0; k < STRIP / 4; k++) y[k] += A[a * d + j] * offsets[j][k];
            for (int k = 0; k < STRIP / 4; k++) out[k] += y[k] * y[k];
        }
    }
}

/* The largest of some squares, or 0. They are compared by their bits, so a NaN is the largest. */
STEP double peak_of(const double *square, Index n) {
    union { double real; int64_t bits; } each;
    int64_t peak = 0;
    for (Index i = 0; i < n; i++) each.real = square[i], peak = MAX(peak, each.bits & INT64_MAX);
    return each.bits = peak, each.real;
}

INLINE double dot(const double *x, const double *y, Index n) {
    double sum = 0;
    for (Index i = 0; i < n; i++) sum += x[i] * y[i];
    return sum;
}

/* A column's mean, and in `spread` its half-range; or 0 and its largest size, if `centered`. */
STEP double column_center(const Rows *rows, Index j, int centered, double *spread) {
    const double last = rows->values[(rows->n - 1) * rows->d + j];
    double low[STRIP], high[STRIP], sum[STRIP];
    for (int k = 0; k < STRIP; k++) low[k] = high[k] = last, sum[k] = 0;
    for (Index first = 0; first < rows->n; first += STRIP) {
        const double *x = rows->strips + first * rows->d + j * STRIP;
        _Pragma("GCC unroll 1") for (int k = 0; k < STRIP; k++)
            low[k] = MIN(low[k], x[k]), high[k] = MAX(high[k], x[k]), sum[k] += x[k] - last;
    }
    for (int k = 1; k < STRIP; k++) *low = MIN(*low, low[k]), *high = MAX(*high, high[k]), *sum += sum[k];
    *spread = centered ? MAX(-*low, *high) : *high / 2 - *low / 2;
    return centered ? 0 * *sum : last + *sum / (double)rows->n;
}

/* The mean of zzᵀ, for z = (x − c)/unit. `sums` has room for d × d vectors. */
STEP void gram_of(const Rows *rows, const double *center, const double *unit, Four *sums, double *gram) {
    const Index d = rows->d;
    Four z[MOST_DIMS][STRIP / 4];
    clear((double *)sums, 4 * d * d);
    for (Index first = 0; first < rows->n; first += STRIP) {
        subtract_center(z, rows, first, center);
        for (Index i = rows->n - first; i < STRIP; i++)
            for (Index a = 0; a < d; a++) z[a][i / 4][i % 4] = 0;
        for (Index a = 0; a < d; a++)
            for (Index b = 0; b <= a; b++) {
                Four sum = sums[a * d + b];
                for (int k = 0; k < STRIP / 4; k++) sum += z[a][k] * z[b][k];
                sums[a * d + b] = sum;
            }
    }
    for (Index a = 0; a < d; a++)
        for (Index b = 0; b <= a; b++) {
            const Four sum = sums[a * d + b];
            gram[a * d + b] = gram[b * d + a] = (sum[0] + sum[1] + sum[2] + sum[3]) / (double)rows->n / unit[a] / unit[b];
        }
}

/* Takes from x its part along some orthonormal rows. */
STEP void orthogonalise(double *x, const double *others, Index count, Index d) {
    for (Index k = 0; k < count; k++) add_multiple(x, -dot(x, others + k * d, d), others + k * d, d);
}

/* The metric in which the rows have unit covariance, as frame.py finds it. A column that those before it explain
 * gives a row of F. `thickness` gets the flat's reach along each column, and `scratch` has room for 5d² values.
 * Returns 0 if the rows are too large, too small or too nearly flat to be judged from their Gram matrix. */
STEP int frame(const Rows *rows, int centered, Metric *metric, double *thickness, double *scratch, double *square) {
    const Index d = rows->d;
    double unit[MOST_DIMS] = {0}, spread[MOST_DIMS], *T = metric->matrix, *gram = scratch + 4 * d * d;
    for (Index j = 0; j < d; j++) {
        const double size = fabs(metric->center[j] = column_center(rows, j, centered, spread + j));
        if (!(size < 1e140 && spread[j] < 1e140 && (spread[j] > 1e-140 || spread[j] == 0))) return 0;
        unit[j] = MAX(FLAT * spread[j] + 2 * (nextafter(size, INFINITY) - size), 1e-150);
    }
    gram_of(rows, metric->center, unit, (Four *)scratch, gram);
    double *images = scratch, *thin = scratch + d * d; /* an image is a row of T times the Gram matrix */
    Index r = 0, thins = 0;
    for (Index j = 0; j < d; j++) {
        if (spread[j] == 0) continue;
        double *row = T + r * d, *image = images + r * d;
        clear(row, d), row[j] = 1, copy(image, gram + j * d, d);
        for (Index k = 0; k < r; k++) {
            add_multiple(row, -images[k * d + j], T + k * d, d);
            add_multiple(image, -images[k * d + j], images + k * d, d);
        }
        if (image[j] > MAX(1, DEPENDENT * gram[j * d + j])) {
            const double scale = 1 / sqrt(image[j]);
            for (Index k = 0; k < d; k++) row[k] *= scale, image[k] *= scale;
            r++;
        } else {
            orthogonalise(row, thin, thins, d), orthogonalise(row, thin, thins, d);
            const double scale = 1 / sqrt(dot(row, row, d));
            for (Index k = 0; k < d; k++) thin[thins * d + k] = scale * row[k];
            thins++;
        }
    }
    for (Index a = 0; a < r; a++) orthogonalise(T + a * d, thin, thins, d);
    if (!(dot(T, T, r * d) < 1)) return 0; /* some direction may reach no farther than rounding */
    clear(T + r * d, (d - r) * d), add_multiple(T + r * d, 0.5, thin, thins * d);
    for (Index j = 0, next = r + thins; j < d; j++) {
        double across = 0;
        if (spread[j] == 0) T[next++ * d + j] = 1;
        for (Index k = 0; k < thins; k++) across += thin[k * d + j] * thin[k * d + j];
        thickness[j] = 2 * unit[j] * sqrt(across);
    }
    for (Index a = 0; a < d; a++)
        for (Index j = 0; j < d; j++) T[a * d + j] /= unit[j];
    metric->rank = r;
    if (!thins) return 1;
    measure(rows, metric->center, T + r * d, thins, square);
    return peak_of(square, rows->n) <= 0.01; /* well inside, so that the general path has the same flat */
}

/* Moves the values above a pivot to the front, and with `ties` those that equal it too. Returns their count. */
INLINE Index partition(double *x, Index n, double pivot, int ties) {
    Index count = 0;
    for (Index i = 0; i < n; i++) {
        const double value = x[i];
        x[i] = x[count], x[count] = value, count += ties ? value >= pivot : value > pivot;
    }
    return count;
}

/* Puts in the places from `from` up to `to` what a sort would, with the largest value first. */
STEP void order(double *x, Index n, Index from, Index to) {
    for (uint64_t draw = (uint64_t)n; n > 1 && from < n && to > 0;) {
        draw = draw * 6364136223846793005u + 1442695040888963407u;
        const double pivot = x[(draw >> 32) * (uint64_t)n >> 32];
        Index above = partition(x, n, pivot, 0);
        if (above) order(x, above, from, to);
        else above = MAX(partition(x, n, pivot, 1), 1); /* these are all equal */
        x += above, n -= above, from -= above, to -= above;
    }
}

/* Copies the values that are at least `floor`, and returns their count. */
STEP Index at_least(double floor, const double *x, Index n, double *to) {
    Index count = 0;
    for (Index i = 0; i < n; i++) to[count] = x[i], count += x[i] >= floor;
    return count;
}
