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

/* One past the last stage, from `first` on, that breaks a limit; 0 if none does. */
static int last_broken(long k, int first, const double *rows) {
    int i, r, last = 0;
    for (i = 0; i < HORIZON; i++, k = following(k))
        for (r = 0; r < ROWS; r++) {
            double value = rows[i * ROWS + r];
            if (i >= first && !(value <= stage_high[k * ROWS + r] + TOLERANCE && value >= stage_low[k * ROWS + r] - TOLERANCE))
                last = i + 1;
        }
    return last;
}

static void fill_matrix(double *matrix, long k, int stages) {
    int width = stages * INPUTS, i, j, a, r;
    for (i = 0; i < stages * ROWS * width; i++) matrix[i] = 0;
    for (j = 0; j < stages; j++, k = following(k))
        for (a = 0; a < INPUTS; a++) {
            double z[STATES], *column = matrix + j * INPUTS + a;
            long later = following(k);
            for (r = 0; r < ROWS; r++) column[(j * ROWS + r) * width] = stage_D[(k * ROWS + r) * INPUTS + a];
            for (r = 0; r < STATES; r++) z[r] = stage_B[(k * STATES + r) * INPUTS + a];
            for (i = j + 1; i < stages; i++, later = following(later)) {
                double rows[ROWS] = {0}, next[STATES] = {0};
                multiply(ROWS, STATES, stage_C + later * ROWS * STATES, z, rows);
                multiply(STATES, STATES, stage_A + later * STATES * STATES, z, next);
                for (r = 0; r < ROWS; r++) column[(i * ROWS + r) * width] = rows[r];
                for (r = 0; r < STATES; r++) z[r] = next[r];
            }
        }
}

/* Solve over the first `stages`, with a slack on each row whose kind is at least `gives`. */
static int solve_part(${name}_t *tracker, long k, int stages, int gives) {
    static const DAQPSettings defaults = {
        TOLERANCE, DEFAULT_DUAL_TOL, DEFAULT_ZERO_TOL, DEFAULT_PIVOT_TOL, DEFAULT_PROG_TOL,
        DEFAULT_CYCLE_TOL, MOST_ITERATIONS, DAQP_INF, 0, DEFAULT_ETA, SLACK * SLACK, 0, 0,
        DEFAULT_SING_TOL, DEFAULT_REFACTOR_TOL};
    static const DAQPWorkspace blank;
    DAQPSettings settings = defaults;
    DAQPWorkspace work = blank;
    int width = stages * INPUTS, i, r, j;
    fill_matrix(tracker->matrix, k, stages);
    for (i = 0; i < stages; i++, k = following(k))
        for (r = 0; r < ROWS; r++) {
            int row = i * ROWS + r, soft = stage_kind[k * ROWS + r] >= gives;
            double *entries = tracker->matrix + row * width, length = 0;
            double high = stage_high[k * ROWS + r] - tracker->rows[row];
            double low = stage_low[k * ROWS + r] - tracker->rows[row];
            for (j = 0; j < width; j++) length += entries[j] * entries[j];
            tracker->sense[row] = soft ? SOFT : length < DEFAULT_ZERO_TOL ? IMMUTABLE : 0;
            if (tracker->sense[row] == IMMUTABLE && (high < -TOLERANCE || low > TOLERANCE)) return 0;
            length = tracker->sense[row] ? 1 : sqrt(length);
            for (j = 0; j < width; j++) entries[j] /= length;
            tracker->high[row] = fmin(high / length, DAQP_INF);
            tracker->low[row] = fmax(low / length, -DAQP_INF);
        }
    work.n = width, work.m = stages * ROWS, work.settings = &settings;
    work.M = tracker->matrix, work.dupper = tracker->high, work.dlower = tracker->low;
    work.sense = tracker->sense, work.WS = tracker->active, work.x = work.u = tracker->y;
    work.lam = tracker->vectors[0], work.lam_star = tracker->vectors[1], work.D = tracker->vectors[2];
    work.xldl = tracker->vectors[3], work.zldl = tracker->vectors[4], work.L = tracker->factor;
    reset_daqp_workspace(&work);
    return daqp_ldp(&work) > 0;
}

/* y is zero after the last active row, so solve up to there, check the rest, and grow. */
static int solve(${name}_t *tracker, long k, int needed, int gives) {
    static const double origin[STATES];
    int i;
    while (needed) {
        int stages = needed + needed / 4 + 2 < HORIZON ? needed + needed / 4 + 2 : HORIZON;
        if (!solve_part(tracker, k, stages, gives)) return 0;
        for (i = 0; i < HORIZON * ROWS; i++) tracker->high[i] = tracker->rows[i];
        respond(k, origin, tracker->y, stages, tracker->high);
        needed = last_broken(k, stages, tracker->high);
    }
    return 1;
}

static int law(${name}_t *tracker, const leg_t *leg, double t, const double *z, double *u) {
    const arc_t *arc = leg->arc;
    int stage = stage_at(leg, t), i, r, needed, status = ${NAME}_OK;
    long k = arc->first_stage + stage, later = k;
    double change[INPUTS], lag = 0, *rows = tracker->rows;
    for (i = 0; i < HORIZON * ROWS; i++) rows[i] = 0;
    for (i = 0; i < INPUTS; i++) change[i] = u[i] - stage_inputs[k * INPUTS + i];
    respond(k, z, change, 0, rows);
    multiply(ROWS, INPUTS, stage_direct + k * ROWS * INPUTS, change, rows);
    if (stage < arc->stages)
        lag = fmin(fmax(t - leg->delay, arc->earliest), arc->latest) - arc->start - stage * ((arc->end - arc->start) / arc->stages);
    for (i = 0; DRIFTS && i < HORIZON && (!RESTART_CLOCK || i < arc->stages - stage); i++, later = following(later))
        for (r = 0; r < ROWS; r++)
            rows[i * ROWS + r] += lag * (stage_drift[(later * ROWS + r) * 2] + lag * stage_drift[(later * ROWS + r) * 2 + 1]);
    for (i = 0; i < INPUTS; i++) u[i] = rows[i] + stage_inputs[k * INPUTS + i];
    needed = last_broken(k, 0, rows);
    if (!needed) return status;
    /* A row's kind is 0 for an input bound, 1 if hard and 2 if soft: each status frees one more. */
    while (status < ${NAME}_FAILED && !solve(tracker, k, needed, 3 - status)) status++;
    if (status < ${NAME}_FAILED) multiply(INPUTS, INPUTS, stage_W + k * INPUTS * INPUTS, tracker->y, u);
    return status;
}
