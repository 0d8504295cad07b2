/* The LQR: v = -K z. */

static void forget(${name}_t *tracker) { (void)tracker; }

static int law(${name}_t *tracker, const track_t *track, double t, const double *z, double *u) {
    const double *gain = stage_K + (long)(track->arc->first_stage + stage_at(track, t)) * INPUTS * STATES;
    int i, j;
    (void)tracker;
    for (i = 0; i < track->nu; i++)
        for (j = 0; j < track->nx; j++) u[i] -= gain[i * STATES + j] * z[j];
    return ${NAME}_OK;
}
