/* For a caller that follows the reference itself, and wants the law alone. */

long ${name}_size(void) { return (long)sizeof(${name}_t); }

/* `given` is the arc, its offset, t, the hold, whether that is between samples, z and its faded part, the
 * feedforward and the two previous inputs, each in its mode's own size. No step starts from the one
 * before, so that its answer depends on nothing else. */
int ${name}_law(${name}_t *tracker, const double *given, double *u) {
    track_t track = track_of(tracker->arc = (long)given[0], given[1]);
    Sample sample = {0};
    int i;
    sample.t = given[2], sample.hold = given[3], sample.between = given[4] != 0;
    for (given += 5, i = 0; i < track.nx; i++) sample.z[i] = *given++;
    for (i = 0; i < track.nx; i++) sample.faded[i] = *given++;
    for (i = 0; i < track.nu; i++) sample.feedforward[i] = *given++;
    for (i = 0; RATED && i < 2 * track.nu; i++) sample.previous[i / track.nu][i % track.nu] = *given++;
    forget(tracker);
    return law(tracker, &track, &sample, u);
}
