"""What a real front end does to a true signal."""

from dataclasses import dataclass, fields

import numpy as np

from minn_bms.base.errors import check_count, check_range
from minn_bms.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Sensors:
    """Errors of the firmware's sensors. The default is none.

    Each sample gets the offset, then Gaussian noise, and is then rounded to the ADC's step.

    Attributes:
        current_offset_A, temperature_offset_C, voltage_offset_V: Added to every sample. Only the
            estimator reads the voltage.
        current_noise_A, temperature_noise_C, voltage_noise_V: Standard deviations.
        current_lsb_A, temperature_lsb_C, voltage_lsb_V: The ADC's steps.
        dropout: The chance that a period's samples are lost.
        seed: Repeats the noise and the losses.
    """

    current_offset_A: float = 0.0
    current_noise_A: float = 0.0
    current_lsb_A: float = 0.0
    temperature_offset_C: float = 0.0
    temperature_noise_C: float = 0.0
    temperature_lsb_C: float = 0.0
    voltage_offset_V: float = 0.0
    voltage_noise_V: float = 0.0
    voltage_lsb_V: float = 0.0
    dropout: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name in (entry.name for entry in fields(self) if "_" in entry.name):
            check_range(name, getattr(self, name), -1e4 if "offset" in name else 0, 1e4)
        check_range("dropout", self.dropout, 0, 1, "It is a fraction.")
        check_count("the seed", self.seed, 0, 2**63 - 1)


class FrontEnd:
    """Samples are NaN where they were dropped. The first never is, as the task must start."""

    def __init__(self, sensors: Sensors, rows: int) -> None:
        self._sensors, self._random = sensors, np.random.default_rng(sensors.seed)
        self.dropped = (self._random.random(rows) < sensors.dropout) & (np.arange(rows) > 0)

    def sample(self, quantity: str, unit: str, true: Floats) -> Floats:
        offset, noise, lsb = (
            getattr(self._sensors, f"{quantity}_{fault}_{unit}")
            for fault in ("offset", "noise", "lsb")
        )
        sensed = true + offset + noise * self._random.standard_normal(len(true))
        return np.where(self.dropped, np.nan, lsb * np.round(sensed / lsb) if lsb else sensed)

    def held(self, samples: Floats) -> Floats:
        """What the task goes by: in place of a dropped sample, the last one."""
        rows = np.arange(len(samples))
        return samples[np.maximum.accumulate(np.where(self.dropped, 0, rows))]
