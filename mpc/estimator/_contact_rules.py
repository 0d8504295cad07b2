"""The events of an estimate on contacts. A closed contact is also a measurement with no noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybrid_models import Event, Jump
from hybrid_models.core.arrays import Array
from hybrid_models.mechanics import jump_called_for
from hybrid_models.system import JumpModel, bound_model

from ._covariance import conditioned
from ._estimate import Estimate, Gap
from ._event_rules import EventRules, Moved
from ._floors import FAINT_IN_A_ROW, moved_onto
from ._jumps import across
from ._prediction import predicted


@dataclass(frozen=True)
class ContactRules(EventRules):
    """With a contact sensor, the mode is the one that was last reported."""

    def advanced(self, now: Estimate, t: float) -> Moved:
        if t <= now.t:
            return now, []
        return self._moved(now, t)

    def corrected(self, now: Estimate, after: Estimate, gaps: Mapping[JumpModel, Gap]) -> Moved:
        after = _on_its_contacts(after)
        crossed = any(after.gap(jump).value < 0 for jump in gaps)
        return self._moved(after, after.t) if crossed else (after, [])

    def _moved(self, now: Estimate, t: float) -> Moved:
        unaided = self.contact_sensor is None
        now, events = predicted(now, t, unaided, self.process_noise, self.by_saltation)
        if events and now.last.faint >= FAINT_IN_A_ROW:
            now, more = self._settled(now, events[-1].jump)
            events += more
        return _on_its_contacts(now), events

    def _settled(self, now: Estimate, bounce: Jump) -> Moved:
        """End bounces that are lost in doubt, which noise would otherwise feed for ever."""
        landing = bound_model(now.system).jump(bounce).trigger.jump.name
        for trigger in now.model.jumps:
            if trigger.jump.name == landing:
                still = moved_onto(now, trigger, still=True)
                if (found := jump_called_for(now.system, now.mode, now.t, still.x, now.u)) is None:
                    break
                event = Event(now.t, found[0], still.x, found[1], now.u, True, True)
                return across(still, event, self.by_saltation), [event]
        return now, []

    def reported(self, now: Estimate, t: float, jump: Jump, accumulated: bool) -> Moved:
        assert self.contact_sensor is not None
        now, events = self.advanced(now, t)
        now, model = now._replace(mode=jump.source), bound_model(now.system).jump(jump)
        if not model.guard_reads_input:  # that it was zero then is a measurement of its own
            gap = now.gap(model)
            miss, noise = gap.rate * (now.t - t) - gap.value, abs(gap.rate) * self.contact_sensor
            change, P = conditioned(now.P, gap.gradients[:1], np.array([miss]), noise)
            now = now._replace(x=now.x + change, P=P)
        event = Event(now.t, jump, now.x, model.apply(*now.point)[0], now.u, accumulated)
        return _on_its_contacts(across(now, event, self.by_saltation)), events


def _on_its_contacts(now: Estimate) -> Estimate:
    model = now.model
    if model.projection is None:
        return now
    table: Array = model.held_slopes(*now.point)[0].reshape(model.held.numel(), -1)
    _, P = conditioned(now.P, table, np.zeros(len(table)), 0.0)
    t, x, _, p = now.point
    for _ in range(2):  # each is one step of Newton's method
        x = model.projection(t, x, p)[0]
    return now._replace(x=x, P=P)
