"""A network that learns what a real cell's voltage does and the physics does not.

It reads the model's own states, and changes the voltage alone, so charge stays conserved. The
present current reaches it only through gains above -1 and resistances above 0, so the voltage
cannot rise with discharge current.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from minn_bms.base.errors import MinnError, check_range
from minn_bms.numerics.arrays import Array, Arrays, Floats
from minn_bms.physics.blocks import Block, Observation, mean_of_decay
from minn_bms.physics.conditions import Conditions
from minn_bms.physics.network import squareplus

FEATURES = ("soc", "temperature_C", "anode_depletion", "cathode_depletion", "open_circuit_V")
_LOSSES = 4  # the overpotential on charge and on discharge, and each electrode's diffusion
_MOST_REMOVED = 0.95  # of a loss
_UNIT_DROP_V, _UNIT_OFFSET_V = 0.005, 0.02  # the first is at 1C
_MOST_LAGS, _MOST_LAYERS, _MOST_WIDTH = 8, 8, 256


def output_count(lags: int) -> int:
    """An offset, a gain for each loss, and a resistance for the current and for each lag."""
    return 1 + _LOSSES + 1 + lags


@dataclass(frozen=True, eq=False)
class Correction(Block, kind="correction"):
    """Its states are the C-rate through first-order lags.

    Each column of `borders` is a line through the features, with its constant in the last row.
    All are below 0 in the states that training saw. As one rises to 1, the correction fades out.
    """

    layers: tuple[Floats, ...] = field(repr=False)
    borders: Floats = field(repr=False)
    lags_s: tuple[float, ...]
    one_c_A: float
    bound_V: float  # the correction's size stays below it

    def __post_init__(self) -> None:
        check_range("one_c_A", self.one_c_A, 1e-5, 1e4)
        check_range("bound_V", self.bound_V, 1e-3, 1)
        check_range("the number of lags", len(self.lags_s), 1, _MOST_LAGS)
        check_range("the number of layers", len(self.layers), 1, _MOST_LAYERS)
        for lag_s in self.lags_s:
            check_range("a lag", lag_s, 0.1, 1e5)
        widths = [len(FEATURES), *(layer.shape[1] for layer in self.layers)]
        shapes = [(inputs + 1, outputs) for inputs, outputs in pairwise(widths)]
        if (
            [layer.shape for layer in self.layers] != shapes
            or widths[-1] != output_count(len(self.lags_s))
            or len(self.borders) != len(FEATURES) + 1
            or not all(1 <= width <= _MOST_WIDTH for width in (*widths, self.borders.shape[1]))
        ):
            raise MinnError("the correction's layers and borders do not fit each other.")
        if not all((np.abs(matrix) < 1e6).all() for matrix in (*self.layers, self.borders)):
            raise MinnError("the correction has a weight of over a million.")

    @property
    def width(self) -> int:
        return len(self.lags_s)

    def rate(self, xp: Arrays, own: Array, at: Conditions) -> Array:
        return (self._c_rate(at) - own) * xp.constant(1 / np.array(self.lags_s))

    def solve(self, xp: Arrays, right_side: Array, step_s: Array, at: Conditions) -> Array:
        return right_side * mean_of_decay(step_s * xp.constant(1 / np.array(self.lags_s)))

    def observe(self, xp: Arrays, own: Array, seen: Observation, at: Conditions) -> Observation:
        inputs = features(xp, seen)
        beyond = inputs @ xp.constant(self.borders[:-1]) + xp.constant(self.borders[-1])
        unfamiliar = seen.unfamiliar
        for k in range(self.borders.shape[1]):
            unfamiliar = xp.maximum(unfamiliar, beyond[:, k : k + 1])
        unfamiliar = xp.minimum(unfamiliar, 1.0)
        outputs = network(xp, self.layers, inputs)
        c_rates = xp.concat([self._c_rate(at), own])
        shift_V = correction_V(xp, outputs, losses_V(xp, seen), c_rates, self.bound_V)
        return seen._replace(
            voltage_V=seen.voltage_V + (1.0 - unfamiliar) * shift_V, unfamiliar=unfamiliar
        )

    def _c_rate(self, at: Conditions) -> Array:
        return at.drive.anode.current_A * (1 / self.one_c_A)


def features(xp: Arrays, seen: Observation) -> Array:
    """`FEATURES`. A depletion is the surface's stoichiometry less that of the whole particle."""
    depletions = (surface - bulk for surface, bulk in zip(seen.surface, seen.bulk, strict=True))
    open_circuit_V = seen.bulk_V.cathode - seen.bulk_V.anode
    return xp.concat([seen.soc, seen.temperature_C, *depletions, open_circuit_V])


def losses_V(xp: Arrays, seen: Observation) -> Array:
    """The parts by which the physical voltage differs from the open-circuit voltage."""
    overpotential_V = seen.voltage_V - (seen.surface_V.cathode - seen.surface_V.anode)
    return xp.concat(
        [
            xp.minimum(overpotential_V, 0.0),
            xp.maximum(overpotential_V, 0.0),
            seen.bulk_V.anode - seen.surface_V.anode,
            seen.surface_V.cathode - seen.bulk_V.cathode,
        ]
    )


def network(xp: Arrays, layers: Sequence[Any], inputs: Array) -> Array:
    return xp.perceptron("correction", layers, _softsign, inputs)


def correction_V(
    xp: Arrays, outputs: Array, losses: Array, c_rates: Array, bound_V: float
) -> Array:
    """`outputs` are the network's. Where they are all 0, the correction is almost nothing."""
    gains = _MOST_REMOVED * (_positive(xp, outputs[:, 1 : 1 + _LOSSES]) - 1.0)
    drops_V = _UNIT_DROP_V * _positive(xp, 2.0 * outputs[:, 1 + _LOSSES :] - 3.0)
    parts_V = xp.concat([_UNIT_OFFSET_V * outputs[:, :1], gains * losses, -drops_V * c_rates])
    shift_V = parts_V @ xp.constant(np.ones((parts_V.shape[1], 1)))
    return shift_V / xp.sqrt(1.0 + shift_V * shift_V * bound_V**-2)


def _positive(xp: Arrays, x: Array) -> Array:
    """Smooth, rising and 1 at 0, as an exponential is, but cheaper."""
    root = squareplus(xp, x)
    return root * root


def _softsign(xp: Arrays, x: Array) -> Array:
    return x / (1.0 + xp.maximum(x, -x))
