/* The kernel's loop. compiled.c includes it once for each precision and instruction set, with
 *   NAME    the function's name
 *   REAL    float or double
 *   BYTES   the width of a vector register
 *   TARGET  the function attribute that enables those registers
 *
 * A chunk of rows is centred into strips of three vectors. A panel of PANEL rows of the matrix
 * then meets a strip in twelve registers, and only the sums of their squares are written.
 */

#define LANES ((Py_ssize_t)(BYTES / sizeof(REAL)))
#define STRIP (3 * LANES)
#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#define VECTOR JOIN(NAME, _vector)

typedef REAL VECTOR __attribute__((vector_size(BYTES), aligned(sizeof(REAL)), may_alias));
typedef REAL JOIN(NAME, _four) __attribute__((vector_size(4 * sizeof(REAL)), aligned(sizeof(REAL)), may_alias));

/* Subtract in double precision, and round once. `step` is a constant where the column is dense. */
#define CENTRE(FROM, step)                                                                        \
    for (Py_ssize_t s = 0; s < whole; s++) {                                                      \
        const char *p = data + s * STRIP * (step);                                                \
        REAL *to = z + (s * dims + j) * STRIP;                                                    \
        for (Py_ssize_t i = 0; i + 4 <= STRIP; i += 4, p += 4 * (step)) {                         \
            Four x = {LOAD(FROM, p), LOAD(FROM, p + (step)), LOAD(FROM, p + 2 * (step)),          \
                      LOAD(FROM, p + 3 * (step))};                                                \
            *(JOIN(NAME, _four) *)(to + i) = __builtin_convertvector(x - c, JOIN(NAME, _four));   \
        }                                                                                         \
        for (Py_ssize_t i = STRIP / 4 * 4; i < STRIP; i++, p += (step))                           \
            to[i] = (REAL)(LOAD(FROM, p) - c);                                                    \
    }

TARGET static void JOIN(NAME, _centre)(const Source *source, const double *center,
                                       Py_ssize_t start, Py_ssize_t rows, REAL *restrict z) {
    const Py_ssize_t dims = source->dims, whole = rows / STRIP;
    for (Py_ssize_t j = 0; j < dims; j++) {
        const Column *column = source->columns + j;
        const Py_ssize_t step = column->step;
        const char *data = column->data + start * step;
        const double c = center[j];
        if (column->single) {
            if (step == sizeof(float)) { CENTRE(LooseFloat, 4) } else { CENTRE(LooseFloat, step) }
        } else {
            if (step == sizeof(double)) { CENTRE(LooseDouble, 8) } else { CENTRE(LooseDouble, step) }
        }
        for (Py_ssize_t i = whole * STRIP; i < (rows + STRIP - 1) / STRIP * STRIP; i++)
            z[(whole * dims + j) * STRIP + i % STRIP] =
                i < rows ? (REAL)(value_at(column, start + i) - c) : 0;
        for (Py_ssize_t i = 0; column->valid && i < rows; i++)
            if (is_null(column, start + i)) z[(i / STRIP * dims + j) * STRIP + i % STRIP] = NAN;
    }
}

/* Copy rows of the matrix into panels, column by column, and note where each panel's zeros start.
 * The last panel takes every column, so that a NaN in any of them reaches the sum. */
static REAL *JOIN(NAME, _pack)(const REAL *matrix, Py_ssize_t outputs, Py_ssize_t dims, REAL *to,
                               Py_ssize_t *widths) {
    for (Py_ssize_t first = 0; first < outputs; first += PANEL) {
        Py_ssize_t width = first + PANEL < outputs ? 1 : dims;
        for (Py_ssize_t k = first; k < first + PANEL && k < outputs; k++)
            for (Py_ssize_t j = dims; j > width; j--)
                if (matrix[k * dims + j - 1] != 0) width = j;
        for (Py_ssize_t j = 0; j < width; j++)
            for (Py_ssize_t k = first; k < first + PANEL; k++)
                *to++ = k < outputs ? matrix[k * dims + j] : 0;
        *widths++ = width;
    }
    return to;
}

/* It sums in memory, since the products need every register. Meanwhile it asks for the strip at
 * `row` of `ahead`: no processor follows so many streams, and all at once would stall.
 * The products themselves are written only if `products` is not NULL. */
TARGET __attribute__((always_inline)) static inline void JOIN(NAME, _multiply)(
    const REAL *strip, const REAL *t, const Py_ssize_t *widths, Py_ssize_t panels, REAL *out,
    REAL *products, const Source *ahead, Py_ssize_t row) {
    VECTOR *sum = (VECTOR *)out;
    sum[0] = sum[1] = sum[2] = (VECTOR){0};
    for (Py_ssize_t panel = 0; panel < panels; panel++) {
        const VECTOR *x = (const VECTOR *)strip, *end = x + 3 * widths[panel];
        VECTOR y[PANEL][3];
        for (Py_ssize_t j = PANEL * panel; ahead && j < MIN(PANEL * (panel + 1), ahead->dims); j++)
            prefetch(ahead, j, row, STRIP);
        UNROLLED for (int k = 0; k < PANEL; k++)
            y[k][0] = t[k] * x[0], y[k][1] = t[k] * x[1], y[k][2] = t[k] * x[2];
        for (x += 3, t += PANEL; x < end; x += 3, t += PANEL) {
            const VECTOR a = x[0], b = x[1], c = x[2];
            UNROLLED for (int k = 0; k < PANEL; k++)
                y[k][0] += t[k] * a, y[k][1] += t[k] * b, y[k][2] += t[k] * c;
        }
        UNROLLED for (int v = 0; v < 3; v++)
            sum[v] += y[0][v] * y[0][v] + y[1][v] * y[1][v] + (y[2][v] * y[2][v] + y[3][v] * y[3][v]);
        if (products) {
            VECTOR *to = (VECTOR *)products + 3 * PANEL * panel;
            UNROLLED for (int k = 0; k < PANEL; k++)
                to[3 * k] = y[k][0], to[3 * k + 1] = y[k][1], to[3 * k + 2] = y[k][2];
        }
    }
}

/* Not inlined, for the same reason. A scan with no sketch has a copy that never tests for one. */
TARGET __attribute__((noinline)) static void JOIN(NAME, _squares)(
    const REAL *strip, const REAL *t, const Py_ssize_t *widths, Py_ssize_t panels, REAL *out,
    const Source *ahead, Py_ssize_t row) {
    JOIN(NAME, _multiply)(strip, t, widths, panels, out, NULL, ahead, row);
}

/* Measure a strip, and add to the task's sketch those of its `rows` whose squares are finite and
 * reach the floor. */
TARGET __attribute__((noinline)) static void JOIN(NAME, _sketch)(
    const REAL *strip, const REAL *t, const Py_ssize_t *widths, Py_ssize_t panels, REAL *squares,
    const Source *ahead, Py_ssize_t row, const Task *task, Py_ssize_t rows, REAL *products) {
    JOIN(NAME, _multiply)(strip, t, widths, panels, squares, products, ahead, row);
    Sketch *sketch = task->sketch;
    const Py_ssize_t rank = task->rank;
    Py_ssize_t chosen[STRIP], count = 0;
    for (Py_ssize_t i = 0; i < rows; i++)
        chosen[count] = i, count += (squares[i] >= sketch->floor) & (squares[i] < INFINITY);
    if (!count) return;
    REAL largest[STRIP];
    for (Py_ssize_t i = 0; i < STRIP; i++) largest[i] = LEAST_REACH;
    for (const REAL *y = products; y < products + rank * STRIP; y += STRIP)
        NOT_UNROLLED for (Py_ssize_t i = 0; i < STRIP; i++) /* unrolled, it is not vectorised */
            largest[i] = MAX((REAL)fabs(y[i]), largest[i]);
    for (Py_ssize_t k = 0; k < count; k++, sketch->count++) {
        const Py_ssize_t i = chosen[k];
        const float step = (float)largest[i] / INT8_MAX, scale = 1 / step;
        int8_t *codes = sketch->codes + sketch->count * rank;
        UNROLLED for (Py_ssize_t j = 0; j < rank; j++)
            codes[j] = (int8_t)lrintf((float)products[j * STRIP + i] * scale);
        sketch->steps[sketch->count] = step;
    }
}

/* Returns 0, or -1 if there is no memory. */
TARGET static int NAME(const Task *task) {
    const Source *source = task->source;
    const Py_ssize_t dims = source->dims, outputs[2] = {task->rank, task->outputs - task->rank};
    const Py_ssize_t panels[2] = {(outputs[0] + PANEL - 1) / PANEL, (outputs[1] + PANEL - 1) / PANEL};
    const Py_ssize_t chunk = source->by_row ? STRIP * (1 + ROW_CHUNK_CELLS / STRIP / dims) : CHUNK;
    const Py_ssize_t product_cells = task->sketch ? PANEL * panels[0] * STRIP : 0;
    const size_t cells = (size_t)(product_cells + (chunk + PANEL * (panels[0] + panels[1])) * dims);
    char *memory = malloc(CACHE_LINE + cells * sizeof(REAL));
    Py_ssize_t *widths = malloc((size_t)(panels[0] + panels[1] + 1) * sizeof *widths);
    if (!memory || !widths) {
        free(memory), free(widths);
        return -1;
    }
    REAL *aligned = (REAL *)(memory + CACHE_LINE - (uintptr_t)memory % CACHE_LINE);
    REAL *products = task->sketch ? aligned : NULL, *z = aligned + product_cells, *t[2], last[STRIP];
    const REAL *matrix = task->matrix;
    t[0] = z + chunk * dims;
    t[1] = JOIN(NAME, _pack)(matrix, outputs[0], dims, t[0], widths);
    JOIN(NAME, _pack)(matrix + outputs[0] * dims, outputs[1], dims, t[1], widths + panels[0]);

    for (Py_ssize_t start = 0; start < source->rows; start += chunk) {
        const Py_ssize_t rows = MIN(chunk, source->rows - start);
        JOIN(NAME, _centre)(source, task->center, start, rows, z);
        for (Py_ssize_t at = 0; at < rows; at += STRIP) {
            const Py_ssize_t next = start + chunk + at;
            for (int part = 0; part < 1 + (outputs[1] > 0); part++) {
                REAL *out = (REAL *)task->out + part * source->rows + start + at;
                const Source *ahead = !part && next + STRIP <= source->rows ? source : NULL;
                const int full = at + STRIP <= rows;
                if (products)
                    JOIN(NAME, _sketch)(z + at * dims, t[0], widths, panels[0], full ? out : last, ahead,
                                        next, task, MIN(STRIP, rows - at), products);
                else
                    JOIN(NAME, _squares)(z + at * dims, t[part], widths + part * panels[0], panels[part],
                                         full ? out : last, ahead, next);
                if (!full) memcpy(out, last, (size_t)(rows - at) * sizeof(REAL));
            }
        }
    }
    free(memory), free(widths);
    return 0;
}

#undef CENTRE
#undef VECTOR
#undef STRIP
#undef LANES
#undef TARGET
#undef BYTES
#undef REAL
#undef NAME
