"""IPOPT on a ``Program``: silent unless asked, and stopped cleanly by Ctrl-C."""

from __future__ import annotations

import contextlib
import io
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError
from hybrid_models.core.arrays import Array

from ._evaluation import Evaluation
from ._program import Bounds, Program
from ._scaling import Scaled
from ._solution import MOST_ITERATIONS, RELAXATION, Options, Progress, Solution, Start

_Function: TypeAlias = Callable[..., Sequence[Array | float]]

_DEFAULTS: Options = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": MOST_ITERATIONS,
    "nlp_scaling_method": "none",  # the program comes scaled
    "bound_relax_factor": RELAXATION,
    "honor_original_bounds": "yes",
    "acceptable_constr_viol_tol": 1e-7,
    "diverging_iterates_tol": 1e16,  # beyond this, a step is all rounding and IPOPT crawls
    "option_file_name": "",
    "min_refinement_steps": 0,  # a step is still refined when its residual asks for it
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,  # IPOPT raises this when it is short
}


_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
_BY_START: dict[Start, Options] = {
    # In scaled units a step that more than doubles the infeasibility has left the model's range.
    Start.COLD: {"theta_max_fact": 2, "alpha_for_y": "safer-min-dual-infeas"},
    Start.NEAR: {
        "mu_init": 1e-5,
        "mu_strategy": "adaptive",
        "bound_mult_init_method": "mu-based",
        "constr_mult_init_max": 1e8,
        **dict.fromkeys(_PUSHES, 1e-4),
    },
    Start.WARM: {
        "mu_init": 1e-7,
        "warm_start_init_point": "yes",
        **{f"warm_start_{push}": 1e-8 for push in (*_PUSHES, "mult_bound_push")},
    },
}


class _Callback(ca.Callback):
    """A Python function of flat arrays, as CasADi sees it."""

    def __init__(
        self,
        inputs: Sequence[int],
        outputs: Sequence[ca.Sparsity],
        function: _Function,
        fail: Callable[[BaseException], None],
    ) -> None:
        super().__init__()
        self._inputs, self._outputs = inputs, outputs
        self._function, self._fail = function, fail
        self.construct("callback", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._inputs[index], 1)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(
        self, arguments: Sequence[memoryview | None], results: Sequence[memoryview | None]
    ) -> int:
        try:
            arrays = [
                np.frombuffer(a) if a else np.zeros(n) for a, n in zip(arguments, self._inputs)
            ]
            for target, value in zip(results, self._function(*arrays)):
                if target:
                    np.frombuffer(target)[:] = value
        except BaseException as error:  # raised again once IPOPT has returned
            self._fail(error)
            return 1
        return 0


class _Run:
    """One solve, as IPOPT's callbacks see it. IPOPT asks about each point several times."""

    def __init__(self, scaled: Scaled, rows: Bounds, progress: Progress | None) -> None:
        self.scaled, self._progress = scaled, progress
        self.rows = scaled.row_bounds(rows)
        self.errors: list[BaseException] = []
        self.reports = 0
        self.last: tuple[Array, Evaluation] | None = None

    def at(self, point: Array) -> Evaluation:
        if self.last is None or not (point == self.last[0]).all():
            self.last = point.copy(), Evaluation(self.scaled.program, self.scaled.placed(point))
        return self.last[1]

    def report(self, cost: Array, rows: Array) -> float:
        """After each iteration; 1 stops the solver."""
        if self._progress is not None:
            excess = self.rows.excess(rows).max(initial=0.0)
            self._progress(self.reports, float(cost[0] * self.scaled.row_units[-1]), float(excess))
        self.reports += 1
        return float(bool(self.errors))


class Ipopt:
    """Built once for a structure. Its units may differ from one solve to the next."""

    _run: _Run  # during a solve; CasADi's callbacks take no argument that could carry it

    def __init__(self, program: Program, options: Options, start: Start) -> None:
        self.program = program
        self._callbacks = self._make_callbacks()  # CasADi keeps no reference to the Python side
        values, derivatives = self._callbacks
        quiet = ("print_time", "show_eval_warnings", "inputs_check", "error_on_fail", "calc_lam_p")
        x = ca.MX.sym("x", len(self.program.free))
        settings = {
            **derivatives,
            **dict.fromkeys(quiet, False),
            "no_nlp_grad": True,
            "ipopt": {**_DEFAULTS, **_BY_START[start], **options},
        }
        self._refusal = ArgumentError(
            f"IPOPT does not accept options={dict(options)}. Give its own option names and "
            "values, such as {'max_iter': 200}."
        )
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # IPOPT explains bad options there
                self._solver = ca.nlpsol(
                    "plan", "ipopt", dict(zip("fgx", (*values(x), x))), settings
                )
        except (RuntimeError, NotImplementedError):
            raise self._refusal from None

    def _make_callbacks(self) -> tuple[_Callback, dict[str, _Callback]]:
        """That for the cost and the rows, and the others by the name of CasADi's option."""
        program = self.program
        size, rows = len(program.free), program.rows
        scalar, constraints = ca.Sparsity.dense(1), ca.Sparsity.dense(rows)

        def callback(
            inputs: list[int], outputs: list[ca.Sparsity], function: _Function
        ) -> _Callback:
            return _Callback(inputs, outputs, function, lambda e: self._run.errors.append(e))

        def values(x: Array) -> tuple[float, Array]:
            both = self._run.scaled.values(self._run.at(x))
            return both[-1], both[:-1]

        def gradient(x: Array, _: Array) -> tuple[float, Array]:
            return values(x)[0], self._run.scaled.gradient(self._run.at(x))

        def jacobian(x: Array, _: Array) -> tuple[Array, Array]:
            return values(x)[1], self._run.scaled.jacobian(self._run.at(x))

        def hessian(x: Array, _: Array, of_cost: Array, of_rows: Array) -> list[Array]:
            weights = np.append(of_rows, of_cost)
            return [self._run.scaled.hessian(self._run.at(x), weights)]

        def report(x: Array, cost: Array, residuals: Array, *_: Array) -> list[float]:
            return [self._run.report(cost, residuals)]

        first, second = (ca.Sparsity(*m.structure) for m in (program.jacobian, program.hessian))
        return callback([size], [scalar, constraints], values), {
            "grad_f": callback([size, 0], [scalar, ca.Sparsity.dense(size)], gradient),
            "jac_g": callback([size, 0], [constraints, first], jacobian),
            "hess_lag": callback([size, 0, 1, rows], [second], hessian),
            "iteration_callback": callback([size, 1, rows, size, rows, 0], [scalar], report),
        }

    def solve(
        self, scaled: Scaled, start: Array | Solution, rows: Bounds, progress: Progress | None
    ) -> Solution:
        """From a w, or from a solution with its multipliers."""
        if not isinstance(start, Solution):
            start = Solution("", 0, start, np.zeros(len(scaled.sizes)), np.zeros(len(rows.low)))
        self._run = run = _Run(scaled, rows, progress)
        multipliers = scaled.multipliers(start)[::-1]
        point = scaled.point(start.w)
        with _catching_interrupts(run.errors), np.errstate(all="ignore"):
            try:
                result = self._solver(point, [], *scaled.bounds, *run.rows, *multipliers)
            except RuntimeError:
                if not run.errors:
                    raise
        if run.errors:
            raise run.errors[0]
        point, _, _, of_bounds, of_rows, _ = (np.array(part.nonzeros()) for part in result)
        status = self._solver.stats()["return_status"]
        if status == "Invalid_Option":
            raise self._refusal
        if status == "Invalid_Number_Detected" and run.last is not None:
            point = run.last[0]  # where the number came up
        iterations = max(run.reports - 1, 0)
        with np.errstate(all="ignore"):
            w = scaled.placed(point)
            return Solution(status, iterations, w, *scaled.own_multipliers(of_rows, of_bounds))


@contextlib.contextmanager
def _catching_interrupts(errors: list[BaseException]) -> Iterator[None]:
    """An exception inside IPOPT comes out as a failed solve, so Ctrl-C is only put on the list."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not usual or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: errors.append(KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
