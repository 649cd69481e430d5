"""How far the plating potential of an identified model may be from its real cell's."""

from collections.abc import Sequence

import numpy as np

from minn_bms.fitting.observations import Observer
from minn_bms.fitting.records import Record

# From voltage alone. `python -m benchmarks.plating` measures the error that it must cover.
GUESSED_MARGIN_V = 0.04
_LEAST_MARGIN_V, _SAFETY_FACTOR = 0.015, 1.5
_TELLING_C_RATE = 0.4  # a slower charge says little of the anode's kinetics
_FEWEST_ROWS = 20


def plating_margin_V(records: Sequence[Record], socs: Sequence[float], observer: Observer) -> float:
    """A reference electrode's readings on charge replace the guess with the error against them."""
    one_c_A, errors_V = observer.model.cell.nominal_capacity_Ah, [np.empty(0)]
    for item, soc in zip(records, socs, strict=True):
        if item.log.plating_potential_V is not None:
            modelled_V = observer.rig.run(observer.trial, observer.rest(soc), item.steps)[item.rows]
            is_telling = item.current_A < -_TELLING_C_RATE * one_c_A
            errors_V.append((modelled_V - item.measured_V)[is_telling, 1])
    if len(too_high_V := np.nan_to_num(np.concatenate(errors_V), nan=1.0)) < _FEWEST_ROWS:
        return GUESSED_MARGIN_V
    worst_V = max(float(np.quantile(too_high_V, 0.99)), 0.0)
    return round(min(_LEAST_MARGIN_V + _SAFETY_FACTOR * worst_V, 1.0), 4)
