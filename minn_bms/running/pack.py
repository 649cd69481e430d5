"""Many cells, each with its own SOC, temperature and ageing, stepped in one call."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from minn_bms.base.errors import MinnError, check_count
from minn_bms.base.files import PathLike
from minn_bms.cells.cell import Ageing
from minn_bms.models.model import Model
from minn_bms.models.variant import Variant, check_step
from minn_bms.numerics.arrays import Floats
from minn_bms.results.status import REFUSALS
from minn_bms.running.limits import Constraints, Limits, constraint_values, limits_of
from minn_bms.running.start import DEFAULT_TEMPERATURE_C, check_soc, check_temperature
from minn_bms.runtime.c_backend import CBackend
from minn_bms.runtime.c_batch import CBatch, usable_cores
from minn_bms.runtime.c_control import CControl

MAX_CELLS = 1_000_000
MAX_CELL_STEPS = 200_000_000  # in one call, whose outputs take 32 bytes each


@dataclass(frozen=True, eq=False)
class PackOutputs:
    """The fields of `Outputs` as arrays, with the cells on their last axis."""

    voltage_V: Floats
    soc: Floats
    plating_potential_V: Floats
    status: NDArray[np.int64]


class Pack:
    """Many cells, stepped together. A pack can be pickled and deep-copied.

    Args:
        model: A `Model`, or its file. The default is the LG M50.
        soc: One value for each cell, which starts relaxed there.
        temperature_C: One for all cells, or one for each.
        ageing: One `Ageing` for all cells, or one for each. The default is the model's.
        dt_s: The time step.
        method: The Rosenbrock method. The default is the model's.
        threads: How many threads share the cells. The default is one for each core.
    """

    def __init__(
        self,
        model: Model | PathLike | None = None,
        *,
        soc: ArrayLike,
        temperature_C: ArrayLike = DEFAULT_TEMPERATURE_C,
        ageing: Ageing | Sequence[Ageing] | None = None,
        dt_s: float = 1.0,
        method: str | None = None,
        threads: int | None = None,
    ) -> None:
        variant, levels = Variant.of(model, method), np.atleast_1d(_numbers("soc", soc))
        count = check_count("the number of cells", len(levels), 1, MAX_CELLS)
        self._dt_s = check_step(dt_s)
        self._threads = threads if threads is None else check_count("threads", threads, 1, 4096)
        self._temperature_C = _spread("temperature_C", temperature_C, (count,)).copy()
        ageing = variant.model.ageing if ageing is None else ageing
        ageings = [ageing] * count if isinstance(ageing, Ageing) else list(ageing)
        if len(ageings) != count or not all(isinstance(item, Ageing) for item in ageings):
            raise MinnError(f"ageing must be one `Ageing`, or one for each of the {count} cells.")
        scalar = CBackend(variant)
        cells = zip(_spread("soc", levels, (count,)), self._temperature_C, ageings, strict=True)
        self._states = np.array(
            [scalar.rest(check_soc(x), check_temperature(c), aged) for x, c, aged in cells]
        )
        self._batch = CBatch(scalar)
        self._control: CControl | None = None
        self._advance(np.zeros((1, count)), None, 0.0)

    def __len__(self) -> int:
        return len(self._states)

    @property
    def outputs(self) -> PackOutputs:
        """Those of the last step, or of the initial state."""
        return self._outputs

    def step(self, current_A: ArrayLike, temperature_C: ArrayLike | None = None) -> PackOutputs:
        """Takes one step, and returns each cell's outputs at its end.

        `current_A` and `temperature_C` are each one number, or one for each cell. Without a
        temperature, the last one stays.
        """
        self._advance(_spread("current_A", current_A, (1, len(self))), temperature_C, self._dt_s)
        return self._outputs

    def run(self, current_A: ArrayLike, temperature_C: ArrayLike | None = None) -> PackOutputs:
        """Takes many steps, and returns outputs as (step, cell).

        `current_A` is (step,) or (step, cell). `temperature_C` is one number, (cell,), (step, 1)
        or (step, cell).
        """
        currents = np.atleast_1d(_numbers("current_A", current_A))
        shape = (len(currents), len(self))
        check_count("the number of steps", shape[0], 1, MAX_CELL_STEPS // len(self))
        currents = _spread(
            "current_A", currents[:, None] if currents.ndim == 1 else currents, shape
        )
        return _outputs(self._advance(currents, temperature_C, self._dt_s))

    def limits(self, constraints: Constraints | None = None, *, exact: bool = True) -> Limits:
        """Of all the cells in series: those of the weakest in each direction.

        Args:
            constraints: What the limits must keep to.
            exact: Searches each cell. Otherwise they are what C's `minn_find_limits` gives: it
                searches one cell and confirms the rest, which is quicker and up to 3 % lower.

        Returns:
            The limits, with the index of the weakest cell and the reasons for any derating.
        """
        variant = self._batch.scalar.variant
        self._control = self._control or CControl(variant)
        given = constraint_values(constraints, variant.model)
        return limits_of(self._control.limits(self._states, given, exact))

    def _advance(self, current_A: Floats, temperature_C: ArrayLike | None, dt_s: float) -> Floats:
        given_C = self._temperature_C if temperature_C is None else temperature_C
        given_C = _spread("temperature_C", given_C, current_A.shape)
        rows = self._batch.run(
            self._states, current_A, given_C, dt_s, self._threads or usable_cores()
        )
        self._outputs = _outputs(rows[-1].copy())
        if temperature_C is not None:
            accepted = self._outputs.status & REFUSALS == 0
            self._temperature_C = np.where(accepted, given_C[-1], self._temperature_C)
        return rows


def _outputs(rows: Floats) -> PackOutputs:
    return PackOutputs(rows[..., 0], rows[..., 1], rows[..., 2], rows[..., 3].astype(np.int64))


def _numbers(name: str, values: Any) -> Floats:
    try:
        return np.asarray(values, np.float64, order="C")
    except (TypeError, ValueError):
        raise MinnError(f"{name} must be a number or an array of numbers.") from None


def _spread(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    numbers = _numbers(name, values)
    try:
        return np.broadcast_to(numbers, shape)
    except ValueError:
        raise MinnError(
            f"{name} has the shape {numbers.shape}, which does not fit {shape[-1]} cells."
        ) from None
