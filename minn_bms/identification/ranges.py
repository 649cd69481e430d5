"""The trained range of an identified model, which sets its flags and its default current limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from minn_bms.fitting.records import Record
from minn_bms.models.model import TrainedRange

_SLACK = 1.05  # of a current
# No margin can cover an anode that fills up in a charge faster than any log. The physics carries a
# discharge further, and the measured voltage shows where it fails.
_CHARGE_REACH, _DISCHARGE_REACH = _SLACK, 1.5
_GENTLE_CHARGE_C_RATE, _GENTLE_DISCHARGE_C_RATE = 0.5, 1.0


def widened(span: TrainedRange, records: Sequence[Record]) -> TrainedRange:
    """The range over which to train G_NN. It takes in all that the logs show."""
    current_A = np.concatenate([item.current_A for item in records])
    seen_C = np.concatenate([item.temperature_C for item in records])
    return replace(
        span,
        min_current_A=min(span.min_current_A, _SLACK * float(current_A.min())),
        max_current_A=max(span.max_current_A, _SLACK * float(current_A.max())),
        min_temperature_C=min(span.min_temperature_C, float(np.floor(seen_C.min())) - 2),
        max_temperature_C=max(span.max_temperature_C, float(np.ceil(seen_C.max())) + 2),
    )


def narrowed(span: TrainedRange, records: Sequence[Record], one_c_A: float) -> TrainedRange:
    """That range, without the currents that are too far beyond the logs to trust."""
    current_A = np.concatenate([item.current_A for item in records])
    charge_A = max(-_CHARGE_REACH * float(current_A.min()), _GENTLE_CHARGE_C_RATE * one_c_A)
    discharge_A = max(_DISCHARGE_REACH * float(current_A.max()), _GENTLE_DISCHARGE_C_RATE * one_c_A)
    return replace(
        span, min_current_A=-charge_A, max_current_A=min(span.max_current_A, discharge_A)
    )
