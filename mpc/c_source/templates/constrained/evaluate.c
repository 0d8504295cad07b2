/* The values of a mode's constraints at a point, or their `gradients` row by row. */
static void evaluate(const track_t *track, int gradients, const double *point, double *result) {
    call(constraint_functions[2 * track->arc->mode + gradients], point, result);
}
