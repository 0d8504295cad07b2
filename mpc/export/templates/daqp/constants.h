#ifndef DAQP_CONSTANTS_H
#define DAQP_CONSTANTS_H

# ifdef __cplusplus
extern "C" {
# endif // ifdef __cplusplus

#include <stddef.h>

#define EMPTY_IND -1 
#define NX work->n 
#define N_CONSTR work->m 
#define N_SIMPLE work->ms 
#define DAQP_INF ((c_float)1e30)

// DEFAULT SETTINGS 
#define DEFAULT_PRIM_TOL 1e-6
#define DEFAULT_DUAL_TOL 1e-12 
#define DEFAULT_ZERO_TOL 1e-11
#define DEFAULT_PROG_TOL 1e-14 
#define DEFAULT_PIVOT_TOL 1e-6
#define DEFAULT_CYCLE_TOL 10
#define DEFAULT_ETA 1e-6
#define DEFAULT_ITER_LIMIT 1000 
#define DEFAULT_RHO_SOFT 1e-6
#define DEFAULT_REL_SUBOPT 0
#define DEFAULT_ABS_SUBOPT 0
#define DEFAULT_SING_TOL (3.7e-11)
#define DEFAULT_REFACTOR_TOL 1e-9

// MACROS
#define SQUARE(x) ((x)*(x))
#define ARSUM(x) ((x)*(x+1)/2)
#define R_OFFSET(X,Y) (((2*Y-X-1)*X)/2)

// EXIT FLAGS
#define EXIT_SOFT_OPTIMAL 2 
#define EXIT_OPTIMAL 1
#define EXIT_INFEASIBLE -1
#define EXIT_CYCLE -2
#define EXIT_UNBOUNDED -3
#define EXIT_ITERLIMIT -4
#define EXIT_NONCONVEX -5
#define EXIT_OVERDETERMINED_INITIAL -6

// UPDATE LDP MASKS 
#define UPDATE_Rinv 1
#define UPDATE_M 2
#define UPDATE_v 4
#define UPDATE_d 8
#define UPDATE_sense 16 
#define UPDATE_hierarchy 32

// CONSTRAINT MASKS 
#define ACTIVE 1
#define IS_ACTIVE(x) (work->sense[x]&1)
#define SET_ACTIVE(x) (work->sense[x]|=1)
#define SET_INACTIVE(x) (work->sense[x]&=~1)

// marks if a constraints is active at its lower bound
#define LOWER 2 
#define IS_LOWER(x) (work->sense[x]&2)
#define SET_LOWER(x) (work->sense[x]|=2)
#define SET_UPPER(x) (work->sense[x]&=~2)

// marks if a constraint cannot be activated/deactivated
#define IMMUTABLE 4 
#define IS_IMMUTABLE(x) (work->sense[x]&4)
#define SET_IMMUTABLE(x) (work->sense[x]|=4)
#define SET_MUTABLE(x) (work->sense[x]&=~4)

// marks that a constraint might be violated (but the slack is penalized)
#define SOFT 8
#define IS_SOFT(x) (work->sense[x]&8)
#define SET_SOFT(x) (work->sense[x]|=8)
#define SET_HARD(x) (work->sense[x]&=~8)

// marks that a constraint has to be active at either its upper or lower bound 
#define BINARY 16 
#define IS_BINARY(x) (work->sense[x]&16)

// marks that the soft slack is at its lower bound (d_ls or d_us) 
#define SLACK_FIXED 32
#define IS_SLACK_FIXED(x) (work->sense[x]&32)
#define IS_SLACK_FREE(x) ((work->sense[x]&32)==0)
#define SET_SLACK_FIXED(x) (work->sense[x]|=32)
#define SET_SLACK_FREE(x) (work->sense[x]&=~32)

#define IS_SIMPLE(x) (x < work->ms)

# ifdef __cplusplus
}
# endif // ifdef __cplusplus

#endif //ifndef DAQP_CONSTANTS_H
