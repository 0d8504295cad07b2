/* The plant's place on the reference. */

static int ends_on_command(long number) {
    int jump = track_of(number, 0).arc->jump;
    return jump >= 0 && commanded[jump];
}

/* The arc nearest to `wanted` that no commanded event parts from arc `number`. */
static long without_command(long number, long wanted) {
    if (!HAS_COMMANDS) return wanted;
    while (number < wanted && !ends_on_command(number)) number++;
    while (number > wanted && !ends_on_command(number - 1)) number--;
    return number;
}

/* The arc whose end the next commanded jump should be. Without detection it may lie beyond guarded
 * events that the rule has yet to notice. */
static long awaiting_command(long present) {
    long number, last = PERIODIC ? present + ARCS - 1 : ARCS - 1;
    for (number = present; SWITCHING != BY_EVENT && number <= last; number++)
        if (ends_on_command(number)) return number;
    return present;
}

/* An arc between the events of a group stands for the reference's own stop there. */
static void enter(${name}_t *tracker, long arc) {
    tracker->arc = before_group(arc);
    stop_at(tracker, route_of(arc)->nominal_stop);
}

static void move(${name}_t *tracker, double t, long arc, int jump) {
    if (RESTART_CLOCK) tracker->offset = t - track_of(arc, 0).start;
    tracker->at_event = 0;
    tracker->last_time = t;
    tracker->last_jump = jump;
    enter(tracker, arc);
}

/* From the arc, or with a `stop` from the arc moved by the impacts that lead there. */
static double distance(const track_t *track, const Stop *stop, double t, const double *x) {
    double z[STATES] = {0}, total = 0;
    int i, j;
    error_from(track, t, x, z);
    for (i = 0; stop && i < track->nx; i++) z[i] -= stop->offset[i];
    for (i = 0; i < track->nx; i++)
        for (j = 0; j < track->nx; j++) total += z[i] * metric[i * STATES + j] * z[j];
    return total;
}

/* Whether the tracker was reset at a guarded event that may yet turn out to be still to come. */
static int just_begun(const ${name}_t *tracker, const track_t *track, double t) {
    return tracker->at_event == 1 && t <= track->start + track->arc->echo + track->rounding;
}

/* Go back to the arc before that event if x is still on it. */
static void take_side(${name}_t *tracker, double t, const double *x) {
    track_t track = track_of(tracker->arc, tracker->offset);
    if (just_begun(tracker, &track, t)) {
        double z[STATES] = {0}, share = 0;
        int i;
        error_from(&track, t, x, z);
        for (i = 0; i < track.nx; i++) share += track.arc->way_back[i] * z[i];
        if (!(BEFORE_EVENT_FROM < share && share < BEFORE_EVENT_TO)) return;
        enter(tracker, tracker->arc - 1 - track_of(tracker->arc - 1, 0).arc->depth);
    }
    tracker->at_event = 0;
}

static void switch_undetected(${name}_t *tracker, double t, const double *x) {
    track_t track = track_of(tracker->arc, tracker->offset);
    if (SWITCHING == BY_CLOCK) {
        enter(tracker, without_command(tracker->arc, after_events(arc_at(t))));
    } else if (track.arc->jump >= 0 && !commanded[track.arc->jump] &&
               t >= (track.start + track.end) / 2) {
        const Route *route = route_of(tracker->arc);
        track_t next = track_of(tracker->arc + track.arc->leap, tracker->offset);
        double least = distance(&track, 0, t, x), other;
        int stop, nearest = 0;
        for (stop = 1; stop < route->stops; stop++)
            if ((other = distance(&track, &stops[route->first_stop + stop], t, x)) < least) least = other, nearest = stop;
        stop_at(tracker, nearest);
        if (distance(&next, 0, t, x) < least) move(tracker, t, tracker->arc + track.arc->leap, track.arc->jump);
    }
}

/* The time since the last event; by the clock, since the nominal one. */
static double since_event(const ${name}_t *tracker, const track_t *track, double t) {
    if (SWITCHING != BY_CLOCK) return fabs(t - tracker->last_time);
    return PERIODIC || tracker->arc ? fabs(t - track->start) : INFINITY;
}

/* Drop what the law has kept from earlier steps. */
static void forget(${name}_t *tracker);

int ${name}_reset_on(${name}_t *tracker, long arc) {
    int i;
    if (PERIODIC ? fabs((double)arc) > MOST_ARCS : arc < 0 || arc >= ARCS) return ${NAME}_REFUSED;
    tracker->offset = 0;
    tracker->last_time = -INFINITY;
    tracker->last_jump = -1;
    tracker->flag = ${NAME}_ON_TIME;
    tracker->at_event = tracker->jumped = 0;
    tracker->sample_time = -INFINITY;
    for (i = 0; i < INPUT_NAMES; i++) tracker->inputs[0][i] = tracker->inputs[1][i] = tracker->inputs[2][i] = NAN;
    enter(tracker, arc);
    forget(tracker);
    return ${NAME}_OK;
}

int ${name}_reset(${name}_t *tracker, double t) {
    long arc;
    if (!is_time(t)) return ${NAME}_REFUSED;
    /* Commands at the reference's own start are still to come then, or they could never fire. */
    arc = fabs(t - START) <= clock_rounding(t) && ends_on_command(0) ? 0 : after_events(arc_at(t));
    if (${name}_reset_on(tracker, arc) != ${NAME}_OK) return ${NAME}_REFUSED;
    tracker->at_event = (PERIODIC || arc > 0) && !ends_on_command(arc - 1) && fabs(t - track_of(arc, 0).start) <= clock_rounding(t);
    return ${NAME}_OK;
}

int ${name}_next_command(const ${name}_t *tracker, double *t) {
    track_t track = track_of(tracker->arc, tracker->offset);
    if (!ends_on_command(tracker->arc)) return ${NAME}_NO_COMMAND;
    *t = track.end;
    return track.arc->jump;
}
