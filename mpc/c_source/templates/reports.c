/* What the report of a jump does to the plant's place. */

/* Whether a jump that looks like the arc's end comes too soon to be it: just after the last, or well
 * before the step of the input that is to cause it. */
static int is_scuff(const track_t *track, double t, double since_jump) {
    double duration = track->end - track->start;
    if (track->arc->timed) return t - track->start < NEAR_A_STEP * duration;
    return since_jump < SCUFF * duration && t - track->start < duration / 2;
}

/* By default a repeat of the last jump is an echo, or of any in the last one's group. On contacts,
 * so is whatever comes that soon: a foot that has just left can touch again. */
static int is_doubled(const ${name}_t *tracker, double t, int jump, long ending, int found, int planned) {
    double window = DEBOUNCE;
    int repeats = jump == tracker->last_jump, doubled;
    if (planned && stop_number(tracker) && !repeats) return 0; /* the second foot is no echo of the first */
    if (window < 0) {
        long arc = stop_number(tracker) || !(PERIODIC || tracker->arc) ? tracker->arc : before_group(tracker->arc - 1);
        int alike = is_in_group(arc, jump) && is_in_group(arc, tracker->last_jump);
        track_t track = track_of(tracker->arc, tracker->offset);
        window = repeats || alike ? track.arc->echo : 0;
        if (HAS_CONTACTS && !stop_number(tracker) && found && is_scuff(&track, t, t - tracker->last_time)) return 1;
    }
    doubled = fabs(t - tracker->last_time) < window;
    if (planned && commanded[jump]) /* only a repeat, well before its time, is an echo */
        return doubled && repeats && t < track_of(ending, tracker->offset).end - window - clock_rounding(t);
    return doubled;
}

static int move_to_closest(${name}_t *tracker, double t, int jump) {
    double least = INFINITY;
    long number, closest = 0, last = PERIODIC ? tracker->arc + ARCS : ARCS - 1;
    for (number = PERIODIC ? tracker->arc - ARCS : 0; number <= last; number++) {
        track_t other = track_of(number, tracker->offset);
        double gap = fmax(other.start - t, t - other.end);
        if (other.arc->mode == targets[jump] && gap < least) least = gap, closest = number;
    }
    if (isinf(least)) return ${NAME}_REFUSED;
    move(tracker, t, closest, jump);
    return ${NAME}_UNPLANNED;
}

int ${name}_on_jump(${name}_t *tracker, double t, int jump) {
    track_t track = track_of(tracker->arc, tracker->offset);
    Turn turn;
    long ending;
    int found;
    if (!is_time(t) || jump < 0 || jump >= ${NAME}_JUMPS) return ${NAME}_REFUSED;
    tracker->jumped = 1;
    if (SWITCHING != BY_EVENT && !commanded[jump]) return ${NAME}_OK;
    if (just_begun(tracker, &track, t)) { /* the event may have been still to come */
        long before = before_group(tracker->arc - 1);
        if (find_turn(before, 0, jump, &turn) && turn.planned) enter(tracker, before), tracker->at_event = 0;
    }
    ending = awaiting_command(tracker->arc);
    found = find_turn(ending, stop_number(tracker), jump, &turn);
    track = track_of(ending, tracker->offset);
    if (found && turn.to < 0) /* all that landed has let go: near the end, that is still between the impacts */
        turn.to = t >= track.end - track.arc->echo ? route_of(ending)->stops - 1 : 0;
    if (is_doubled(tracker, t, jump, ending, found, found && turn.planned)) return ${NAME}_DOUBLED;
    if (found && turn.leap) {
        move(tracker, t, ending + turn.leap, jump);
    } else if (found && turn.to != stop_number(tracker)) {
        stop_at(tracker, turn.to);
        tracker->last_time = t, tracker->last_jump = jump;
    }
    if (found && turn.planned) return ${NAME}_OK;
    return HAS_CONTACTS || targets[jump] == tracker->mode ? ${NAME}_UNPLANNED : move_to_closest(tracker, t, jump);
}
