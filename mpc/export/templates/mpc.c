/* The MPC: with v = -K z + W y, the shortest y that keeps  low <= C z + D y <= high  at every
 * stage of  z+ = A z + B y.  If y = 0 does, no solver runs. */

static long following(long k) { return PERIODIC && k + 1 == STAGES ? 0 : k < STAGES ? k + 1 : k; }

static void multiply(int height, int width, const double *matrix, const double *vector, double *sum) {
    int i, j;
    for (i = 0; i < height; i++) {
        double total = 0;
        for (j = 0; j < width; j++) total += matrix[i * width + j] * vector[j];
        sum[i] += total;
    }
}

/* Add the rows' response to z at stage k and to the first `moves` entries of y. */
static void respond(long k, const double *start, const double *y, int moves, double *rows) {
    double z[STATES], next[STATES];
    int i, j;
    for (j = 0; j < STATES; j++) z[j] = start[j];
    for (i = 0; i < HORIZON; i++, k = following(k)) {
        for (j = 0; j < STATES; j++) next[j] = 0;
        multiply(ROWS, STATES, stage_C + k * ROWS * STATES, z, rows + i * ROWS);
        multiply(STATES, STATES, stage_A + k * STATES * STATES, z, next);
        if (i < moves) {
            multiply(ROWS, INPUTS, stage_D + k * ROWS * INPUTS, y + i * INPUTS, rows + i * ROWS);
            multiply(STATES, INPUTS, stage_B + k * STATES * INPUTS, y + i * INPUTS, next);
        }
        for (j = 0; j < STATES; j++) z[j] = next[j];
    }
}

/* Turn each row's value into how far it is beyond its limits, and return the largest. */
static double excess(long k, double *rows) {
    double worst = -INFINITY;
    int i, r;
    for (i = 0; i < HORIZON; i++, k = following(k))
        for (r = 0; r < ROWS; r++) {
            double above = rows[i * ROWS + r] - stage_high[k * ROWS + r];
            double below = stage_low[k * ROWS + r] - rows[i * ROWS + r];
            rows[i * ROWS + r] = above > below ? above : below;
            if (!(rows[i * ROWS + r] <= worst)) worst = rows[i * ROWS + r];
        }
    return worst;
}

static long stage_after(long k, int i) { return PERIODIC ? (k + i) % STAGES : k + i < STAGES ? k + i : STAGES; }

/* How row r of the i-th stage from k answers to y up to that stage, by running the stages backwards. */
static void fill_row(double *entries, long k, int i, int r) {
    double pull[STATES], earlier[STATES];
    long stage = stage_after(k, i);
    int a, b;
    for (a = 0; a < i * INPUTS; a++) entries[a] = 0;
    for (a = 0; a < INPUTS; a++) entries[i * INPUTS + a] = stage_D[(stage * ROWS + r) * INPUTS + a];
    for (a = 0; a < STATES; a++) pull[a] = stage_C[(stage * ROWS + r) * STATES + a];
    while (i--) {
        stage = stage_after(k, i);
        for (a = 0; a < STATES; a++) earlier[a] = 0;
        for (b = 0; b < STATES; b++) {
            for (a = 0; a < INPUTS; a++) entries[i * INPUTS + a] += pull[b] * stage_B[(stage * STATES + b) * INPUTS + a];
            for (a = 0; a < STATES; a++) earlier[a] += pull[b] * stage_A[(stage * STATES + b) * STATES + a];
        }
        for (a = 0; a < STATES; a++) pull[a] = earlier[a];
    }
}

/* The excess of each row under the first `stages` of y, into tracker->excess; returns the largest. */
static double check(${name}_t *tracker, long k, int stages) {
    static const double origin[STATES];
    int row;
    for (row = 0; row < HORIZON * ROWS; row++) tracker->excess[row] = tracker->rows[row];
    if (stages) respond(k, origin, tracker->y, stages, tracker->excess);
    return excess(k, tracker->excess);
}

/* A problem with no rows yet. The tracker holds no pointers, so that it can be copied. */
static struct least_distance empty_problem(${name}_t *tracker) {
    struct least_distance problem;
    int row;
    problem.size = HORIZON * INPUTS, problem.most_active = MOST_ACTIVE, problem.tolerance = TOLERANCE;
    problem.y = tracker->y, problem.direction = tracker->direction;
    problem.entries = tracker->entries, problem.start = tracker->start, problem.side = tracker->side;
    problem.low = tracker->low, problem.high = tracker->high, problem.give = tracker->give;
    problem.order = tracker->order, problem.multiplier = tracker->multiplier, problem.share = tracker->share;
    problem.scratch = tracker->scratch, problem.factor = tracker->factor;
    ld_clear(&problem);
    for (row = 0; row < HORIZON * ROWS; row++) tracker->chosen[row] = 0;
    return problem;
}

/* Hand a row of the horizon to the solver, with a slack if its kind is `gives` or more. */
static int choose(${name}_t *tracker, struct least_distance *problem, long k, int row, int gives) {
    long place = stage_after(k, row / ROWS) * ROWS + row % ROWS;
    double *entries = ld_next_row(problem), slack = stage_kind[place] >= gives ? SLACK : 0;
    int width = (row / ROWS + 1) * INPUTS;
    fill_row(entries, k, row / ROWS, row % ROWS);
    /* No input could be large enough to move a hard row as short as this. */
    if (slack == 0 && ld_dot(entries, entries, width) < DEPENDENT) width = 0;
    tracker->chosen[row] = 1;
    tracker->origin[problem->rows] = row;
    return ld_add_row(problem, width, stage_low[place] - tracker->rows[row], stage_high[place] - tracker->rows[row], slack);
}

static void forget(${name}_t *tracker) { tracker->guesses = 0; }

/* Keep the active rows for the next step, each as its side times one more than its number. */
static void remember(${name}_t *tracker, const struct least_distance *problem, double t) {
    int i;
    for (i = 0; i < problem->active; i++)
        tracker->guess[i] = problem->side[problem->order[i]] * (tracker->origin[problem->order[i]] + 1);
    tracker->guesses = problem->active;
    tracker->guess_time = t;
}

/* Start from the last step's active rows, which have come nearer by the stages since then. */
static void warm_start(${name}_t *tracker, struct least_distance *problem, long k, double t, int gives) {
    double passed = tracker->guesses ? floor((t - tracker->guess_time) / ${NAME}_DT + 0.5) : 0;
    int i;
    if (!(passed >= 0 && passed < HORIZON)) return;
    /* Nothing is taken on trust, so that even a workspace that was never cleared does no harm. */
    for (i = 0; i < tracker->guesses && i < MOST_ACTIVE; i++) {
        int side = tracker->guess[i] > 0 ? ld_at_low : ld_at_high;
        double row = fabs((double)tracker->guess[i]) - 1 - passed * ROWS;
        if (row >= 0 && row < HORIZON * ROWS && !tracker->chosen[(int)row])
            ld_guess(problem, choose(tracker, problem, k, (int)row, gives), side);
    }
    ld_settle(problem);
}

/* Solve with the rows that are broken or nearly so, check the others, and add to them. Each pass
 * adds a row, so there are at most HORIZON * ROWS. */
static int solve(${name}_t *tracker, long k, double t, int gives) {
    struct least_distance problem = empty_problem(tracker);
    warm_start(tracker, &problem, k, t, gives);
    while (ld_solve(&problem, MOST_ITERATIONS) == ld_solved) {
        double worst = 0;
        int row;
        if (isnan(check(tracker, k, problem.width / INPUTS))) return 0;
        for (row = 0; row < HORIZON * ROWS; row++)
            if (!tracker->chosen[row] && tracker->excess[row] > worst) worst = tracker->excess[row];
        if (worst <= TOLERANCE) {
            remember(tracker, &problem, t);
            return problem.rows > 0; /* only a NaN is neither within its limits nor beyond them */
        }
        for (row = 0; row < HORIZON * ROWS; row++)
            if (!tracker->chosen[row] && tracker->excess[row] > -NEAR * worst) choose(tracker, &problem, k, row, gives);
    }
    return 0;
}

static int has_kind(long k, int kind) {
    int i, r;
    for (i = 0; i < HORIZON; i++, k = following(k))
        for (r = 0; r < ROWS; r++)
            if (stage_kind[k * ROWS + r] == kind) return 1;
    return 0;
}

/* Find y, letting first nothing give way, then the soft rows, then the hard ones too. */
static int correct(${name}_t *tracker, long k, double t) {
    if (solve(tracker, k, t, SOFT + 1)) return ${NAME}_OK;
    if (has_kind(k, SOFT) && solve(tracker, k, t, SOFT)) return ${NAME}_SOFTENED;
    if (has_kind(k, HARD) && solve(tracker, k, t, HARD)) return ${NAME}_INFEASIBLE;
    return ${NAME}_FAILED;
}

static int law(${name}_t *tracker, const track_t *track, double t, const double *z, double *u) {
    const arc_t *arc = track->arc;
    int stage = stage_at(track, t), i, r, status;
    long k = arc->first_stage + stage, later = k;
    double change[INPUTS], lag = 0, *rows = tracker->rows;
    for (i = 0; i < HORIZON * ROWS; i++) rows[i] = 0;
    for (i = 0; i < INPUTS; i++) change[i] = u[i] - stage_inputs[k * INPUTS + i];
    respond(k, z, change, 0, rows);
    multiply(ROWS, INPUTS, stage_direct + k * ROWS * INPUTS, change, rows);
    if (stage < arc->stages)
        lag = fmin(fmax(t - track->delay, arc->earliest), arc->latest) - arc->start - stage * ((arc->end - arc->start) / arc->stages);
    for (i = 0; DRIFTS && i < HORIZON && (!RESTART_CLOCK || i < arc->stages - stage); i++, later = following(later))
        for (r = 0; r < ROWS; r++)
            rows[i * ROWS + r] += lag * (stage_drift[(later * ROWS + r) * 2] + lag * stage_drift[(later * ROWS + r) * 2 + 1]);
    for (i = 0; i < INPUTS; i++) u[i] = rows[i] + stage_inputs[k * INPUTS + i];
    if (check(tracker, k, 0) <= TOLERANCE) {
        forget(tracker);
        return ${NAME}_OK;
    }
    status = correct(tracker, k, t);
    if (status != ${NAME}_FAILED) multiply(INPUTS, INPUTS, stage_W + k * INPUTS * INPUTS, tracker->y, u);
    return status;
}
