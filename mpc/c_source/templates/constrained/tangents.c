/* Where a prediction breaks a curved constraint by far, its tangent there may be flat, or so steep that
 * it takes dozens of rounds to get back. The one where the way from the reference crosses the limit
 * touches the limit itself. */

static double value_at(const track_t *track, const double *point, int c) {
    double values[CONSTRAINTS] = {0};
    evaluate(track, 0, point, values);
    return values[c];
}

/* Replace the `gradient` and the value of constraint c at the point `end` of a hold, where it is `beyond`,
 * by those of that tangent. Returns whether it did. */
static int move_tangent(const track_t *track, const Hold *hold, int c, const double *end, double beyond, double *gradient, double *value) {
    double inside[POINT_SIZE] = {0}, outside[POINT_SIZE], gradients[CONSTRAINTS * GRADIENT_SIZE] = {0};
    double room, fall = 0;
    int nx = track->nx, nu = track->nu, width = gradient_size(track), halving, i;
    if (!constraint_curved[hold->mode * CONSTRAINTS + c] || beyond <= 0) return 0;
    inside[0] = end[0];
    for (i = 0; i < nx; i++) inside[1 + i] = hold->target[i] + track->periods * track->arc->advance[i];
    for (i = 0; i < nu; i++) inside[1 + nx + i] = hold->feedforward[i];
    for (i = 0; i < width; i++) fall += gradient[i] * (end[i] - inside[i]);
    room = -value_at(track, inside, c);
    if (!(room > 0) || beyond <= FAR_BEYOND * room || (isfinite(beyond) && fabs(fall - beyond - room) <= BENT * (beyond + room))) return 0;
    for (i = 0; i < POINT_SIZE; i++) outside[i] = end[i];
    for (halving = 0; halving < HALVINGS; halving++) {
        double middle[POINT_SIZE], *replaced;
        for (i = 0; i < POINT_SIZE; i++) middle[i] = (inside[i] + outside[i]) / 2;
        replaced = value_at(track, middle, c) <= 0 ? inside : outside;
        for (i = 0; i < POINT_SIZE; i++) replaced[i] = middle[i];
    }
    evaluate(track, 1, inside, gradients);
    *value = value_at(track, inside, c);
    for (i = 0; i < width; i++) {
        gradient[i] = gradients[c * width + i];
        *value += gradient[i] * (end[i] - inside[i]);
    }
    return 1;
}
