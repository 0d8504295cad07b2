/* The closed loop over the horizon, on the plant's own samples and with its events when they come.
 * Each hold applies u = feedforward - K (x - target) + W y. A leg is the holds on one arc, and times
 * count from the present step. */

typedef struct {
    track_t track;
    int sample, first, count; /* the sample that it begins in, and its holds */
    int between, jumps, free;
} Leg;

typedef struct {
    const Sample *sample;
    int count, tracks; /* legs; and how many have their track, which all predictions of a step share */
    int flat_only;     /* the next linearisation leaves out constraints that are curved or have steps */
    Leg legs[MOST_LEGS];
} Rollout;

static double share_of(int point) { return (double)point / (POINTS - 1); }

static void flow_at(const track_t *track, const Hold *hold, int point, double *flow) {
    const double *generator = generator_of(track, hold);
    int nx = track->nx, nu = track->nu, i;
    for (i = 0; i < nx; i++, generator += nx + nu + 2)
        flow[i] = ld_dot(generator, hold->x[point], nx) + ld_dot(generator + nx, hold->u, nu) + generator[nx + nu] +
                  generator[nx + nu + 1] * (hold->since + hold->length * share_of(point));
}

/* The state at the hold's other points, from that at its first. */
static void integrate(const track_t *track, Hold *hold) {
    double map[SIZE][SIZE];
    int nx = track->nx, nu = track->nu, point, i;
    quarter_map(track, hold, hold->integrated = hold->length, map);
    for (point = 1; point < POINTS; point++)
        for (i = 0; i < nx; i++)
            hold->x[point][i] = ld_dot(map[i], hold->x[point - 1], nx) + ld_dot(map[i] + nx, hold->u, nu) + map[i][nx + nu] +
                                map[i][nx + nu + 1] * (hold->since + hold->length * share_of(point - 1));
}

/* Fill in a hold that has its start, its length, its moves and its first state. The feedback leaves the
 * `faded_error` alone, if one is given. */
static void follow(const track_t *track, double t, const double *faded_error, Hold *hold) {
    double clock = clock_at(track, t + hold->start);
    int i, j;
    hold->stage = track->arc->first_stage + stage_at(track, t + hold->start);
    hold->move_scale = track->arc->jump < 0 && !HAS_STANDSTILL && t + hold->start + track->rounding >= track->end ? 1 / sqrt(AFTER_THE_END) : 1;
    hold->waits = clock > t + hold->start;
    find_cell(track, t - track->delay + hold->start, hold);
    feedforward_at(track, clock, hold->length, hold->feedforward);
    look_up(track, clock, hold->target);
    for (i = 0; i < track->nu; i++) {
        const double *K = stage_K + (hold->stage * INPUTS + i) * STATES;
        hold->u[i] = hold->feedforward[i] + hold->move_scale * ld_dot(stage_W + (hold->stage * INPUTS + i) * INPUTS, hold->y, track->nu);
        for (j = 0; j < track->nx; j++) hold->u[i] -= K[j] * (hold->x[0][j] - hold->target[j] - (faded_error ? faded_error[j] : 0));
    }
    integrate(track, hold);
}

static void shorten(Leg *leg, Hold *hold, double length) {
    hold->length = length;
    leg->jumps = 1;
    integrate(&leg->track, hold);
}

/* One Newton step puts the hold's last point on the guard. */
static void land(Leg *leg, Hold *hold, double t) {
    double flow[STATES] = {0}, rate, wait, *x = hold->x[POINTS - 1];
    int i;
    flow_at(&leg->track, hold, POINTS - 1, flow);
    rate = rule_rate(&leg->track, 0, flow);
    if (!(rate < 0)) return;
    wait = apply_rule(&leg->track, 0, x, hold->u, t - leg->track.end + hold->start + hold->length) / -rate;
    wait = fmin(fmax(wait, -hold->length), ${NAME}_DT / (POINTS - 1));
    for (i = 0; i < leg->track.nx; i++) x[i] += wait * flow[i];
    hold->length += wait;
    leg->free = 1;
}

/* End the leg in this hold if its event comes there. *before is the guard at the point before. */
static void cut(Leg *leg, Hold *hold, double t, int is_first, double *before) {
    const track_t *track = &leg->track;
    double guard[POINTS], late = t - track->end + hold->start;
    int point;
    if (model_of(track)->timed) {
        double due = track->end - t;
        if (hold->start + hold->length >= due - track->rounding - INSTANT * ${NAME}_DT)
            shorten(leg, hold, fmin(fmax(due - hold->start, 0), hold->length));
        return;
    }
    for (point = 0; point < POINTS; point++) guard[point] = apply_rule(track, 0, hold->x[point], hold->u, late + hold->length * share_of(point));
    if (is_first && guard[1] < guard[0] && guard[0] <= 0 && late > (track->start - track->end) / 2) {
        leg->jumps = 1; /* overdue by the model, so it may come at any moment */
        return;
    }
    for (point = 0; point < POINTS; *before = guard[point++])
        if (guard[point] <= 0 && *before > 0 && late + hold->length * share_of(point) >= model_of(track)->watched_from - track->arc->end) {
            shorten(leg, hold, point ? hold->length * (point - 1 + *before / (*before - guard[point])) / (POINTS - 1) : 0);
            if (point) land(leg, hold, t); /* otherwise a step of the input crossed the guard */
            return;
        }
}

/* The moves that the `last` prediction's leg has for this sample, or for the nearest; else none. */
static void take_moves(const ${name}_t *tracker, const Leg *last, int sample, Hold *hold) {
    int i, nearest = last ? (int)fmin(fmax(sample - last->sample, 0), last->count - 1) : 0;
    for (i = 0; i < INPUTS; i++) hold->y[i] = last ? tracker->y[(last->first + nearest) * INPUTS + i] : 0;
}

/* Predict into tracker->holds, under the moves tracker->y that were found for the legs so far. */
static void predict(${name}_t *tracker, Rollout *rollout) {
    const Sample *now = rollout->sample;
    const Rollout last = *rollout;
    double x[STATES] = {0}, start = 0;
    int sample = 0, between = now->between, holds = 0, i;
    look_up(&last.legs[0].track, clock_at(&last.legs[0].track, now->t), x);
    for (i = 0; i < STATES; i++) x[i] += now->z[i] + now->faded[i];
    for (rollout->count = 1;; rollout->count++) {
        Leg *leg = &rollout->legs[rollout->count - 1];
        int may_jump = leg->track.arc->jump >= 0 && rollout->count < MOST_LEGS && sample < HORIZON;
        double guard = 0;
        Hold *hold;
        leg->sample = sample, leg->first = holds, leg->between = between, leg->count = leg->jumps = leg->free = 0;
        do {
            double end = now->hold + ${NAME}_DT * sample;
            hold = &tracker->holds[holds++];
            hold->start = leg->count ? end - ${NAME}_DT : start;
            hold->length = leg->count ? ${NAME}_DT : sample < HORIZON ? end - start : 0;
            hold->mode = leg->track.arc->mode;
            for (i = 0; i < STATES; i++) hold->x[0][i] = leg->count && i < leg->track.nx ? hold[-1].x[POINTS - 1][i] : x[i];
            take_moves(tracker, rollout->count <= last.count ? &last.legs[rollout->count - 1] : 0, sample, hold);
            follow(&leg->track, now->t, holds == 1 ? now->faded : 0, hold);
            leg->count++;
            if (may_jump) cut(leg, hold, now->t, holds == 1, &guard);
        } while (!leg->jumps && ++sample < HORIZON);
        if (!leg->jumps || rollout->count == MOST_LEGS) return;
        start = hold->start + hold->length;
        if (rollout->count == rollout->tracks) {
            long arc = (long)leg->track.periods * ARCS + (leg->track.arc - arcs) + leg->track.arc->leap;
            rollout->tracks++;
            leg[1].track = track_of(arc, RESTART_CLOCK ? now->t + start - track_of(arc, 0).start : 0);
        }
        for (i = 0; i < leg[1].track.nx; i++)
            x[i] = apply_rule(&leg->track, 1 + i, hold->x[POINTS - 1], hold->u, now->t - leg->track.end + start);
        between = now->hold + ${NAME}_DT * sample - start > INSTANT * ${NAME}_DT + leg->track.rounding;
        sample += !between;
    }
}
