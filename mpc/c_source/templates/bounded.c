/* The MPC with bounds on its inputs alone: with v = -K z + W y, the shortest y that keeps them on
 * the design's own stages. If y = 0 does, no solver runs. */

static int kind_of(const ${name}_t *tracker, int row) {
    (void)tracker, (void)row;
    return BOUND;
}

static int law(${name}_t *tracker, const track_t *track, const Sample *sample, double *u) {
    Stages stages = {stage_A, stage_B, stage_C, stage_D, 0, STAGES - PERIODIC, HORIZON};
    double first[ROWS], *rows = tracker->excess;
    long k = stages.first = track->arc->first_stage + stage_at(track, sample->t), later = k;
    int fits = 1, status = ${NAME}_OK, i, r;
    respond(&stages, sample->z, 0, 0, rows);
    for (r = 0; r < ROWS; r++) first[r] = rows[r] += (sample->feedforward[r] - stage_inputs[k * ROWS + r]) / stage_units[k * ROWS + r];
    for (i = 0; i < HORIZON; i++, later = later < stages.last ? later + 1 : CYCLIC ? 0 : later)
        for (r = 0; r < ROWS; r++) {
            tracker->floor[i * ROWS + r] = stage_low[later * ROWS + r] - rows[i * ROWS + r];
            tracker->ceiling[i * ROWS + r] = stage_high[later * ROWS + r] - rows[i * ROWS + r];
            fits &= tracker->floor[i * ROWS + r] <= 0 && tracker->ceiling[i * ROWS + r] >= 0;
        }
    if (fits) forget(tracker);
    else if (solve(tracker, &stages, sample->t, NO_KIND)) multiply(ROWS, INPUTS, stage_D + k * ROWS * INPUTS, tracker->y, first);
    else status = ${NAME}_FAILED;
    for (r = 0; r < ROWS; r++) u[r] = first[r] * stage_units[k * ROWS + r] + stage_inputs[k * ROWS + r];
    return status;
}
