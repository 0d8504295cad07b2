"""IPOPT on a ``Program``: silent unless asked, and stopped cleanly by Ctrl-C."""

from __future__ import annotations

import contextlib
import io
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError
from hybrid_models.core.checks import Array

from ._scaling import Scaled

Progress = Callable[[int, float, float], None]  # iteration, cost, worst violation

_DEFAULTS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "max_iter": 1000,
    "barrier_tol_factor": 1000,  # solving each barrier problem more closely only costs iterations
    "honor_original_bounds": "yes",
    "acceptable_constr_viol_tol": 1e-7,
    "option_file_name": "",
    "min_refinement_steps": 0,  # a step is still refined when its residual asks for it
    "mumps_mem_percent": 100,  # IPOPT raises this when it is short
}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-7,
    **dict.fromkeys(
        (f"warm_start_{kind}" for kind in ("bound_push", "slack_bound_push", "mult_bound_push")),
        1e-8,
    ),
}


@dataclass(frozen=True)
class Solution:
    status: str
    iterations: int
    point: Array
    bound_multipliers: Array
    row_multipliers: Array

    @property
    def converged(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")


class _Callback(ca.Callback):
    """A Python function of flat arrays, as CasADi sees it."""

    def __init__(
        self,
        inputs: Sequence[int],
        outputs: Sequence[ca.Sparsity],
        function: Callable[..., Sequence[Any]],
        errors: list[BaseException],
    ) -> None:
        super().__init__()
        self._inputs, self._outputs = inputs, outputs
        self._function, self._errors = function, errors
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

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        try:
            arrays = [
                np.frombuffer(a) if a else np.zeros(n) for a, n in zip(arguments, self._inputs)
            ]
            for target, value in zip(results, self._function(*arrays)):
                if target:
                    np.frombuffer(target)[:] = value
        except BaseException as error:  # raised again once IPOPT has returned
            self._errors.append(error)
            return 1
        return 0


class Ipopt:
    def __init__(self, scaled: Scaled, options: Mapping[str, Any], warm: bool) -> None:
        self._scaled, self.program = scaled, scaled.program
        self._errors: list[BaseException] = []
        self._progress: Progress | None = None
        self._iteration = 0
        program = scaled.program
        size, rows = len(program.free), program.rows
        scalar, constraints = ca.Sparsity.dense(1), ca.Sparsity.dense(rows)

        def callback(inputs: list[int], outputs: list[Any], function: Any) -> _Callback:
            self._alive.append(_Callback(inputs, outputs, function, self._errors))
            return self._alive[-1]

        def cost(x: Array) -> Any:
            return scaled.values(x)[-1]

        def residuals(x: Array) -> Array:
            return scaled.values(x)[:-1]

        self._alive: list[_Callback] = []  # CasADi keeps no reference to the Python side
        values = callback([size], [scalar, constraints], lambda x: (cost(x), residuals(x)))
        derivatives = {
            "grad_f": callback(
                [size, 0],
                [scalar, ca.Sparsity.dense(size)],
                lambda x, _: (cost(x), scaled.gradient(x)),
            ),
            "jac_g": callback(
                [size, 0],
                [constraints, ca.Sparsity(*program.jacobian_structure)],
                lambda x, _: (residuals(x), scaled.jacobian(x)),
            ),
            "hess_lag": callback(
                [size, 0, 1, rows],
                [ca.Sparsity(*program.hessian_structure)],
                lambda x, _, of_cost, of_rows: [scaled.hessian(x, np.append(of_rows, of_cost))],
            ),
            "iteration_callback": callback([size, 1, rows, size, rows, 0], [scalar], self._report),
        }
        quiet = ("print_time", "show_eval_warnings", "inputs_check", "error_on_fail", "calc_lam_p")
        x = ca.MX.sym("x", size)
        settings = {
            **derivatives,
            **dict.fromkeys(quiet, False),
            "no_nlp_grad": True,
            "ipopt": {**_DEFAULTS, **(_WARM if warm else {}), **options},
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

    def _report(self, x: Array, cost: Array, rows: Array, *_: Array) -> list[float]:
        if self._progress is not None:
            low, high = self._row_bounds
            excess = np.maximum(low - rows, rows - high).max(initial=0.0)
            self._progress(
                self._iteration, float(cost[0] * self._scaled.row_units[-1]), float(excess)
            )
        self._iteration += 1
        return [float(bool(self._errors))]

    def solve(
        self,
        start: Solution,
        bounds: tuple[Array, Array],
        row_bounds: tuple[Array, Array],
        progress: Progress | None,
    ) -> Solution:
        units, row_units = self._scaled.units, self._scaled.row_units[:-1]
        self._row_bounds = row_bounds[0] / row_units, row_bounds[1] / row_units
        self._progress, self._iteration = progress, 0
        self._errors.clear()
        self.program.forget()
        arguments: Any = (
            start.point / units,
            [],
            bounds[0] / units,
            bounds[1] / units,
            *self._row_bounds,
        )
        with self._catching_interrupts(), np.errstate(all="ignore"):
            try:
                result = self._solver(*arguments, start.bound_multipliers, start.row_multipliers)
            except RuntimeError:
                if not self._errors:
                    raise
        if self._errors:
            raise self._errors[0]
        point, _, _, of_bounds, of_rows, _ = (np.array(part.nonzeros()) for part in result)
        status = self._solver.stats()["return_status"]
        if status == "Invalid_Option":
            raise self._refusal
        return Solution(status, max(self._iteration - 1, 0), point * units, of_bounds, of_rows)

    @contextlib.contextmanager
    def _catching_interrupts(self) -> Iterator[None]:
        """An exception inside IPOPT comes out as a failed solve, so Ctrl-C only sets a flag."""
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not usual or threading.current_thread() is not threading.main_thread():
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: self._errors.append(KeyboardInterrupt()))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
