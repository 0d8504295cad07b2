/* The end of an arc where more than one jump leads on. Its turns and its stops are runs of those tables,
 * and `invariant` is a place in `invariants`. On an arc between the events of a group, the reference
 * itself is at `nominal_stop` of that group. */
typedef struct {
    int stops, turns, nominal_stop;
    long first_stop, first_turn, invariant;
} Route;

/* From `stop`, a `jump` leads to the stop `to`, or `leap` arcs on. It is `grouped` if the group has it. */
typedef struct {
    int stop, jump, to, leap, planned, grouped;
} Turn;

/* A plant between two impacts. `state` has the place in its x of each of the arc's states, and `input` the
 * place in the arc's u of each of its own inputs; -1 where there is none. */
typedef struct {
    int mode, state[STATES], input[STOP_INPUTS];
    double offset[STATES], other_input[STOP_INPUTS], low[STOP_INPUTS], high[STOP_INPUTS];
} Stop;
