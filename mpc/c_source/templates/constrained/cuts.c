/* With one tangent per point, a cheap input slides far along a curved limit. So each solution is tried on
 * the limit itself, and gets a tangent where it fails, beside those that still bind. A constraint has
 * room for CUTS of those in each hold, after its POINTS. */

/* One hold under a solution. `solved` is its (z, y) in the solver's terms, and `moved` their change from the
 * prediction. */
typedef struct {
    const Leg *leg;
    int k, stage;
    Forms forms;
    double solved[FORM], moved[FORM], points[POINTS][POINT_SIZE], values[POINTS][CONSTRAINTS];
} Trial;

/* The first kind of row that gives way; whether tracker->y is for the new moves and not for their change; and
 * whether the limits are relaxed. */
typedef struct {
    int yielding, afresh, relaxed;
} Try;

static int cut_row(int stage, int c, int cut) { return stage * ROWS + INPUTS + (POINTS + cut) * CONSTRAINTS + c; }

static void try_hold(const ${name}_t *tracker, double t, Trial *trial) {
    const track_t *track = &trial->leg->track;
    const Hold *hold = &tracker->holds[trial->stage];
    int point, which, i;
    input_forms(track, hold, trial->k == 0, &trial->forms);
    state_forms(track, hold, &trial->forms);
    for (point = 0; point < POINTS; point++) {
        double *entry = trial->points[point] + 1, flow[STATES] = {0};
        /* The first hold's points move with its event. Before that, a fast lag would be far off. */
        if (trial->k == 0) flow_at(track, hold, point, flow);
        for (i = 0; i < track->nx; i++) trial->forms.x[point][i][DELAY] += flow[i] * (1 - share_of(point));
        clear(trial->points[point], POINT_SIZE);
        put_point(trial->leg, t, hold, trial->k, point, trial->points[point]);
        for (i = 0; i < track->nx; i++) *entry++ += ld_dot(trial->forms.x[point][i], trial->moved, FORM);
        for (i = 0; i < track->nu; i++) *entry++ += ld_dot(trial->forms.u[i], trial->moved, FORM);
        for (which = 0; mode_rated[hold->mode] && which < 2; which++)
            for (i = 0; i < track->nu; i++) *entry++ += ld_dot(trial->forms.rates[which][i], trial->moved, FORM);
        evaluate(track, 0, trial->points[point], trial->values[point]);
    }
}

/* The point where constraint c is worst, if it is beyond `least` there; or -1. */
static int worst_point(const Hold *hold, const Trial *trial, int c, double least) {
    int worst = -1, point;
    for (point = 0; point < POINTS; point++) {
        double value = isnan(trial->values[point][c]) ? INFINITY : trial->values[point][c];
        if (is_counted(hold, trial->k, point, c) && value > least) worst = point, least = value;
    }
    return worst;
}

/* Drop the cuts of constraint c that no longer bind. Returns a free row if fewer than `most` are left, or
 * -1; and in *given the most by which one has given way, in tolerances. */
static int free_row(${name}_t *tracker, const Trial *trial, int c, int most, double *given) {
    int vacant = -1, cut;
    for (cut = 0; cut < CUTS; cut++) {
        int row = cut_row(trial->stage, c, cut);
        double value = ld_dot(tracker->C + (long)row * ORDER, trial->solved, ORDER) + ld_dot(tracker->D + (long)row * INPUTS, trial->solved + ORDER, INPUTS);
        double excess = tracker->ceiling[row] < INFINITY ? (value - tracker->ceiling[row]) / tracker->cut_tolerance[row] : -INFINITY;
        if (excess > -BINDING) most--, *given = fmax(*given, excess);
        else tracker->ceiling[row] = INFINITY, vacant = row;
    }
    return most > 0 ? vacant : -1;
}

/* Cut constraint c where the trial breaks it most. Returns whether it did. */
static int add_cut(${name}_t *tracker, const Stages *stages, Trial *trial, int c, double tolerance, Try attempt) {
    const track_t *track = &trial->leg->track;
    const Hold *hold = &tracker->holds[trial->stage];
    int place = hold->mode * CONSTRAINTS + c, width = gradient_size(track), i;
    double gradients[CONSTRAINTS * GRADIENT_SIZE] = {0}, form[FORM] = {0}, given = 0, excess, length, unit;
    int row = free_row(tracker, trial, c, constraint_kind[place] >= attempt.yielding ? MOST_SOFT_CUTS : CUTS, &given);
    int point = worst_point(hold, trial, c, CUT_BEYOND * tolerance);
    /* A state moves too little in the coming hold to leave its tangent. */
    if (row < 0 || point < 0 || !(tolerance > 0) || (trial->stage == 0 && !constraint_reads_input[place])) return 0;
    excess = isnan(trial->values[point][c]) ? INFINITY : trial->values[point][c];
    evaluate(track, 1, trial->points[point], gradients);
    move_tangent(track, hold, c, trial->points[point], excess, gradients + c * width, &excess);
    excess += tolerance * (attempt.relaxed || !constraint_reads_input[place] ? -RELAXED : trial->stage ? DEPTH_LATER : DEPTH_NOW);
    gradient_form(track, &trial->forms, point, gradients + c * width, form);
    if (!isfinite(excess + ld_dot(form, form, FORM)) || !(excess > (DEEPER * given + LEAST_CUT) * tolerance)) return 0;
    store(form, tracker->C + (long)row * ORDER, tracker->D + (long)row * INPUTS);
    fill_row(stages, tracker->direction, trial->stage, row % ROWS);
    length = sqrt(ld_dot(tracker->direction, tracker->direction, (trial->stage + 1) * INPUTS));
    unit = fmax(length, tracker->longest[place]);
    if (!(length > FAINT * unit)) return 0;
    for (i = 0; i < FORM; i++) form[i] /= unit;
    store(form, tracker->C + (long)row * ORDER, tracker->D + (long)row * INPUTS);
    tracker->ceiling[row] = ld_dot(form, trial->solved, FORM) - excess / unit;
    tracker->cut_tolerance[row] = tolerance / unit;
    return 1;
}

/* From (z, y) at that stage to z at the next. */
static void advance(const Stages *stages, long stage, double *signals) {
    double next[ORDER] = {0};
    int i;
    multiply(ORDER, ORDER, stages->A + stage * ORDER * ORDER, signals, next);
    multiply(ORDER, INPUTS, stages->B + stage * ORDER * INPUTS, signals + ORDER, next);
    for (i = 0; i < ORDER; i++) signals[i] = next[i];
}

/* Returns how many it added. */
static int add_cuts(${name}_t *tracker, const Rollout *rollout, const Stages *stages, Try attempt) {
    Trial trial;
    int added = 0, c, i;
    clear(trial.solved, FORM), clear(trial.moved, FORM);
    for (trial.leg = rollout->legs; trial.leg < rollout->legs + rollout->count; trial.leg++)
        for (trial.k = 0; trial.k < trial.leg->count; trial.k++) {
            const Hold *hold = &tracker->holds[trial.stage = trial.leg->first + trial.k];
            for (i = 0; i < INPUTS; i++) {
                trial.solved[ORDER + i] = tracker->y[trial.stage * INPUTS + i];
                trial.moved[ORDER + i] = trial.solved[ORDER + i] - attempt.afresh * hold->y[i];
            }
            if (constraint_count(hold->mode)) try_hold(tracker, rollout->sample->t, &trial);
            for (c = 0; c < constraint_count(hold->mode); c++)
                if (constraint_curved[hold->mode * CONSTRAINTS + c])
                    added += add_cut(tracker, stages, &trial, c, tracker->tolerances[trial.leg - rollout->legs][c], attempt);
            advance(stages, trial.stage, trial.solved), advance(stages, trial.stage, trial.moved);
        }
    return added;
}

/* As solve, and with the curved limits themselves. */
static int solve_on_curves(${name}_t *tracker, const Rollout *rollout, const Stages *stages, Try attempt) {
    int passes = CUTS && !rollout->flat_only ? MOST_PASSES : 0, row;
    for (row = 0; CUTS && row < stages->count * ROWS; row++)
        if (row % ROWS >= cut_row(0, 0, 0)) tracker->ceiling[row] = INFINITY;
    while (solve(tracker, stages, rollout->sample->t, attempt.yielding))
        if (!passes-- || !add_cuts(tracker, rollout, stages, attempt)) return 1;
    return 0;
}
