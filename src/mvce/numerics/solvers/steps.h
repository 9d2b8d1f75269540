/* Wolfe-Atwood and Newton steps on a few rows of a few columns, where NumPy is all overhead.
 * newton.py takes the same steps, and goes on wherever these stop short. Symbols are dual.py's.
 * It is compiled twice: portably, and with AVX2 instructions in a file that defines WIDE. */

#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define COARSE 0.1          /* Wolfe-Atwood reaches this δ quickly, and then crawls */
#define MOST_ROWS (1 << 24) /* a row's number must fit in the last bits of a double */
#define MOST_FREE 640       /* weights in a Newton step; a larger factor is quicker in LAPACK */
#define PATIENCE 24         /* rounds in which δ does not halve, before giving up */
#define PIVOTS 12           /* guesses at which weights a Newton step ends at zero */
#define ROUNDING 1e-12      /* in log det M; a step that loses no more than this is kept */

#if defined(WIDE) && defined(__x86_64__)
#define TARGET __attribute__((target("avx2,fma")))
#else
#define TARGET
#endif
#define INLINE static inline __attribute__((always_inline)) TARGET
#define STEP static __attribute__((noinline, unused)) TARGET /* one copy of each keeps the build quick */

INLINE int has_wide(void) {
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}

typedef Py_ssize_t Index;
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

/* Each row of a matrix is padded with zeros to whole vectors. */
INLINE Index padded(Index n) { return (n + 3) & ~(Index)3; }
INLINE void clear(double *x, Index n) { memset(x, 0, (size_t)n * sizeof(double)); }
INLINE void copy(double *to, const double *x, Index n) { memcpy(to, x, (size_t)n * sizeof(double)); }

typedef struct {
    Index m, d, free_rows[2 * MOST_FREE];
    double *u, *columns, *Z, *omega, *cross, *before; /* columns and Z are d × m */
    double *M, *v, *F, *H, *factor, *p, *right;
    double log_det;
} Work;

typedef struct { double **array; Index size; } Part;

/* Gives each part its share of one allocation, which the first part owns. Returns 0 on failure. */
STEP int allocate(const Part *parts, size_t count) {
    size_t size = 1;
    for (size_t k = 0; k < count; k++) size += (size_t)parts[k].size;
    double *next = *parts[0].array = malloc(size * sizeof(double));
    for (size_t k = 0; next && k < count; k++) *parts[k].array = next, next += parts[k].size;
    return next != NULL;
}

/* Room for up to so many rows and columns, to be released with free(w->u). */
STEP int allocate_work(Work *w, Index rows, Index columns) {
    const Index m = padded(rows), d = padded(columns), n = MIN(m, MOST_FREE);
    const Part parts[] = {
        {&w->u, m}, {&w->omega, m}, {&w->cross, m}, {&w->before, m}, {&w->columns, d * m}, {&w->Z, d * m},
        {&w->M, d * d}, {&w->v, d}, {&w->F, d * n}, {&w->p, n}, {&w->right, n}, {&w->H, n * n}, {&w->factor, n * n},
    };
    return allocate(parts, sizeof parts / sizeof *parts);
}

INLINE void add_multiple(double *restrict to, double a, const double *restrict x, Index n) {
    for (Index i = 0; i < n; i++) to[i] += a * x[i];
}

/* Numbers that lie `step` apart: a row or a column of a matrix, or the starts of its rows. */
typedef struct { const double *at; Index step; } Strided;

/* to = scale·(from − Σ aᵢ·rowᵢ), over `count` rows of a padded `width`. A null `from` is zeros. */
INLINE void eliminate(double *to, double scale, const double *from, Strided a, Strided rows, Index count, Index width) {
#define VECTORS(N)                                                                              \
    for (; j + 4 * N <= width; j += 4 * N) {                                                    \
        Four sum[N];                                                                            \
        for (int k = 0; k < N; k++) sum[k] = from ? ((const Four *)(from + j))[k] : (Four){0};  \
        for (Index i = 0; i < count; i++)                                                       \
            for (int k = 0; k < N; k++)                                                         \
                sum[k] -= a.at[i * a.step] * ((const Four *)(rows.at + i * rows.step + j))[k];  \
        for (int k = 0; k < N; k++) ((Four *)(to + j))[k] = scale * sum[k];                     \
    }
    Index j = 0;
    VECTORS(8) VECTORS(4) VECTORS(2) VECTORS(1)
#undef VECTORS
}

/* to = Σ aᵢ·rowᵢ. */
STEP void combine(double *to, Strided a, Strided rows, Index count, Index width) {
    eliminate(to, -1, NULL, a, rows, count, width);
}

/* A = RᵀR in place, in the upper triangle. Returns 0 if A is not positive definite. */
STEP int cholesky(double *A, Index n) {
    const Index width = padded(n);
    for (Index k = 0; k < n; k++) {
        const Index first = k & ~(Index)3;
        double *row = A + k * width;
        eliminate(row + first, 1, row + first, (Strided){A + k, width}, (Strided){A + first, width}, k, width - first);
        if (!(row[k] > 0)) return 0;
        const double scale = 1 / sqrt(row[k]);
        for (Index j = first; j < width; j += 4) *(Four *)(row + j) *= scale;
    }
    return 1;
}

/* Makes u sum to 1, and finds the factor of M and log det M. Returns 0 if M is singular. */
STEP int factorise(Work *w) {
    const Index m = padded(w->m), d = w->d, width = padded(d);
    Index count = 0;
    double total = 0, product = 1, *support = w->Z;
    for (Index i = 0; i < w->m; i++) total += w->u[i];
    for (Index i = 0; i < w->m; i++) {
        if (!(w->u[i] > 0)) continue;
        const double root = sqrt(w->u[i] /= total);
        double *row = support + count++ * width;
        *(Four *)(row + width - 4) = (Four){0};
        for (Index a = 0; a < d; a++) row[a] = root * w->columns[a * m + i];
    }
    for (Index a = 0; a < d; a++)
        combine(w->M + a * width, (Strided){support + a, width}, (Strided){support, width}, count, width);
    if (!cholesky(w->M, d)) return 0;
    w->log_det = 0;
    for (Index a = 0; a < d; a++) {
        product *= w->M[a * width + a];
        if (a % 8 == 7 || a == d - 1) w->log_det += 2 * log(product), product = 1;
    }
    return 1;
}

/* The same, and then the whitened rows Z, and ω. */
STEP int whiten(Work *w) {
    const Index m = padded(w->m), d = w->d, width = padded(d);
    if (!factorise(w)) return 0;
    clear(w->omega, m);
    for (Index a = 0; a < d; a++) {
        double *z = w->Z + a * m;
        eliminate(z, 1 / w->M[a * width + a], w->columns + a * m, (Strided){w->M + a, width}, (Strided){w->Z, m}, a, m);
        for (Index i = 0; i < m; i += 4) *(Four *)(w->omega + i) += *(Four *)(z + i) * *(Four *)(z + i);
    }
    return 1;
}

/* The least δ for which u is δ-approximately optimal, and the row that decides it. Positive doubles
 * rise with their bits, so one maximum of integers finds both, and it needs no branch. */
INLINE double violation(const Work *w, Index *row) {
    const double d = (double)w->d;
    int64_t worst = 0;
    for (Index i = 0; i < w->m; i++) {
        const union { double real; int64_t bits; } excess = {w->omega[i] - d}, weight = {w->u[i]};
        const int64_t sign = weight.bits > 0 ? INT64_MIN : 0;
        const int64_t marked = (excess.bits & ~sign & -MOST_ROWS) | i;
        worst = MAX(worst, marked);
    }
    *row = worst % MOST_ROWS;
    return (w->u[*row] > 0 ? fabs(w->omega[*row] - d) : MAX(w->omega[*row] - d, 0)) / d;
}

/* u ← (u + λeⱼ)/(1 + λ), with the best λ that keeps uⱼ ≥ 0. M holds the inverse, for Z. */
STEP Index wolfe_atwood(Work *w, Index most, double delta) {
    const Index m = padded(w->m), d = w->d, width = padded(d);
    double *restrict u = w->u, *restrict omegas = w->omega, *cross = w->cross, *v = w->v, *M = w->M;
    Index j = 0, steps = 0;
    clear(M, d * width);
    for (Index a = 0; a < d; a++) M[a * width + a] = 1;
    for (; steps < most && violation(w, &j) > delta; steps++) {
        const double omega = omegas[j], best = (omega - (double)d) / ((double)(d - 1) * omega);
        const double step = best > -u[j] ? best : -u[j], shrink = step / (1 + step * omega), scale = 1 / (1 + step);
        combine(v, (Strided){w->Z + j, m}, (Strided){M, width}, d, width);
        combine(cross, (Strided){v, 1}, (Strided){w->Z, m}, d, m);
        for (Index a = 0; a < d; a++)
            for (Index b = 0; b < width; b += 4) {
                Four *entries = (Four *)(M + a * width + b);
                *entries = (*entries - shrink * v[a] * *(Four *)(v + b)) * (1 + step);
            }
        u[j] += step;
        for (Index i = 0; i < w->m; i++) {
            omegas[i] = (omegas[i] - shrink * cross[i] * cross[i]) * (1 + step);
            u[i] *= scale;
        }
    }
    return steps;
}

/* Solves H·p = right on the `open` rows and columns of an H of n rows. Returns 0 if it is singular. */
STEP int solve_open(Work *w, Index n, const Index *open, Index count) {
    const Index width = padded(count);
    double *R = w->factor, *p = w->p;
    for (Index i = 0; i < count; i++) {
        const double *h = w->H + open[i] * padded(n);
        *(Four *)(R + i * width + (i & ~(Index)3)) = *(Four *)(R + i * width + width - 4) = (Four){0};
        for (Index k = i; k < count; k++) R[i * width + k] = h[open[k]];
        p[i] = w->right[open[i]];
    }
    if (!cholesky(R, count)) return 0;
    for (Index i = 0; i < count; i++) {
        p[i] /= R[i * width + i];
        add_multiple(p + i + 1, -p[i], R + i * width + i + 1, count - i - 1);
    }
    for (Index i = count - 1; i >= 0; i--) {
        const double known = p[i] /= R[i * width + i];
        for (Index k = 0; k < i; k++) p[k] -= known * R[k * width + i];
    }
    return 1;
}

/* A damped Newton step on the support and the worst rows outside. Returns 0 if there is none. */
STEP int newton(Work *w, double damping) {
    const Index m = w->m, d = w->d;
    Index n = 0, *rows = w->free_rows, *open = rows + MOST_FREE;
    double highest = 0;
    for (Index i = 0; i < m; i++) highest = MAX(w->omega[i], highest);
    for (Index i = 0; i < m; i++) {
        if (n == MOST_FREE) return 0;
        rows[n] = i, n += (w->u[i] > 0) | (w->omega[i] - (double)d > (highest - (double)d) / 4);
    }
    const Index width = padded(n);
    clear(w->F, d * width);
    for (Index a = 0; a < d; a++)
        for (Index i = 0; i < n; i++) w->F[a * width + i] = w->Z[a * padded(m) + rows[i]];
    for (Index i = 0; i < n; i++) {
        double *h = w->H + i * width;
        combine(h, (Strided){w->F + i, width}, (Strided){w->F, width}, d, width);
        for (Index k = 0; k < width; k += 4) *(Four *)(h + k) *= *(Four *)(h + k);
        h[i] += damping * (double)(d * d);
        w->right[i] = w->omega[rows[i]] - (double)d, open[i] = i;
    }
    /* Weights that the step would make negative end at zero, and the others are solved for anew. */
    for (Index pivot = 0, count = n; pivot < PIVOTS && solve_open(w, n, open, count); pivot++) {
        Index stay = 0;
        for (Index i = 0; i < count; i++) {
            double *u = w->u + rows[open[i]];
            if (*u + w->p[i] >= 0) {
                open[stay++] = open[i];
            } else {
                add_multiple(w->right, *u, w->H + open[i] * width, n);
                *u = 0;
            }
        }
        if (stay == count) {
            for (Index i = 0; i < count; i++) w->u[rows[open[i]]] += w->p[i];
            return 1;
        }
        count = stay;
    }
    return 0;
}

/* Leaves the best weights in `best`, and returns their δ. */
STEP double optimise(Work *w, double aim, double *best, Index *steps) {
    double least = INFINITY, mark = INFINITY, damping = 0.01;
    Index row = 0;
    for (int stalled = 0, sound = whiten(w); sound && stalled < PATIENCE; stalled++) {
        const double reached = violation(w, &row), log_det = w->log_det;
        if (reached < least) least = reached, copy(best, w->u, w->m);
        if (reached < mark / 2) mark = reached, stalled = 0;
        if (least <= aim) break;
        if (reached <= COARSE && stalled % 4 != 3) {
            copy(w->before, w->u, w->m);
            ++*steps;
            if (newton(w, damping * reached + 1e-12) && whiten(w) && w->log_det > log_det - ROUNDING) {
                damping = damping > 4e-4 ? damping / 4 : 1e-4;
                continue;
            }
            damping = damping < 100 ? damping * 8 : 1e3;
            copy(w->u, w->before, w->m);
            if (!whiten(w)) break;
        }
        *steps += wolfe_atwood(w, 4 * w->d, reached > COARSE ? COARSE / 2 : aim);
        sound = whiten(w);
    }
    return least;
}
