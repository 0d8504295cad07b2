/* The same small computation at many points. This is compiled once, and serves every model.
 * No operations are fused or reordered, so the numbers are those of CasADi's interpreter.
 * The names OP_... and LANES are defined ahead of this text. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define WIDE __attribute__((target("avx2")))
#define HAS_WIDE __builtin_cpu_supports("avx2")
#else
#define WIDE
#define HAS_WIDE 0
#endif
#define INLINED static inline __attribute__((always_inline))

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

#define AT(p, k) (*(Four *)((p) + 4 * (k)))
#define BY_FOURS(code, value) \
    case code: \
        _Pragma("GCC unroll 8") for (int k = 0; k < LANES / 4; k++) { \
            Four a = AT(left, k), b = AT(right, k); \
            AT(result, k) = value; \
        } \
        break;
#define ONE_BY_ONE(code, value) \
    case code: \
        for (int k = 0; k < LANES; k++) { \
            double a = left[k], b = right[k]; \
            result[k] = value; \
        } \
        break;

/* An instruction is its code and the places of two operands and a result, each of LANES numbers. */
INLINED void execute(const int32_t *next, const int32_t *end, double *work) {
    for (; next < end; next += 4) {
        const double *left = work + next[1], *right = work + next[2];
        double *result = work + next[3];
        switch (next[0]) {
            BY_FOURS(OP_ASSIGN, a)
            BY_FOURS(OP_ADD, a + b)
            BY_FOURS(OP_SUB, a - b)
            BY_FOURS(OP_MUL, a * b)
            BY_FOURS(OP_DIV, a / b)
            BY_FOURS(OP_NEG, -a)
            BY_FOURS(OP_INV, 1.0 / a)
            ONE_BY_ONE(OP_SQRT, sqrt(a))
            ONE_BY_ONE(OP_SIN, sin(a))
            ONE_BY_ONE(OP_COS, cos(a))
            ONE_BY_ONE(OP_TAN, tan(a))
            ONE_BY_ONE(OP_ASIN, asin(a))
            ONE_BY_ONE(OP_ACOS, acos(a))
            ONE_BY_ONE(OP_ATAN, atan(a))
            ONE_BY_ONE(OP_ATAN2, atan2(a, b))
            ONE_BY_ONE(OP_TANH, tanh(a))
            ONE_BY_ONE(OP_EXP, exp(a))
            ONE_BY_ONE(OP_LOG, log(a))
            ONE_BY_ONE(OP_POW, pow(a, b))
            ONE_BY_ONE(OP_FABS, fabs(a))
            ONE_BY_ONE(OP_FMIN, fmin(a, b))
            ONE_BY_ONE(OP_FMAX, fmax(a, b))
            ONE_BY_ONE(OP_SIGN, a < 0 ? -1 : a > 0 ? 1 : a)
            ONE_BY_ONE(OP_LT, a < b)
            ONE_BY_ONE(OP_LE, a <= b)
            ONE_BY_ONE(OP_NOT, !a)
            ONE_BY_ONE(OP_IF_ELSE_ZERO, a ? b : 0)
        }
    }
}

WIDE static void execute_wide(const int32_t *next, const int32_t *end, double *work) {
    execute(next, end, work);
}

/* Each of the arrays has a row per point. The inputs come first, and so do their places in work. */
void evaluate(int64_t count, int64_t length, const int32_t *instructions, double *work,
              int64_t inputs, int64_t all, const int64_t *sizes, double *const *arrays) {
    for (int64_t first = 0; first < count; first += LANES) {
        int64_t used = count - first < LANES ? count - first : LANES;
        double *place = work;
        for (int64_t i = 0; i < inputs; place += LANES * sizes[i++])
            for (int64_t k = 0; k < LANES; k++) {
                const double *row = arrays[i] + sizes[i] * (first + (k < used ? k : 0));
                for (int64_t j = 0; j < sizes[i]; j++) place[LANES * j + k] = row[j];
            }
        if (HAS_WIDE) execute_wide(instructions, instructions + 4 * length, work);
        else execute(instructions, instructions + 4 * length, work);
        for (int64_t i = inputs; i < all; place += LANES * sizes[i++])
            for (int64_t block = 0; block < sizes[i]; block += 64) { /* which stays in the cache */
                int64_t end = block + 64 < sizes[i] ? block + 64 : sizes[i];
                for (int64_t k = 0; k < used; k++) {
                    double *row = arrays[i] + sizes[i] * (first + k);
                    for (int64_t j = block; j < end; j++) row[j] = place[LANES * j + k];
                }
            }
    }
}

INLINED void subtract(double *row, double factor, const double *other, int64_t from, int64_t to) {
    for (; from + 4 <= to; from += 4) AT(row + from, 0) -= factor * AT(other + from, 0);
    for (; from < to; from++) row[from] -= factor * other[from];
}

/* Gaussian elimination with exchanges of rows turns [K B] into [. K^-1 B]. Zeros cost nothing. */
INLINED void eliminate(double *matrix, int64_t n, int64_t width) {
    for (int64_t k = 0; k < n; k++) {
        double *pivot = matrix + k * width, *best = pivot;
        for (double *row = pivot + width; row < matrix + n * width; row += width)
            if (fabs(row[k]) > fabs(best[k])) best = row;
        for (int64_t j = k; best != pivot && j < width; j++) {
            double kept = pivot[j];
            pivot[j] = best[j], best[j] = kept;
        }
        double inverse = 1 / pivot[k];
        for (int64_t j = k + 1; j < width; j++) pivot[j] *= inverse;
        for (double *row = pivot + width; row < matrix + n * width; row += width)
            if (row[k] != 0) subtract(row, row[k], pivot, k + 1, width);
    }
    for (int64_t k = n - 1; k > 0; k--)
        for (double *row = matrix; row < matrix + k * width; row += width)
            if (row[k] != 0) subtract(row, row[k], matrix + k * width, n, width);
}

WIDE static void eliminate_wide(double *matrix, int64_t n, int64_t width) {
    eliminate(matrix, n, width);
}

/* At each point, [K B] has its nonzeros at these places, counted along the rows. */
void solve(int64_t count, int64_t n, int64_t width, int64_t entries, const int64_t *places,
           const double *nonzeros, double *matrix, double *solutions) {
    for (int64_t point = 0; point < count; point++) {
        memset(matrix, 0, sizeof(double) * n * width);
        for (int64_t i = 0; i < entries; i++) matrix[places[i]] = *nonzeros++;
        if (HAS_WIDE) eliminate_wide(matrix, n, width);
        else eliminate(matrix, n, width);
        for (int64_t k = 0; k < n; k++, solutions += width - n)
            memcpy(solutions, matrix + k * width + n, sizeof(double) * (width - n));
    }
}
