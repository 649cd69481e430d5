"""Fits the physical model to the logs, by least squares with a prior.

The curves are compiled into the model. Between builds, a change of a curve is added to the
voltage at each electrode's mean surface stoichiometry, which also gives its derivatives for free.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from minn_bms.cells.cell import Ageing, Cell
from minn_bms.fitting.lags import lagged
from minn_bms.fitting.records import Record
from minn_bms.fitting.rig import Rig, Trial
from minn_bms.identification.allowance import allowance_V
from minn_bms.identification.open_circuit import GRID, on_grid
from minn_bms.identification.unknowns import Curves, Unknowns, within_reach_V
from minn_bms.models.model import Model
from minn_bms.models.variant import Variant
from minn_bms.numerics.arrays import Floats
from minn_bms.numerics.arrays.numpy_arrays import NumpyArrays
from minn_bms.physics.conditions import Pair
from minn_bms.runtime.c_batch import usable_cores

_FACTS_PER_LOG = 40  # A model's error is smooth in time, so a log's rows are not independent.
_LEAST_ERROR_V = 0.001
_ROBUST_ERRORS = 2.5  # Larger errors, in RMSEs, get less weight: one bad stretch cannot decide.
_FIRST_VOLTAGE_SPREAD_V = 0.004
_FULL_BELOW_LIMIT_V = 0.02  # A charged cell relaxes by about this much, give or take as much.
_EMPTY_SPREAD_V, _NEAR_EMPTY_V = 0.03, 0.4
_GENTLE_C_RATE, _RECENT_S = 0.25, 200.0  # a load that leaves the voltage near that at rest
_LOST_V = 5.0  # stands in for a result that is not finite
_NUDGE = 1e-4
# Voltage collapses once a particle's surface is empty or full. A fit that leans on this cliff is
# volts off on a slightly harder drive, so it pays for coming near: for how far the surface would
# overrun if it were half as far again from the particle's mean.
_HARDER, _OVERRUN_V = 0.5, 3.0


class PhysicsFit(NamedTuple):
    moved: Floats
    covariance: Floats  # of the unknowns; the identity where the logs say nothing


class _Run(NamedTuple):
    """At the scored rows of all logs."""

    outputs_V: Floats  # voltage, plating potential, and the price of nearing a cliff
    surface: Pair[Floats]
    branch: Floats


def fit_physics(
    unknowns: Unknowns,
    records: Sequence[Record],
    model_of: Callable[[Cell], Model],
    start: Floats | None,
    rounds: Sequence[int],
    tick: Callable[[], object],
) -> PhysicsFit:
    """Each of `rounds` is a build of the model, and the most evaluations that follow it."""
    moved, is_close = (unknowns.first_guess(), False) if start is None else (start, True)
    with ThreadPoolExecutor(usable_cores()) as pool:
        for evaluations in rounds:
            model = model_of(unknowns.cell_with_curves(moved))
            problem = _Problem(unknowns, records, model, moved, is_close, pool, tick)
            found = least_squares(
                problem.residuals,
                moved,
                problem.jacobian,
                bounds=(unknowns.low, unknowns.high),
                ftol=1e-3,
                max_nfev=evaluations,
            )
            moved, is_close = found.x, True
            for _ in range(evaluations - found.nfev):
                tick()
    return PhysicsFit(moved, np.linalg.inv(found.jac.T @ found.jac))


class _Problem:
    """One build of the model, with the weights that the errors at its start call for."""

    def __init__(
        self,
        unknowns: Unknowns,
        records: Sequence[Record],
        model: Model,
        start: Floats,
        is_close: bool,
        pool: ThreadPoolExecutor,
        tick: Callable[[], object],
    ) -> None:
        self._unknowns, self._records, self._pool, self._tick = unknowns, records, pool, tick
        self._rig, self._physics = Rig(model), Variant.of(model).minn(NumpyArrays()).physics
        self._built = _usable(unknowns.curves(start))
        self._log_of = np.repeat(np.arange(len(records)), [len(item.rows) for item in records])
        self._measured_V = np.tile([np.nan, np.nan, 0.0], (len(self._log_of), 1))
        for k, item in enumerate(records):
            self._measured_V[self._log_of == k, : item.measured_V.shape[1]] = item.measured_V
        self._is_measured = np.isfinite(self._measured_V)

        run = self._run(start)
        self._allowance_V = self._allowance(start, run) * is_close
        weights = np.concatenate([item.weights for item in records])
        errors_V = self._errors_V(start, run)[:, 0]
        size_V = 1.25 * np.bincount(self._log_of, weights * np.abs(errors_V)) + _LEAST_ERROR_V
        # Halfway to each log's own size, which lowers the mean of the RMSEs.
        noise_V = np.sqrt(size_V * size_V.mean())[self._log_of]
        self._robust_V = _ROBUST_ERRORS * noise_V[:, None]
        self._scale = (np.sqrt(_FACTS_PER_LOG * weights) / noise_V)[:, None]
        firsts = np.flatnonzero(np.diff(self._log_of, prepend=-1))
        at_rest = firsts[[not item.starts_under_load for item in records]]
        self._scale[at_rest] = 1 / _FIRST_VOLTAGE_SPREAD_V
        # The last fall of a slow discharge is too brief to count, yet it says where empty is.
        if (last := self._emptiest_row(start)) is not None:
            self._scale[last, 0], self._robust_V[last] = 1 / _EMPTY_SPREAD_V, _NEAR_EMPTY_V

    def residuals(self, moved: Floats) -> Floats:
        """Those of the logs, of the full cell's voltage, then of the prior."""
        self._tick()
        return self._residuals(moved, self._run(moved))

    def jacobian(self, moved: Floats) -> Floats:
        unknowns, units = self._unknowns, np.eye(len(moved))
        scalars = np.arange(len(moved))[unknowns.of_scalars]
        nudges = np.where(moved + _NUDGE > unknowns.high, -_NUDGE, _NUDGE)
        # A log's start moves that log alone, so one run serves them all.
        moves = [np.zeros(len(moved)), *(nudges * units[k] for k in scalars)]
        moves.append(nudges * units[unknowns.of_starts].sum(axis=0))
        run, *nudged = self._pool.map(lambda move: self._run(moved + move), moves)
        errors_V = self._errors_V(moved, run)

        slopes_V = np.zeros((*errors_V.shape, len(moved)))
        *changes_V, by_start_V = (self._errors_V(moved, other) - errors_V for other in nudged)
        slopes_V[..., scalars] = np.stack(changes_V, axis=-1) / nudges[scalars]
        own_start = unknowns.of_starts.start + self._log_of
        slopes_V[np.arange(len(errors_V)), :, own_start] = by_start_V / _NUDGE
        ocp_V, gap_V = unknowns.sensitivities(moved)
        for k, span in enumerate(unknowns.of_curves):
            slopes_V[..., span] = _EFFECTS[k][:, None] * on_grid(ocp_V[k], run.surface[k])[:, None]
        k = Pair._fields.index(unknowns.hysteretic)
        by_gap_V = run.branch[:, None] * on_grid(gap_V, run.surface[k])
        slopes_V[..., unknowns.of_gap] = _EFFECTS[k][:, None] * by_gap_V[:, None]

        slopes_V[:, 0, unknowns.of_allowance] = self._allowance_V

        softening = self._scale / np.hypot(1, errors_V / self._robust_V)
        here = self._fullness(moved)
        fullness = [(self._fullness(moved + move) - here) / move.sum() for move in np.diag(nudges)]
        return np.vstack([(softening[..., None] * slopes_V)[self._is_measured], fullness, units])

    def _emptiest_row(self, moved: Floats) -> int | None:
        """Of those in which a slow discharge has come near the lower limit."""
        cell, depths_Ah = self._unknowns.template, []
        for item, start_Ah in zip(self._records, self._unknowns.depths_Ah(moved), strict=True):
            recent_A = lagged(np.abs(item.steps.current_A), item.steps.duration_s / _RECENT_S)
            is_slow = (
                np.maximum(recent_A[item.rows], item.current_A) < _GENTLE_C_RATE * cell.capacity_Ah
            )
            is_low = item.measured_V[:, 0] < cell.min_voltage_V + _NEAR_EMPTY_V
            is_telling = is_slow & is_low & (item.current_A > 0)
            depths_Ah.append(np.where(is_telling, start_Ah + item.discharged_Ah, 0.0))
        depth_Ah = np.concatenate(depths_Ah)
        return int(depth_Ah.argmax()) if depth_Ah.any() else None

    def _residuals(self, moved: Floats, run: _Run) -> Floats:
        softened_V = self._robust_V * np.arcsinh(self._errors_V(moved, run) / self._robust_V)
        misfits = (self._scale * softened_V)[self._is_measured]
        return np.concatenate([misfits, [self._fullness(moved)], moved])

    def _fullness(self, moved: Floats) -> float:
        """How far the full cell is from resting just under its upper limit."""
        full = self._unknowns.full_stoichiometries(moved)
        anode_V, cathode_V = map(np.interp, full, (GRID, GRID), self._unknowns.curves(moved).ocp_V)
        below_V = self._unknowns.template.max_voltage_V - (cathode_V - anode_V)
        return float(np.arcsinh(below_V / _FULL_BELOW_LIMIT_V - 1))

    def _errors_V(self, moved: Floats, run: _Run) -> Floats:
        ocp_V, half_gap_V = _usable(self._unknowns.curves(moved))
        outputs_V = run.outputs_V.copy()
        outputs_V[:, 0] += self._allowance_V @ moved[self._unknowns.of_allowance]
        for k, name in enumerate(Pair._fields):
            shift_V = on_grid(ocp_V[k] - self._built.ocp_V[k], run.surface[k])
            if name == self._unknowns.hysteretic:
                shift_V += run.branch * on_grid(half_gap_V - self._built.half_gap_V, run.surface[k])
            outputs_V = outputs_V + shift_V[:, None] * _EFFECTS[k]
        errors_V: Floats = np.nan_to_num(outputs_V - self._measured_V, nan=_LOST_V)
        return errors_V.clip(-_LOST_V, _LOST_V)

    def _allowance(self, moved: Floats, run: _Run) -> Floats:
        anode_V, cathode_V = map(on_grid, self._built.ocp_V, run.surface)
        overpotential_V = np.nan_to_num(run.outputs_V[:, 0] - cathode_V + anode_V).clip(-0.5, 0.5)
        cell, depths_Ah = self._unknowns.template, self._unknowns.depths_Ah(moved)
        return np.vstack(
            [
                allowance_V(
                    item,
                    1 - (depths_Ah[k] + item.discharged_Ah) / cell.capacity_Ah,
                    overpotential_V[self._log_of == k],
                    cell.nominal_capacity_Ah,
                )
                for k, item in enumerate(self._records)
            ]
        )

    def _run(self, moved: Floats) -> _Run:
        trial, outputs, states = Trial(self._unknowns.cell(moved), Ageing()), [], []
        socs = 1 - self._unknowns.depths_Ah(moved) / trial.cell.capacity_Ah
        for item, soc in zip(self._records, socs, strict=True):
            visited = np.empty((len(item.steps.duration_s), self._physics.layout.states))
            outputs.append(self._rig.run(trial, self._rig.rest(trial, soc), item.steps, visited))
            outputs[-1] = outputs[-1][item.rows]
            states.append(visited[item.rows])
        state = np.nan_to_num(np.concatenate(states))
        branch = self._physics.layout.split(state)[f"{self._unknowns.hysteretic}_hysteresis"]
        surface = Pair(*(values[:, 0] for values in self._physics.mean_surfaces(state)))
        bulk = np.hstack(self._physics.bulk(state)).T
        harder = surface + _HARDER * (surface - bulk)
        overrun = np.abs(harder - 0.5) - np.maximum(np.abs(bulk - 0.5), 0.5)
        overrun[0] *= harder[0] < 0.5  # An anode that fills too soon errs on the safe side.
        outputs_V = np.column_stack(
            [np.concatenate(outputs), _OVERRUN_V * overrun.clip(0).sum(axis=0)]
        )
        return _Run(outputs_V, surface, branch[:, 0])


# What a rise of each electrode's OCP does to the voltage and to the plating potential.
_EFFECTS = Pair(np.array([-1.0, 1.0, 0.0]), np.array([1.0, 0.0, 0.0]))


def _usable(curves: Curves) -> Curves:
    return curves._replace(ocp_V=Pair(*map(within_reach_V, curves.ocp_V)))
