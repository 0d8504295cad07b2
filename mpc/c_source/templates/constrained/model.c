/* The linear model of each arc, in the state itself:  d/dt (x, u, 1, s) = G (x, u, 1, s),  with s the
 * time since the centre of a cell. Times and states are those of the reference's first period. */

#define SIZE (STATES + INPUTS + 2)

typedef struct ${name}_hold Hold;

static const Model *model_of(const track_t *track) { return &models[track->arc - arcs]; }

static int is_tabulated(const track_t *track, const Hold *hold) { return hold->cell < model_of(track)->cells; }

static const double *generator_of(const track_t *track, const Hold *hold) {
    if (!is_tabulated(track, hold)) return hold->generator;
    return generators + model_of(track)->first_entry + hold->cell * track->nx * (track->nx + track->nu + 2);
}

/* Give its cell to a hold that starts at that time. A flow that reads the time has cells after the table's. */
static void find_cell(const track_t *track, double time, Hold *hold) {
    const Model *model = model_of(track);
    double cell = floor(fmax((time + hold->length / 2 - model->first) / ${NAME}_DT + 1e-3, 0)), centre;
    int has_later = 0;
#if HAS_LATER_CELLS
    has_later = later_generators[track->arc - arcs] != 0;
#endif
    if (!has_later) cell = fmin(cell, (double)(model->cells - 1));
    centre = model->first + ${NAME}_DT * (cell + 0.5);
    hold->cell = (long)fmin(cell, (double)model->cells);
    hold->since = fmin(fmax(time - centre, -2 * ${NAME}_DT), ${NAME}_DT);
#if HAS_LATER_CELLS
    if (!is_tabulated(track, hold)) call(later_generators[track->arc - arcs], &centre, hold->generator);
#endif
}

/* No motion in the hold is faster: max (|A| v / v), for a v that a few powers have evened out. */
static double rate_of(const track_t *track, const Hold *hold) {
    double v[STATES], moved[STATES] = {0}, bound = 1;
    int nx = track->nx, power, i, j;
    if (is_tabulated(track, hold)) return model_of(track)->rate;
    for (power = 0; power < 3 && bound > 0; power++) {
        for (i = 0; i < nx; i++) v[i] = power ? 1e-6 * v[i] + moved[i] / bound : 1;
        for (bound = 0, i = 0; i < nx; i++) {
            for (moved[i] = 0, j = 0; j < nx; j++) moved[i] += fabs(hold->generator[i * (nx + track->nu + 2) + j]) * v[j];
            bound = fmax(bound, moved[i] / v[i]);
        }
    }
    return bound;
}

/* product = a b, for the first `height` rows of a. */
static void compose(int height, int size, double a[][SIZE], double b[][SIZE], double product[][SIZE]) {
    int i, j, k;
    for (i = 0; i < height; i++)
        for (j = 0; j < size; j++)
            for (product[i][j] = 0, k = 0; k < size; k++) product[i][j] += a[i][k] * b[k][j];
}

/* The map of (x, u, 1, s) over a quarter of a hold. For any length but DT it is a series for
 * F = exp(G h) - I over a short time h, which is then doubled:  F <- 2 F + F F. */
static void quarter_map(const track_t *track, const Hold *hold, double length, double map[][SIZE]) {
    int nx = track->nx, size = nx + track->nu + 2, halvings = 0, order, i, j;
    double h = length / (POINTS - 1), rate = rate_of(track, hold), scaled[SIZE][SIZE], product[SIZE][SIZE];
    const double *generator = generator_of(track, hold);
    if (length == ${NAME}_DT && is_tabulated(track, hold)) {
        for (i = 0; i < size; i++)
            for (j = 0; j < size; j++) map[i][j] = i < nx ? quarters[generator - generators + i * size + j] : i == j;
        map[size - 1][size - 2] = h;
        return;
    }
    for (; rate * h > SERIES_RADIUS && halvings < 1000; halvings++) h /= 2;
    for (i = 0; i < size; i++)
        for (j = 0; j < size; j++) {
            scaled[i][j] = h * (i < nx ? generator[i * size + j] : i == size - 1 && j == size - 2);
            map[i][j] = scaled[i][j] / SERIES_TERMS;
        }
    for (order = SERIES_TERMS - 1; order > 0; order--) {
        compose(size, size, scaled, map, product);
        for (i = 0; i < size; i++)
            for (j = 0; j < size; j++) map[i][j] = (product[i][j] + scaled[i][j]) / order;
    }
    while (halvings--) {
        compose(size, size, map, map, product);
        for (i = 0; i < size; i++)
            for (j = 0; j < size; j++) map[i][j] = 2 * map[i][j] + product[i][j];
    }
    for (i = 0; i < size; i++) map[i][i] += 1;
}

/* Row r of the event's rules, which are its guard and then its reset, as slopes in (x, u, 1, lateness). */
static const double *rule_of(const track_t *track, int r) {
    return rules + model_of(track)->first_rule + r * (track->nx + track->nu + 2);
}

static double apply_rule(const track_t *track, int r, const double *x, const double *u, double late) {
    const double *rule = rule_of(track, r);
    int nx = track->nx, nu = track->nu;
    return ld_dot(rule, x, nx) + ld_dot(rule + nx, u, nu) + rule[nx + nu] + late * rule[nx + nu + 1];
}

/* The rate of that rule along the flow. */
static double rule_rate(const track_t *track, int r, const double *flow) {
    return ld_dot(rule_of(track, r), flow, track->nx) + rule_of(track, r)[track->nx + track->nu + 1];
}

/* The entries of a constraint's gradient: t, x and u, then both rates if the mode's constraints read any. */
static int gradient_size(const track_t *track) { return 1 + track->nx + track->nu * (1 + 2 * mode_rated[track->arc->mode]); }
