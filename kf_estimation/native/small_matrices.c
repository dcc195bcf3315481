/* The routines that filters/_dense.py takes from NumPy and LAPACK, without their overhead.
 *
 * Each is bound to the routine that it stands in for, and hands that any call which is not on
 * small arrays of doubles. So every error and every large product is still NumPy's own.
 */
#define PY_SSIZE_T_CLEAN
#define NPY_NO_DEPRECATED_API NPY_1_7_API_VERSION
#include <Python.h>
#include <math.h>
#include <numpy/arrayobject.h>
#include <numpy/arrayscalars.h>

#define MOST_ROWS 128
#define MOST_MULTIPLICATIONS 30000 /* beyond this BLAS is quicker */
#define AT(m, row, column) ((m).data[(row) * (m).down + (column) * (m).across])
#define ROUTINE(name) \
    static PyObject *name(PyObject *original, PyObject *const *args, Py_ssize_t count)
#define HAND_OVER return PyObject_Vectorcall(original, args, count, NULL)
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("fma", "default")))
#else
#define WIDE
#endif

/* A vector is one column. The steps count entries. */
typedef struct {
    double *data;
    npy_intp rows, columns, down, across;
    int dimensions;
} Matrix;

static int is_small(PyObject *object, Matrix *matrix) {
    PyArrayObject *array = (PyArrayObject *)object;
    if (!PyArray_CheckExact(object) || PyArray_TYPE(array) != NPY_DOUBLE ||
        !PyArray_ISBEHAVED_RO(array) || PyArray_NDIM(array) < 1 || PyArray_NDIM(array) > 2)
        return 0;
    const npy_intp *sizes = PyArray_DIMS(array), *steps = PyArray_STRIDES(array);
    int flat = PyArray_NDIM(array) == 1;
    *matrix = (Matrix){PyArray_DATA(array), sizes[0], flat ? 1 : sizes[1], steps[0] / 8,
                       flat ? 1 : steps[1] / 8, PyArray_NDIM(array)};
    return matrix->rows <= MOST_ROWS && matrix->columns <= MOST_ROWS;
}

static int is_square(PyObject *object, Matrix *matrix) {
    return is_small(object, matrix) && matrix->dimensions == 2 && matrix->rows == matrix->columns;
}

static int is_changeable(PyObject *object, Matrix *matrix) {
    return is_small(object, matrix) && PyArray_ISCARRAY((PyArrayObject *)object);
}

static int alike(Matrix a, Matrix b) {
    return a.dimensions == b.dimensions && a.rows == b.rows && a.columns == b.columns;
}

/* Recent results, by a hash of their shape. To make and free one costs more than to fill it. */
#define SHAPES 127
#define SPARES 6
static PyArrayObject *recent[SHAPES][SPARES];

/* Say whether nothing else refers to an array, and it is still as a new one of that shape is. */
static int is_spare(PyArrayObject *array, int dimensions, const npy_intp *sizes) {
    return Py_REFCNT(array) == 1 && !((PyArrayObject_fields *)array)->weakreflist &&
           PyArray_NDIM(array) == dimensions && PyArray_DIM(array, 0) == sizes[0] &&
           (dimensions == 1 || PyArray_DIM(array, 1) == sizes[1]) && PyArray_ISCARRAY(array) &&
           !PyArray_BASE(array) && PyArray_TYPE(array) == NPY_DOUBLE;
}

static PyObject *spare_or_new(int dimensions, npy_intp *sizes) {
    static size_t turn;
    PyArrayObject **kept = recent[(19 * sizes[0] + 2 * sizes[1] + dimensions) % SHAPES];
    size_t index = 0;
    for (; index < SPARES && kept[index]; index++)
        if (is_spare(kept[index], dimensions, sizes)) return Py_NewRef(kept[index]);
    if (index == SPARES) index = turn++ % SPARES;
    PyObject *array = PyArray_SimpleNew(dimensions, sizes, NPY_DOUBLE);
    if (array) Py_XSETREF(kept[index], (PyArrayObject *)Py_NewRef(array));
    return array;
}

/* Return an unused array of that shape, in row order, and point the matrix at it. */
static PyObject *allocate(Matrix *matrix) {
    npy_intp sizes[] = {matrix->rows, matrix->columns};
    if (matrix->dimensions == 1) sizes[0] *= sizes[1];
    PyObject *array = spare_or_new(matrix->dimensions, sizes);
    if (array) matrix->data = PyArray_DATA((PyArrayObject *)array);
    matrix->down = matrix->columns, matrix->across = 1;
    return array;
}

/* Write scale times a matrix in row order. At these sizes a loop beats memcpy. */
WIDE static void pack(Matrix from, double scale, double *restrict to) {
    if (from.across == 1 && from.down == from.columns) from.columns *= from.rows, from.rows = 1;
    for (npy_intp row = 0; row < from.rows; row++)
        for (npy_intp column = 0; column < from.columns; column++)
            *to++ = scale * AT(from, row, column);
}

/* Return a new array of scale times a matrix, and point the matrix at it. */
static PyObject *duplicate(Matrix *matrix, double scale) {
    Matrix from = *matrix;
    PyObject *array = allocate(matrix);
    if (array) pack(from, scale, matrix->data);
    return array;
}

static inline void add_row(double *restrict to, double scale, const double *from, npy_intp size) {
    for (npy_intp index = 0; index < size; index++) to[index] += scale * from[index];
}

/* The entries of a row that are not zero. A Jacobian has few. */
typedef struct {
    npy_intp count, columns[MOST_ROWS];
    double values[MOST_ROWS];
} Sparse;

/* With no branch on a value: between ticks the processor forgets how to predict them. */
static inline void find_entries(Matrix a, npy_intp row, Sparse *found) {
    npy_intp count = 0;
#pragma GCC unroll 4
    for (npy_intp column = 0; column < a.columns; column++) {
        uint64_t bits;
        memcpy(&bits, &AT(a, row, column), sizeof bits);
        found->columns[count] = column;
        count += bits << 1 != 0; /* less the sign */
    }
    for (npy_intp k = 0; k < count; k++) found->values[k] = AT(a, row, found->columns[k]);
    found->count = count;
}

/* Add scale times a sparse row times b. */
static inline void add_rows(double *restrict to, double scale, const Sparse *row, Matrix b) {
    npy_intp k = 0;
    for (; b.across != 1 && k < row->count; k++)
        for (npy_intp j = 0; j < b.columns; j++)
            to[j] += scale * row->values[k] * AT(b, row->columns[k], j);
    for (; k + 3 <= row->count; k += 3) {
        const double *x = &AT(b, row->columns[k], 0), *y = &AT(b, row->columns[k + 1], 0),
                     *z = &AT(b, row->columns[k + 2], 0), *weights = &row->values[k];
        double u = scale * weights[0], v = scale * weights[1], w = scale * weights[2];
        for (npy_intp j = 0; j < b.columns; j++) to[j] += u * x[j] + v * y[j] + w * z[j];
    }
    for (; k < row->count; k++)
        add_row(to, scale * row->values[k], &AT(b, row->columns[k], 0), b.columns);
}

/* Say whether BLAS would be quicker, which it is for large matrices that are not sparse. */
static int is_heavy(Matrix a, npy_intp columns) {
    if (a.rows * a.columns * columns <= MOST_MULTIPLICATIONS) return 0;
    Sparse first, last;
    find_entries(a, 0, &first), find_entries(a, a.rows - 1, &last);
    return a.rows * (first.count + last.count) / 2 * columns > MOST_MULTIPLICATIONS;
}

static double scratch[MOST_ROWS * MOST_ROWS]; /* guarded by the interpreter's lock */

WIDE static void accumulate(Matrix sum, double scale, Matrix a, Matrix b) {
    Sparse found;
    for (npy_intp row = 0; row < a.rows; row++) {
        find_entries(a, row, &found);
        if (b.across != 1 && found.count * (a.rows - row) > b.rows) { /* worth a copy */
            pack(b, 1.0, scratch);
            b.data = scratch, b.down = b.columns, b.across = 1;
        }
        add_rows(&AT(sum, row, 0), scale, &found, b);
    }
}

static PyObject *inner(Matrix row, Matrix column) {
    double sum = 0.0;
    for (npy_intp k = 0; k < row.columns; k++) sum += AT(row, 0, k) * AT(column, k, 0);
    PyObject *result = PyArrayScalar_New(Double);
    if (result) PyArrayScalar_ASSIGN(result, Double, sum);
    return result;
}

ROUTINE(dot) {
    Matrix a, b;
    if (count != 2 || !is_small(args[0], &a) || !is_small(args[1], &b)) HAND_OVER;
    if (a.dimensions == 1) a = (Matrix){a.data, 1, a.rows, 0, a.down, 1};
    if (a.columns != b.rows || is_heavy(a, b.columns)) HAND_OVER;
    Matrix product = {NULL, a.rows, b.columns, 0, 0, a.dimensions + b.dimensions - 2};
    if (!product.dimensions) return inner(a, b);
    PyObject *result = allocate(&product);
    if (!result) return NULL;
    memset(product.data, 0, product.rows * product.columns * sizeof(double));
    accumulate(product, 1.0, a, b);
    return result;
}

ROUTINE(add_product) {
    Matrix sum, a, b;
    if (count != 4 || !is_changeable(args[0], &sum) || !PyFloat_Check(args[1]) ||
        !is_small(args[2], &a) || !is_small(args[3], &b) || a.dimensions + b.dimensions != 4 ||
        a.columns != b.rows || !alike(sum, (Matrix){NULL, a.rows, b.columns, 0, 0, 2}) ||
        is_heavy(a, b.columns))
        HAND_OVER;
    accumulate(sum, PyFloat_AS_DOUBLE(args[1]), a, b);
    return Py_NewRef(args[0]);
}

WIDE ROUTINE(transform) {
    static Sparse found[MOST_ROWS];
    Matrix p, t;
    if (count != 2 || !is_changeable(args[0], &p) || !is_square(args[0], &p) ||
        !is_small(args[1], &t) || t.columns != p.rows || t.rows > p.rows || is_heavy(t, p.rows))
        HAND_OVER;
    /* Only the rows that differ from the identity's change, and their columns mirror them. */
    npy_intp changed[MOST_ROWS], size = 0;
    Matrix rows = {scratch, 0, p.columns, p.columns, 1, 2};
    for (npy_intp row = 0; row < t.rows; row++) {
        find_entries(t, row, &found[size]);
        if (found[size].count == 1 && AT(t, row, row) == 1.0) continue;
        memset(&AT(rows, size, 0), 0, p.columns * sizeof(double));
        add_rows(&AT(rows, size, 0), 1.0, &found[size], p);
        changed[size++] = row;
    }
    for (npy_intp i = 0; i < size; i++)
        for (npy_intp j = 0; j < p.columns; j++)
            AT(p, changed[i], j) = AT(p, j, changed[i]) = AT(rows, i, j);
    for (npy_intp i = 0; i < size; i++)
        for (npy_intp j = i; j < size; j++) {
            double sum = 0.0;
            for (npy_intp k = 0; k < found[j].count; k++)
                sum += found[j].values[k] * AT(rows, i, found[j].columns[k]);
            AT(p, changed[i], changed[j]) = AT(p, changed[j], changed[i]) = sum;
        }
    return Py_NewRef(args[0]);
}

WIDE ROUTINE(add_scaled) {
    Matrix sum, a;
    if (count != 3 || !is_changeable(args[0], &sum) || !PyFloat_Check(args[1]) ||
        !is_small(args[2], &a) || !alike(sum, a) || a.across != 1)
        HAND_OVER;
    if (a.down == a.columns) a.columns *= a.rows, a.rows = 1;
    for (npy_intp row = 0; row < a.rows; row++)
        add_row(&AT(sum, row, 0), PyFloat_AS_DOUBLE(args[1]), &AT(a, row, 0), a.columns);
    return Py_NewRef(args[0]);
}

ROUTINE(scaled) {
    Matrix a;
    if (count != 2 || !is_small(args[0], &a) || !PyFloat_Check(args[1])) HAND_OVER;
    return duplicate(&a, PyFloat_AS_DOUBLE(args[1]));
}

ROUTINE(copy) {
    Matrix a;
    if (count != 1 || !is_small(args[0], &a)) HAND_OVER;
    return duplicate(&a, 1.0);
}

ROUTINE(symmetric) {
    Matrix a;
    if (count != 1 || !is_square(args[0], &a)) HAND_OVER;
    Matrix mean = a;
    PyObject *result = allocate(&mean);
    for (npy_intp i = 0; result && i < a.rows; i++)
        for (npy_intp j = 0; j <= i; j++)
            AT(mean, i, j) = AT(mean, j, i) = 0.5 * (AT(a, i, j) + AT(a, j, i));
    return result;
}

/* Solve U' X = B in place, for an upper triangle U. */
WIDE static void substitute_forward(Matrix root, Matrix x) {
    for (npy_intp i = 0; i < x.rows; i++) {
        for (npy_intp k = 0; k < i; k++)
            add_row(&AT(x, i, 0), -AT(root, k, i), &AT(x, k, 0), x.columns);
        for (npy_intp j = 0; j < x.columns; j++) AT(x, i, j) /= AT(root, i, i);
    }
}

/* Solve U X = B in place. */
WIDE static void substitute_back(Matrix root, Matrix x) {
    for (npy_intp i = x.rows - 1; i >= 0; i--) {
        for (npy_intp k = i + 1; k < x.rows; k++)
            add_row(&AT(x, i, 0), -AT(root, i, k), &AT(x, k, 0), x.columns);
        for (npy_intp j = 0; j < x.columns; j++) AT(x, i, j) /= AT(root, i, i);
    }
}

/* Replace the upper triangle by Cholesky's factor, if the matrix is positive definite. */
WIDE static int factorise(Matrix a) {
    for (npy_intp i = 0; i < a.rows; i++) {
        for (npy_intp k = 0; k < i; k++)
            add_row(&AT(a, i, i), -AT(a, k, i), &AT(a, k, i), a.rows - i);
        if (!(AT(a, i, i) > 0.0)) return 0;
        double pivot = AT(a, i, i) = sqrt(AT(a, i, i));
        for (npy_intp j = i + 1; j < a.rows; j++) AT(a, i, j) /= pivot;
    }
    return 1;
}

ROUTINE(solve) {
    Matrix a, x;
    if (count != 2 || !is_square(args[0], &a) || !is_small(args[1], &x) || a.rows != x.rows ||
        a.rows * a.rows * x.columns > MOST_MULTIPLICATIONS)
        HAND_OVER;
    PyObject *root = duplicate(&a, 1.0);
    if (!root) return NULL;
    int failed = !factorise(a);
    PyObject *solution = duplicate(&x, 1.0);
    if (solution && !failed) substitute_forward(a, x), substitute_back(a, x);
    PyObject *all = solution ? PyTuple_Pack(3, root, solution, failed ? Py_True : Py_False) : NULL;
    Py_DECREF(root), Py_XDECREF(solution);
    return all;
}

ROUTINE(cholesky) {
    Matrix a;
    if (count != 1 || !is_square(args[0], &a) || a.rows * a.rows * a.rows > MOST_MULTIPLICATIONS)
        HAND_OVER;
    PyObject *root = duplicate(&a, 1.0);
    for (npy_intp row = 0; root && row < a.rows; row++)
        memset(&AT(a, row, 0), 0, row * sizeof(double));
    return Py_BuildValue("Ni", root, root && !factorise(a));
}

#define SUBSTITUTION(name, substitute) \
    ROUTINE(name) { \
        Matrix root, x; \
        if (count != 2 || !is_square(args[0], &root) || !is_small(args[1], &x) || \
            root.rows != x.rows || root.rows * root.rows * x.columns > MOST_MULTIPLICATIONS) \
            HAND_OVER; \
        PyObject *result = duplicate(&x, 1.0); \
        if (result) substitute(root, x); \
        return result; \
    }
SUBSTITUTION(forward, substitute_forward)
SUBSTITUTION(back, substitute_back)

static int is_index(PyObject *object, npy_intp size, npy_intp *index) {
    int overflow;
    *index = PyLong_CheckExact(object) ? PyLong_AsLongAndOverflow(object, &overflow) : -1;
    return 0 <= *index && *index < size;
}

ROUTINE(entry) {
    Matrix a;
    npy_intp row, column;
    if (count != 3 || !is_small(args[0], &a) || a.dimensions != 2 ||
        !is_index(args[1], a.rows, &row) || !is_index(args[2], a.columns, &column))
        HAND_OVER;
    return PyFloat_FromDouble(AT(a, row, column));
}

ROUTINE(assign) {
    Matrix a;
    npy_intp row, column;
    if (count != 4 || !is_changeable(args[0], &a) || a.dimensions != 2 || !PyFloat_Check(args[3]) ||
        !is_index(args[1], a.rows, &row) || !is_index(args[2], a.columns, &column))
        HAND_OVER;
    AT(a, row, column) = PyFloat_AS_DOUBLE(args[3]);
    Py_RETURN_NONE;
}

ROUTINE(diagonal) {
    Matrix a;
    if (count != 1 || !is_square(args[0], &a)) HAND_OVER;
    PyObject *list = PyList_New(a.rows);
    for (npy_intp index = 0; list && index < a.rows; index++) {
        PyObject *value = PyFloat_FromDouble(AT(a, index, index));
        if (value) PyList_SET_ITEM(list, index, value);
        else Py_CLEAR(list);
    }
    return list;
}

/* Return the items of a list or a tuple of floats, or NULL for anything else. */
static PyObject **floats_of(PyObject *object) {
    if (!PyList_CheckExact(object) && !PyTuple_CheckExact(object)) return NULL;
    PyObject **items = PySequence_Fast_ITEMS(object);
    for (Py_ssize_t index = 0; index < Py_SIZE(object); index++)
        if (!PyFloat_CheckExact(items[index])) return NULL;
    return Py_SIZE(object) ? items : NULL;
}

ROUTINE(array) {
    PyObject **values = count == 1 ? floats_of(args[0]) : NULL;
    if (!values) HAND_OVER;
    Matrix vector = {NULL, Py_SIZE(args[0]), 1, 0, 0, 1};
    PyObject *result = allocate(&vector);
    for (npy_intp index = 0; result && index < vector.rows; index++)
        vector.data[index] = PyFloat_AS_DOUBLE(values[index]);
    return result;
}

ROUTINE(put) {
    Matrix a;
    PyObject **values = count == 3 ? floats_of(args[2]) : NULL;
    PyArrayObject *places = values ? (PyArrayObject *)args[1] : NULL;
    if (!values || !is_changeable(args[0], &a) || !PyArray_CheckExact(args[1]) ||
        PyArray_TYPE(places) != NPY_INTP || !PyArray_ISCARRAY_RO(places) ||
        PyArray_SIZE(places) != Py_SIZE(args[2]))
        HAND_OVER;
    const npy_intp *at = PyArray_DATA(places);
    for (npy_intp index = 0; index < Py_SIZE(args[2]); index++) {
        if (at[index] < 0 || at[index] >= a.rows * a.columns) HAND_OVER;
        a.data[at[index]] = PyFloat_AS_DOUBLE(values[index]);
    }
    Py_RETURN_NONE;
}

#define ENTRY(name) {#name, (PyCFunction)(void (*)(void))name, METH_FASTCALL, NULL}
static PyMethodDef routines[] = {
    ENTRY(add_product), ENTRY(add_scaled), ENTRY(array), ENTRY(assign), ENTRY(back),
    ENTRY(cholesky), ENTRY(copy), ENTRY(diagonal), ENTRY(dot), ENTRY(entry), ENTRY(forward),
    ENTRY(put), ENTRY(scaled), ENTRY(solve), ENTRY(symmetric), ENTRY(transform), {0},
};

static PyObject *bind(PyObject *module, PyObject *args) {
    const char *name;
    PyObject *original;
    if (!PyArg_ParseTuple(args, "sO", &name, &original)) return NULL;
    for (PyMethodDef *routine = routines; routine->ml_name; routine++)
        if (!strcmp(routine->ml_name, name)) return PyCFunction_New(routine, original);
    return PyErr_Format(PyExc_KeyError, "there is no routine %s", name);
}

static PyMethodDef methods[] = {
    {"bind", bind, METH_VARARGS, "Return the routine of that name, standing in for another."}, {0}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "small_matrices", NULL, -1, methods};

PyMODINIT_FUNC PyInit_small_matrices(void) {
    import_array();
    return PyModule_Create(&definition);
}
