/* An arc's linear model. Its `cells` begin at `first`, and are DT long; no motion in them is faster than
 * `rate`. The guard is believed from `watched_from` on, unless the event is `timed`. */
typedef struct {
    int timed;
    long cells, first_entry, first_rule;
    double first, rate, watched_from;
} Model;

/* Where the next hold's other input comes from. */
enum { FROM_OWN, FROM_LAST, FROM_OTHER };
