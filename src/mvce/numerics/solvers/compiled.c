/* The steps of steps.h, for the rounds of working_set.py. */

#include "steps.h"

double optimise_wide(Work *w, double aim, double *best, Index *steps);

static PyObject *solve_in(const Py_buffer *Y, const Py_buffer *u, double aim, int wide) {
    if (strcmp(Y->format, "d") || strcmp(u->format, "d") || Y->ndim != 2 || Y->shape[1] < 2 ||
        u->len != Y->shape[0] * 8 || Y->shape[0] >= MOST_ROWS)
        return PyErr_Format(PyExc_ValueError, "Y must be float64 rows of two columns or more, with a weight each");
    const Index m = Y->shape[0], d = Y->shape[1];
    Index steps = 0;
    Work w = {.m = m, .d = d};
    double reached;
    if (!allocate_work(&w, m, d)) return PyErr_NoMemory();
    Py_BEGIN_ALLOW_THREADS
    const double *rows = Y->buf;
    copy(w.u, u->buf, m), clear(w.columns, d * padded(m));
    for (Index a = 0; a < d; a++)
        for (Index i = 0; i < m; i++) w.columns[a * padded(m) + i] = rows[i * d + a];
    reached = wide && has_wide() ? optimise_wide(&w, aim, u->buf, &steps) : optimise(&w, aim, u->buf, &steps);
    Py_END_ALLOW_THREADS
    free(w.u);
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
