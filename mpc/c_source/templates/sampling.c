/* One step as a law sees it, and what the tracker keeps of it. A step that an event prompts holds
 * until the next sample. A rate is taken twice, over DT: from the last input, and from the first input
 * of the sample before. `faded` is the part of the error that FADE has taken out of z. */

typedef struct {
    double t, hold, z[STATES], faded[STATES], feedforward[INPUTS], previous[2][INPUTS];
    int between;
} Sample;

static double within_bounds(int mode, int input, double value) {
    return fmin(fmax(value, input_low[mode * INPUTS + input]), input_high[mode * INPUTS + input]);
}

static void time_sample(const ${name}_t *tracker, double t, Sample *sample) {
    double left = tracker->sample_time + ${NAME}_DT - t, rounding = tracker->jumped ? clock_rounding(t) : 0;
    sample->t = t;
    sample->between = tracker->jumped && INSTANT * ${NAME}_DT + rounding < left && left <= ${NAME}_DT + rounding;
    sample->hold = sample->between ? left : ${NAME}_DT;
}

/* The two inputs that rates are taken from, out of two lists by name that have NaN for the unknown.
 * An input that the plant did not have before starts from the reference's. */
static void previous_inputs(const track_t *track, const double *last, const double *other, const double *feedforward, double previous[2][INPUTS]) {
    int mode = track->arc->mode, i;
    for (i = 0; i < track->nu; i++) {
        int name = input_name[mode * INPUTS + i];
        previous[0][i] = isnan(last[name]) ? within_bounds(mode, i, feedforward[i]) : last[name];
        previous[1][i] = isnan(other[name]) ? previous[0][i] : other[name];
    }
}

/* The lowest and the highest value of input i that its rate allows. */
static double least_reach(int mode, const Sample *sample, int i) { return fmax(sample->previous[0][i], sample->previous[1][i]) + input_fall[mode * INPUTS + i]; }
static double most_reach(int mode, const Sample *sample, int i) { return fmin(sample->previous[0][i], sample->previous[1][i]) + input_rise[mode * INPUTS + i]; }

/* Into the limits of the rate, and then into the bounds. */
static void clip(const track_t *track, const Sample *sample, double *u) {
    int mode = track->arc->mode, i;
    for (i = 0; i < track->nu; i++) {
        if (RATED) u[i] = fmin(fmax(u[i], least_reach(mode, sample, i)), most_reach(mode, sample, i));
        u[i] = within_bounds(mode, i, u[i]);
    }
}

static void remember_sample(${name}_t *tracker, const track_t *track, const Sample *sample, const double *u) {
    int i;
    tracker->jumped = 0;
    if (!sample->between) tracker->sample_time = sample->t;
    for (i = 0; RATED && i < INPUT_NAMES; i++) tracker->inputs[0][i] = tracker->inputs[1][i] = tracker->inputs[2][i] = NAN;
    for (i = 0; RATED && i < track->nu; i++) {
        int name = input_name[track->arc->mode * INPUTS + i];
        tracker->inputs[0][name] = u[i];
        tracker->inputs[1][name] = sample->previous[1][i];
        tracker->inputs[2][name] = sample->between ? sample->previous[0][i] : u[i];
    }
}
