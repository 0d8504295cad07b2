int ${name}_step(${name}_t *tracker, double t, const double *x, double *u) {
    double input[INPUTS] = {0}, on_arc[STATES] = {0};
    const Stop *stop = stop_of(tracker);
    track_t track = track_of(tracker->arc, tracker->offset);
    Sample sample = {0};
    int i, status;
    if (!is_time(t)) return ${NAME}_REFUSED;
    for (i = 0; i < ${name}_nx[tracker->mode]; i++)
        if (!isfinite(x[i])) return ${NAME}_REFUSED;
    for (i = 0; stop && i < track.nx; i++) on_arc[i] = stop->state[i] < 0 ? 0 : x[stop->state[i]];
    if (stop) x = on_arc;
    if (tracker->at_event || SWITCHING != BY_EVENT) {
        take_side(tracker, t, x);
        if (SWITCHING != BY_EVENT) switch_undetected(tracker, t, x);
        track = track_of(tracker->arc, tracker->offset);
        stop = stop_of(tracker);
    }
    tracker->flag = t < track.arc->earliest + track.delay ? ${NAME}_PREMATURE
                    : t <= track.arc->latest + track.delay ? ${NAME}_ON_TIME
                    : track.arc->jump < 0 ? ${NAME}_ENDED : ${NAME}_OVERDUE;
    time_sample(tracker, t, &sample);
    error_from(&track, clock_at(&track, t), x, sample.z);
    if (stop) keep_invariant(tracker, sample.z);
    if (FADE > 0) {
        double ahead = track.arc->jump < 0 ? INFINITY : fabs(track.end - t);
        double share = fmin(fmin(since_event(tracker, &track, t), ahead) / fmax(FADE, 1e-300), 1);
        for (i = 0; i < track.nx; i++) sample.faded[i] = faded[track.arc->mode * STATES + i] ? (1 - share) * sample.z[i] : 0;
        for (i = 0; i < track.nx; i++) sample.z[i] -= sample.faded[i];
    }
    feedforward_at(&track, clock_at(&track, t), sample.hold, sample.feedforward);
    if (RATED) previous_inputs(&track, tracker->inputs[0], tracker->inputs[sample.between ? 1 : 2], sample.feedforward, sample.previous);
    status = law(tracker, &track, &sample, input);
    for (i = 0; i < track.nu; i++)
        if (!isfinite(input[i])) return ${NAME}_REFUSED;
    clip(&track, &sample, input);
    if (stop) apply_between(stop, input, u);
    for (i = 0; !stop && i < track.nu; i++) u[i] = input[i];
    remember_sample(tracker, &track, &sample, input);
    return status;
}
