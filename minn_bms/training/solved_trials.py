"""The unseen profiles of `accuracy`, suited to a cell that may not be able to follow them.

Beyond a cell's limits the P2D model is slow to solve and says nothing of use.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from minn_bms.logs import Log
from minn_bms.models.model import Model
from minn_bms.numerics.arrays import Floats
from minn_bms.results.result import Result
from minn_bms.running.accuracy import Score, Trial, rms
from minn_bms.running.simulation import simulate
from minn_bms.training.virtual_lab import measure

_STEP_S = 1.0
_SHARES = (1, 0.5, 0.25, 0.1, 0.03)
_LEAST_HELD = 0.3  # of a profile's length
_MOST_CHANGES = 100  # of current, at each of which IDAS starts again


class SolvedTrial(NamedTuple):
    trial: Trial
    truth: Floats  # voltage, SOC and plating potential after each step


def solve_trials(
    model: Model, trials: list[Trial], tick: Callable[[], object]
) -> list[SolvedTrial]:
    """Leaves out a profile that the cell cannot follow even at a small part of its current."""
    solved = []
    for trial in (_within_reach(model, trial) for trial in trials):
        if trial is None:
            tick()
            continue
        current_A = trial.log.current_A[1:]
        inputs = np.column_stack([current_A, np.full(len(current_A), trial.temperature_C)])
        truth = measure(model.cell, np.array([[trial.soc]]), inputs[None], _STEP_S, tick)[0]
        if len(truth := truth[np.isfinite(truth).all(axis=1)]):
            solved.append(SolvedTrial(trial, truth))
    return solved


def score_on(model: Model, case: SolvedTrial) -> Score:
    voltage_mV, soc_permille, plating_mV = errors_on(model, case)
    uniform_voltage_mV, _, uniform_plating_mV = errors_on(model, case, "uniform")
    name, soc_percent = case.trial.name, soc_permille / 10
    return Score(name, voltage_mV, plating_mV, soc_percent, uniform_voltage_mV, uniform_plating_mV)


def errors_on(model: Model, case: SolvedTrial, flux: str = "network") -> list[float]:
    """Of each column of the truth, in thousandths."""
    result = _run(model, case.trial, flux)
    outputs = np.column_stack([result.voltage_V, result.soc, result.plating_potential_V])
    misses = outputs[1 : len(case.truth) + 1] - case.truth
    return [1e3 * rms(column) for column in misses.T]


def _within_reach(model: Model, trial: Trial) -> Trial | None:
    """Up to the first flag, at less current if that comes early."""
    log = trial.log.on_step(_STEP_S)
    rows = int(np.sum(np.cumsum(np.diff(log.current_A, prepend=0) != 0) <= _MOST_CHANGES))
    for share in _SHARES:
        time_s, current_A = log.time_s[:rows], share * log.current_A[:rows]
        status = _run(model, trial._replace(log=Log(time_s, current_A))).status
        held = int(np.logical_and.accumulate(status == 0).sum())
        if held >= _LEAST_HELD * rows:
            name = trial.name if share == 1 else f"{trial.name}, × {share:g}"
            return trial._replace(name=name, log=Log(time_s[:held], current_A[:held]))
    return None


def _run(model: Model, trial: Trial, flux: str = "network") -> Result:
    return simulate(trial.log, model, soc=trial.soc, temperature_C=trial.temperature_C, flux=flux)
