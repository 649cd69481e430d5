"""What the logs leave out, and the test that would fill each gap."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from minn_bms.cells.cell import Cell
from minn_bms.fitting.records import STEADY_C_RATE, Record
from minn_bms.numerics.arrays import Floats

_SOC_EDGES = np.linspace(0.0, 1.0, 21)
_SLOW_C_RATE, _BRISK_C_RATE, _PULSE_C_RATE = 0.125, 0.4, 0.2
_MOST_SOC = 0.6  # of the range, for a test to count as covering it
_FEWEST_PULSES = 10
_COLD_C, _HOT_C = 12.0, 35.0


class Gap(NamedTuple):
    missing: str
    test: str


class Coverage(NamedTuple):
    summary: str
    gaps: tuple[Gap, ...]  # the most harmful first


def coverage(
    records: Sequence[Record], socs: Sequence[float], cell: Cell, has_heat: bool
) -> Coverage:
    """`socs` are those at which the records start."""
    pairs = zip(records, socs, strict=True)
    soc = np.concatenate([start - item.discharged_Ah / cell.capacity_Ah for item, start in pairs])
    c_rate = np.concatenate([item.current_A for item in records]) / cell.nominal_capacity_Ah
    seen_C = np.concatenate([item.temperature_C for item in records])
    soc = soc.clip(0, 1)
    summary = (
        f"The logs cover SOC {soc.min():.2f} to {soc.max():.2f}, {seen_C.min():.0f} to "
        f"{seen_C.max():.0f} °C, discharge up to {max(c_rate.max(), 0):.2g}C and charge up to "
        f"{max(0, -c_rate.min()):.2g}C."
    )
    gaps = [*_gaps_of_load(soc, c_rate), *_gaps_of_temperature(seen_C)]
    if not has_heat:
        gaps.append(
            Gap(
                "the cell warming itself, so the model cannot predict temperature",
                "a discharge at 1C or more, logged with a sensor on the cell's surface",
            )
        )
    if all(item.log.plating_potential_V is None for item in records):
        gaps.append(
            Gap(
                "the anode's own potential, so plating potential is partly a guess",
                "a fast charge of a cell with a reference electrode",
            )
        )
    return Coverage(summary, tuple(gaps))


def _gaps_of_load(soc: Floats, c_rate: Floats) -> Iterator[Gap]:
    def share(rows: NDArray[np.bool_]) -> float:
        return float(np.mean(np.histogram(soc[rows], _SOC_EDGES)[0] > 0))

    is_slow = _is_sustained((np.abs(c_rate) > STEADY_C_RATE) & (np.abs(c_rate) < _SLOW_C_RATE))
    if soc.min() > 0.15 or soc.max() < 0.9:
        yield Gap(
            "the whole range of SOC, so the capacity and the ends of the curves are assumed",
            "a discharge from full to the lower voltage limit",
        )
    if (np.abs(np.diff(c_rate)) > _PULSE_C_RATE).sum() < _FEWEST_PULSES:
        yield Gap(
            "a changing current, so the response over seconds is assumed",
            "a drive cycle or a pulse test, from full to empty",
        )
    if c_rate.max() < _BRISK_C_RATE:
        yield Gap("a discharge at C/2 or more", "a discharge at 1C")
    if share(is_slow & (c_rate > 0)) < _MOST_SOC:
        yield Gap(
            "a slow discharge, so the open-circuit voltage is inferred from faster ones",
            "a discharge and a charge at C/20",
        )
    if share(_is_sustained(c_rate < -_BRISK_C_RATE)) < _MOST_SOC / 2:
        yield Gap(
            "a sustained charge at C/2 or more, so charge limits rest on discharge data",
            "a CC-CV charge at the fastest rate that you will use",
        )
    if share(is_slow & (c_rate < 0)) < _MOST_SOC:
        yield Gap("a slow charge, so hysteresis is weakly known", "a charge at C/20")


def _gaps_of_temperature(seen_C: Floats) -> Iterator[Gap]:
    if seen_C.min() > _COLD_C:
        yield Gap(
            f"the cell below {_COLD_C:g} °C",
            "a drive cycle at the lowest temperature that the cell will see",
        )
    if seen_C.max() < _HOT_C:
        yield Gap(
            f"the cell above {_HOT_C:g} °C",
            "a drive cycle at the highest temperature that the cell will see",
        )


def _is_sustained(holds: NDArray[np.bool_], rows: int = 40) -> NDArray[np.bool_]:
    """Whether it holds in this row and those before it, and not just in passing."""
    return np.asarray(np.convolve(holds, np.ones(rows))[: len(holds)] > rows - 0.5)
