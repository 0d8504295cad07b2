/* Simultaneous impacts. A plant stays on its arc until the last, and meanwhile goes from stop to stop. */

static const Route *route_of(long number) { return &routes[track_of(number, 0).arc - arcs]; }

/* That arc, or for one between the events of a group the arc before them all. */
static long before_group(long number) {
    long first = number - track_of(number, 0).arc->depth;
    return track_of(first, 0).arc->leap > 1 ? first : number;
}

/* That arc, or for one between simultaneous events the arc after them all. */
static long after_events(long number) {
    while (track_of(number, 0).arc->depth) number++;
    return number;
}

/* A program may have copied only the fields that it knows of, so a stop that the arc lacks is none. */
static int stop_number(const ${name}_t *tracker) {
    return tracker->stop > 0 && tracker->stop < route_of(tracker->arc)->stops ? tracker->stop : 0;
}

static const Stop *stop_of(const ${name}_t *tracker) {
    return stop_number(tracker) ? &stops[route_of(tracker->arc)->first_stop + tracker->stop] : 0;
}

static void stop_at(${name}_t *tracker, int stop) {
    tracker->stop = stop;
    tracker->mode = stop ? stop_of(tracker)->mode : track_of(tracker->arc, 0).arc->mode;
}

/* Whether that jump has a part in the end of the arc; if so, *turn is where it leads from `stop`. */
static int find_turn(long number, int stop, int jump, Turn *turn) {
    const Route *route = route_of(number);
    const Turn plain = {0, 0, 0, 1, 1, 0};
    int k;
    for (k = 0; k < route->turns; k++) {
        *turn = turns[route->first_turn + k];
        if (turn->stop == stop && turn->jump == jump) return 1;
    }
    *turn = plain;
    return !route->turns && track_of(number, 0).arc->jump == jump;
}

static int is_in_group(long number, int jump) {
    const Route *route = route_of(number);
    int k;
    for (k = 0; k < route->turns; k++)
        if (turns[route->first_turn + k].jump == jump) return turns[route->first_turn + k].grouped;
    return 0;
}

/* Keep of the error z only what none of the group's impacts can change. */
static void keep_invariant(const ${name}_t *tracker, double *z) {
    const double *row = invariants + route_of(tracker->arc)->invariant;
    double kept[STATES] = {0};
    int i, j;
    for (i = 0; i < STATES; i++)
        for (j = 0; j < STATES; j++) kept[i] += *row++ * z[j];
    for (i = 0; i < STATES; i++) z[i] = kept[i];
}

/* The plant's input u, within its own mode's bounds, from the arc's `input`; which is then made to agree. */
static void apply_between(const Stop *stop, double *input, double *u) {
    int i;
    for (i = 0; i < ${name}_nu[stop->mode]; i++) {
        int place = stop->input[i];
        u[i] = fmin(fmax(place < 0 ? stop->other_input[i] : input[place], stop->low[i]), stop->high[i]);
        if (place >= 0) input[place] = u[i];
    }
}
