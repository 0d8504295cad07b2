/* The values of a mode's constraints at a point, or their `gradients` row by row. */
static void evaluate(const track_t *track, int gradients, const double *point, double *result) {
    const double *arguments[MOST_ARGUMENTS] = {0};
    double *results[MOST_RESULTS] = {0}, work[MOST_WORK];
    casadi_int integers[MOST_INTEGERS];
    arguments[0] = point, results[0] = result;
    constraint_functions[2 * track->arc->mode + gradients](arguments, results, integers, work, 0);
}
