/* Wolfe-Atwood and Newton steps on a few rows of a few columns, where NumPy is all overhead.
 * newton.py takes the same steps, and goes on wherever these stop short. Symbols are dual.py's. */

#include <Python.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define COARSE 0.1       /* Wolfe-Atwood reaches this δ quickly, and then crawls */
#define MOST_FREE 400    /* weights in a Newton step; a larger factor is quicker in LAPACK */
#define PATIENCE 24      /* rounds in which δ does not halve, before giving up */
#define PIVOTS 12        /* guesses at which weights a Newton step ends at zero */
#define ROUNDING 1e-12   /* in log det M; a step that loses no more than this is kept */

typedef Py_ssize_t Index;

typedef struct {
    Index m, d, *free_rows;
    double *u, *columns, *Z, *omega, *cross, *before; /* columns and Z are d × m */
    double *M, *v, *F, *H, *factor, *p, *right;
    double log_det;
} Work;

INLINE void add_multiple(double *restrict to, double a, const double *restrict x, Index n) {
    for (Index i = 0; i < n; i++) to[i] += a * x[i];
}

/* A = RᵀR in place, in the upper triangle. Returns 0 if A is not positive definite. */
INLINE int cholesky(double *A, Index n) {
    for (Index k = 0; k < n; k++) {
        double *row = A + k * n;
        if (!(row[k] > 0)) return 0;
        const double scale = 1 / sqrt(row[k]);
        for (Index j = k; j < n; j++) row[j] *= scale;
        for (Index i = k + 1; i < n; i++) add_multiple(A + i * n + i, -row[i], row + i, n - i);
    }
    return 1;
}

/* From u: log det M, the whitened rows Z, and ω. Returns 0 if M is singular. */
INLINE int whiten(Work *w, const double *Y) {
    const Index m = w->m, d = w->d;
    double total = 0;
    for (Index i = 0; i < m; i++) total += w->u[i];
    memset(w->M, 0, (size_t)(d * d) * sizeof(double));
    for (Index i = 0; i < m; i++)
        if ((w->u[i] /= total) > 0)
            for (Index a = 0; a < d; a++) add_multiple(w->M + a * d, w->u[i] * Y[i * d + a], Y + i * d, d);
    if (!cholesky(w->M, d)) return 0;
    memset(w->omega, 0, (size_t)m * sizeof(double));
    w->log_det = 0;
    for (Index a = 0; a < d; a++) {
        double *restrict z = w->Z + a * m, scale = 1 / w->M[a * d + a];
        memcpy(z, w->columns + a * m, (size_t)m * sizeof(double));
        for (Index b = 0; b < a; b++) add_multiple(z, -w->M[b * d + a], w->Z + b * m, m);
        for (Index i = 0; i < m; i++) z[i] *= scale, w->omega[i] += z[i] * z[i];
        w->log_det -= 2 * log(scale);
    }
    return 1;
}

/* The least δ for which u is δ-approximately optimal, and the row that decides it. */
INLINE double violation(const Work *w, Index *row) {
    double worst = -1;
    for (Index i = 0; i < w->m; i++) {
        const double excess = w->omega[i] - (double)w->d, by = w->u[i] > 0 ? fabs(excess) : excess;
        if (by > worst) worst = by, *row = i;
    }
    return worst / (double)w->d;
}

/* u ← (u + λeⱼ)/(1 + λ), with the best λ that keeps uⱼ ≥ 0. M holds the inverse, for Z. */
INLINE Index wolfe_atwood(Work *w, Index most, double delta) {
    const Index m = w->m, d = w->d;
    Index j = 0, steps = 0;
    for (Index a = 0; a < d * d; a++) w->M[a] = a % (d + 1) == 0;
    for (; steps < most && violation(w, &j) > delta; steps++) {
        const double omega = w->omega[j], best = (omega - (double)d) / ((double)(d - 1) * omega);
        const double step = best > -w->u[j] ? best : -w->u[j], shrink = step / (1 + step * omega);
        memset(w->v, 0, (size_t)d * sizeof(double)), memset(w->cross, 0, (size_t)m * sizeof(double));
        for (Index a = 0; a < d; a++) add_multiple(w->v, w->Z[a * m + j], w->M + a * d, d);
        for (Index a = 0; a < d; a++) add_multiple(w->cross, w->v[a], w->Z + a * m, m);
        for (Index a = 0; a < d; a++)
            for (Index b = 0; b < d; b++)
                w->M[a * d + b] = (w->M[a * d + b] - shrink * w->v[a] * w->v[b]) * (1 + step);
        w->u[j] += step;
        const double scale = 1 / (1 + step);
        for (Index i = 0; i < m; i++) {
            w->omega[i] = (w->omega[i] - shrink * w->cross[i] * w->cross[i]) * (1 + step);
            w->u[i] *= scale;
        }
    }
    return steps;
}

/* A damped Newton step on the support and the worst rows outside. Returns 0 if there is none. */
INLINE int newton(Work *w, double damping) {
    const Index m = w->m, d = w->d;
    Index n = 0, *rows = w->free_rows, *open = rows + MOST_FREE;
    double highest = 0;
    for (Index i = 0; i < m; i++) highest = w->omega[i] > highest ? w->omega[i] : highest;
    for (Index i = 0; i < m; i++)
        if (w->u[i] > 0 || w->omega[i] - (double)d > (highest - (double)d) / 4) {
            if (n == MOST_FREE) return 0;
            rows[n++] = i;
        }
    for (Index a = 0; a < d; a++)
        for (Index i = 0; i < n; i++) w->F[a * n + i] = w->Z[a * m + rows[i]];
    for (Index i = 0; i < n; i++) {
        double *h = memset(w->H + i * n, 0, (size_t)n * sizeof(double));
        for (Index a = 0; a < d; a++) add_multiple(h, w->F[a * n + i], w->F + a * n, n);
        for (Index k = 0; k < n; k++) h[k] *= h[k];
        h[i] += damping * (double)(d * d);
        w->right[i] = w->omega[rows[i]] - (double)d, open[i] = i;
    }
    /* Weights that the step would make negative end at zero, and the others are solved for anew. */
    for (Index pivot = 0, count = n; pivot < PIVOTS; pivot++) {
        double *R = w->factor, *p = w->p;
        for (Index i = 0; i < count; i++) {
            for (Index k = i; k < count; k++) R[i * count + k] = w->H[open[i] * n + open[k]];
            p[i] = w->right[open[i]];
        }
        if (!cholesky(R, count)) return 0;
        for (Index i = 0; i < count; i++) {
            p[i] /= R[i * count + i];
            add_multiple(p + i + 1, -p[i], R + i * count + i + 1, count - i - 1);
        }
        for (Index i = count - 1; i >= 0; i--) {
            for (Index k = i + 1; k < count; k++) p[i] -= R[i * count + k] * p[k];
            p[i] /= R[i * count + i];
        }
        Index stay = 0;
        for (Index i = 0; i < count; i++) {
            double *u = w->u + rows[open[i]];
            if (*u + p[i] >= 0) {
                open[stay++] = open[i];
            } else {
                add_multiple(w->right, *u, w->H + open[i] * n, n);
                *u = 0;
            }
        }
        if (stay == count) {
            for (Index i = 0; i < count; i++) w->u[rows[open[i]]] += p[i];
            return 1;
        }
        count = stay;
    }
    return 0;
}

/* Leaves the best weights in `best`, and returns their δ. */
INLINE double optimise(Work *w, const double *Y, double aim, double *best, Index *steps) {
    const size_t bytes = (size_t)w->m * sizeof(double);
    double least = INFINITY, mark = INFINITY, damping = 0.01;
    Index row = 0;
    if (!whiten(w, Y)) return least;
    for (int stalled = 0; stalled < PATIENCE; stalled++) {
        const double reached = violation(w, &row), log_det = w->log_det;
        if (reached < least) least = reached, memcpy(best, w->u, bytes);
        if (reached < mark / 2) mark = reached, stalled = 0;
        if (least <= aim) break;
        if (reached <= COARSE && stalled % 4 != 3) {
            memcpy(w->before, w->u, bytes);
            ++*steps;
            if (newton(w, damping * reached + 1e-12) && whiten(w, Y) && w->log_det > log_det - ROUNDING) {
                damping = damping > 4e-4 ? damping / 4 : 1e-4;
                continue;
            }
            damping = damping < 100 ? damping * 8 : 1e3;
            memcpy(w->u, w->before, bytes);
            if (!whiten(w, Y)) break;
        }
        *steps += wolfe_atwood(w, 4 * w->d, reached > COARSE ? COARSE / 2 : aim);
        if (!whiten(w, Y)) break;
    }
    return least;
}

#if defined(__x86_64__)
__attribute__((target("avx2,fma")))
#endif
static double optimise_wide(Work *w, const double *Y, double aim, double *best, Index *steps) {
    return optimise(w, Y, aim, best, steps);
}

static int has_wide(void) {
#if defined(__x86_64__)
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}

static PyObject *solve_in(const Py_buffer *Y, const Py_buffer *u, double aim, int wide) {
    if (strcmp(Y->format, "d") || strcmp(u->format, "d") || Y->ndim != 2 || Y->shape[1] < 2 ||
        u->len != Y->shape[0] * 8)
        return PyErr_Format(PyExc_ValueError, "Y must be float64 rows of two columns or more, with a weight each");
    const Index m = Y->shape[0], d = Y->shape[1], n = m < MOST_FREE ? m : MOST_FREE;
    Index free_rows[2 * MOST_FREE], steps = 0;
    Work w = {.m = m, .d = d, .free_rows = free_rows};
    const struct { double **array; Index size; } parts[] = {
        {&w.u, m}, {&w.omega, m}, {&w.cross, m}, {&w.before, m}, {&w.columns, d * m}, {&w.Z, d * m},
        {&w.M, d * d}, {&w.v, d}, {&w.F, d * n}, {&w.p, n}, {&w.right, n}, {&w.H, n * n}, {&w.factor, n * n},
    };
    size_t size = 0, count = sizeof parts / sizeof *parts;
    for (size_t k = 0; k < count; k++) size += (size_t)parts[k].size;
    double *memory = malloc(size * sizeof(double)), *next = memory, reached;
    if (!memory) return PyErr_NoMemory();
    for (size_t k = 0; k < count; k++) *parts[k].array = next, next += parts[k].size;
    Py_BEGIN_ALLOW_THREADS
    const double *rows = Y->buf;
    memcpy(w.u, u->buf, (size_t)u->len);
    for (Index a = 0; a < d; a++)
        for (Index i = 0; i < m; i++) w.columns[a * m + i] = rows[i * d + a];
    reached = wide && has_wide() ? optimise_wide(&w, rows, aim, u->buf, &steps)
                                 : optimise(&w, rows, aim, u->buf, &steps);
    Py_END_ALLOW_THREADS
    free(memory);
    return Py_BuildValue("dn", reached, steps);
}

static PyObject *solve(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *Y_, *u_, *answer = NULL;
    Py_buffer Y = {0}, u = {0};
    double aim;
    int wide;
    const int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT;
    if (PyArg_ParseTuple(args, "OOdp", &Y_, &u_, &aim, &wide) && !PyObject_GetBuffer(Y_, &Y, flags) &&
        !PyObject_GetBuffer(u_, &u, flags | PyBUF_WRITABLE))
        answer = solve_in(&Y, &u, aim, wide);
    PyBuffer_Release(&Y), PyBuffer_Release(&u);
    return answer;
}

static PyMethodDef methods[] = {{"solve", solve, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "compiled", .m_methods = methods};

PyMODINIT_FUNC PyInit_compiled(void) { return PyModuleDef_Init(&module); }
