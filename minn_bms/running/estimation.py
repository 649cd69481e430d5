"""Closed-loop runs, in which measured voltage corrects the model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from minn_bms.base.errors import MinnError, check_range
from minn_bms.base.files import PathLike
from minn_bms.base.progress import blocks
from minn_bms.cells.cell import Cell
from minn_bms.logs import Log
from minn_bms.models.model import Model
from minn_bms.models.variant import Variant, check_step
from minn_bms.numerics.arrays import Floats
from minn_bms.results.result import Profiles, Result
from minn_bms.results.status import Status
from minn_bms.running.limits import Constraints, Limits, constraint_values, limits_of
from minn_bms.running.run import profiles_of
from minn_bms.running.simulation import Outputs
from minn_bms.running.start import (
    DEFAULT_TEMPERATURE_C,
    Start,
    as_log,
    check_soc,
    check_temperature,
    check_voltage,
    implied_soc,
    prepare_run,
)
from minn_bms.runtime.c_backend import CBackend
from minn_bms.runtime.c_control import BELIEF, HEALTH, OUTPUTS, CControl

GUESS_SOC_STD = 0.3
_IMPOSSIBLE_V = 0.5  # past the voltage limits, as in minn_sensors.h
_SAME_CURRENT = 0.05  # of the current, plus as much of 1C
_LONGEST_OFF_S = 1e10
_HEALTH_TITLES = (
    "Capacity [Ah]",
    "Capacity std [Ah]",
    "Resistance growth [Ohm]",
    "Resistance growth std [Ohm]",
)


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """How far the estimator trusts each source, as standard deviations. None keeps a default.

    Attributes:
        soc_std: Of the initial SOC.
        voltage_noise_V: Of one sample. The default is 3 mV.
        model_error_V: Of the model's voltage at rest. The default is an identified model's own
            error, or else 10 mV.
        current_bias_A: Of the current sensor's bias. The default is C/100.
    """

    soc_std: float = GUESS_SOC_STD
    voltage_noise_V: float | None = None
    model_error_V: float | None = None
    current_bias_A: float | None = None


@dataclass(frozen=True)
class Estimate(Outputs):
    """The `Outputs` of an estimated cell, and what the estimator believes.

    Attributes:
        soc_std: The standard deviation of SOC.
        current_bias_A: What the current sensor reads when no current flows.
        voltage_offset_V: Measured less modelled voltage, over the last 15 s.
    """

    soc_std: float
    current_bias_A: float
    voltage_offset_V: float


@dataclass(frozen=True)
class Health:
    """What tracking has found of a cell's ageing.

    Attributes:
        capacity_Ah: The charge between the voltage limits, at equilibrium and 25 °C.
        capacity_std_Ah: Its standard deviation.
        resistance_growth_ohm: The series resistance less that of the fresh cell.
        resistance_std_ohm: Its standard deviation.
    """

    capacity_Ah: float
    capacity_std_Ah: float
    resistance_growth_ohm: float
    resistance_std_ohm: float


class Estimator:
    """One cell, from a guess of its SOC. It can be pickled and deep-copied.

    Args:
        model: A `Model`, or its file. The default is the LG M50.
        soc: The guess, from 0 to 1. `tuning.soc_std` says how good it is.
        temperature_C: The cell's, until a step gives another.
        dt_s: The length of each step.
        method: The Rosenbrock method. The default is the model's.
        precision: "f32" or "f64".
        tuning: How far each source is trusted.
        track_ageing: Tracks capacity and resistance, and gives the model the ageing that fits.
    """

    def __init__(
        self,
        model: Model | PathLike | None = None,
        *,
        soc: float = 0.5,
        temperature_C: float = DEFAULT_TEMPERATURE_C,
        dt_s: float = 1.0,
        method: str | None = None,
        precision: str = "f32",
        tuning: Tuning | None = None,
        track_ageing: bool = False,
    ) -> None:
        variant = Variant.of(model, method, precision=precision)
        self._dt_s, self._temperature_C = check_step(dt_s), check_temperature(temperature_C)
        soc, tuned = check_soc(soc), tuning_values(tuning, variant.model.cell)
        self._backend, self._control = CBackend(variant), CControl(variant)
        self._tracks = bool(track_ageing)
        state = self._backend.rest(soc, self._temperature_C)
        self._cell = self._control.start(state, tuned, self._tracks)

    @property
    def outputs(self) -> Estimate:
        """Those of the last step that was accepted."""
        return _estimate(self._control.read_estimate(self._cell))

    @property
    def health(self) -> Health | None:
        """Capacity and resistance, or None without `track_ageing`."""
        found = self._control.read_estimate(self._cell)[HEALTH]
        return Health(*found.tolist()) if self._tracks else None

    def step(
        self, current_A: float, voltage_V: float | None, temperature_C: float | None = None
    ) -> Estimate:
        """Advances by one step, and corrects SOC from the voltage.

        Args:
            current_A: The mean over the step. Discharge is positive.
            voltage_V: Measured at its end. None or NaN if that is missing.
            temperature_C: None keeps the last one.

        Returns:
            The cell after the step. An invalid current or temperature is refused, with
            `Status.BAD_INPUT`; after 5 s of those the sensor's fault latches and steps go on.
        """
        temperature_C = self._temperature_C if temperature_C is None else temperature_C
        sample = np.array([[current_A, temperature_C, voltage_V]], np.float64)
        found = _estimate(self._control.estimate(self._cell, sample, self._dt_s)[0])
        self._temperature_C = self._backend.last_temperature_C(self._cell.state)
        return found

    def limits(self, constraints: Constraints | None = None) -> Limits:
        """The largest currents that keep to `constraints`, allowing for all that is in doubt.

        A guessed or restored SOC gets little or no current until a step has brought a voltage.
        """
        given = constraint_values(constraints, self._backend.variant.model)
        return limits_of(self._control.limits(self._cell.state, given))

    def profiles(self) -> Profiles:
        """The cell's interior after the last step."""
        return profiles_of(self._backend, self._backend.profiles(self._cell.state))

    def clear_faults(self) -> None:
        """Unlatches the sensor faults, for when the sensors have been checked or repaired."""
        self._control.clear_faults(self._cell)

    def save(self) -> bytes:
        """The bytes of C's `minn_record`: the cell, its ageing, its faults and the filter."""
        return self._control.save(self._cell)

    def restore(self, record: bytes, off_s: float | None = None) -> None:
        """Goes on from a record. The next voltage is checked against it.

        Args:
            record: From `save`, or from a device. A damaged or foreign one raises, and leaves the
                estimator as it was.
            off_s: How long the power was off, if that is known. The cell relaxes for that time.
        """
        if off_s is not None:
            off_s = check_range("the time off in seconds", off_s, 0, _LONGEST_OFF_S)
        self._control.restore(record, self._cell, math.nan if off_s is None else off_s)
        self._temperature_C = self._backend.last_temperature_C(self._cell.state)


def estimate(
    log: Log | PathLike,
    model: Model | PathLike | None = None,
    *,
    soc: float | None = None,
    temperature_C: float | None = None,
    dt_s: float = 1.0,
    method: str | None = None,
    precision: str = "f32",
    tuning: Tuning | None = None,
    track_ageing: bool = False,
    progress: bool = False,
) -> Result:
    """Runs the estimator over a log. After a gap in the log it starts again, with its ageing.

    Args:
        log: A log of current and voltage, or its file.
        model: A `Model`, or its file. The default is the LG M50.
        soc: A guess of the first SOC. None takes it from the first voltage.
        temperature_C: Takes the place of the log's temperature.
        dt_s: The length of each step.
        method: The Rosenbrock method. The default is the model's.
        precision: "f32" or "f64".
        tuning: How far each source is trusted.
        track_ageing: Tracks capacity and resistance, and gives the model the ageing that fits.
        progress: Shows a progress bar.

    Returns:
        A row for each step. `extra` has `SOC std`, the sensor's bias and the model's offset, and
        with `track_ageing` also `Capacity [Ah]`, `Resistance growth [Ohm]` and their deviations.
    """
    variant = Variant.of(model, method, precision=precision)
    cell, log = variant.model.cell, as_log(log)
    tuned = tuning_values(tuning, cell)
    start = prepare_estimate(log, variant.model, soc, temperature_C, dt_s)
    measured_V = sampled_voltage_V(log, start.log.current_A, cell, dt_s)
    control, state = CControl(variant), CBackend(variant).rest(start.soc, start.temperature_C[0])
    estimated = control.start(state, tuned, bool(track_ageing))
    samples = np.column_stack([start.log.current_A, start.temperature_C, measured_V])
    firsts, parts = [0, *sorted(start.restarts)], []
    for first, end in zip(firsts, [*firsts[1:], len(samples)], strict=True):
        if first:
            control.restart(estimated, start.restarts[first], samples[first, 1], GUESS_SOC_STD)
        # A segment's first row is its initial state, so its voltage corrects nothing.
        parts.append(control.estimate(estimated, samples[first : first + 1] * [1, 1, np.nan], 0.0))
        for part in blocks("estimating", first + 1, end, progress):
            parts.append(control.estimate(estimated, samples[part], dt_s))
    rows = np.vstack(parts)
    voltage_V, level, plating_V, status = rows[:, OUTPUTS].T
    extra, notes = belief_columns(rows[:, BELIEF]), start.notes
    if track_ageing:
        extra |= dict(zip(_HEALTH_TITLES, rows[:, HEALTH].T, strict=True))
        notes += (_health_note(Health(*rows[-1, HEALTH]), rows[0, HEALTH][0]),)
    given = start.log.time_s, start.log.current_A, start.temperature_C
    return Result(*given, voltage_V, level, plating_V, status.astype(int), extra, notes=notes)


def _health_note(health: Health, model_Ah: float) -> str:
    return (
        f"Capacity is {health.capacity_Ah:.4g} ± {health.capacity_std_Ah:.2g} Ah, against the "
        f"model's {model_Ah:.4g}. Resistance is {1e3 * health.resistance_growth_ohm:+.1f} "
        f"± {1e3 * health.resistance_std_ohm:.1f} mΩ against the fresh cell's."
    )


def prepare_estimate(
    log: Log, model: Model, soc: float | None, temperature_C: float | None, dt_s: float
) -> Start:
    """As `prepare_run`, but a first voltage that is missing or wild gives way to a later one."""
    usable = _is_usable(log, model.cell)
    if soc is not None or log.voltage_V is None or usable[0]:
        return prepare_run(log, model, soc, temperature_C, dt_s)
    start, row = prepare_run(log, model, 0.5, temperature_C, dt_s), int(np.argmax(usable))
    if usable[row]:
        guess, _ = implied_soc(
            model, log.voltage_V[row], start.temperature_C[0], log.current_A[row]
        )
        start = start._replace(soc=guess)
    note = f"The first voltage is missing or impossible, so SOC {start.soc:.2f} is only a guess."
    return start._replace(notes=(*start.notes, note))


def _is_usable(log: Log, cell: Cell) -> NDArray[np.bool_]:
    if log.voltage_V is None:
        return np.zeros(len(log), bool)
    beyond_V = np.maximum(cell.min_voltage_V - log.voltage_V, log.voltage_V - cell.max_voltage_V)
    return (beyond_V <= _IMPOSSIBLE_V) & ~log.voltage_is_missing


def belief_columns(rows: Floats) -> dict[str, NDArray[Any]]:
    """A result's columns, from a row of the fields of minn_belief for each step."""
    return dict(zip(("SOC std", "Sensor bias [A]", "Model offset [V]"), rows.T, strict=True))


def tuning_values(tuning: Tuning | None, cell: Cell) -> Floats:
    """Checked: the SOC's deviation, then the fields of minn_tuning, with NaN for a default."""
    given = tuning or Tuning()
    ranges = (
        ("the voltage noise in volts", given.voltage_noise_V, 0, 1),
        ("the model's error in volts", given.model_error_V, 1e-4, 1),
        ("the current bias in amperes", given.current_bias_A, 0, cell.nominal_capacity_Ah),
    )
    values = [
        math.nan if value is None else check_range(name, value, low, high)
        for name, value, low, high in ranges
    ]
    return np.array([check_range("the SOC's deviation", given.soc_std, 1e-4, 1), *values])


def sampled_voltage_V(log: Log, stepped_A: Floats, cell: Cell, dt_s: float) -> Floats:
    """For each step, what `log` measured in it under its current `stepped_A`, or NaN."""
    if log.voltage_V is None or log.voltage_is_missing.all():
        raise MinnError(f"{log.source} has no voltage to estimate from. Run it open loop instead.")
    median_V = float(np.median(log.voltage_V[~log.voltage_is_missing]))
    check_voltage(cell, median_V, f"{log.source}: the median voltage")
    step = (
        np.ceil((log.time_s - log.time_s[0]) / dt_s - 1e-3).astype(int).clip(0, len(stepped_A) - 1)
    )
    weights = np.minimum(np.diff(log.time_s, prepend=log.time_s[0] - dt_s), dt_s)
    # A wild sample must not spoil a mean. Alone in its step, it goes on to be flagged.
    usable = _is_usable(log, cell)
    has_usable = np.bincount(step, usable * weights, len(stepped_A)) > 0
    weights *= np.where(has_usable[step], usable, ~log.voltage_is_missing)
    with np.errstate(invalid="ignore"):
        totals = np.bincount(step, weights, len(stepped_A))
        voltage_V, current_A = (
            np.bincount(step, weights * column, len(stepped_A)) / totals
            for column in (log.voltage_V, log.current_A)
        )
    tolerance_A = _SAME_CURRENT * (np.abs(stepped_A) + cell.nominal_capacity_Ah)
    return np.where(np.abs(current_A - stepped_A) <= tolerance_A, voltage_V, np.nan)


def _estimate(row: Floats) -> Estimate:
    voltage_V, soc, plating_V, status, *belief = row[: BELIEF.stop].tolist()
    return Estimate(voltage_V, soc, plating_V, Status(int(status)), *belief)
