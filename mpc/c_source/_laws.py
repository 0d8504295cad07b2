"""The part of an exported tracker that finds the input: the LQR, or either form of the MPC."""

from __future__ import annotations

from string import Template

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models.core.integrators import SERIES_RADIUS, SERIES_TERMS
from hybrid_models.core.opaque import calls_stand_ins
from hybrid_models.groups import listed_modes
from hybrid_models.reference import extended_arcs
from ocp.gains import gain_schedule

from ..laws import (
    ACCEPTED,
    MOST_ROUNDS,
    SETTLED,
    BoundedLaw,
    ConstrainedLaw,
)
from ..tracker import (
    AFTER_THE_END,
    AGREEMENT,
    BENT,
    BINDING,
    BOUND,
    BREACH,
    CUT_BEYOND,
    DEEPER,
    DEPTH_LATER,
    DEPTH_NOW,
    FAINT,
    FAR_BEYOND,
    HALVINGS,
    HARD,
    LEAST_CUT,
    MOST_ITERATIONS,
    MOST_PASSES,
    MOST_SOFT_CUTS,
    NEAR,
    NO_KIND,
    POINTS,
    RELAXED,
    SHARPER,
    SHORT_OF,
    SLACK,
    SOFT,
    TOLERANCE,
    ModeConstraints,
    Tracker,
    most_cuts,
)
from ._c_text import c_list
from ._constraints import constraint_source
from ._generated import has_c
from ._source import Source, padded, read_template

_FAR = 1e6  # of the worst breach: a row with more room is not worth a guess
# The constrained law's numbers, under the names that they have in Python.
_TUNING = {
    **{"POINTS": POINTS, "AGREEMENT": AGREEMENT, "SHORT_OF": SHORT_OF, "BREACH": BREACH},
    **{"MOST_ROUNDS": MOST_ROUNDS, "ACCEPTED": ACCEPTED, "SETTLED": SETTLED},
    **{"RELAXED": RELAXED, "FAINT": FAINT, "AFTER_THE_END": AFTER_THE_END},
    **{"BENT": BENT, "FAR_BEYOND": FAR_BEYOND, "HALVINGS": HALVINGS},
    **{"MOST_PASSES": MOST_PASSES, "MOST_SOFT_CUTS": MOST_SOFT_CUTS, "DEEPER": DEEPER},
    **{"CUT_BEYOND": CUT_BEYOND, "LEAST_CUT": LEAST_CUT, "BINDING": BINDING},
    **{"DEPTH_NOW": DEPTH_NOW, "DEPTH_LATER": DEPTH_LATER, "SHARPER": SHARPER},
}


def law_source(
    tracker: Tracker, law: BoundedLaw | ConstrainedLaw | None, name: str, shared: Source
) -> Source:
    """``shared`` is the part that follows the reference, whose constants give the sizes."""
    nx, nu = (int(shared.constants[key]) for key in ("STATES", "INPUTS"))
    if law is None:
        by_arc, standstill = gain_schedule(tracker.gains)
        schedules = by_arc if standstill is None else [*by_arc, standstill]
        K = np.concatenate([padded(each.K, len(each.K), nu, nx) for each in schedules])
        return Source(tables={"stage_K": K}, templates=["lqr.c"])
    if isinstance(law, BoundedLaw):
        return _bounded(tracker, law, nx, nu)
    names = int(shared.constants["INPUT_NAMES"] * shared.constants["RATED"])
    return _constrained(tracker, law, name, nx, nu, order=nx + 1 + 2 * names)


def _solver(
    horizon: int, stages: int, rows: int, nu: int, order: int, slacks: int, cyclic: bool
) -> Source:
    """For that many ``stages`` of ``rows`` each. Active rows are independent: at most one for each
    input, and one for each of the ``slacks``."""
    count, active = stages * rows, stages * nu + slacks
    constants: dict[str, float] = {
        **{"HORIZON": horizon, "ROWS": rows, "ORDER": order, "CYCLIC": cyclic},
        **{"BOUND": BOUND, "HARD": HARD, "SOFT": SOFT, "NO_KIND": NO_KIND},
        **{"SLACK": SLACK, "NEAR": NEAR, "FAR": _FAR},
        **{"TOLERANCE": TOLERANCE, "MOST_ACTIVE": active, "MOST_ITERATIONS": MOST_ITERATIONS},
    }
    workspace = Template(read_template("workspace.h")).substitute(
        rows=count,
        columns=stages * nu,
        entries=count * nu * (stages + 1) // 2,  # a row ends at its own stage's inputs
        active=active,
        factor=(active + 1) * (active + 2) // 2,
    )
    return Source(constants, templates=["least_distance.c", "stages.c"], workspace=workspace)


def _bounded(tracker: Tracker, law: BoundedLaw, nx: int, nu: int) -> Source:
    band, table = law.band, law.band.table
    count = len(table.A)
    tables: dict[str, ArrayLike] = {
        "stage_A": padded(table.A, count, nx, nx),
        "stage_B": padded(table.B, count, nx, nu),
        "stage_C": padded(table.C, count, nu, nx),
        **{"stage_D": table.D, "stage_low": band.stage_low, "stage_high": band.stage_high},
        **{"stage_inputs": table.inputs, "stage_units": table.units},
    }
    solver = _solver(band.horizon, band.horizon, nu, nu, nx, 0, tracker.reference.periodic)
    return solver + Source({"STAGES": table.count}, tables=tables, templates=["bounded.c"])


def _soft_points(kept: ModeConstraints) -> int:
    """How many rows of a hold can give way: those at its ends, inner ones with steps, and cuts."""
    ends, inner = kept.varies.sum() + kept.reads_input.sum(), (kept.steps & kept.varies).sum()
    return int(ends + (POINTS - 2) * inner + MOST_SOFT_CUTS * kept.curved.sum())


def _constrained(
    tracker: Tracker, law: ConstrainedLaw, name: str, nx: int, nu: int, order: int
) -> Source:
    count = max(kept.count for kept in law.constraints.values())
    cuts = most_cuts(nu) if any(kept.curved.any() for kept in law.constraints.values()) else 0
    holds, rows = law.horizon + law.most_legs, nu + (POINTS + cuts) * count
    constants: dict[str, float] = {**_TUNING, "CUTS": cuts, "MOST_LEGS": law.most_legs}
    constants |= {"ENOUGH": law.enough, "SETTLED_SOFTLY": law.settled_softly}
    constants |= {"HAS_CURVES": law.has_curves, "HAS_STEPS": law.has_steps}
    models = _models(tracker, law, nx, nu)
    sizes = {"points": POINTS, "states": nx, "inputs": nu, "constraints": count, "order": order}
    workspace = Template(read_template("constrained/prediction.h")).substitute(
        sizes,
        name=name,
        holds=holds,
        generator=nx * (nx + nu + 2) if models.constants["HAS_LATER_CELLS"] else 1,
        legs=law.most_legs,
        rows=holds * rows,
        groups=count * len(listed_modes(tracker.reference)),
    )
    own = Source(
        constants,
        templates=[
            "constrained/rollout.c",
            "constrained/examination.c",
            "constrained/tangents.c",
            "constrained/program.c",
            "constrained/cuts.c",
            "constrained/law.c",
        ],
        workspace=workspace,
    )
    slacks = holds * max(map(_soft_points, law.constraints.values()))
    slacks += (law.most_legs + POINTS) * count  # all points of the first hold count
    solver = _solver(law.horizon, holds, rows, nu, order, slacks, cyclic=False)
    return solver + models + constraint_source(tracker, law) + own


def _models(tracker: Tracker, law: ConstrainedLaw, nx: int, nu: int) -> Source:
    rows, entry, rules = [], 0, [np.zeros(0)]
    for arc, model in zip(extended_arcs(tracker.reference), law.models):
        timed = arc.event is not None and arc.event.timed
        places = [int(timed), len(model.generators), entry, sum(map(len, rules))]
        watched_from = 0.0 if model.event is None else model.event.watched_from
        rows.append(f"    {{{c_list(places)}, {c_list([model.first, model.rate, watched_from])}}},")
        entry += model.generators.size
        rules += [] if model.event is None else [model.event.rules.ravel()]
    tables: dict[str, ArrayLike] = {
        "stage_K": np.concatenate([padded(m.K, len(m.K), nu, nx) for m in law.models]),
        "stage_W": np.concatenate([padded(m.W, len(m.W), nu, nu) for m in law.models]),
        "generators": np.concatenate([model.generators.ravel() for model in law.models]),
        "quarters": np.concatenate([model.quarters.ravel() for model in law.models]),
        "rules": np.concatenate([*rules, [0.0]]),
    }
    models = "\n".join(
        [read_template("constrained/arc_model.c"), "static const Model models[] = {", *rows, "};"]
    )
    later = [m.later if m.later is not None and has_c(m.later) else None for m in law.models]
    has_later = any(function is not None for function in later)
    constants = {"SERIES_RADIUS": SERIES_RADIUS, "SERIES_TERMS": SERIES_TERMS}
    return Source(
        constants | {"HAS_LATER_CELLS": has_later},
        [models],
        tables,
        ["constrained/model.c"],
        functions={"later_generators": later} if has_later else {},
        exact=all(function is model.later for function, model in zip(later, law.models))
        and not any(calls_stand_ins(function) for function in later if function is not None),
    )
