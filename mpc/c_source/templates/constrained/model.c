/* The linear model of each arc, in the state itself:  d/dt (x, u, 1, s) = G (x, u, 1, s),  with s the
 * time since the centre of a cell. Times and states are those of the reference's first period. */

#define SIZE (STATES + INPUTS + 2)

static const Model *model_of(const track_t *track) { return &models[track->arc - arcs]; }

static const double *generator_of(const track_t *track, long cell) {
    return generators + model_of(track)->first_entry + cell * track->nx * (track->nx + track->nu + 2);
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
static void quarter_map(const track_t *track, long cell, double length, double map[][SIZE]) {
    int nx = track->nx, size = nx + track->nu + 2, halvings = 0, order, i, j;
    double h = length / (POINTS - 1), scaled[SIZE][SIZE], product[SIZE][SIZE];
    const double *generator = generator_of(track, cell);
    if (length == ${NAME}_DT) {
        for (i = 0; i < size; i++)
            for (j = 0; j < size; j++) map[i][j] = i < nx ? quarters[generator - generators + i * size + j] : i == j;
        map[size - 1][size - 2] = h;
        return;
    }
    for (; model_of(track)->rate * h > SERIES_RADIUS && halvings < 1000; halvings++) h /= 2;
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
