/* The reference, arc by arc and on the plant's clock. */

typedef struct {
    const arc_t *arc;
    double periods, delay, start, end, departure, halt, rounding;
    int nx, nu;
} track_t;

/* How far t may miss the time that it means. */
static double clock_rounding(double t) {
    return BREAK_TOLERANCE * (1 + fmin(fabs(t), 1e3)) + 2 * (nextafter(fabs(t), INFINITY) - fabs(t));
}

static int is_time(double t) { return isfinite(t) && (!PERIODIC || fabs(t - START) < MOST_ARCS * PERIOD / ARCS); }

static track_t track_of(long number, double offset) {
    track_t track;
    long periods = PERIODIC ? number / ARCS - (number % ARCS < 0) : 0;
    track.arc = &arcs[number - periods * ARCS];
    track.periods = (double)periods;
    track.delay = track.periods * PERIOD + offset;
    track.start = track.arc->start + track.delay;
    track.end = track.arc->end + track.delay;
    track.departure = track.arc->departure + track.delay;
    track.halt = track.arc->halt + track.delay;
    track.rounding = clock_rounding(track.end);
    track.nx = ${name}_nx[track.arc->mode];
    track.nu = ${name}_nu[track.arc->mode];
    return track;
}

/* The time at which the law reads the reference, which waits for a plant that is far ahead or behind. */
static double clock_at(const track_t *track, double t) { return fmin(fmax(t, track->departure), track->halt); }

static long arc_at(double t) {
    int low = 0, high = PERIODIC ? ARCS : ARCS - 1;
    double periods = 0;
    t += clock_rounding(t);
    if (PERIODIC) periods = floor((t - arcs[0].start) / PERIOD);
    t -= periods * PERIOD;
    while (low < high) {
        int middle = (low + high) / 2;
        if (arcs[middle].end <= t) low = middle + 1;
        else high = middle;
    }
    return (long)periods * ARCS + low;
}

/* The piece of the extended arc at time s of the first period. */
static int piece_at(const track_t *track, double s) {
    const double *times = breaks + track->arc->first_break;
    int low = 0, high = track->arc->pieces - 1;
    while (low < high) {
        int middle = (low + high + 1) / 2;
        if (times[middle] <= s) low = middle;
        else high = middle - 1;
    }
    return low;
}

/* The mean of a signal of that piece from `from` to `to`, as shares of its width; or its value, if
 * those are equal. The mean of s^k is the sum of from^i to^(k - i), over k + 1. */
static double piece_mean(const track_t *track, int piece, int signal, double from, double to) {
    int size = track->nx + track->nu, k;
    const double *coefficients = pieces + track->arc->first_coefficient + (long)piece * TERMS * size + signal;
    double mean = coefficients[0], sum = 1, power = 1;
    for (k = 1; k < TERMS; k++) {
        power *= from;
        sum = sum * to + power;
        mean += coefficients[k * size] * sum / (k + 1);
    }
    return mean;
}

/* The extended arc's states at t, without their advance since the first period. */
static void look_up(const track_t *track, double t, double *states) {
    double s = t - track->delay;
    int piece = piece_at(track, s + BREAK_TOLERANCE * (1 + fmin(fabs(s), 1e3))), size = track->nx + track->nu, i, k;
    const double *times = breaks + track->arc->first_break + piece;
    const double *coefficients = pieces + track->arc->first_coefficient + (long)piece * TERMS * size;
    double theta = s <= times[0] ? 0 : s >= times[1] ? 1 : (s - times[0]) / (times[1] - times[0]);
    for (i = 0; i < track->nx; i++) {
        states[i] = 0;
        for (k = TERMS - 1; k >= 0; k--) states[i] = states[i] * theta + coefficients[k * size + i];
    }
}

static void error_from(const track_t *track, double t, const double *x, double *z) {
    int i;
    look_up(track, t, z);
    for (i = 0; i < track->nx; i++) z[i] = x[i] - (z[i] + track->periods * track->arc->advance[i]);
}

/* The reference's mean input from t for `hold` seconds, or until the event if that is sooner. Beyond
 * the ends of the extended arc it keeps its end values. */
static void feedforward_at(const track_t *track, double t, double hold, double *u) {
    const double *times = breaks + track->arc->first_break;
    double left = track->end - t, instant = INSTANT * ${NAME}_DT + 4 * track->rounding, from = t - track->delay, to;
    int last = track->arc->pieces - 1, piece = piece_at(track, from), i;
    if (track->arc->jump >= 0 && instant < left && left < hold) hold = left;
    to = from + fmax(hold, instant);
    for (i = 0; i < track->nu; i++) {
        u[i] = 0;
        if (from < times[0]) u[i] += (fmin(to, times[0]) - from) / (to - from) * piece_mean(track, 0, track->nx + i, 0, 0);
        if (to > times[last + 1])
            u[i] += (to - fmax(from, times[last + 1])) / (to - from) * piece_mean(track, last, track->nx + i, 1, 1);
    }
    for (; piece <= last && times[piece] < to; piece++) {
        double a = fmax(from, times[piece]), b = fmin(to, times[piece + 1]), width = times[piece + 1] - times[piece];
        for (i = 0; b > a && i < track->nu; i++)
            u[i] += (b - a) / (to - from) * piece_mean(track, piece, track->nx + i, (a - times[piece]) / width, (b - times[piece]) / width);
    }
}

/* The nearest stage. One past the last stands for the standstill at the reference's end. */
static int stage_at(const track_t *track, double t) {
    const arc_t *arc = track->arc;
    int stage;
    t += track->rounding;
    if (t >= track->end) return arc->stages - !(HAS_STANDSTILL && arc->jump < 0);
    if (t <= track->start) return 0;
    stage = (int)((t - track->start) / ((arc->end - arc->start) / arc->stages) + NEAREST_STAGE);
    return stage < arc->stages ? stage : stage - 1;
}
