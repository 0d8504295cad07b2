/* The values of a mode's constraints at a point, or their `gradients` row by row. These constraints call
 * a function that has no C, so each is its tangent at the nearest node of the reference. */
static void evaluate(const track_t *track, int gradients, const double *point, double *result) {
    const arc_t *arc = track->arc;
    double local[GRADIENT_SIZE], width = (arc->end - arc->start) / arc->stages;
    double node = width > 0 ? fmin(fmax(floor((point[0] - track->start) / width + 0.5), 0), arc->stages) : 0;
    const double *tangents = constraint_tangents + (arc->first_stage + (arc - arcs) + (long)node) * CONSTRAINTS * (1 + GRADIENT_SIZE);
    int size = gradient_size(track), c, i;
    for (i = 0; i < size; i++) local[i] = point[i];
    local[0] = fmin(fmax(point[0] - track->start, 0), arc->end - arc->start) - node * width;
    for (i = 0; i < track->nx; i++) local[1 + i] -= track->periods * arc->advance[i];
    for (c = 0; c < mode_constraints[arc->mode]; c++, tangents += 1 + GRADIENT_SIZE) {
        if (!gradients) result[c] = tangents[0] + ld_dot(tangents + 1, local, size);
        for (i = 0; gradients && i < size; i++) result[c * size + i] = tangents[1 + i];
    }
}
