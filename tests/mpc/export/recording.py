"""A tracker's calls written down, and played to its exported C."""

import mpc
from tests.mpc.export.compiler import build, numbers_from

STATUSES = ["ok", "softened", "infeasible", "failed"]
FLAGGED = [None, "premature", "overdue", "ended"]


def run_c(tracker, folder, commands, *others):
    _, *sources = mpc.export_c(tracker, folder)
    return numbers_from(build(folder / "run", *sources, *others), "\n".join(commands).encode())


class Recorded:
    """A tracker that writes down its calls as the example program takes them, and its answers."""

    def __init__(self, tracker):
        self.tracker, self.dt = tracker, tracker.dt
        self.commands, self.answers, self.active = [], [], 0

    def reset(self, t, arc=None):
        self.tracker.reset(t)
        self.commands.append(f"reset {t!r}")
        self.answers.append([0])

    def on_jump(self, t, name):
        before = self.tracker.incidents
        self.tracker.on_jump(t, name)
        new = [kind for kind, count in self.tracker.incidents.items() if count != before.get(kind)]
        self.commands.append(
            f"jump {t!r} {[j.name for j in self.tracker.reference.system.jumps].index(name)}"
        )
        self.answers.append([{"doubled": 4, "unplanned": 5}[new[0]] if new else 0])

    def step(self, t, x):
        inputs, report = self.tracker.step(t, x), self.tracker.report
        self.commands.append(" ".join(["step", *(repr(float(value)) for value in (t, *x))]))
        self.answers.append([STATUSES.index(report.status), FLAGGED.index(report.flag), *inputs])
        self.active += bool(report.active)
        return inputs


class RecordedWithCommands(Recorded):
    def next_command(self):
        command, jumps = self.tracker.next_command(), self.tracker.reference.system.jumps
        self.commands.append("next")
        self.answers.append(
            [-1] if command is None else [[j.name for j in jumps].index(command[1]), command[0]]
        )
        return command
