"""The `Log` value, and putting it on a fixed step."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from minn_bms.base.errors import MinnError, check_range
from minn_bms.numerics.arrays import Floats

MAX_STEPS = 50_000_000


@dataclass(frozen=True, eq=False, init=False)
class Log:
    """A cell's history, as read-only arrays with one value for each row.

    Row k's current flows over (t[k-1], t[k]]. The first row is the initial state.

    Args:
        time_s: It never falls, but may be uneven or repeat.
        current_A: Discharge is positive.
        voltage_V: At the terminals.
        temperature_C: The cell's own.
        source: Names the log in messages.
        notes: What was assumed or changed in reading it.
        plating_potential_V: The anode's potential against a lithium reference electrode.
        voltage_is_missing: Marks the rows whose voltage was filled in and not measured.
        ambient_C: The temperature around the cell, such as a chamber's.
        in_gap: Marks the rows of a gap in logging after which the cell's state is unknown. Their
            voltage counts as missing, and a new segment starts after them.
        power_W: The power demanded, in a log that gives no current. `simulate` then solves for
            the current, and `current_A` is only that power over a voltage.
    """

    time_s: Floats
    current_A: Floats
    voltage_V: Floats | None
    temperature_C: Floats | None
    source: str
    notes: tuple[str, ...]
    plating_potential_V: Floats | None
    voltage_is_missing: NDArray[np.bool_]
    ambient_C: Floats | None
    in_gap: NDArray[np.bool_]
    power_W: Floats | None

    def __init__(
        self,
        time_s: ArrayLike,
        current_A: ArrayLike,
        voltage_V: ArrayLike | None = None,
        temperature_C: ArrayLike | None = None,
        source: str = "log",
        notes: tuple[str, ...] = (),
        *,
        plating_potential_V: ArrayLike | None = None,
        voltage_is_missing: ArrayLike | None = None,
        ambient_C: ArrayLike | None = None,
        in_gap: ArrayLike | None = None,
        power_W: ArrayLike | None = None,
    ) -> None:
        times = _checked_column(source, "time_s", time_s)
        _check_time(source, times)
        rows = len(times)
        object.__setattr__(self, "time_s", times)
        object.__setattr__(self, "current_A", _checked_column(source, "current_A", current_A, rows))
        for name, values in (
            ("voltage_V", voltage_V),
            ("temperature_C", temperature_C),
            ("plating_potential_V", plating_potential_V),
            ("ambient_C", ambient_C),
            ("power_W", power_W),
        ):
            column = None if values is None else _checked_column(source, name, values, rows)
            object.__setattr__(self, name, column)
        gaps = _checked_marks(source, "in_gap", in_gap, rows)
        if gaps[0]:
            raise MinnError(f"{source}: the first row is the initial state; it cannot be in a gap.")
        missing = gaps | _checked_marks(source, "voltage_is_missing", voltage_is_missing, rows)
        for name, marks in (("in_gap", gaps), ("voltage_is_missing", missing)):
            marks.flags.writeable = False
            object.__setattr__(self, name, marks)
        object.__setattr__(self, "source", source)
        object.__setattr__(self, "notes", tuple(notes))

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def duration_s(self) -> float:
        """From the first row to the last."""
        return float(self.time_s[-1]) - float(self.time_s[0])

    @property
    def segment_starts(self) -> NDArray[np.intp]:
        """The first row of each segment: row 0, and each row that follows a gap."""
        return np.flatnonzero(~self.in_gap & np.append(True, self.in_gap[:-1]))

    def segments(self) -> tuple["Log", ...]:
        """Return the stretches between gaps, each a log of its own. Without gaps, this log alone.

        A segment keeps its times, and may have a single row. The first carries the notes.
        """
        if not self.in_gap.any():
            return (self,)
        starts = self.segment_starts.tolist()
        ends = (np.flatnonzero(~self.in_gap & np.append(self.in_gap[1:], True)) + 1).tolist()
        return tuple(
            self._part(start, end, f"{self.source}, segment {number} of {len(ends)}")
            for number, (start, end) in enumerate(zip(starts, ends, strict=True), 1)
        )

    def _part(self, start: int, end: int, source: str) -> "Log":
        rows = slice(start, end if self.time_s[end - 1] > self.time_s[start] else start + 1)

        def part(values: Floats | None) -> Floats | None:
            return None if values is None else values[rows]

        return Log(
            self.time_s[rows],
            self.current_A[rows],
            part(self.voltage_V),
            part(self.temperature_C),
            source,
            () if start else self.notes,
            plating_potential_V=part(self.plating_potential_V),
            voltage_is_missing=self.voltage_is_missing[rows],
            ambient_C=part(self.ambient_C),
            power_W=part(self.power_W),
        )

    def on_step(self, dt_s: float) -> "Log":
        """Return this log with one row every `dt_s`, starting at its first time.

        Current and power are averaged over each step, so none is lost; where the log ends within
        a step, the cell rests for the remainder. The other columns are interpolated.
        A segment starts with the first step that ends at or after its first time.
        """
        dt_s = check_range("the time step in seconds", dt_s, 1e-9, 1e9)
        if self.duration_s / dt_s > MAX_STEPS:
            raise MinnError(
                f"{self.source}: {self.duration_s:g} s in steps of {dt_s:g} s is more than "
                f"{MAX_STEPS:,} steps. Check the unit of time, use a longer step, or split the log."
            )
        # Times that went through text keep 15 digits, which is coarse for epoch seconds.
        rounding_s = min(1e-6 * dt_s + 1e-14 * float(np.abs(self.time_s).max()), 0.01 * dt_s)
        steps = max(math.ceil((self.duration_s - rounding_s) / dt_s), int(len(self) > 1))
        elapsed_s = self.time_s - self.time_s[0]
        grid_s = np.arange(steps + 1, dtype=np.float64) * dt_s
        if len(grid_s) == len(self) and np.abs(elapsed_s - grid_s).max() <= rounding_s:
            return self

        # Of rows that share a time, only the first has a current that flowed.
        lasting = np.diff(elapsed_s, prepend=-1.0) > 0
        elapsed_s = elapsed_s[lasting]

        def interpolated(values: Floats | None) -> Floats | None:
            return None if values is None else np.interp(grid_s, elapsed_s, values[lasting])

        def averaged(values: Floats) -> Floats:
            return _mean_current(elapsed_s, values[lasting], grid_s, rounding_s)

        # The row that ends a gap shares its time with the next segment's first measurement.
        is_missing = self.voltage_is_missing.copy()
        is_missing[self.segment_starts[1:] - 1] = is_missing[self.segment_starts[1:]]
        notes = self.notes
        if grid_s[-1] - self.duration_s > rounding_s:
            rest_s = grid_s[-1] - self.duration_s
            notes += (f"{self.source} ends within a step; the last {rest_s:.3g} s are a rest.",)
        return Log(
            self.time_s[0] + grid_s,
            averaged(self.current_A),
            interpolated(self.voltage_V),
            interpolated(self.temperature_C),
            self.source,
            notes,
            plating_potential_V=interpolated(self.plating_potential_V),
            voltage_is_missing=np.interp(grid_s, elapsed_s, is_missing[lasting]) > 0.5,
            ambient_C=interpolated(self.ambient_C),
            in_gap=self._steps_in_gaps(grid_s, rounding_s),
            power_W=None if self.power_W is None else averaged(self.power_W),
        )

    def _steps_in_gaps(self, grid_s: Floats, rounding_s: float) -> NDArray[np.bool_]:
        elapsed_s = self.time_s - self.time_s[0]
        before = np.flatnonzero(~self.in_gap[:-1] & self.in_gap[1:])
        firsts = np.searchsorted(grid_s, elapsed_s[before] + rounding_s, side="right")
        starts = np.searchsorted(grid_s, elapsed_s[self.segment_starts[1:]] - rounding_s)
        marks = np.zeros(len(grid_s), bool)
        for first, start in zip(firsts, [*starts, len(grid_s)], strict=False):
            # A gap shorter than a step still takes one, or its segments would run together.
            marks[max(min(first, start - 1), 1) : start] = True
        return marks


def _mean_current(time_s: Floats, current_A: Floats, grid_s: Floats, rounding_s: float) -> Floats:
    charge_C = np.concatenate(([0.0], np.cumsum(current_A[1:] * np.diff(time_s))))
    grid_charge_C = np.interp(grid_s, time_s, charge_C)
    grid_charge_C[-1] = charge_C[-1]
    mean_A = np.diff(grid_charge_C) / np.diff(grid_s)

    # Where the current holds for a whole step, keep its value free of the sum's rounding.
    changes = np.flatnonzero(np.append(np.diff(current_A) != 0, True))
    first = np.searchsorted(time_s[changes], grid_s[:-1] + rounding_s, side="right")
    last = np.searchsorted(time_s[changes], grid_s[1:] - rounding_s, side="left")
    held = np.flatnonzero((first == last) & (last < len(changes)))
    held_A = current_A[changes[last[held]]]
    # A pulse shorter than the rounding still counts.
    unchanged = np.isclose(mean_A[held], held_A, rtol=1e-6, atol=0.0)
    mean_A[held[unchanged]] = held_A[unchanged]
    return np.concatenate((current_A[:1], mean_A))


def _checked_column(source: str, name: str, values: ArrayLike, rows: int | None = None) -> Floats:
    try:
        given = np.asarray(values)
        column = given.astype(np.float64) if given.dtype.kind in "fiuO" else None
    except (TypeError, ValueError, OverflowError):
        column = None
    if column is None or column.ndim != 1:
        raise MinnError(f"{source}: {name} must be a flat list or array of numbers, one per row.")
    if rows is not None and len(column) != rows:
        raise MinnError(
            f"{source}: {name} has {len(column)} values but time_s has {rows}. Give one per row."
        )
    if not np.isfinite(column).all():
        row = int(np.argmin(np.isfinite(column)))
        raise MinnError(f"{source}: {name}[{row}] is {column[row]}. Correct or remove that row.")
    column.flags.writeable = False
    return column


def _checked_marks(
    source: str, name: str, values: ArrayLike | None, rows: int
) -> NDArray[np.bool_]:
    marks = np.zeros(rows, bool) if values is None else np.array(values)
    if marks.dtype != bool or marks.shape != (rows,):
        raise MinnError(f"{source}: {name} must be True or False for each row.")
    return marks


def _check_time(source: str, time_s: Floats) -> None:
    if len(time_s) == 0:
        raise MinnError(f"{source}: the log is empty. Give rows of time and current.")
    backwards = time_s[1:] < time_s[:-1]
    if backwards.any():
        row = int(np.argmax(backwards)) + 1
        raise MinnError(
            f"{source}: time runs backwards at time_s[{row}], from {time_s[row - 1]:.15g} s to "
            f"{time_s[row]:.15g} s. Use total time rather than step time, or sort the rows."
        )
    if len(time_s) > 1 and time_s[-1] == time_s[0]:
        raise MinnError(
            f"{source}: time never advances from {time_s[0]:.15g} s. "
            "Check the time column, and that it was saved with all its digits."
        )
