/* Solves the problems on standard input. Every array has exactly the size that the solver asks
 * for, so that the sanitisers see any step outside one.
 *
 *     in:   size, rows, soft rows, iterations, rows of the first pass;
 *           then per row: width, low, high, slack, guessed side, entries
 *     out:  the result, y, and each row's side
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "least_distance.c"

#define NEW(count, type) malloc((size_t)(count) * sizeof(type))

static double next(void) {
    double value;
    if (fread(&value, sizeof value, 1, stdin) != 1) exit(0);
    return value;
}

int main(void) {
    for (;;) {
        int size = (int)next(), rows = (int)next(), soft = (int)next();
        int iterations = (int)next(), first = (int)next(), active = size + soft, row, j;
        enum ld_result result = ld_solved;
        struct least_distance p;
        if (active > rows) active = rows;
        p.size = size, p.most_active = active, p.tolerance = 1e-9;
        p.y = NEW(size, double), p.direction = NEW(size, double), p.entries = NEW(rows * size, double);
        p.low = NEW(rows, double), p.high = NEW(rows, double), p.give = NEW(rows, double);
        p.start = NEW(rows + 1, int), p.side = NEW(rows, int), p.order = NEW(active, int);
        p.multiplier = NEW(active, double), p.share = NEW(active, double), p.scratch = NEW(active, double);
        p.factor = NEW((active + 1) * (active + 2) / 2, double);
        ld_clear(&p);
        for (row = 0; row < rows; row++) {
            int width = (int)next(), guess;
            double low = next(), high = next(), slack = next();
            guess = (int)next();
            for (j = 0; j < width; j++) ld_next_row(&p)[j] = next();
            ld_add_row(&p, width, low, high, slack);
            if (guess && row < first) ld_guess(&p, row, guess);
            if (row + 1 == first) ld_settle(&p);
            if ((row + 1 == first || row + 1 == rows) && result == ld_solved) result = ld_solve(&p, iterations);
        }
        printf("%d", (int)result);
        for (j = 0; j < size; j++) printf(" %.17g", p.y[j]);
        for (row = 0; row < rows; row++) printf(" %d", p.side[row] == ld_implied ? 0 : p.side[row]);
        printf("\n");
        free(p.y), free(p.direction), free(p.entries), free(p.low), free(p.high), free(p.give), free(p.start);
        free(p.side), free(p.order), free(p.multiplier), free(p.share), free(p.scratch), free(p.factor);
    }
}
