"""How well ageing is tracked over half-depth cycles: `python -m benchmarks.ageing`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from benchmarks.control import model_of, other_model
from benchmarks.plant import Plant
from minn_bms import Ageing, Log, estimate, simulate
from minn_bms.base.tables import text_table
from minn_bms.cells.equilibrium import open_circuit_voltage_V, saturated_soc
from minn_bms.numerics.arrays import Floats

AGEINGS = {
    "fresh": Ageing(),
    "7 % of lithium": Ageing(0.07, 0, 0, 0.005),
    "14 % of lithium": Ageing(0.14, 0, 0, 0.015),
    "15 % of everything": Ageing(0.15, 0.15, 0.15, 0.01),
    "mostly lithium and anode": Ageing(0.14, 0.12, 0.04, 0.01),
    "mostly lithium and cathode": Ageing(0.14, 0.03, 0.1, 0.0),
}
# Shares of the aged cell's capacity. Each cycle goes 0.5 down from one.
TOPS = ((0.8, 0.7, 0.6), (0.9, 0.97))
_plant = cache(Plant)
_NOISE_V = 0.002


class Tracked(NamedTuple):
    """At the end of a run."""

    true_Ah: float
    error: float  # of capacity, as a share of the true one
    deviations: float  # that error over the reported deviation
    resistance_error_ohm: float
    soc_error: float


def window(ageing: Ageing) -> tuple[float, float]:
    """The SOCs at which the relaxed cell is at its voltage limits."""
    cell = model_of().cell

    def excess_V(soc: float, limit_V: float) -> float:
        return float(open_circuit_voltage_V(cell, ageing, np.array([soc]), 25.0)[0]) - limit_V

    low, high = (
        brentq(excess_V, -0.025, saturated_soc(cell), args=(limit_V,))
        for limit_V in (cell.min_voltage_V, cell.max_voltage_V)
    )
    return low, high


def true_capacity_Ah(ageing: Ageing) -> float:
    low, high = window(ageing)
    return (high - low) * model_of().cell.capacity_Ah * (1 - ageing.lost_anode)


def _cycles_A(half_C: float, is_drive: bool, cycles: int, seed: int) -> Floats:
    """Discharges at a mean of 3.5 A and charges at 2.5 A, with a rest of 10 min after each."""
    random, parts = np.random.default_rng(seed), []
    for _ in range(cycles):
        seconds = int(half_C / 3.5)
        pulses_A = np.repeat(random.normal(0, 3, seconds), 10)[:seconds] * is_drive
        discharge_A = 3.5 + pulses_A - pulses_A.mean()
        parts += [discharge_A, np.zeros(600), np.full(int(half_C / 2.5), -2.5), np.zeros(600)]
    return np.concatenate(parts)


def track(
    ageing: Ageing,
    top: float,
    bias_A: float,
    *,
    is_drive: bool = False,
    plant: Plant | None = None,
    cycles: int = 5,
) -> Tracked:
    """The estimator starts as a fresh cell. Without a `plant`, the truth is `other_model`."""
    (low, high), true_Ah = window(ageing), true_capacity_Ah(ageing)
    soc, current_A = low + top * (high - low), _cycles_A(1800 * true_Ah, is_drive, cycles, 0)
    time_s = np.arange(len(current_A) + 1.0)
    true = simulate(
        Log(time_s, np.append(0, current_A)), replace(other_model(), ageing=ageing), soc=soc
    )
    voltage_V = true.voltage_V.copy()
    if plant is not None:
        voltage_V[1:], _ = plant.replay(soc, current_A)
    voltage_V += np.random.default_rng(1).normal(0, _NOISE_V, len(time_s))
    found = estimate(Log(time_s, true.current_A + bias_A, voltage_V), track_ageing=True)
    last = {title: column[-1] for title, column in found.extra.items()}
    error_Ah = last["Capacity [Ah]"] - true_Ah
    return Tracked(
        true_Ah,
        error_Ah / true_Ah,
        error_Ah / last["Capacity std [Ah]"],
        last["Resistance growth [Ohm]"] - ageing.resistance_growth_ohm,
        found.soc[-1] - true.soc[-1],
    )


def _runs(ageing: Ageing, tops: tuple[float, ...]) -> Iterator[Tracked]:
    for top, bias_A in product(tops, (-0.05, 0.05)):
        yield track(ageing, top, bias_A, is_drive=True)
    yield track(ageing, tops[0], 0.05, plant=_plant(ageing))


def main() -> None:
    groups = {
        f"{name}, from {min(tops)} to {max(tops)}": list(_runs(ageing, tops))
        for tops, (name, ageing) in product(TOPS, AGEINGS.items())
    }
    groups["fresh, 100 cycles"] = [track(Ageing(), 0.8, 0.05, is_drive=True, cycles=100)]
    titles = ["Capacity [Ah]", "Worst error [%]", "[σ]", "Resistance [mΩ]", "SOC [points]"]
    rows = [["Lost, and where cycles start", *titles]]
    for name, runs in groups.items():
        worst = np.abs(runs).max(axis=0) * [1, 100, 1, 1000, 100]
        rows.append([name, *(f"{value:.2f}" for value in worst)])
    print(text_table(rows))


if __name__ == "__main__":
    main()
