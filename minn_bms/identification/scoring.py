"""Scores the model, its physics alone and the circuit on a log, exactly as `simulate` would."""

from dataclasses import dataclass, field, replace
from functools import cache, lru_cache

import numpy as np
from scipy.optimize import minimize_scalar

from minn_bms.base.errors import MinnError
from minn_bms.cells.equilibrium import half_gap_V
from minn_bms.fitting.records import STEADY_C_RATE
from minn_bms.fitting.rig import Steps
from minn_bms.identification.circuit import Circuit
from minn_bms.logs import Log
from minn_bms.models.model import Model
from minn_bms.numerics.arrays import Floats
from minn_bms.results.result import Result
from minn_bms.results.status import Status
from minn_bms.running import start
from minn_bms.running.residuals import voltage_errors_V, voltage_rmse_V
from minn_bms.running.simulation import simulate

_GRID_POINTS = 9
_FIRST_VOLTAGE_DOUBT_V = 0.003
# `simulate`'s own start is kept, unless another lowers the RMSE by this factor and this much.
_CLEAR_FACTOR, _CLEAR_V = 1.05, 5e-4


@dataclass(frozen=True, eq=False)
class LogScore:
    """Root-mean-square errors of voltage. `simulate` with `soc` gives the first of them."""

    log: str
    is_fitted: bool
    soc: float  # at the first row
    model_V: float
    physics_V: float  # without the correction network
    circuit_V: float
    flagged_share: float  # of the rows, outside the trained range


@dataclass(frozen=True, eq=False)
class Trace:
    """What the report draws of a log."""

    log: Log
    result: Result
    time_s: Floats
    errors_V: dict[str, Floats] = field(repr=False)  # by the name of what made them


def score(
    log: Log, model: Model, physics: Model, circuit: Circuit, fitted_soc: float | None
) -> tuple[LogScore, Trace]:
    """`fitted_soc` is the start that the fit found, or None for a log that it did not see."""
    soc, result = _best_start(log, model, fitted_soc)
    steps = Steps(
        np.diff(result.time_s, prepend=result.time_s[0]), result.current_A, result.temperature_C
    )
    runs = {
        "model": result,
        "physics alone": simulate(log, physics, soc=soc),
        "circuit": replace(result, voltage_V=circuit.voltage_V(steps, result.soc)),
    }
    errors = {name: voltage_errors_V(run, log) for name, run in runs.items()}
    flagged = np.mean(result.status & Status.OUTSIDE_TRAINED_RANGE != 0)
    model_V, physics_V, circuit_V = (_rmse_V(run, log) for run in runs.values())
    return (
        LogScore(
            log.source, fitted_soc is not None, soc, model_V, physics_V, circuit_V, float(flagged)
        ),
        Trace(log, result, errors["model"][0], {name: pair[1] for name, pair in errors.items()}),
    )


def _best_start(log: Log, model: Model, fitted_soc: float | None) -> tuple[float, Result]:
    @lru_cache(maxsize=1)
    def run(soc: float) -> Result:
        return simulate(log, model, soc=soc)

    @cache
    def rmse_V(soc: float) -> float:
        return _rmse_V(run(soc), log)

    implied = simulate(log, model)
    implied_soc = float(np.clip(implied.soc[0], 0, 1).round(4))
    found = fitted_soc
    if found is None and implied_soc < 1:
        grid = np.linspace(*_possible_socs(log, model, implied), _GRID_POINTS)
        near = int(np.argmin([rmse_V(soc) for soc in grid]))
        span = grid[np.clip([near - 1, near + 1], 0, len(grid) - 1)]
        nearer = minimize_scalar(rmse_V, bounds=span, options={"xatol": 1e-3}).x
        found = min(grid[near], nearer, key=rmse_V)
    if found is not None:
        found = float(np.clip(found, 0, 1).round(4))
        if _CLEAR_FACTOR * rmse_V(found) + _CLEAR_V < _rmse_V(implied, log):
            return found, run(found)
    return implied_soc, implied


def _possible_socs(log: Log, model: Model, implied: Result) -> tuple[float, float]:
    """At rest, the first voltage leaves only what noise and hysteresis allow."""
    cell = model.cell
    if abs(log.current_A[0]) > STEADY_C_RATE * cell.nominal_capacity_Ah:
        return 0.0, 1.0
    doubt_V = _FIRST_VOLTAGE_DOUBT_V + abs(half_gap_V(cell, implied.soc[0].clip(0, 1)))
    first_V = np.asarray(log.voltage_V)[0] + np.array([-doubt_V, doubt_V])
    low, high = (start.implied_soc(model, x, implied.temperature_C[0])[0] for x in first_V)
    return low, high


def _rmse_V(result: Result, log: Log) -> float:
    rmse_V = voltage_rmse_V(result, log)
    if rmse_V is None:
        raise MinnError(f"{log.source} has no voltage to compare the model with. Leave it out.")
    return rmse_V
