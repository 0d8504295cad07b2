/* A prediction's constraints c <= 0, at the POINTS of each hold. Between two points c is taken to be a
 * parabola. A point is (t, x, u), then both rates if its mode's constraints read any, then the (t, x)
 * of the points before and after if they have steps. */

typedef struct {
    double worst; /* the largest breach, as a share of its tolerance */
    int status, saturates;
} Verdict;

static int constraint_count(int mode) { return mode_constraints[mode]; }

/* Whether that constraint says something new at that point of the leg's k-th hold. */
static int is_counted(const Hold *hold, int k, int point, int c) {
    int place = hold->mode * CONSTRAINTS + c;
    if (constraint_second[place] && !hold->twofold) return 0;
    return point ? constraint_varies[place] : k == 0 || constraint_reads_input[place];
}

static double *put_place(const track_t *track, double t, const Hold *hold, int point, double *entries) {
    int i;
    *entries++ = t + (hold->start + hold->length * share_of(point));
    for (i = 0; i < track->nx; i++) *entries++ = hold->x[point][i] + track->periods * track->arc->advance[i];
    return entries;
}

static void put_point(const Leg *leg, double t, const Hold *hold, int k, int point, double *entries) {
    const track_t *track = &leg->track;
    double *own = entries, *after;
    int last = POINTS - 1, i, which;
    entries = put_place(track, t, hold, point, entries);
    for (i = 0; i < track->nu; i++) *entries++ = hold->u[i];
    for (which = 0; mode_rated[hold->mode] && which < 2; which++)
        for (i = 0; i < track->nu; i++) *entries++ = (hold->u[i] - hold->previous[which][i]) / ${NAME}_DT;
    if (!mode_stepped[hold->mode]) return;
    after = point || !k ? put_place(track, t, hold, point - (point > 0), entries) : put_place(track, t, hold - 1, last - 1, entries);
    if (point < last || k == leg->count - 1) put_place(track, t, hold, point + (point < last), after);
    else put_place(track, t, hold + 1, 1, after);
    /* A step in time often falls right on a point, and rounding must not decide from when on it is kept. */
    *entries += SHORT_OF * (*own - *entries);
    *after += SHORT_OF * (*own - *after);
}

/* The most that c reaches since the point before, and c with a margin that leaves room for such a peak. */
static void read_point(const Hold *hold, int point, int c, double *peak, double *target) {
    double bends[POINTS - 2], bend, steepness, inside, fall, lift;
    int shoots = constraint_shoots[hold->mode * CONSTRAINTS + c], i;
    *peak = *target = hold->values[point][c];
    if (!point) return;
    for (i = 0; i < POINTS - 2; i++)
        bends[i] = (hold->values[i + 1][c] - hold->values[i][c]) - (hold->values[i + 2][c] - hold->values[i + 1][c]);
    /* The median. A step, a fast transient or an oscillation is no parabola: its three bends disagree. */
    bend = fmax(fmin(bends[0], bends[1]), fmin(fmax(bends[0], bends[1]), bends[2]));
    bend = fmax(shoots ? SHARPER * bend : fmin(bend, AGREEMENT * fmin(fmin(bends[0], bends[1]), bends[2])), 0);
    steepness = fabs(hold->values[point][c] - hold->values[point - 1][c]);
    inside = bend / 2 - steepness;
    if (inside > 0) *peak = fmax(*peak, hold->values[point - 1][c]) + inside * inside / (2 * bend + 1e-300);
    *target += fmin(fmax(3 * bend - steepness, 0), bend) / 8;
    if (point > 2 || !shoots) return;
    /* A fast state may shoot up after the input's step and sink again. The later points, traced back, bound that. */
    fall = hold->values[point][c] - hold->values[point + 1][c];
    lift = point == 1 ? fall - 1.5 * fmin(bends[1], 0) : fmin(fall / 2, bends[1] / 2.5);
    lift = fmin(lift, AGREEMENT * (bends[0] - 2 * fmax(bends[1], 0)));
    if (lift > 0) *peak = fmax(*peak, hold->values[point][c] + lift), *target = fmax(*target, hold->values[point][c] + lift);
}

/* Give each hold the inputs that its rates are taken from. */
static void trace_inputs(${name}_t *tracker, const Rollout *rollout) {
    double last[INPUT_NAMES], other[INPUT_NAMES];
    const int *names = input_name + rollout->legs[0].track.arc->mode * INPUTS;
    int twofold = 1, number, k, i;
    for (i = 0; i < INPUT_NAMES; i++) last[i] = other[i] = NAN;
    for (i = 0; i < rollout->legs[0].track.nu; i++)
        last[names[i]] = rollout->sample->previous[0][i], other[names[i]] = rollout->sample->previous[1][i];
    for (number = 0; number < rollout->count; number++) {
        const Leg *leg = &rollout->legs[number];
        names = input_name + leg->track.arc->mode * INPUTS;
        for (k = 0; k < leg->count; k++) {
            Hold *hold = &tracker->holds[leg->first + k];
            int stays = k == leg->count - 1 && leg->jumps && leg[1].between, between = !k && leg->between;
            previous_inputs(&leg->track, last, other, tracker->holds[leg->first].feedforward, hold->previous);
            hold->twofold = twofold;
            hold->other_from = stays ? FROM_OTHER : between ? FROM_LAST : FROM_OWN;
            twofold = hold->other_from != FROM_OWN;
            for (i = 0; i < leg->track.nu; i++) hold->knows_other[i] = !isnan(other[names[i]]);
            for (i = 0; i < INPUT_NAMES; i++) {
                if (hold->other_from == FROM_LAST) other[i] = last[i];
                last[i] = NAN;
            }
            for (i = 0; i < leg->track.nu; i++) last[names[i]] = hold->u[i];
            for (i = 0; hold->other_from == FROM_OWN && i < INPUT_NAMES; i++) other[i] = last[i];
        }
    }
}

/* The most that the tangent at constraint c's worst point could get from the limit, given how large the signals
 * have `reached`. It may get much further where its limit does not apply, which says nothing about this place. */
static double size_nearby(const ${name}_t *tracker, const Leg *leg, double t, int c, const double *reached) {
    const Hold *holds = tracker->holds + leg->first;
    double entries[POINT_SIZE] = {0}, gradients[CONSTRAINTS * GRADIENT_SIZE] = {0}, worst = -INFINITY, size;
    int width = gradient_size(&leg->track), place = 0, i;
    for (i = 0; i < leg->count * POINTS; i++)
        if (holds[i / POINTS].values[i % POINTS][c] > worst) place = i, worst = holds[i / POINTS].values[i % POINTS][c];
    put_point(leg, t, &holds[place / POINTS], place / POINTS, place % POINTS, entries);
    evaluate(&leg->track, 1, entries, gradients);
    for (size = fabs(worst), i = 1; i < width; i++) size += fabs(gradients[c * width + i]) * reached[i - 1];
    return size > 0 ? 2 * size : INFINITY;
}

/* Read the constraints on one leg, and set their tolerances by how far they get from their limits. */
static void read_leg(${name}_t *tracker, const Leg *leg, double t, double *tolerances, double *highest) {
    int mode = leg->track.arc->mode, k, point, c, i;
    double reached[GRADIENT_SIZE];
    for (i = 0; i < GRADIENT_SIZE; i++) reached[i] = signal_size[mode * GRADIENT_SIZE + i];
    for (c = 0; c < constraint_count(mode); c++) tolerances[c] = BREACH * constraint_size[mode * CONSTRAINTS + c], highest[c] = -INFINITY;
    for (k = 0; constraint_count(mode) && k < leg->count; k++)
        for (point = 0; point < POINTS; point++) {
            Hold *hold = &tracker->holds[leg->first + k];
            double entries[POINT_SIZE] = {0};
            put_point(leg, t, hold, k, point, entries);
            evaluate(&leg->track, 0, entries, hold->values[point]);
            for (c = 0; c < constraint_count(mode); c++) {
                if (isfinite(hold->values[point][c])) tolerances[c] = fmax(tolerances[c], -BREACH * hold->values[point][c]);
                if (hold->values[point][c] > highest[c]) highest[c] = hold->values[point][c];
            }
            for (i = 1; i < gradient_size(&leg->track); i++)
                if (fabs(entries[i]) > reached[i - 1]) reached[i - 1] = fabs(entries[i]);
        }
    for (c = 0; c < constraint_count(mode); c++)
        if (!constraint_plain[mode * CONSTRAINTS + c]) tolerances[c] = fmin(tolerances[c], BREACH * size_nearby(tracker, leg, t, c, reached));
}

/* Only the holds that begin by `until` have a say in the status. */
static void judge_leg(const ${name}_t *tracker, const Leg *leg, const double *tolerances, double until, Verdict *verdict) {
    const Hold *holds = tracker->holds + leg->first;
    int mode = leg->track.arc->mode, k, point, c, i;
    for (i = 0; i < leg->track.nu; i++) {
        double most = 0, excess = 0;
        for (k = 0; k < leg->count; k++) {
            most = fmax(most, fabs(holds[k].u[i]));
            excess = fmax(excess, fabs(holds[k].u[i] - within_bounds(mode, i, holds[k].u[i])));
        }
        verdict->worst = fmax(verdict->worst, excess / (BREACH * most + 1e-300));
        verdict->saturates |= excess > 0;
    }
    for (k = 0; k < leg->count; k++)
        for (point = 0; point < POINTS; point++)
            for (c = 0; c < constraint_count(mode); c++) {
                double peak, target;
                if (!is_counted(&holds[k], k, point, c)) continue;
                read_point(&holds[k], point, c, &peak, &target);
                if (peak <= 0) continue;
                verdict->worst = isnan(peak) ? INFINITY : fmax(verdict->worst, peak / (tolerances[c] + 1e-300));
                if (!(peak <= tolerances[c]) && holds[k].start <= until && verdict->status != ${NAME}_INFEASIBLE)
                    verdict->status = constraint_kind[mode * CONSTRAINTS + c] <= HARD ? ${NAME}_INFEASIBLE : ${NAME}_SOFTENED;
            }
}

/* If the linearised constraints were `solvable`, a breach after the coming hold is only one that the
 * rounds did not get to, and the next steps will. */
static Verdict examine(${name}_t *tracker, const Rollout *rollout, int solvable) {
    double until = solvable ? rollout->sample->hold * (1 + INSTANT) : INFINITY;
    Verdict verdict = {0, ${NAME}_OK, 0};
    int number;
    if (RATED) trace_inputs(tracker, rollout);
    for (number = 0; number < rollout->count; number++) {
        read_leg(tracker, &rollout->legs[number], rollout->sample->t, tracker->tolerances[number], tracker->highest[number]);
        judge_leg(tracker, &rollout->legs[number], tracker->tolerances[number], until, &verdict);
    }
    return verdict;
}
