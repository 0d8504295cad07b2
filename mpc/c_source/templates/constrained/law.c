/* The MPC with constraints on states, on rates, or on several signals at once: predict, examine, find the
 * shortest moves, and predict again. The first prediction is the plain LQR's, and the status is that of
 * the last one. */

static int kind_of(const ${name}_t *tracker, int row) {
    int c = constraint_of(tracker, row);
    return c < 0 ? BOUND : constraint_kind[c];
}

static int has_kind(const ${name}_t *tracker, const Stages *stages, int kind) {
    int row;
    for (row = 0; row < stages->count * ROWS; row++)
        if (kind_of(tracker, row) == kind) return 1;
    return 0;
}

/* Exchange the ceilings with those in tracker->room. */
static void swap_ceilings(${name}_t *tracker, const Stages *stages) {
    int row;
    for (row = 0; row < stages->count * ROWS; row++) {
        double ceiling = tracker->ceiling[row];
        tracker->ceiling[row] = tracker->room[row], tracker->room[row] = ceiling;
    }
}

/* tracker->y += the moves that the holds have. */
static void add_present_moves(${name}_t *tracker, const Stages *stages) {
    int k;
    for (k = 0; k < stages->count * INPUTS; k++) tracker->y[k] += tracker->holds[k / INPUTS].y[k % INPUTS];
}

/* Turn the limits of the moves' change into those of the moves themselves. */
static void start_afresh(${name}_t *tracker, const Stages *stages) {
    int row;
    clear(tracker->y, stages->count * INPUTS);
    add_present_moves(tracker, stages);
    respond(stages, 0, tracker->y, stages->count, tracker->excess);
    for (row = 0; row < stages->count * ROWS; row++) tracker->floor[row] += tracker->excess[row], tracker->ceiling[row] += tracker->excess[row];
}

/* Moves that keep the rows, or failing that limits that yield by less than their tolerance. They are the
 * shortest if `afresh`, and otherwise the nearest to the present ones: always starting over would go
 * round in circles on a curved constraint. */
static int keep_rows(${name}_t *tracker, const Rollout *rollout, const Stages *stages, int afresh) {
    Try attempt = {NO_KIND, 0, 0};
    int row, solved;
    attempt.afresh = afresh;
    if (afresh) start_afresh(tracker, stages);
    if (!(solved = solve_on_curves(tracker, rollout, stages, attempt))) {
        for (row = 0; row < stages->count * ROWS; row++) tracker->room[row] += tracker->ceiling[row];
        swap_ceilings(tracker, stages);
        attempt.relaxed = 1;
        solved = solve_on_curves(tracker, rollout, stages, attempt);
        swap_ceilings(tracker, stages);
    }
    if (!afresh && solved) add_present_moves(tracker, stages);
    return solved;
}

/* After that has failed: the shortest moves with one kind of row after another giving way, the softest first.
 * The ends of the holds then say enough, and far fewer rows are held at once; but not in the coming hold, nor
 * where a step may come between the ends. */
static int give_way(${name}_t *tracker, const Rollout *rollout, const Stages *stages, int afresh) {
    Try attempt = {SOFT, 0, 0};
    int row;
    /* Braking a little harder in each round is what moves a step out of the way. */
    attempt.afresh = afresh || !HAS_STEPS;
    if (attempt.afresh && !afresh) start_afresh(tracker, stages);
    for (; attempt.yielding > BOUND; attempt.yielding--) {
        if (!has_kind(tracker, stages, attempt.yielding)) continue;
        for (row = ROWS; row < stages->count * ROWS; row++) {
            int point = (row % ROWS - INPUTS) / CONSTRAINTS;
            if (kind_of(tracker, row) < attempt.yielding || constraint_steps[constraint_of(tracker, row)]) continue;
            if (point > 0 && point < POINTS - 1) tracker->ceiling[row] = INFINITY;
        }
        if (!solve_on_curves(tracker, rollout, stages, attempt)) continue;
        if (!attempt.afresh) add_present_moves(tracker, stages);
        return 1;
    }
    return 0;
}

/* Whether the solution is within that share of the moves that the holds already have. */
static int is_settled(const ${name}_t *tracker, const Stages *stages, double share) {
    double change = 0, size = 0;
    int k;
    for (k = 0; k < stages->count * INPUTS; k++) {
        double step = tracker->y[k] - tracker->holds[k / INPUTS].y[k % INPUTS];
        change += step * step, size += tracker->y[k] * tracker->y[k];
    }
    return change <= share * share * size;
}

/* A prediction's first input, and its cost beyond that of the plain LQR. */
typedef struct {
    Verdict verdict;
    double u[INPUTS], cost;
} Judged;

static Judged predict_and_judge(${name}_t *tracker, Rollout *rollout, int solvable) {
    const Leg *last;
    Judged judged;
    int k;
    predict(tracker, rollout);
    judged.verdict = examine(tracker, rollout, solvable);
    for (k = 0; k < INPUTS; k++) judged.u[k] = tracker->holds[0].u[k];
    last = &rollout->legs[rollout->count - 1];
    for (judged.cost = 0, k = 0; k < last->first + last->count; k++) judged.cost += ld_dot(tracker->holds[k].y, tracker->holds[k].y, INPUTS);
    return judged;
}

/* From the present prediction, which is `start`: the last that keeps the constraints; failing that, the last of all. */
static Judged search(${name}_t *tracker, Rollout *rollout, Judged start, int flat_first) {
    Judged best = start, judged;
    int rounds, settled, solvable;
    best.verdict.status = ${NAME}_FAILED, best.verdict.worst = INFINITY;
    for (rounds = 0; rounds < MOST_ROUNDS; rounds++) {
        Stages stages;
        rollout->flat_only = rounds < flat_first;
        stages = linearize(tracker, rollout);
        solvable = keep_rows(tracker, rollout, &stages, rounds <= flat_first);
        if (!solvable && !give_way(tracker, rollout, &stages, rounds <= flat_first)) break;
        settled = !rollout->flat_only && is_settled(tracker, &stages, solvable ? SETTLED : SETTLED_SOFTLY);
        judged = predict_and_judge(tracker, rollout, solvable && !rollout->flat_only);
        if (judged.verdict.worst <= 1 || best.verdict.worst > 1) best = judged;
        if (judged.verdict.worst <= ENOUGH || (settled && (!solvable || judged.verdict.status == ${NAME}_OK))) break;
    }
    return best;
}

static int law(${name}_t *tracker, const track_t *track, const Sample *sample, double *u) {
    Rollout rollout = {0};
    Judged best;
    int i;
    rollout.sample = sample, rollout.tracks = 1, rollout.legs[0].track = *track;
    best = predict_and_judge(tracker, &rollout, 0);
    if (best.verdict.worst <= ACCEPTED) {
        forget(tracker);
    } else {
        /* The plain LQR may go where no bounded input could, and a tangent from there would mislead. */
        best = search(tracker, &rollout, best, HAS_CURVES && best.verdict.saturates);
        if (HAS_STEPS && best.verdict.worst <= ENOUGH) {
            /* That plan may keep the strict side of a step which it no longer comes near. */
            Judged other = search(tracker, &rollout, best, 0);
            if (other.verdict.worst <= ENOUGH && other.cost < best.cost) best = other;
        }
    }
    for (i = 0; i < track->nu; i++) u[i] = best.u[i];
    return best.verdict.status;
}
