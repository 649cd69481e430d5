"""What a cell must keep to, and the largest currents that do."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from minn_bms.base.errors import check_range
from minn_bms.cells.cell import ZERO_CELSIUS_K
from minn_bms.cells.temperature import constant_diffusion_note
from minn_bms.models.model import Model
from minn_bms.models.thresholds import ABSURD_C_RATE
from minn_bms.numerics.arrays import Floats
from minn_bms.results.status import Status

MAX_HORIZON_S = 120.0
_COLD_K = 10.0  # this far below its reference, a real cell diffuses clearly more slowly
_BOUNDS = ("ceiling", "voltage", "plating")  # in the order of MINN_BY_...


@dataclass(frozen=True, kw_only=True)
class Constraints:
    """What a limit must keep to.

    Attributes:
        horizon_s: How long the current is held.
        min_voltage_V: The lowest voltage. None means the cell's own limit.
        max_voltage_V: The highest voltage, likewise.
        plating_margin_V: The lowest plating potential. An identified model adds its own margin.
        max_charge_A: A ceiling, as a magnitude. None means the end of the trained range.
        max_discharge_A: Likewise.
    """

    horizon_s: float = 10.0
    min_voltage_V: float | None = None
    max_voltage_V: float | None = None
    plating_margin_V: float = 0.0
    max_charge_A: float | None = None
    max_discharge_A: float | None = None


@dataclass(frozen=True)
class Limit:
    """The most that can be held in one direction over the horizon.

    Attributes:
        current_A: A magnitude.
        power_W: Of one cell: that current times the lowest voltage of the horizon.
        bound_by: "voltage", "plating" or "ceiling". A fault lowers the ceiling.
        cell: The index of the weakest cell.
    """

    current_A: float
    power_W: float
    bound_by: str
    cell: int


@dataclass(frozen=True)
class Limits:
    """The limits of `charge` and `discharge`. `status` says why they were lowered, if they were."""

    charge: Limit
    discharge: Limit
    status: Status = Status(0)  # noqa: RUF009


def constraint_values(constraints: Constraints | None, model: Model) -> Floats:
    """Checked, with defaults filled in, as the fields of minn_constraints."""
    given, cell, span = constraints or Constraints(), model.cell, model.trained_range

    def checked(
        name: str, value: float | None, default: float, low: float, high: float, hint: str = ""
    ) -> float:
        return check_range(name, default if value is None else value, low, high, hint)

    high_V = checked("the highest voltage", given.max_voltage_V, cell.max_voltage_V, 0, 10)
    ceiling = (0, ABSURD_C_RATE * cell.nominal_capacity_Ah, "Give its magnitude, in amperes.")
    charge_A, discharge_A = max(0.0, -span.min_current_A), max(0.0, span.max_current_A)
    return np.array(
        [
            check_range("the horizon in seconds", given.horizon_s, 0, MAX_HORIZON_S),
            checked("the lowest voltage", given.min_voltage_V, cell.min_voltage_V, 0, high_V),
            high_V,
            check_range("the plating margin", given.plating_margin_V, -2, 2, "It is in volts."),
            checked("the largest charge current", given.max_charge_A, charge_A, *ceiling),
            checked("the largest discharge current", given.max_discharge_A, discharge_A, *ceiling),
        ]
    )


def limit_notes(rows: Floats, model: Model, temperature_C: Floats) -> tuple[str, ...]:
    """From a row of `CControl.limits` for each step."""
    span, notes = model.trained_range, list(cold_notes(model, temperature_C))
    trained_A = np.array([-span.min_current_A, span.max_current_A])
    if (rows[:, [0, 4]] > (1 + 1e-6) * trained_A).any():  # the slack is for single precision
        notes.append(
            "Some limits are past the trained range, so a step at them raises a flag. "
            "Without --max-charge and --max-discharge they stay inside it."
        )
    statuses = rows[:, 8].astype(int)
    for flag in Status(int(np.bitwise_or.reduce(statuses))):
        count = np.count_nonzero(statuses & flag.value)
        notes.append(f"{flag.name} lowered the limits in {count:,} of {len(rows):,} rows.")
    return tuple(notes)


def cold_notes(model: Model, temperature_C: Floats | float) -> tuple[str, ...]:
    """A warning if limits were found in the cold for a cell whose diffusion ignores it."""
    coldest_K = np.nanmin(temperature_C) + ZERO_CELSIUS_K
    note = constant_diffusion_note(model.cell)
    return (note,) if note and coldest_K <= model.cell.reference_temperature_K - _COLD_K else ()


def limits_of(row: Floats) -> Limits:
    """From a row of `CControl.limits`."""
    charge, discharge = (
        Limit(amps, watts, _BOUNDS[int(by)], int(k))
        for amps, watts, by, k in row[:8].reshape(2, -1).tolist()
    )
    return Limits(charge, discharge, Status(int(row[8])))


def limit_columns(rows: Floats) -> dict[str, NDArray[Any]]:
    """A result's columns, from a row of `CControl.limits` for each step."""
    sides = {"charge": rows[:, :4], "discharge": rows[:, 4:8]}
    return (
        {f"Max {name} current [A]": side[:, 0] for name, side in sides.items()}
        | {f"Max {name} power [W]": side[:, 1] for name, side in sides.items()}
        | {
            f"{name.title()} bound by": np.take(_BOUNDS, side[:, 2].astype(int))
            for name, side in sides.items()
        }
        | {"Limit status": rows[:, 8].astype(int)}
    )
