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

/* How row r of the i-th stage from k answers to y, by running the stages backwards. */
static void fill_row(double *entries, int width, long k, int i, int r) {
    double pull[STATES], earlier[STATES];
    long stage = stage_after(k, i);
    int a, b;
    for (a = 0; a < width; a++) entries[a] = 0;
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

/* Solve with the chosen rows of the first `stages`; those of kind `gives` or more get a slack. */
static int solve_part(${name}_t *tracker, long k, int stages, int gives) {
    static const DAQPSettings defaults = {
        TOLERANCE, DEFAULT_DUAL_TOL, DEFAULT_ZERO_TOL, DEFAULT_PIVOT_TOL, DEFAULT_PROG_TOL,
        DEFAULT_CYCLE_TOL, MOST_ITERATIONS, DAQP_INF, 0, DEFAULT_ETA, SLACK * SLACK, 0, 0,
        DEFAULT_SING_TOL, DEFAULT_REFACTOR_TOL};
    static const DAQPWorkspace blank;
    DAQPSettings settings = defaults;
    DAQPWorkspace work = blank;
    int width = stages * INPUTS, count = 0, row, j;
    for (row = 0; row < stages * ROWS; row++) {
        long place = stage_after(k, row / ROWS) * ROWS + row % ROWS;
        double *entries = tracker->matrix + count * width, length = 0;
        double high = stage_high[place] - tracker->rows[row], low = stage_low[place] - tracker->rows[row];
        if (!tracker->chosen[row]) continue;
        fill_row(entries, width, k, row / ROWS, row % ROWS);
        for (j = 0; j < width; j++) length += entries[j] * entries[j];
        tracker->sense[count] = stage_kind[place] >= gives ? SOFT : length < DEFAULT_ZERO_TOL ? IMMUTABLE : 0;
        if (tracker->sense[count] == IMMUTABLE && (high < -TOLERANCE || low > TOLERANCE)) return 0;
        length = tracker->sense[count] ? 1 : sqrt(length);
        for (j = 0; j < width; j++) entries[j] /= length;
        tracker->high[count] = fmin(high / length, DAQP_INF);
        tracker->low[count++] = fmax(low / length, -DAQP_INF);
    }
    work.n = width, work.m = count, work.settings = &settings;
    work.M = tracker->matrix, work.dupper = tracker->high, work.dlower = tracker->low;
    work.sense = tracker->sense, work.WS = tracker->active, work.x = work.u = tracker->y;
    work.lam = tracker->vectors[0], work.lam_star = tracker->vectors[1], work.D = tracker->vectors[2];
    work.xldl = tracker->vectors[3], work.zldl = tracker->vectors[4], work.L = tracker->factor;
    reset_daqp_workspace(&work);
    return daqp_ldp(&work) > 0;
}

/* The excess of each row under the first `stages` of y, into tracker->high; returns the largest. */
static double check(${name}_t *tracker, long k, int stages) {
    static const double origin[STATES];
    int row;
    for (row = 0; row < HORIZON * ROWS; row++) tracker->high[row] = tracker->rows[row];
    if (stages) respond(k, origin, tracker->y, stages, tracker->high);
    return excess(k, tracker->high);
}

/* Solve with the rows that are broken or nearly so, check the others, and add to them. Each pass
 * adds a row, so there are at most HORIZON * ROWS. */
static int solve(${name}_t *tracker, long k, int gives) {
    int row, stages = 0;
    for (row = 0; row < HORIZON * ROWS; row++) tracker->chosen[row] = 0;
    for (;;) {
        double worst = 0;
        if (isnan(check(tracker, k, stages))) return 0;
        for (row = 0; row < HORIZON * ROWS; row++)
            if (!tracker->chosen[row] && tracker->high[row] > worst) worst = tracker->high[row];
        if (worst <= TOLERANCE) return stages > 0;
        for (row = 0; row < HORIZON * ROWS; row++)
            if (tracker->chosen[row] || tracker->high[row] > -NEAR * worst) tracker->chosen[row] = 1, stages = row / ROWS + 1;
        if (!solve_part(tracker, k, stages, gives)) return 0;
    }
}

static int law(${name}_t *tracker, const track_t *track, double t, const double *z, double *u) {
    const arc_t *arc = track->arc;
    int stage = stage_at(track, t), i, r, status = ${NAME}_OK;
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
    if (check(tracker, k, 0) <= TOLERANCE) return status;
    /* A row's kind is 0 for an input bound, 1 if hard and 2 if soft: each status frees one more. */
    while (status < ${NAME}_FAILED && !solve(tracker, k, 3 - status)) status++;
    if (status < ${NAME}_FAILED) multiply(INPUTS, INPUTS, stage_W + k * INPUTS * INPUTS, tracker->y, u);
    return status;
}
