/* The compiled kernel. numpy_twin.py says what each function does, and is its oracle in the tests.
 * Every loop runs without the GIL. It needs the vector extensions of GCC or Clang. */

#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "source.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define UNROLLED _Pragma("GCC unroll 4")
#define NOT_UNROLLED _Pragma("GCC unroll 1")
#define CACHE_LINE 64
#define PANEL 4              /* with three vectors, it fills twelve of sixteen registers */
#define CHUNK 240            /* rows; whole strips in any precision, which stay in the L2 cache */
#define ROW_CHUNK_CELLS 2048 /* rows that lie side by side are crossed once a column, so in L1 */
#define LEAST_REACH 1e-20f   /* of a sketched row, so that its step has an inverse */

typedef double Four __attribute__((vector_size(32)));

/* The rows whose squares reach `floor`, with T(x - c) rounded to whole steps. */
typedef struct {
    double floor;
    float *steps;  /* one a row */
    int8_t *codes; /* rows × rank */
    Py_ssize_t count;
} Sketch;

typedef struct {
    const Source *source;
    const double *center;
    const void *matrix; /* outputs × dims: T, and then F */
    Py_ssize_t rank, outputs;
    void *out; /* the squares under T, and then those under F if it has rows */
    Sketch *sketch; /* NULL, unless the matrix is in single precision and has no F */
} Task;

/* Ask for column j of some rows, or for its share of their bytes if they lie side by side. */
static inline __attribute__((always_inline)) void prefetch(const Source *source, Py_ssize_t j, Py_ssize_t row,
                                                           Py_ssize_t rows) {
    const Column *column = source->columns + j;
    const Py_ssize_t size = column->single ? 4 : 8;
    const char *at = column->data + row * column->step + (source->by_row ? j * (rows - 1) * size : 0);
    UNROLLED for (Py_ssize_t i = 0; i < rows; i += CACHE_LINE / 8) __builtin_prefetch(at + i * size, 0, 2);
}

#define NAME portable_single
#define REAL float
#define BYTES 16
#define TARGET
#include "measure.h"

#define NAME portable_double
#define REAL double
#define BYTES 16
#define TARGET
#include "measure.h"

#if defined(__x86_64__)
#define NAME avx2_single
#define REAL float
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "measure.h"

#define NAME avx2_double
#define REAL double
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "measure.h"

static int has_avx2(void) { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
#else
#define avx2_single portable_single
#define avx2_double portable_double
static int has_avx2(void) { return 0; }
#endif

/* A dense, aligned array of at least `count` items, whose format is one of the letters `kinds`. */
static int open_array(Py_buffer *view, PyObject *array, const char *kinds, Py_ssize_t count, int flags) {
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags)) return -1;
    if (strlen(view->format) != 1 || !strchr(kinds, view->format[0]) ||
        view->itemsize != (view->format[0] == 'b' ? 1 : view->format[0] == 'f' ? 4 : 8) ||
        view->len < count * view->itemsize)
        return refuse("an array has the wrong type or size");
    return 0;
}

static PyObject *measure(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *tile, *center_, *matrix_, *out_, *steps_ = NULL, *codes_ = NULL;
    Py_ssize_t rank;
    int avx2, failed = 0;
    Source source = {0};
    Sketch sketch = {0};
    Py_buffer center = {0}, matrix = {0}, out = {0}, steps = {0}, codes = {0};
    if (!PyArg_ParseTuple(args, "OOOnOp|(dOO)", &tile, &center_, &matrix_, &rank, &out_, &avx2,
                          &sketch.floor, &steps_, &codes_))
        return NULL;
    if (!(open_source(&source, tile) || open_array(&center, center_, "d", source.dims, 0) ||
          open_array(&matrix, matrix_, "fd", 0, 0))) {
        const Py_ssize_t outputs = matrix.len / matrix.itemsize / source.dims;
        const int single = matrix.itemsize == 4, wide = avx2 && has_avx2();
        if (matrix.ndim != 2 || matrix.shape[1] != source.dims || rank < 0 || rank > outputs) {
            refuse("the matrix does not fit the tile");
        } else if (codes_ && (!single || outputs > rank)) {
            refuse("a sketch needs a matrix in single precision, with no flat");
        } else if (!(open_array(&out, out_, matrix.format, source.rows * (1 + (outputs > rank)), PyBUF_WRITABLE) ||
                     (codes_ && (open_array(&steps, steps_, "f", source.rows, PyBUF_WRITABLE) ||
                                 open_array(&codes, codes_, "b", source.rows * rank, PyBUF_WRITABLE))))) {
            sketch.steps = steps.buf, sketch.codes = codes.buf;
            const Task task = {&source, center.buf, matrix.buf, rank, outputs, out.buf, codes_ ? &sketch : NULL};
            Py_BEGIN_ALLOW_THREADS
            failed = wide ? (single ? avx2_single : avx2_double)(&task)
                          : (single ? portable_single : portable_double)(&task);
            Py_END_ALLOW_THREADS
        }
    }
    close_source(&source);
    PyBuffer_Release(&center), PyBuffer_Release(&matrix), PyBuffer_Release(&out);
    PyBuffer_Release(&steps), PyBuffer_Release(&codes);
    return failed ? PyErr_NoMemory() : PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *take(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *tile, *places_, *out_;
    Source source = {0};
    Py_buffer places = {0}, out = {0};
    if (!PyArg_ParseTuple(args, "OOO", &tile, &places_, &out_)) return NULL;
    if (!(open_source(&source, tile) || open_array(&places, places_, "lq", 0, 0) ||
          open_array(&out, out_, "d", places.len / 8 * source.dims, PyBUF_WRITABLE))) {
        const int64_t *rows = places.buf;
        const Py_ssize_t count = places.len / 8, dims = source.dims, some = 16; /* rows in flight */
        double *to = out.buf;
        Py_ssize_t sound = 0;
        while (sound < count && rows[sound] >= 0 && rows[sound] < source.rows) sound++;
        if (sound < count) {
            refuse("a place is outside the tile");
        } else {
            Py_BEGIN_ALLOW_THREADS
            for (Py_ssize_t first = 0; first < count; first += some)
                for (Py_ssize_t j = 0; j < dims; j++)
                    for (Py_ssize_t i = first; i < MIN(first + some, count); i++)
                        to[i * dims + j] = value_at(source.columns + j, rows[i]);
            Py_END_ALLOW_THREADS
        }
    }
    close_source(&source);
    PyBuffer_Release(&places), PyBuffer_Release(&out);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

/* Few rows reach the floor or beat their segment's best, so one test passes over eight. */
#define PICK(REAL)                                                                                \
    for (Py_ssize_t part = 0; part < parts; part++) {                                             \
        const REAL *score = scores.buf;                                                           \
        const Py_ssize_t end = part + 1 < parts ? (part + 1) * size : rows;                       \
        double best = score[tops[part] = part * size];                                            \
        for (Py_ssize_t i = part * size; i < end;) {                                              \
            const Py_ssize_t stop = MIN(i + 8, end);                                              \
            if (stop == i + 8) {                                                                  \
                const REAL *s = score + i;                                                        \
                const double high = MAX(MAX(MAX(s[0], s[1]), MAX(s[2], s[3])),                    \
                                        MAX(MAX(s[4], s[5]), MAX(s[6], s[7])));                   \
                const double sum = ((s[0] + s[1]) + (s[2] + s[3])) + ((s[4] + s[5]) + (s[6] + s[7])); \
                if (high < floor && high <= best && sum < INFINITY) {                             \
                    total += sum, i = stop;                                                       \
                    continue;                                                                     \
                }                                                                                 \
            }                                                                                     \
            for (; i < stop; i++) {                                                               \
                total += score[i];                                                                \
                chosen[count] = i, count += score[i] >= floor;                                    \
                if (score[i] > best) best = score[tops[part] = i];                                \
            }                                                                                     \
        }                                                                                         \
        peak = MAX(peak, best);                                                                   \
    }

static PyObject *pick(PyObject *Py_UNUSED(module), PyObject *args) {
    PyObject *scores_, *places_;
    double floor, peak = -INFINITY, total = 0;
    Py_ssize_t parts, count = 0;
    Py_buffer scores = {0}, places = {0};
    if (!PyArg_ParseTuple(args, "OdnO", &scores_, &floor, &parts, &places_)) return NULL;
    if (!open_array(&scores, scores_, "fd", 0, 0)) {
        const Py_ssize_t rows = scores.len / scores.itemsize;
        if (parts < 1 || parts > rows) {
            refuse("each segment needs a row");
        } else if (!open_array(&places, places_, "lq", parts + rows, PyBUF_WRITABLE)) {
            int64_t *tops = places.buf, *chosen = tops + parts;
            const Py_ssize_t size = rows / parts;
            Py_BEGIN_ALLOW_THREADS
            if (scores.itemsize == 4) { PICK(float) } else { PICK(double) }
            Py_END_ALLOW_THREADS
        }
    }
    PyBuffer_Release(&scores), PyBuffer_Release(&places);
    return PyErr_Occurred() ? NULL : Py_BuildValue("ddn", isnan(total) ? NAN : peak, total, count);
}

static PyObject *instructions(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(args)) {
    return PyUnicode_FromString(has_avx2() ? "avx2" : "portable");
}

static PyMethodDef methods[] = {
    {"measure", measure, METH_VARARGS, NULL},
    {"take", take, METH_VARARGS, NULL},
    {"pick", pick, METH_VARARGS, NULL},
    {"instructions", instructions, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "compiled", .m_methods = methods};

PyMODINIT_FUNC PyInit_compiled(void) { return PyModuleDef_Init(&module); }
