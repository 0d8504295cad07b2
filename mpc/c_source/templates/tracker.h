/* A tracker exported by Saltus. C99, no heap, and no library but libm. */
#ifndef ${NAME}_H
#define ${NAME}_H

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_DT ${dt}
#define ${NAME}_MAX_NX ${nx}
#define ${NAME}_MAX_NU ${nu}
#define ${NAME}_MODES ${mode_count}
#define ${NAME}_JUMPS ${jump_count}

/* Modes and jumps, and the order of each mode's states and inputs. */
${enumerations}
extern const char *const ${name}_mode_names[];
extern const char *const ${name}_jump_names[];
extern const int ${name}_nx[], ${name}_nu[]; /* by mode */

/* What step and on_jump return. */
enum {
    ${NAME}_REFUSED = -1,   /* NaN, an unknown number, or a mode off the reference: nothing changed */
    ${NAME}_OK = 0,
    ${NAME}_SOFTENED = 1,   /* soft constraints had to give way */
    ${NAME}_INFEASIBLE = 2, /* hard ones had to */
    ${NAME}_FAILED = 3,     /* the solver gave up; the input is the clipped LQR's */
    ${NAME}_DOUBLED = 4,    /* the jump was ignored as a bounce of the last */
    ${NAME}_UNPLANNED = 5   /* the jump is not the reference's next */
};

/* The flag of the last step: whether the reference has run out. */
enum { ${NAME}_ON_TIME, ${NAME}_PREMATURE, ${NAME}_OVERDUE, ${NAME}_ENDED };

/* All that changes. An MPC's is large, so make it static. */
typedef struct {
    long arc;
    int mode, flag;
    int last_jump;
    double last_time, offset;
    /* What the next step needs of the last ones. */
    int at_event, jumped;
    double sample_time, inputs[3][${input_names}];
    int stop; /* not 0 between the first and the last of simultaneous impacts */
${workspace}} ${name}_t;

/* Start afresh at time t, on the nominal arc there or on the given one. */
int ${name}_reset(${name}_t *tracker, double t);
int ${name}_reset_on(${name}_t *tracker, long arc);

/* Write the input for the state x of tracker->mode into u. */
int ${name}_step(${name}_t *tracker, double t, const double *x, double *u);

/* The plant made that jump at time t. */
int ${name}_on_jump(${name}_t *tracker, double t, int jump);

/* The commanded jump that ends the present arc, with its time written to t; or NO_COMMAND, which
 * leaves t as it was. Make that jump then, or at once if the time has passed, and call on_jump. */
enum { ${NAME}_NO_COMMAND = -1 };
int ${name}_next_command(const ${name}_t *tracker, double *t);

#ifdef __cplusplus
}
#endif
#endif
