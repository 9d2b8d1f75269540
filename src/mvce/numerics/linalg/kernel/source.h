/* The columns that the kernel reads in place: those of an array, or of an Arrow record batch. */

/* The two structures of Arrow's C data interface, whose layout is fixed for good. */
struct ArrowSchema {
    const char *format, *name, *metadata;
    int64_t flags, n_children;
    struct ArrowSchema **children, *dictionary;
    void (*release)(struct ArrowSchema *);
    void *private_data;
};

struct ArrowArray {
    int64_t length, null_count, offset, n_buffers, n_children;
    const void **buffers;
    struct ArrowArray **children, *dictionary;
    void (*release)(struct ArrowArray *);
    void *private_data;
};

typedef struct {
    const char *data;     /* the first row's value */
    Py_ssize_t step;      /* bytes from row to row */
    int single;           /* float32, or else float64 */
    const uint8_t *valid; /* a bit a row, or NULL if no value is null */
    Py_ssize_t first_bit;
} Column;

typedef struct {
    Column *columns;
    Py_ssize_t dims, rows;
    int by_row; /* whether a row's values lie side by side */
    Py_buffer view;
} Source;

/* Neither NumPy nor Arrow promises that values are aligned. */
typedef float LooseFloat __attribute__((aligned(1), may_alias));
typedef double LooseDouble __attribute__((aligned(1), may_alias));
#define LOAD(TYPE, at) ((double)*(const TYPE *)(at))

static inline int is_null(const Column *column, Py_ssize_t row) {
    const Py_ssize_t bit = column->first_bit + row;
    return column->valid && !(column->valid[bit / 8] >> bit % 8 & 1);
}

static inline double value_at(const Column *column, Py_ssize_t row) {
    const char *at = column->data + row * column->step;
    return is_null(column, row) ? NAN : column->single ? LOAD(LooseFloat, at) : LOAD(LooseDouble, at);
}

static int refuse(const char *why) {
    PyErr_SetString(PyExc_ValueError, why);
    return -1;
}

static int allocate_columns(Source *source, Py_ssize_t dims, Py_ssize_t rows) {
    if (dims < 1) return refuse("a tile needs a column");
    source->dims = dims, source->rows = rows;
    source->columns = calloc((size_t)dims, sizeof(Column));
    return source->columns ? 0 : (PyErr_NoMemory(), -1);
}

static int open_batch(Source *source, PyObject *capsules) {
    PyObject *first, *second;
    if (!PyArg_ParseTuple(capsules, "OO", &first, &second)) return -1;
    const struct ArrowSchema *schema = PyCapsule_GetPointer(first, "arrow_schema");
    const struct ArrowArray *batch = schema ? PyCapsule_GetPointer(second, "arrow_array") : NULL;
    if (!batch) return -1;
    if (!schema->release || !batch->release || strcmp(schema->format, "+s") ||
        schema->n_children != batch->n_children)
        return refuse("the capsules hold no record batch");
    if (allocate_columns(source, batch->n_children, batch->length)) return -1;
    for (Py_ssize_t j = 0; j < source->dims; j++) {
        const struct ArrowArray *array = batch->children[j];
        const int single = !strcmp(schema->children[j]->format, "f");
        if (!single && strcmp(schema->children[j]->format, "g"))
            return refuse("a column is neither float32 nor float64");
        if (array->length < batch->offset + batch->length) return refuse("a column is too short");
        const Py_ssize_t step = single ? 4 : 8, offset = batch->offset + array->offset;
        const char *data = source->rows ? (const char *)array->buffers[1] + offset * step : NULL;
        source->columns[j] =
            (Column){data, step, single, array->null_count ? array->buffers[0] : NULL, offset};
    }
    return 0;
}

/* `tile` is an array of columns × rows, or the capsules from a batch's `__arrow_c_array__`.
 * `source` starts as zeros, and must be closed whether or not this fails. */
static int open_source(Source *source, PyObject *tile) {
    if (PyTuple_Check(tile)) return open_batch(source, tile);
    Py_buffer *view = &source->view;
    if (PyObject_GetBuffer(tile, view, PyBUF_RECORDS_RO)) return -1;
    /* NumPy names the byte order of an unaligned array, and of one whose type names it. */
    const char own = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? '<' : '>';
    const char *format = view->format + (view->format[0] == '=' || view->format[0] == own);
    const int single = !strcmp(format, "f");
    if (view->ndim != 2 || (!single && strcmp(format, "d")))
        return refuse("a tile is a matrix of float32 or float64");
    if (allocate_columns(source, view->shape[0], view->shape[1])) return -1;
    source->by_row = source->dims > 1 && view->strides[0] == view->itemsize;
    for (Py_ssize_t j = 0; j < source->dims; j++) {
        const char *data = (const char *)view->buf + j * view->strides[0];
        source->columns[j] = (Column){data, view->strides[1], single, NULL, 0};
    }
    return 0;
}

static void close_source(Source *source) {
    free(source->columns);
    PyBuffer_Release(&source->view);
}
