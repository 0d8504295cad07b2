/* The LQR: v = -K z. */

static void forget(${name}_t *tracker) { (void)tracker; }

static int law(${name}_t *tracker, const track_t *track, const Sample *sample, double *u) {
    const double *gain = stage_K + (long)(track->arc->first_stage + stage_at(track, sample->t)) * INPUTS * STATES;
    int mode = track->arc->mode, status = ${NAME}_OK, i, j;
    (void)tracker;
    for (i = 0; i < track->nu; i++) {
        u[i] = sample->feedforward[i];
        for (j = 0; j < track->nx; j++) u[i] -= gain[i * STATES + j] * sample->z[j];
        if (RATED && (least_reach(mode, sample, i) > input_high[mode * INPUTS + i] || most_reach(mode, sample, i) < input_low[mode * INPUTS + i]))
            status = ${NAME}_INFEASIBLE;
    }
    return status;
}
