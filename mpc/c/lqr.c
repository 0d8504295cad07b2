/* The LQR: v = -K z. */

static int law(${name}_t *tracker, const leg_t *leg, double t, const double *z, double *u) {
    const double *gain = stage_K + (long)(leg->arc->first_stage + stage_at(leg, t)) * INPUTS * STATES;
    int i, j;
    (void)tracker;
    for (i = 0; i < leg->nu; i++)
        for (j = 0; j < leg->nx; j++) u[i] -= gain[i * STATES + j] * z[j];
    return ${NAME}_OK;
}
