"""Gives a cell more particle modes where they help and a microcontroller has room for them."""

from collections.abc import Sequence
from dataclasses import replace

from minn_bms.models.model import Model
from minn_bms.physics.materials import splines
from minn_bms.training.recipe import starting_model
from minn_bms.training.solved_trials import SolvedTrial, errors_on

_AIM_MV = 3.0
_LEAST_GAIN_MV = 0.3
_MOST_REALS = 61  # states and their carries: with the rest of the C state, 320 bytes
_FEWER_CATHODE_NODES = 3
_MOST_FLASH_BYTES = 48 * 1024
# Fitted to builds for the Cortex-M4F. A diffusivity that varies is looked up for every mode.
_CODE_BYTES, _BYTES_PER_LOOK_UP, _LOOK_UPS_FREE = 20_000, 800, 6


def with_enough_modes(model: Model, solved: Sequence[SolvedTrial]) -> Model:
    """Each larger candidate is untrained, and gives up a cathode node to make room."""

    def excess_mV(candidate: Model) -> float:
        return sum(max(0.0, max(errors_on(candidate, item)) - _AIM_MV) for item in solved)

    excess = excess_mV(model)
    while excess > _LEAST_GAIN_MV:
        order = replace(model.order, cathode_nodes=_FEWER_CATHODE_NODES)
        larger = (
            starting_model(model.cell, replace(order, anode_modes=order.anode_modes + 1)),
            starting_model(model.cell, replace(order, cathode_modes=order.cathode_modes + 1)),
        )
        tried = [(excess_mV(candidate), candidate) for candidate in larger if _fits(candidate)]
        least, best = min(tried, key=lambda pair: pair[0], default=(excess, model))
        if least > excess - _LEAST_GAIN_MV:
            break
        excess, model = least, best
    return model


def _fits(model: Model) -> bool:
    cell, order = model.cell, model.order
    flash_bytes = _CODE_BYTES + sum(4 * spline.pieces.size for spline in splines(cell))
    for electrode, nodes, modes in (
        (cell.anode, order.anode_nodes, order.anode_modes),
        (cell.cathode, order.cathode_nodes, order.cathode_modes),
    ):
        if not electrode.diffusivity_m2_s.is_constant:
            flash_bytes += _BYTES_PER_LOOK_UP * (nodes * (modes - 1) - _LOOK_UPS_FREE)
    return order.states + order.fluxes <= _MOST_REALS and flash_bytes <= _MOST_FLASH_BYTES
