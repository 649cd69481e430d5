"""Gaps in logging: intervals over which the next row's current did not flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from minn_bms.logs.gap_evidence import Counter, Voltmeter
from minn_bms.logs.intervals import SHORTEST_GAP_S, long_intervals
from minn_bms.logs.log import Log
from minn_bms.logs.readings import Readings
from minn_bms.logs.table import Table
from minn_bms.numerics.arrays import Floats

_BRIEF_S = 120.0  # So little can happen that starting anew would lose more than it gains.
_GAPS_DESCRIBED = 3


@dataclass(frozen=True)
class Gap:
    """An interval that was not logged, from `start_s` until the row on `line`.

    `current_A` is what is taken to have flowed, and `reason` says why.
    """

    line: int
    start_s: float
    duration_s: float
    current_A: float
    starts_segment: bool
    reason: str


class _Filling(NamedTuple):
    current_A: float
    state_is_known: bool
    reason: str


def find_gaps(
    table: Table,
    readings: Readings,
    current_A: Floats,
    voltage_V: Floats | None,
    counter_titles: tuple[str, ...],
    chosen: Literal["hold", "rest"] | None,
    notes: list[str],
) -> dict[int, Gap]:
    """Return the gaps by the row that follows each. `counter_titles` name counters to trust."""
    time_s = readings.time_s
    long = long_intervals(time_s, SHORTEST_GAP_S)
    if chosen == "hold" or not long.on_one_side.any():
        return {}
    counter = Counter(readings, counter_titles, current_A, long.on_one_side)
    voltmeter = None if voltage_V is None else Voltmeter(time_s, current_A, voltage_V, long)
    gaps, unjudged = {}, []
    is_dated = readings.time.is_dated or readings.dates is not None
    for row in np.flatnonzero(long.on_one_side).tolist():
        duration_s = float(time_s[row] - time_s[row - 1])
        if chosen == "rest":
            verdict = _Filling(0.0, True, "--gaps says so") if long.isolated[row] else None
        else:
            verdict = _judge(row, counter, voltmeter, duration_s <= _BRIEF_S, long.isolated[row])
        is_shown = counter.confirms(row) or (
            voltmeter and (voltmeter.is_held(row) or voltmeter.shows_current_held(row))
        )
        if not (verdict or is_shown) and long.isolated[row] and not counter.is_idle(row):
            if is_dated and not voltmeter:  # Nobody types a profile with dates.
                verdict = _Filling(0.0, duration_s <= _BRIEF_S, "nothing shows what flowed")
            elif duration_s > _BRIEF_S or not voltmeter:
                unjudged.append(row)
        if verdict is not None:
            mean_A, is_known, reason = verdict
            line, start_s = int(readings.lines[row]), float(time_s[row - 1])
            gaps[row] = Gap(line, start_s, duration_s, mean_A, not is_known, reason)
    if unjudged:
        row = unjudged[0]
        notes.append(
            f"the current on {table.place(readings.lines[row])} is held for "
            f"{time_s[row] - time_s[row - 1]:,.0f} s, far longer than those around it. If that is "
            "a gap in logging, give --gaps rest."
        )
    notes += _describe(table, list(gaps.values()))
    return gaps


def _judge(
    row: int, counter: Counter, voltmeter: Voltmeter | None, is_brief: bool, is_isolated: bool
) -> _Filling | None:
    """Ask the counter first, and then the voltage. None means that the interval is no gap."""
    counted_A, is_idle = counter.mean_current_A(row), counter.is_idle(row)
    if voltmeter and voltmeter.is_held(row):
        return None
    if counter.confirms(row):
        # Even a counter that stands still at rest may have missed a charge on another channel.
        return _by_voltage(row, voltmeter, is_brief, is_idle) if is_idle and voltmeter else None
    if counted_A is not None and counter.stands_still(row):
        if is_idle:
            return _by_voltage(row, voltmeter, is_brief, is_idle) if voltmeter else None
        if voltmeter is None or voltmeter.allows_rest(row):
            # A counter that is summed from the rows stands still while the test goes on.
            is_held = voltmeter is not None and voltmeter.shows_current_held(row)
            return None if is_held else _Filling(0.0, True, "the file's counter stands still")
    elif counted_A is not None and not (voltmeter and voltmeter.contradicts(row, counted_A)):
        # Some other activity, such as a charge, leaves a state that its mean current does not.
        is_known = is_brief or counter.is_like_its_neighbours(row, counted_A)
        return _Filling(counted_A, is_known, "the file's counter gives that charge")
    elif is_isolated and not is_idle and counter.starts_again(row):
        is_known = is_brief or (voltmeter is not None and voltmeter.shows_rest(row))
        return _Filling(0.0, is_known, "the file's counter starts again")
    return _by_voltage(row, voltmeter, is_brief, is_idle) if voltmeter else None


def _by_voltage(row: int, voltmeter: Voltmeter, is_brief: bool, is_idle: bool) -> _Filling | None:
    if voltmeter.allows_rest(row) if is_idle else not voltmeter.denies_current_held(row):
        return None
    if is_brief or voltmeter.shows_rest(row):
        reason = f"{voltmeter.describe(row)}, which does not fit the next row's current"
        return None if is_idle else _Filling(0.0, True, reason)
    return _Filling(0.0, False, f"{voltmeter.describe(row)}, which the log does not explain")


def _describe(table: Table, gaps: list[Gap]) -> list[str]:
    notes = []
    for gap in gaps[:_GAPS_DESCRIBED]:
        filling = f"a steady {gap.current_A:.4g} A" if gap.current_A else "a rest"
        sequel = " The state after it is unknown, so a new segment starts." * gap.starts_segment
        notes.append(
            f"a gap of {gap.duration_s:,.0f} s before {table.place(gap.line)} was filled with "
            f"{filling}: {gap.reason}.{sequel}"
        )
    if len(gaps) > _GAPS_DESCRIBED:
        notes.append(f"in all there are {summary(gaps)}; `inspect --json` lists them.")
    if notes:
        notes[-1] += " With --gaps hold, the next row's current flows through a gap."
    return notes


def summary(gaps: Sequence[Gap]) -> str:
    segments = 1 + sum(gap.starts_segment for gap in gaps)
    return (
        f"{len(gaps):,} gap{'s' * (len(gaps) > 1)} over {sum(g.duration_s for g in gaps):,.0f} s, "
        f"leaving {segments:,} segment{'s' * (segments > 1)}"
    )


def with_gaps(log: Log, gaps: dict[int, Gap]) -> Log:
    """Give each gap a row of its own, at the time of the measured row that follows it."""
    if not gaps:
        return log
    rows = list(gaps)
    filling_A = np.array([gap.current_A for gap in gaps.values()])

    def repeated(values: Floats | None) -> Floats | None:
        return None if values is None else np.insert(values, rows, values[rows])

    power_W = log.power_W
    if power_W is not None:
        filling_V = 0.0 if log.voltage_V is None else log.voltage_V[rows]
        power_W = np.insert(power_W, rows, filling_A * filling_V)
    return Log(
        np.insert(log.time_s, rows, log.time_s[rows]),
        np.insert(log.current_A, rows, filling_A),
        repeated(log.voltage_V),
        repeated(log.temperature_C),
        log.source,
        log.notes,
        plating_potential_V=repeated(log.plating_potential_V),
        voltage_is_missing=np.insert(log.voltage_is_missing, rows, True),
        ambient_C=repeated(log.ambient_C),
        in_gap=np.insert(log.in_gap, rows, [gap.starts_segment for gap in gaps.values()]),
        power_W=power_W,
    )
