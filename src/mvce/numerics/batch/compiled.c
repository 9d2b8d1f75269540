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
    Py_buffer values, bounds, folds, matrices, facts, weights, squares;
    Batch b = {0};
    int wide, ready = 1;
    if (!PyArg_ParseTuple(args, "y*ny*y*pddpw*w*w*w*", &values, &b.d, &bounds, &folds, &b.centered, &b.tol, &b.share,
                          &wide, &matrices, &facts, &weights, &squares))
        return NULL;
    b.values = values.buf, b.bounds = bounds.buf, b.folds = folds.len ? folds.buf : NULL, b.groups = bounds.len / 8 - 1;
    b.matrices = matrices.buf, b.facts = facts.buf, b.weights = weights.buf, b.squares = squares.buf;
    if (b.d < 1 || b.d > MOST_DIMS || values.len != weights.len * b.d || squares.len != weights.len ||
        matrices.len != b.groups * (b.d + 1) * b.d * 8 || facts.len != b.groups * (Index)sizeof(Facts) ||
        (b.folds && folds.len != b.groups * FOLDS * 8) || !is_sound(&b, weights.len / 8)) {
        PyErr_SetString(PyExc_ValueError, "the groups do not fit the arrays");
    } else {
        Py_BEGIN_ALLOW_THREADS
        ready = wide && has_wide() ? fit_groups_wide(&b) : fit_groups(&b);
        Py_END_ALLOW_THREADS
    }
    Py_buffer *views[] = {&values, &bounds, &folds, &matrices, &facts, &weights, &squares};
    for (size_t k = 0; k < sizeof views / sizeof *views; k++) PyBuffer_Release(views[k]);
    return !ready ? PyErr_NoMemory() : PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {{"fit", fit, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "compiled", .m_methods = methods};

PyMODINIT_FUNC PyInit_compiled(void) { return PyModuleDef_Init(&module); }
