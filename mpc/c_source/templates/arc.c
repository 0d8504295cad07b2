/* One extended arc. `jump` ends it, or is -1; the `first_` fields are places in the tables.
 * The next arc to follow is `leap` further on. One between simultaneous events comes `depth` arcs after
 * the last that has a length. It is `timed` if a step of the input ends it. */
typedef struct {
    int mode, jump, stages, pieces, leap, depth, timed;
    long first_stage, first_break, first_coefficient;
    double start, end, earliest, latest, departure, halt, echo, advance[STATES], way_back[STATES];
} arc_t;
