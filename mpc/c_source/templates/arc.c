/* One extended arc. `jump` ends it, or is -1; the `first_` fields are places in the tables. */
typedef struct {
    int mode, jump, stages, pieces;
    long first_stage, first_break, first_coefficient;
    double start, end, earliest, latest, departure, halt, echo, advance[STATES], way_back[STATES];
} arc_t;
