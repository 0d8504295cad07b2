int ${name}_step(${name}_t *tracker, double t, const double *x, double *u) {
    double signals[STATES + INPUTS] = {0}, z[STATES] = {0}, input[INPUTS] = {0}, share = 1;
    leg_t leg = leg_of(tracker->arc, tracker->offset);
    int i, status;
    if (!is_time(t)) return ${NAME}_REFUSED;
    for (i = 0; i < leg.nx; i++)
        if (!isfinite(x[i])) return ${NAME}_REFUSED;
    if (SWITCHING != BY_EVENT) {
        switch_undetected(tracker, t, x);
        leg = leg_of(tracker->arc, tracker->offset);
    }
    tracker->flag = t < leg.arc->earliest + leg.delay ? ${NAME}_PREMATURE
                    : t <= leg.arc->latest + leg.delay ? ${NAME}_ON_TIME
                    : leg.arc->jump < 0 ? ${NAME}_ENDED : ${NAME}_OVERDUE;
    if (FADE > 0) {
        double ahead = leg.arc->jump < 0 ? INFINITY : fabs(leg.arc->end + leg.delay - t);
        share = fmin(fmin(fabs(t - tracker->last_time), ahead) / fmax(FADE, 1e-300), 1);
    }
    look_up(&leg, t, signals);
    for (i = 0; i < leg.nx; i++) z[i] = (x[i] - signals[i]) * (faded[tracker->mode * STATES + i] ? share : 1);
    for (i = 0; i < leg.nu; i++) input[i] = signals[leg.nx + i];
    status = law(tracker, &leg, t, z, input);
    for (i = 0; i < leg.nu; i++)
        if (!isfinite(input[i])) return ${NAME}_REFUSED;
    for (i = 0; i < leg.nu; i++)
        u[i] = fmin(fmax(input[i], input_low[tracker->mode * INPUTS + i]), input_high[tracker->mode * INPUTS + i]);
    return status;
}
