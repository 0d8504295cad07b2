/* The shortest y that keeps  floor <= C z + D y <= ceiling  at every stage of  z+ = A z + B y,  from
 * z = 0. The limits are in the workspace, with ROWS to a stage; z has ORDER entries. */

typedef struct {
    const double *A, *B, *C, *D;
    long first, last; /* stages of the tables; after the last comes itself again, or if CYCLIC stage 0 */
    int count;        /* of the horizon */
} Stages;

static long stage_after(const Stages *stages, int i) {
    long k = stages->first + i;
    return k <= stages->last ? k : CYCLIC ? k % (stages->last + 1) : stages->last;
}

static void multiply(int height, int width, const double *matrix, const double *vector, double *sum) {
    int i, j;
    for (i = 0; i < height; i++) {
        double total = 0;
        for (j = 0; j < width; j++) total += matrix[i * width + j] * vector[j];
        sum[i] += total;
    }
}

/* The rows from that z, or from zero for a null pointer, under the first `moves` stages of y. */
static void respond(const Stages *stages, const double *start, const double *y, int moves, double *rows) {
    double z[ORDER], next[ORDER];
    long k = stages->first;
    int i, j;
    for (j = 0; j < ORDER; j++) z[j] = start ? start[j] : 0;
    for (i = 0; i < stages->count; i++, k = k < stages->last ? k + 1 : CYCLIC ? 0 : k) {
        for (j = 0; j < ORDER; j++) next[j] = 0;
        for (j = 0; j < ROWS; j++) rows[i * ROWS + j] = 0;
        multiply(ROWS, ORDER, stages->C + k * ROWS * ORDER, z, rows + i * ROWS);
        multiply(ORDER, ORDER, stages->A + k * ORDER * ORDER, z, next);
        if (i < moves) {
            multiply(ROWS, INPUTS, stages->D + k * ROWS * INPUTS, y + i * INPUTS, rows + i * ROWS);
            multiply(ORDER, INPUTS, stages->B + k * ORDER * INPUTS, y + i * INPUTS, next);
        }
        for (j = 0; j < ORDER; j++) z[j] = next[j];
    }
}

/* How row r of the i-th stage answers to y up to that stage, by running the stages backwards. */
static void fill_row(const Stages *stages, double *entries, int i, int r) {
    double pull[ORDER], earlier[ORDER];
    long k = stage_after(stages, i);
    int a, b;
    for (a = 0; a < i * INPUTS; a++) entries[a] = 0;
    for (a = 0; a < INPUTS; a++) entries[i * INPUTS + a] = stages->D[(k * ROWS + r) * INPUTS + a];
    for (a = 0; a < ORDER; a++) pull[a] = stages->C[(k * ROWS + r) * ORDER + a];
    while (i--) {
        k = stage_after(stages, i);
        for (a = 0; a < ORDER; a++) earlier[a] = 0;
        for (b = 0; b < ORDER; b++) {
            for (a = 0; a < INPUTS; a++) entries[i * INPUTS + a] += pull[b] * stages->B[(k * ORDER + b) * INPUTS + a];
            for (a = 0; a < ORDER; a++) earlier[a] += pull[b] * stages->A[(k * ORDER + b) * ORDER + a];
        }
        for (a = 0; a < ORDER; a++) pull[a] = earlier[a];
    }
}

/* How far a row with this value is beyond its limits. */
static double beyond(const ${name}_t *tracker, int row, double value) {
    double above = value - tracker->ceiling[row], below = tracker->floor[row] - value;
    return below > above ? below : above;
}

/* A problem with no rows yet. The tracker holds no pointers, so that it can be copied. */
static struct least_distance empty_problem(${name}_t *tracker, const Stages *stages) {
    struct least_distance problem;
    int row;
    problem.size = stages->count * INPUTS, problem.most_active = MOST_ACTIVE, problem.tolerance = TOLERANCE;
    problem.y = tracker->y, problem.direction = tracker->direction;
    problem.entries = tracker->entries, problem.start = tracker->start, problem.side = tracker->side;
    problem.low = tracker->low, problem.high = tracker->high, problem.give = tracker->give;
    problem.order = tracker->order, problem.multiplier = tracker->multiplier, problem.share = tracker->share;
    problem.scratch = tracker->scratch, problem.factor = tracker->factor;
    ld_clear(&problem);
    for (row = 0; row < stages->count * ROWS; row++) tracker->chosen[row] = 0;
    return problem;
}

static int kind_of(const ${name}_t *tracker, int row);

/* Hand a row to the solver, in units of `scale`, with a slack if its kind is `gives` or more. */
static int choose(${name}_t *tracker, const Stages *stages, struct least_distance *problem, int row, int gives, double scale) {
    fill_row(stages, ld_next_row(problem), row / ROWS, row % ROWS);
    tracker->chosen[row] = 1;
    tracker->origin[problem->rows] = row;
    return ld_add_row(problem, (row / ROWS + 1) * INPUTS, tracker->floor[row] / scale, tracker->ceiling[row] / scale,
                      kind_of(tracker, row) >= gives ? SLACK : 0);
}

static void forget(${name}_t *tracker) { tracker->guesses = 0; }

/* Keep the active rows for the next solve, each as its side times one more than its number. */
static void remember(${name}_t *tracker, const struct least_distance *problem, double t) {
    int i;
    for (i = 0; i < problem->active; i++)
        tracker->guess[i] = problem->side[problem->order[i]] * (tracker->origin[problem->order[i]] + 1);
    tracker->guesses = problem->active;
    tracker->guess_time = t;
}

/* Start from the last active rows, which have come nearer by the stages since then. */
static void warm_start(${name}_t *tracker, const Stages *stages, struct least_distance *problem, double t, int gives, double scale) {
    double passed = tracker->guesses ? floor((t - tracker->guess_time) / ${NAME}_DT + 0.5) : 0;
    int i;
    if (!(passed >= 0 && passed < HORIZON)) return;
    /* Nothing is taken on trust, so that even a workspace that was never cleared does no harm. */
    for (i = 0; i < tracker->guesses && i < MOST_ACTIVE; i++) {
        int side = tracker->guess[i] > 0 ? ld_at_low : ld_at_high;
        double row = fabs((double)tracker->guess[i]) - 1 - passed * ROWS;
        if (row >= 0 && row < stages->count * ROWS && !tracker->chosen[(int)row] && beyond(tracker, (int)row, 0) > -FAR * scale)
            ld_guess(problem, choose(tracker, stages, problem, (int)row, gives, scale), side);
    }
    ld_settle(problem);
}

/* Solve with the rows that are broken or nearly so, check the others, and add to them; each pass adds
 * at least one. All is measured against the worst breach at y = 0, so that the tolerance does not
 * depend on units. Returns whether tracker->y is the solution. */
static int solve(${name}_t *tracker, const Stages *stages, double t, int gives) {
    struct least_distance problem = empty_problem(tracker, stages);
    int rows = stages->count * ROWS, row;
    double scale = 0;
    for (row = 0; row < rows; row++) {
        if (isnan(beyond(tracker, row, 0))) return 0;
        scale = fmax(scale, beyond(tracker, row, 0));
    }
    if (scale == 0) {
        forget(tracker);
        return 1;
    }
    warm_start(tracker, stages, &problem, t, gives, scale);
    while (ld_solve(&problem, MOST_ITERATIONS) == ld_solved) {
        double worst = 0;
        respond(stages, 0, tracker->y, problem.width / INPUTS, tracker->excess);
        for (row = 0; row < rows; row++) {
            tracker->excess[row] = beyond(tracker, row, scale * tracker->excess[row]);
            if (isnan(tracker->excess[row])) return 0;
            if (!tracker->chosen[row] && tracker->excess[row] > worst) worst = tracker->excess[row];
        }
        if (worst <= TOLERANCE * scale) {
            remember(tracker, &problem, t);
            for (row = 0; row < problem.width; row++) tracker->y[row] *= scale;
            return 1;
        }
        for (row = 0; row < rows; row++)
            if (!tracker->chosen[row] && tracker->excess[row] > -NEAR * worst) choose(tracker, stages, &problem, row, gives, scale);
    }
    return 0;
}
