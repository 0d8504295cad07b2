/* The same small computation at many points. This is compiled once, and serves every model.
 * No operations are fused or reordered, so the numbers are those of CasADi's interpreter.
 * The work space and the matrix are aligned to 64 bytes.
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

typedef double Four __attribute__((vector_size(32), may_alias));
typedef int64_t Bits __attribute__((vector_size(32)));

/* a, b, c and the result are places in the work space, each of LANES numbers. */
typedef struct { int32_t code, a, b, c, result; } Instruction;

#define FOURS(place) ((Four *)(work + (place)))
#define ONE_BY_ONE(code, value) \
    case code: \
        for (int k = 0; k < LANES; k++) { \
            double a = work[next->a + k], b = work[next->b + k]; \
            work[next->result + k] = value; \
        } \
        break;

/* Nearly all are +-a b +-c, with the codes -4 to -1: one branch, which is never mispredicted. */
INLINED void execute(const Instruction *next, const Instruction *end, double *work) {
    static const Bits signs[2] = {{0}, {INT64_MIN, INT64_MIN, INT64_MIN, INT64_MIN}};
    for (; next < end; next++) {
        if (__builtin_expect(next->code < 0, 1)) {
            const Four *a = FOURS(next->a), *b = FOURS(next->b), *c = FOURS(next->c);
            Four *result = FOURS(next->result);
            Bits first = signs[next->code & 1], second = signs[(next->code & 2) / 2];
            _Pragma("GCC unroll 8") for (int k = 0; k < LANES / 4; k++)
                result[k] = (Four)((Bits)(a[k] * b[k]) ^ first) + (Four)((Bits)c[k] ^ second);
            continue;
        }
        switch (next->code) {
            ONE_BY_ONE(OP_DIV, a / b)
            ONE_BY_ONE(OP_INV, 1 / a)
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

WIDE static void execute_wide(const Instruction *next, const Instruction *end, double *work) {
    execute(next, end, work);
}

/* Each of the arrays has a row per point. The inputs come first, and so do their places in work. */
void evaluate(int64_t count, int64_t length, const Instruction *instructions, double *work,
              int64_t inputs, int64_t all, const int64_t *sizes, double *const *arrays) {
    for (int64_t first = 0; first < count; first += LANES) {
        int64_t used = count - first < LANES ? count - first : LANES;
        double *place = work;
        for (int64_t i = 0; i < inputs; place += LANES * sizes[i++])
            for (int64_t k = 0; k < LANES; k++) {
                const double *row = arrays[i] + sizes[i] * (first + (k < used ? k : 0));
                for (int64_t j = 0; j < sizes[i]; j++) place[LANES * j + k] = row[j];
            }
        if (HAS_WIDE) execute_wide(instructions, instructions + length, work);
        else execute(instructions, instructions + length, work);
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

/* Whole fours of a row, so a few entries ahead of ``from`` change too. */
INLINED void subtract(double *row, double factor, const double *other, int64_t from, int64_t to) {
    for (int64_t j = from / 4; j < to / 4; j++) ((Four *)row)[j] -= factor * ((Four *)other)[j];
}

/* Gaussian elimination with exchanges of rows turns [K B] into [. K^-1 B]. Zeros cost nothing. */
INLINED void eliminate(double *matrix, int64_t n, int64_t right, int64_t width) {
    double *end = matrix + n * width;
    for (int64_t k = 0; k < n; k++) {
        double *pivot = matrix + k * width, *best = pivot, largest = 10 * fabs(pivot[k]);
        for (double *row = pivot + width; row < end; row += width) /* needless exchanges fill in */
            if (fabs(row[k]) > largest) best = row, largest = fabs(row[k]);
        double inverse = 1 / best[k];
        for (int64_t j = k / 4; j < width / 4; j++) {
            Four scaled = ((Four *)best)[j] * inverse;
            ((Four *)best)[j] = ((Four *)pivot)[j], ((Four *)pivot)[j] = scaled;
        }
        for (double *row = pivot + width; row < end; row += width)
            if (row[k] != 0) subtract(row, row[k], pivot, k, width);
    }
    for (int64_t k = n - 1; k > 0; k--)
        for (double *row = matrix; row < matrix + k * width; row += width)
            if (row[k] != 0) subtract(row, row[k], matrix + k * width, right, width);
}

WIDE static void eliminate_wide(double *matrix, int64_t n, int64_t right, int64_t width) {
    eliminate(matrix, n, right, width);
}

/* At each point, the nonzeros of [K B] have these places, counted along the rows. B begins in the
 * column ``right``, which like the width is a multiple of four. */
void solve(int64_t count, int64_t n, int64_t right, int64_t width, int64_t entries,
           const int64_t *places, const double *nonzeros, double *matrix, double *solutions) {
    for (int64_t point = 0; point < count; point++) {
        memset(matrix, 0, sizeof(double) * n * width);
        for (int64_t i = 0; i < entries; i++) matrix[places[i]] = *nonzeros++;
        if (HAS_WIDE) eliminate_wide(matrix, n, right, width);
        else eliminate(matrix, n, right, width);
        for (int64_t k = 0; k < n; k++, solutions += width - right)
            memcpy(solutions, matrix + k * width + right, sizeof(double) * (width - right));
    }
}
