/* A prediction, linearised in its moves as stages with one hold each. Their z is the change of x at the
 * hold's start, as the flow has it at the unmoved time; the delay of that start; and if RATED, the
 * changes of the last input and of the other, by name. A form is a quantity's slopes in (z, y). */

#define DELAY STATES
#define LAST (DELAY + 1)
#define OTHER (LAST + INPUT_NAMES)
#define FORM (ORDER + INPUTS)

typedef struct {
    double x[POINTS][STATES][FORM], u[INPUTS][FORM], rates[2][INPUTS][FORM], end_delay[FORM];
} Forms;

static void clear(double *values, int count) {
    while (count--) values[count] = 0;
}

/* sum += the first `count` forms, each times its weight. */
static void combine(double *sum, const double *weights, double forms[][FORM], int count) {
    int i;
    for (i = 0; i < count; i++)
        if (weights[i] != 0) ld_add_scaled(sum, weights[i], forms[i], FORM);
}

static void store(const double *form, double *by_state, double *by_move) {
    int i;
    for (i = 0; i < ORDER; i++) by_state[i] = form[i];
    for (i = 0; i < INPUTS; i++) by_move[i] = form[ORDER + i];
}

static void input_forms(const track_t *track, const Hold *hold, int after_event, Forms *forms) {
    const double *generator = generator_of(track, hold);
    double error_rate[STATES] = {0};
    int nx = track->nx, nu = track->nu, i, j, which;
    /* The law reads the error at the event's own time, by when that has moved on. */
    if (after_event && hold->waits) flow_at(track, hold, 0, error_rate);
    for (i = 0; after_event && !hold->waits && i < nx; i++)
        for (j = 0; j < nx + nu; j++)
            error_rate[i] += generator[i * (nx + nu + 2) + j] * (j < nx ? hold->x[0][j] - hold->target[j] : hold->u[j - nx] - hold->feedforward[j - nx]);
    for (i = 0; i < nu; i++) {
        const double *K = stage_K + (hold->stage * INPUTS + i) * STATES;
        clear(forms->u[i], FORM);
        for (j = 0; j < nx; j++) forms->u[i][j] = -K[j];
        for (j = 0; j < nu; j++) forms->u[i][ORDER + j] = hold->move_scale * stage_W[(hold->stage * INPUTS + i) * INPUTS + j];
        forms->u[i][DELAY] = -ld_dot(K, error_rate, nx);
        for (which = 0; RATED && which < 2; which++) {
            int from = (which && hold->knows_other[i] ? OTHER : LAST) + input_name[hold->mode * INPUTS + i];
            for (j = 0; j < FORM; j++) forms->rates[which][i][j] = (forms->u[i][j] - (j == from)) / ${NAME}_DT;
        }
    }
}

static void state_forms(const track_t *track, const Hold *hold, Forms *forms) {
    double map[SIZE][SIZE];
    int nx = track->nx, point, i;
    quarter_map(track, hold, hold->integrated, map);
    for (point = 0; point < POINTS; point++)
        for (i = 0; i < nx; i++) {
            clear(forms->x[point][i], FORM);
            if (!point) forms->x[0][i][i] = 1;
            else combine(forms->x[point][i], map[i], forms->x[point - 1], nx), combine(forms->x[point][i], map[i] + nx, forms->u, track->nu);
        }
}

static void rule_form(const track_t *track, int r, Forms *forms, double *form) {
    combine(form, rule_of(track, r), forms->x[POINTS - 1], track->nx);
    combine(form, rule_of(track, r) + track->nx, forms->u, track->nu);
}

/* The next stage's z; and into forms->end_delay, the delay of the event if this hold ends with one. */
static void next_forms(const Leg *leg, const Hold *hold, int jumps, Forms *forms, double next[][FORM]) {
    const track_t *track = &leg->track;
    double before[STATES] = {0}, after[STATES] = {0};
    int i, j;
    for (i = 0; i < ORDER; i++) clear(next[i], FORM);
    clear(forms->end_delay, FORM);
    if (jumps && leg->free) {
        flow_at(track, hold, POINTS - 1, before);
        flow_at(&leg[1].track, hold + 1, 0, after);
        rule_form(track, 0, forms, forms->end_delay);
        for (j = 0; j < FORM; j++) next[DELAY][j] = forms->end_delay[j] /= -rule_rate(track, 0, before);
    }
    for (i = 0; !jumps && i < track->nx; i++) ld_add_scaled(next[i], 1, forms->x[POINTS - 1][i], FORM);
    for (i = 0; jumps && i < leg[1].track.nx; i++) {
        rule_form(track, 1 + i, forms, next[i]);
        ld_add_scaled(next[i], rule_rate(track, 1 + i, before) - after[i], forms->end_delay, FORM);
    }
#if RATED
    for (i = 0; i < track->nu; i++) ld_add_scaled(next[LAST + input_name[hold->mode * INPUTS + i]], 1, forms->u[i], FORM);
    for (i = 0; i < INPUT_NAMES; i++) {
        if (hold->other_from == FROM_OWN) ld_add_scaled(next[OTHER + i], 1, next[LAST + i], FORM);
        else next[OTHER + i][(hold->other_from == FROM_LAST ? LAST : OTHER) + i] = 1;
    }
#endif
}

/* The form of a constraint with this gradient at that point. */
static void gradient_form(const track_t *track, Forms *forms, int point, const double *gradient, double *form) {
    int nx = track->nx, nu = track->nu, which;
    combine(form, gradient + 1, forms->x[point], nx);
    combine(form, gradient + 1 + nx, forms->u, nu);
    for (which = 0; mode_rated[track->arc->mode] && which < 2; which++) combine(form, gradient + 1 + nx + nu * (1 + which), forms->rates[which], nu);
}

/* The constraints at the start of the coming hold, on that point's own branch: to be near a step is not
 * yet to be beyond it. Its neighbours follow the first `width` entries of a point. */
static void read_present(const Leg *leg, double t, const Hold *hold, int width, double *values) {
    double entries[POINT_SIZE] = {0};
    put_point(leg, t, hold, 0, 0, entries);
    if (mode_stepped[hold->mode]) put_place(&leg->track, t, hold, 0, entries + width + 1 + leg->track.nx);
    evaluate(&leg->track, 0, entries, values);
}

/* The rows of the constraints at one point of the leg's k-th hold. */
static void constraint_rows(${name}_t *tracker, const Rollout *rollout, const Leg *leg, int k, int point, Forms *forms) {
    const Hold *hold = &tracker->holds[leg->first + k];
    const double *tolerances = tracker->tolerances[leg - rollout->legs];
    double entries[POINT_SIZE] = {0}, gradients[CONSTRAINTS * GRADIENT_SIZE] = {0}, flow[STATES] = {0}, present[CONSTRAINTS] = {0};
    int nx = leg->track.nx, width = gradient_size(&leg->track), c, j;
    if (hold == tracker->holds && point && point < POINTS - 1) read_present(leg, rollout->sample->t, hold, width, present);
    put_point(leg, rollout->sample->t, hold, k, point, entries);
    evaluate(&leg->track, 1, entries, gradients);
    if (k == 0 || k == leg->count - 1) flow_at(&leg->track, hold, point, flow);
    for (c = 0; c < constraint_count(hold->mode); c++) {
        double *gradient = gradients + c * width, form[FORM] = {0}, peak, target, total, rate;
        int row = (leg->first + k) * ROWS + INPUTS + point * CONSTRAINTS + c;
        if (!is_counted(hold, k, point, c) || (rollout->flat_only && !constraint_flat[hold->mode * CONSTRAINTS + c])) continue;
        read_point(hold, point, c, &peak, &target);
        /* A margin is a constant, and that of a wild input would outlast it. */
        if (constraint_shoots[hold->mode * CONSTRAINTS + c] && tracker->highest[leg - rollout->legs][c] > FAR_BEYOND / BREACH * tolerances[c])
            peak = target = hold->values[point][c];
        if (move_tangent(&leg->track, hold, c, entries, hold->values[point][c], gradient, &target)) peak = target;
        rate = gradient[0] + ld_dot(gradient + 1, flow, nx);
        gradient_form(&leg->track, forms, point, gradient, form);
        form[DELAY] += rate * (1 - share_of(point));
        ld_add_scaled(form, rate * share_of(point), forms->end_delay, FORM);
        for (total = target, j = 0; j < FORM; j++) total += form[j];
        if (!isfinite(total)) continue;
        store(form, tracker->C + (long)row * ORDER, tracker->D + (long)row * INPUTS);
        tracker->ceiling[row] = -target;
        tracker->room[row] = target - peak + RELAXED * (1 - (leg->sample + k) / (HORIZON + 1.0)) * tolerances[c];
        /* A state that is already beyond a limit has the whole hold to get back. */
        if (present[c] > 0 && !constraint_reads_input[hold->mode * CONSTRAINTS + c])
            tracker->ceiling[row] += present[c] > tolerances[c] ? INFINITY : present[c];
    }
}

/* The stage of the leg's k-th hold: its bounds, then its constraints point by point, then room for cuts. */
static void linearize_hold(${name}_t *tracker, const Rollout *rollout, const Leg *leg, int k) {
    long stage = leg->first + k, first = stage * ROWS;
    const Hold *hold = &tracker->holds[stage];
    double next[ORDER][FORM];
    Forms forms;
    int i;
    input_forms(&leg->track, hold, k == 0, &forms);
    state_forms(&leg->track, hold, &forms);
    next_forms(leg, hold, leg->jumps && k == leg->count - 1, &forms, next);
    for (i = 0; i < ORDER; i++) store(next[i], tracker->A + (stage * ORDER + i) * ORDER, tracker->B + (stage * ORDER + i) * INPUTS);
    clear(tracker->C + first * ORDER, ROWS * ORDER);
    clear(tracker->D + first * INPUTS, ROWS * INPUTS);
    for (i = 0; i < ROWS; i++) tracker->floor[first + i] = -INFINITY, tracker->ceiling[first + i] = INFINITY, tracker->room[first + i] = 0;
    for (i = 0; i < leg->track.nu; i++) {
        store(forms.u[i], tracker->C + (first + i) * ORDER, tracker->D + (first + i) * INPUTS);
        tracker->floor[first + i] = input_low[hold->mode * INPUTS + i] - hold->u[i];
        tracker->ceiling[first + i] = input_high[hold->mode * INPUTS + i] - hold->u[i];
    }
    for (i = 0; constraint_count(hold->mode) && i < POINTS; i++) constraint_rows(tracker, rollout, leg, k, i, &forms);
}

/* Each row's length in y, into tracker->excess:  C S C' + D D',  where  S+ = A S A' + B B'. */
static void measure_rows(${name}_t *tracker, int count) {
    double spread[ORDER * ORDER] = {0}, moved[ORDER * ORDER];
    long k, row;
    int i, j;
    for (k = 0; k < count; k++) {
        const double *A = tracker->A + k * ORDER * ORDER, *B = tracker->B + k * ORDER * INPUTS;
        for (row = k * ROWS; row < (k + 1) * ROWS; row++) {
            const double *C = tracker->C + row * ORDER, *D = tracker->D + row * INPUTS;
            double pull[ORDER] = {0};
            multiply(ORDER, ORDER, spread, C, pull);
            tracker->excess[row] = sqrt(fmax(ld_dot(C, pull, ORDER) + ld_dot(D, D, INPUTS), 0));
        }
        clear(moved, ORDER * ORDER);
        for (i = 0; i < ORDER; i++) multiply(ORDER, ORDER, spread, A + i * ORDER, moved + i * ORDER);
        for (i = 0; i < ORDER; i++)
            for (j = 0; j < ORDER; j++)
                spread[i * ORDER + j] = ld_dot(moved + i * ORDER, A + j * ORDER, ORDER) + ld_dot(B + i * INPUTS, B + j * INPUTS, INPUTS);
    }
}

/* Which constraint a row is of, counting those of all modes; or -1 for a bound. */
static int constraint_of(const ${name}_t *tracker, int row) {
    return row % ROWS < INPUTS ? -1 : tracker->holds[row / ROWS].mode * CONSTRAINTS + (row % ROWS - INPUTS) % CONSTRAINTS;
}

/* A bound's row gets length 1, and a constraint's that length where the input moves it best. A row that
 * no input moves is left out: it would only make the others give way too. */
static void to_own_units(${name}_t *tracker, int count) {
    double *longest = tracker->longest;
    int row, c, i;
    clear(longest, ${NAME}_MODES * CONSTRAINTS);
    measure_rows(tracker, count);
    for (row = 0; row < count * ROWS; row++)
        if ((c = constraint_of(tracker, row)) >= 0) longest[c] = fmax(longest[c], tracker->excess[row]);
    for (row = 0; row < count * ROWS; row++) {
        double unit = (c = constraint_of(tracker, row)) < 0 ? tracker->excess[row] : longest[c];
        if (!(tracker->excess[row] > FAINT * unit)) unit = 1, tracker->ceiling[row] = INFINITY;
        for (i = 0; i < ORDER; i++) tracker->C[(long)row * ORDER + i] /= unit;
        for (i = 0; i < INPUTS; i++) tracker->D[(long)row * INPUTS + i] /= unit;
        tracker->floor[row] /= unit, tracker->ceiling[row] /= unit, tracker->room[row] /= unit;
    }
}

/* The stages of the prediction, with limits for the change of its moves. */
static Stages linearize(${name}_t *tracker, const Rollout *rollout) {
    Stages stages;
    const Leg *leg = rollout->legs;
    int k;
    for (stages.count = 0; leg < rollout->legs + rollout->count; stages.count += leg++->count)
        for (k = 0; k < leg->count; k++) linearize_hold(tracker, rollout, leg, k);
    stages.A = tracker->A, stages.B = tracker->B, stages.C = tracker->C, stages.D = tracker->D;
    stages.first = 0, stages.last = stages.count - 1;
    to_own_units(tracker, stages.count);
    return stages;
}
