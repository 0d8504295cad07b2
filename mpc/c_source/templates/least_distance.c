/* The least-distance problem, by the dual active-set method of Goldfarb and Idnani:
 *
 *     least  |y|^2 + |s|^2   with   low_i <= a_i . y + slack_i s_i <= high_i   for each row i.
 *
 * A hard row has slack_i = 0. The slacks are never stored. With A the rows that are held at a limit,
 * b those limits, and give_i = slack_i^2, the nearest point and its multipliers m are
 *
 *     y = A' m,    s_i = slack_i m_i,    (A A' + diag(give)) m = b,
 *
 * and it solves the problem once each m_i pushes away from its limit and no other row is broken.
 * The method keeps the first true, and enforces the most broken row until the second is too. Each
 * move lengthens (y, s), so no active set comes twice.
 *
 * Use: ld_clear; ld_add_row for each row; if there is a guess, ld_guess for each of its rows and
 * then ld_settle; ld_solve. After a solve, add more rows and solve again to go on from there. */

#define DEPENDENT 1e-11 /* a row nearer than the root of this to the active rows' span lies in it */
#define DOUBTFUL 1e-8   /* the same, for a guess, whose distance is found less carefully */
#define CANCELLED 1e-4  /* the same, below which the distance is worth finding twice */
#define ROUNDING 1e-14  /* the error of a row's value, relative to the length of (y, s) */
#define FARTHEST 1e30   /* beyond this |y|^2 + |s|^2, rounding is all that is left of the limits */
#define MOST_SETBACKS 3

enum ld_result { ld_solved, ld_infeasible, ld_unfinished };

/* A row's side is the sign that its multiplier must have. An implied row holds as far as rounding
 * can tell, until y moves. */
enum { ld_at_high = -1, ld_free = 0, ld_at_low = 1, ld_implied = 2 };

/* The caller owns the arrays, and sets them and the first three numbers. Rows are stored with
 * length 1, slack included, so `tolerance` is a distance. */
struct least_distance {
    int size, most_active; /* no more than `size` plus the number of soft rows can be active */
    double tolerance;
    int rows, active, width;    /* so far; y is zero from `width` on */
    double *y, *direction;      /* [size] */
    double *entries;            /* the rows one after another, without their trailing zeros */
    int *start;                 /* [rows + 1] places in `entries` */
    double *low, *high, *give;  /* [rows] */
    int *side;                  /* [rows] */
    int *order;                 /* [most_active] the active rows */
    double *multiplier, *share; /* [most_active] */
    double *scratch;            /* [most_active] */
    double *factor; /* L with L L' = A A' + diag(give), by rows; it has room for one more row */
};

/* Four sums, because a compiler may not reorder one, and its additions would wait for each other. */
static double ld_dot(const double *a, const double *b, int count) {
    double first = 0, second = 0, third = 0, fourth = 0;
    int i;
    for (i = 0; i + 4 <= count; i += 4) {
        first += a[i] * b[i];
        second += a[i + 1] * b[i + 1];
        third += a[i + 2] * b[i + 2];
        fourth += a[i + 3] * b[i + 3];
    }
    for (; i < count; i++) first += a[i] * b[i];
    return (first + second) + (third + fourth);
}

static void ld_add_scaled(double *sum, double scale, const double *a, int count) {
    int i;
    for (i = 0; i < count; i++) sum[i] += scale * a[i];
}

static int ld_width(const struct least_distance *p, int row) { return p->start[row + 1] - p->start[row]; }

/* a_row . vector, for a vector that is zero from `width` on. */
static double ld_row_times(const struct least_distance *p, int row, const double *vector, int width) {
    return ld_dot(p->entries + p->start[row], vector, width < ld_width(p, row) ? width : ld_width(p, row));
}

/* sum += scale A' weights. */
static void ld_combine(const struct least_distance *p, double *sum, double scale, const double *weights) {
    int i;
    for (i = 0; i < p->active; i++)
        ld_add_scaled(sum, scale * weights[i], p->entries + p->start[p->order[i]], ld_width(p, p->order[i]));
}

static double ld_limit(const struct least_distance *p, int row, int side) {
    return side == ld_at_low ? p->low[row] : p->high[row];
}

static double *ld_factor_row(const struct least_distance *p, int i) { return p->factor + (long)i * (i + 1) / 2; }

/* vector = inverse(L) vector. */
static void ld_forward(const struct least_distance *p, double *vector) {
    int i;
    for (i = 0; i < p->active; i++) {
        const double *L = ld_factor_row(p, i);
        vector[i] = (vector[i] - ld_dot(L, vector, i)) / L[i];
    }
}

/* vector = inverse(L') vector. */
static void ld_backward(const struct least_distance *p, double *vector) {
    int i;
    for (i = p->active - 1; i >= 0; i--) {
        const double *L = ld_factor_row(p, i);
        vector[i] /= L[i];
        ld_add_scaled(vector, -vector[i], L, i);
    }
}

static void ld_clear(struct least_distance *p) {
    int j;
    p->rows = p->active = p->width = p->start[0] = 0;
    for (j = 0; j < p->size; j++) p->y[j] = 0;
}

/* Where to write the next row's entries, before ld_add_row. */
static double *ld_next_row(const struct least_distance *p) { return p->entries + p->start[p->rows]; }

/* Take in that row, which has `width` entries. A limit may be infinite. Returns its number. */
static int ld_add_row(struct least_distance *p, int width, double low, double high, double slack) {
    double *entries = ld_next_row(p), length = sqrt(ld_dot(entries, entries, width) + slack * slack);
    double scale = length > 0 ? 1 / length : 1;
    int row = p->rows++, j;
    for (j = 0; j < width; j++) entries[j] *= scale;
    p->start[row + 1] = p->start[row] + width;
    p->low[row] = low * scale;
    p->high[row] = high * scale;
    p->give[row] = (slack * scale) * (slack * scale);
    p->side[row] = ld_free;
    if (width > p->width) p->width = width;
    return row;
}

/* Write the next row of L for this row, l = inverse(L) A a. Returns the square of the entry that
 * would end it, 1 - |l|^2: that of the row's distance from the span of the active ones. */
static double ld_extend_factor(struct least_distance *p, int row) {
    const double *entries = p->entries + p->start[row];
    double *L = ld_factor_row(p, p->active);
    int width = ld_width(p, row), i;
    for (i = 0; i < p->active; i++) L[i] = ld_row_times(p, p->order[i], entries, width);
    ld_forward(p, L);
    return ld_dot(entries, entries, width) + p->give[row] - ld_dot(L, L, p->active);
}

/* Make the row active for which the factor was last extended. */
static void ld_activate(struct least_distance *p, int row, int side, double pivot, double multiplier) {
    ld_factor_row(p, p->active)[p->active] = sqrt(pivot);
    p->multiplier[p->active] = multiplier;
    p->order[p->active++] = row;
    p->side[row] = side;
}

/* Free the active row at `place`. Without its row, each later row of L sticks out by one entry;
 * plane rotations of neighbouring columns remove that, and leave L L' as it is. */
static void ld_release(struct least_distance *p, int place) {
    double *cosine = p->share, *sine = p->scratch;
    int i, j;
    p->side[p->order[place]] = ld_free;
    for (i = place; i + 1 < p->active; i++) {
        const double *from = ld_factor_row(p, i + 1);
        double *to = ld_factor_row(p, i), carried = from[place];
        for (j = 0; j < place; j++) to[j] = from[j];
        for (j = place; j < i; j++) {
            to[j] = cosine[j] * carried + sine[j] * from[j + 1];
            carried = cosine[j] * from[j + 1] - sine[j] * carried;
        }
        to[i] = sqrt(carried * carried + from[i + 1] * from[i + 1]);
        cosine[i] = carried / to[i];
        sine[i] = from[i + 1] / to[i];
        p->order[i] = p->order[i + 1];
        p->multiplier[i] = p->multiplier[i + 1];
    }
    p->active--;
}

/* Guess that a row ends at that side. A wrong guess costs time, and does not change the answer. */
static void ld_guess(struct least_distance *p, int row, int side) {
    double pivot;
    if (p->side[row] != ld_free || p->active == p->most_active || !isfinite(ld_limit(p, row, side))) return;
    pivot = ld_extend_factor(p, row);
    if (pivot > DOUBTFUL) ld_activate(p, row, side, pivot, 0);
}

static void ld_free_implied(struct least_distance *p) {
    int row;
    for (row = 0; row < p->rows; row++)
        if (p->side[row] == ld_implied) p->side[row] = ld_free;
}

static int ld_pulls(const struct least_distance *p, int place) { return p->multiplier[place] * p->side[p->order[place]] < 0; }

/* If rounding has taken an active row off its limit, put them all back. Returns whether it had.
 * y is corrected and never formed anew, since large multipliers cancel in A' m. */
static int ld_refine(struct least_distance *p, double tolerance) {
    double *residual = p->scratch;
    int off = 0, i;
    for (i = 0; i < p->active; i++) {
        int row = p->order[i];
        residual[i] = ld_limit(p, row, p->side[row]) - ld_row_times(p, row, p->y, p->width) - p->give[row] * p->multiplier[i];
        off |= !(fabs(residual[i]) <= tolerance);
    }
    if (!off) return 0;
    ld_free_implied(p);
    ld_forward(p, residual);
    ld_backward(p, residual);
    ld_add_scaled(p->multiplier, 1, residual, p->active);
    ld_combine(p, p->y, 1, residual);
    for (i = p->active - 1; i >= 0; i--) {
        if (!ld_pulls(p, i)) continue;
        ld_add_scaled(p->y, -p->multiplier[i], p->entries + p->start[p->order[i]], ld_width(p, p->order[i]));
        ld_release(p, i);
    }
    return 1;
}

/* Find m and y afresh from the active rows, freeing those that pull towards their limit. */
static void ld_settle(struct least_distance *p) {
    int before, i;
    do {
        before = p->active;
        for (i = 0; i < before; i++) p->multiplier[i] = ld_limit(p, p->order[i], p->side[p->order[i]]);
        ld_forward(p, p->multiplier);
        ld_backward(p, p->multiplier);
        for (i = before - 1; i >= 0; i--)
            if (ld_pulls(p, i)) ld_release(p, i);
    } while (p->active < before);
    for (i = 0; i < p->width; i++) p->y[i] = 0;
    ld_combine(p, p->y, 1, p->multiplier);
    ld_refine(p, 0);
}

/* Split the row for which the factor was last extended as  a = A' share + direction,  the last at
 * right angles to the active rows, slacks included. Returns the squared length of `direction`.
 *
 * That is the pivot again, but the pivot cancels just where it would decide on feasibility. So the
 * remainder itself is formed, and is split once more if little of the row is left. */
static double ld_split(struct least_distance *p, int row) {
    double *part = p->scratch, square;
    int width = ld_width(p, row), pass, i;
    for (i = 0; i < p->width; i++) p->direction[i] = i < width ? p->entries[p->start[row] + i] : 0;
    for (i = 0; i < p->active; i++) p->share[i] = 0, part[i] = ld_factor_row(p, p->active)[i];
    for (pass = 1;; pass++) {
        ld_backward(p, part);
        ld_add_scaled(p->share, 1, part, p->active);
        ld_combine(p, p->direction, -1, part);
        square = ld_dot(p->direction, p->direction, p->width) + p->give[row];
        for (i = 0; i < p->active; i++) square += p->give[p->order[i]] * p->share[i] * p->share[i];
        if (pass == 2 || square > CANCELLED) return square;
        for (i = 0; i < p->active; i++)
            part[i] = ld_row_times(p, p->order[i], p->direction, p->width) - p->give[p->order[i]] * p->share[i];
        ld_forward(p, part);
    }
}

/* Whether the row just split lies in the span of the active hard rows. One that needs a soft row to
 * be made up is not stuck, however near it is: that row's slack lets it move. But where the pivot
 * is far from `square`, L has run out of digits, and with this row in it all later moves would be noise. */
static int ld_is_dependent(const struct least_distance *p, int row, double pivot, double square) {
    double soft = 0;
    int i;
    if (p->active == p->most_active || !(fabs(pivot - square) < square / 2)) return 1;
    if (p->give[row] > 0 || square > DEPENDENT) return 0;
    for (i = 0; i < p->active; i++)
        if (p->give[p->order[i]] > 0) soft += p->share[i] * p->share[i];
    return soft <= DEPENDENT;
}

/* Whether a dependent row holds. Its value follows from the active rows' limits, whatever y's own
 * error:  a . y = share . (b - give m) + direction . y. */
static int ld_is_implied(const struct least_distance *p, int row, int side, double tolerance) {
    double gap = ld_limit(p, row, side), terms = 0;
    int i;
    for (i = 0; i < p->active; i++) {
        int other = p->order[i];
        double term = p->share[i] * (ld_limit(p, other, p->side[other]) - p->give[other] * p->multiplier[i]);
        gap -= term;
        terms += fabs(term);
    }
    gap -= ld_dot(p->direction, p->y, p->width);
    return side * gap <= tolerance + ROUNDING * terms;
}

/* As a new row's multiplier grows by t towards `side`, m changes by -side t share. Returns the place
 * of the first to reach zero before t = *reach, and that t; or -1. */
static int ld_first_to_vanish(const struct least_distance *p, int side, double *reach) {
    int place = -1, i;
    for (i = 0; i < p->active; i++) {
        int own = p->side[p->order[i]];
        double fall = own * side * p->share[i], height = own * p->multiplier[i];
        if (fall > ROUNDING && height < *reach * fall) {
            *reach = height > 0 ? height / fall : 0;
            place = i;
        }
    }
    return place;
}

/* Move y until the row, broken by `gap`, is at its limit, freeing the rows that get in the way. Each
 * move takes one of the *iterations. ld_solved stands for this row alone. */
static enum ld_result ld_enforce(struct least_distance *p, int row, int side, double gap, double tolerance, int *iterations) {
    double multiplier = 0, missed = 0;
    while (--*iterations >= 0) {
        double pivot = ld_extend_factor(p, row), square = ld_split(p, row);
        int dependent = ld_is_dependent(p, row, pivot, square), place;
        double reach = dependent ? INFINITY : gap / square;
        if (dependent && multiplier == 0 && ld_is_implied(p, row, side, tolerance)) {
            p->side[row] = ld_implied;
            return ld_solved;
        }
        ld_free_implied(p);
        place = ld_first_to_vanish(p, side, &reach);
        /* Nothing gives way: the row contradicts the active ones, and `share` is the proof. */
        if (dependent && place < 0) return ld_infeasible;
        multiplier += side * reach;
        ld_add_scaled(p->multiplier, -side * reach, p->share, p->active);
        if (dependent) {
            missed += reach * sqrt(square);
        } else {
            ld_add_scaled(p->y, side * reach, p->direction, p->width);
            gap -= reach * square;
        }
        if (place < 0) {
            /* The pivot shares the errors of L, so they cancel in L L'. With the truer `square` in its
             * place they would grow from row to row. */
            ld_activate(p, row, side, pivot, multiplier);
            if (missed > tolerance) ld_settle(p); /* y has not moved along what was left of a dependent row */
            return ld_solved;
        }
        ld_release(p, place);
    }
    return ld_unfinished;
}

/* The free row that is broken by most, if by more than *gap; with its side and by how much. Or -1. */
static int ld_most_broken(const struct least_distance *p, int *side, double *gap) {
    int worst = -1, row;
    for (row = 0; row < p->rows; row++) {
        double value;
        if (p->side[row] != ld_free) continue;
        value = ld_row_times(p, row, p->y, p->width);
        if (p->low[row] - value > *gap) worst = row, *side = ld_at_low, *gap = p->low[row] - value;
        if (value - p->high[row] > *gap) worst = row, *side = ld_at_high, *gap = value - p->high[row];
    }
    return worst;
}

/* |y|^2 + |s|^2. */
static double ld_cost(const struct least_distance *p) {
    double cost = ld_dot(p->y, p->y, p->width);
    int i;
    for (i = 0; i < p->active; i++) cost += p->give[p->order[i]] * p->multiplier[i] * p->multiplier[i];
    return cost;
}

/* Go on from the active rows, for at most `iterations` moves. Unless this gives ld_solved, y means
 * nothing and the next solve must begin with ld_clear. */
static enum ld_result ld_solve(struct least_distance *p, int iterations) {
    enum ld_result result = ld_solved;
    double last_cost = 0;
    int setbacks = 0;
    while (result == ld_solved) {
        double cost = ld_cost(p), rounding = ROUNDING * sqrt(cost), gap = p->tolerance + rounding;
        int side = ld_free, row = ld_most_broken(p, &side, &gap);
        /* Only rounding can make the cost fall. If it keeps doing so, the moves go round in a circle. */
        setbacks += cost < (1 - 1e-6) * last_cost;
        last_cost = cost;
        if (!(cost <= FARTHEST) || setbacks > MOST_SETBACKS) return ld_unfinished;
        if (row >= 0) result = ld_enforce(p, row, side, gap, p->tolerance + rounding, &iterations);
        /* An error in an active row is one in y, so it is held far below the tolerance. */
        else if (!ld_refine(p, 1e-4 * p->tolerance + rounding)) return ld_solved;
        else if (--iterations < 0) return ld_unfinished;
    }
    return result;
}
