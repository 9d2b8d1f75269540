/* Fits many small groups of rows in one call, without the GIL: from the rows to certificates and limits.
 * A group that is odd in any way is marked, and the general path in Python takes it. */

#include "groups.h"

/* Whether the bounds and the folds rise and stay within the rows. It notes the longest group. */
static int is_sound(Batch *batch, Index rows) {
    for (Index group = 0; group < batch->groups; group++) {
        const int64_t first = batch->bounds[group], end = batch->bounds[group + 1];
        if (first < 0 || end <= first || end > rows || end - first > INT32_MAX) return 0;
        batch->longest = MAX(batch->longest, end - first);
        for (int k = 1; batch->folds && k < FOLDS; k++) {
            const int64_t *edge = batch->folds + group * FOLDS + k;
            if (*edge < (k > 1 ? edge[-1] : 0) || *edge > end - first) return 0;
        }
    }
    return 1;
}

static PyObject *fit(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer values, bounds, folds, matrices, facts, weights, squares, bases, scores;
    Batch b = {0};
    int wide, ready = 1;
    if (!PyArg_ParseTuple(args, "y*ny*y*pddpw*w*w*w*w*w*", &values, &b.d, &bounds, &folds, &b.centered, &b.tol, &b.share,
                          &wide, &matrices, &facts, &weights, &squares, &bases, &scores))
        return NULL;
    b.values = values.buf, b.bounds = bounds.buf, b.folds = folds.len ? folds.buf : NULL, b.groups = bounds.len / 8 - 1;
    b.matrices = matrices.buf, b.facts = facts.buf, b.weights = weights.buf, b.squares = squares.buf;
    b.bases = bases.len ? bases.buf : NULL, b.scores = scores.buf;
    if (b.d < 1 || b.d > MOST_DIMS || values.len != weights.len * b.d || squares.len != weights.len ||
        matrices.len != b.groups * (b.d + 1) * b.d * 8 || facts.len != b.groups * (Index)sizeof(Facts) ||
        (b.bases && (bases.len != matrices.len || scores.len != squares.len)) ||
        (b.folds && folds.len != b.groups * FOLDS * 8) || !is_sound(&b, weights.len / 8)) {
        PyErr_SetString(PyExc_ValueError, "the groups do not fit the arrays");
    } else {
        Py_BEGIN_ALLOW_THREADS
        ready = wide && has_wide() ? fit_groups_wide(&b) : fit_groups(&b);
        Py_END_ALLOW_THREADS
    }
    Py_buffer *views[] = {&values, &bounds, &folds, &matrices, &facts, &weights, &squares, &bases, &scores};
    for (size_t k = 0; k < sizeof views / sizeof *views; k++) PyBuffer_Release(views[k]);
    return !ready ? PyErr_NoMemory() : PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* The rows' half of a counting sort. `deal` in __init__.py says what it does. Returns 0 if a place is outside. */
static int deal_rows(const Py_buffer *rows, const int64_t *ids, const int64_t *piles, int64_t *next, Index pile_count,
                     int64_t *ids_out, double *out, Index room) {
    const Index n = rows->shape[0], d = rows->shape[1], step = rows->strides[1], ahead = 16;
    for (Index i = 0; i < n; i++) {
        const int64_t later = piles[MIN(i + ahead, n - 1)];
        if (later >= 0 && later < pile_count && next[later] >= 0 && next[later] < room)
            __builtin_prefetch(out + next[later] * d + d - 1, 1), __builtin_prefetch(ids_out + next[later], 1);
        if (piles[i] < 0) continue;
        if (piles[i] >= pile_count || next[piles[i]] < 0 || next[piles[i]] >= room) return 0;
        const int64_t at = next[piles[i]]++;
        const char *row = (const char *)rows->buf + i * rows->strides[0];
        ids_out[at] = ids[i];
        for (Index j = 0; j < d; j++) memcpy(out + at * d + j, row + j * step, sizeof(double));
    }
    return 1;
}

static PyObject *deal(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *rows_;
    Py_buffer rows = {0}, ids, piles, next, ids_out, out;
    if (!PyArg_ParseTuple(args, "Oy*y*w*w*w*", &rows_, &ids, &piles, &next, &ids_out, &out)) return NULL;
    if (!PyObject_GetBuffer(rows_, &rows, PyBUF_RECORDS_RO)) {
        int sound = rows.ndim == 2 && rows.itemsize == 8 && ids.len == rows.shape[0] * 8 && piles.len == ids.len &&
                    out.len == ids_out.len * rows.shape[1];
        Py_BEGIN_ALLOW_THREADS
        sound = sound && deal_rows(&rows, ids.buf, piles.buf, next.buf, next.len / 8, ids_out.buf, out.buf, ids_out.len / 8);
        Py_END_ALLOW_THREADS
        if (!sound) PyErr_SetString(PyExc_ValueError, "the rows do not fit the arrays");
    }
    Py_buffer *views[] = {&rows, &ids, &piles, &next, &ids_out, &out};
    for (size_t k = 0; k < sizeof views / sizeof *views; k++) PyBuffer_Release(views[k]);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {{"fit", fit, METH_VARARGS, NULL}, {"deal", deal, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "compiled", .m_methods = methods};

PyMODINIT_FUNC PyInit_compiled(void) { return PyModuleDef_Init(&module); }
