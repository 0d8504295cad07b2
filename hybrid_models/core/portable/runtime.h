/* What translated Python needs. The structs are laid out as _link.py fills them. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define RECORD(Name)          \
    typedef struct Name Name; \
    typedef struct { Name **at; int64_t size; } Name##List;

typedef struct { double *at; int64_t size; } Numbers;

/* A function with CasADi's C interface, and its arguments. */
typedef struct {
    int (*function)(const double **, double **, long long *, double *, int);
    const double **inputs;
    double **outputs;
    long long *integers;
    double *numbers;
} Call;

static void run(Call *call) {
    call->function(call->inputs, call->outputs, call->integers, call->numbers, 0);
}

static Numbers slice(Numbers whole, int64_t start, int64_t end) {
    Numbers part = {start ? whole.at + start : whole.at, end - start};
    return part;
}

static void copy(Numbers target, Numbers source) {
    if (target.size) memmove(target.at, source.at, (size_t)target.size * sizeof(double));
}

static void fill(Numbers target, double value) {
    for (int64_t k = 0; k < target.size; k++) target.at[k] = value;
}

/* Unlike fmin and fmax, Python's keep a NaN that comes first. */
static double python_min(double a, double b) { return b < a ? b : a; }
static double python_max(double a, double b) { return b > a ? b : a; }

static double ulp(double x) {
    x = fabs(x);
    return isfinite(x) ? nextafter(x, INFINITY) - x : x;
}
