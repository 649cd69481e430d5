"""The flags that a step can raise. They are the same in C."""

import enum


class Status(enum.IntFlag):
    """What is amiss with a step; 0 when all is well.

    With `BAD_INPUT` or `NOT_FINITE` the step was refused and the state is as it was.
    With the others the run goes on. A sensor's fault stays set until it is cleared.
    Only limits raise `STALE` and `UNCONFIRMED`.
    """

    VOLTAGE_LOW = 1
    VOLTAGE_HIGH = 2
    OUTSIDE_TRAINED_RANGE = 4
    ELECTROLYTE_DEPLETED = 8
    PARTICLE_SATURATED = 16
    VOLTAGE_UNEXPLAINED = 32
    STALE = 64
    UNCONFIRMED = 128
    BAD_INPUT = 256
    NOT_FINITE = 512
    VOLTAGE_FAULT = 4096
    CURRENT_FAULT = 8192
    TEMPERATURE_FAULT = 16384

    @property
    def refused(self) -> bool:
        """Whether the step was not taken."""
        return bool(self.value & REFUSALS)

    @property
    def faults(self) -> "Status":
        """The latched sensor faults alone."""
        return self & (Status.VOLTAGE_FAULT | Status.CURRENT_FAULT | Status.TEMPERATURE_FAULT)

    @property
    def text(self) -> str:
        """The cause and the remedy of every flag that is set."""
        return " ".join(_STATUS_TEXTS[flag] for flag in self) or "All is well."


REFUSALS = (Status.BAD_INPUT | Status.NOT_FINITE).value
_STATUS_TEXTS = {
    Status.VOLTAGE_LOW: (
        "Voltage is below the lower limit. Start from a higher SOC or discharge less."
    ),
    Status.VOLTAGE_HIGH: (
        "Voltage is above the upper limit. A few millivolts are usual where a log holds that "
        "limit. Otherwise start from a lower SOC, and check that discharge current is positive."
    ),
    Status.OUTSIDE_TRAINED_RANGE: (
        "Current, temperature or SOC is outside the trained range, or beyond the logs that the "
        "model was identified from, so accuracy is unknown. Add a log from there to `identify`, "
        "or for a model from `train` compare with the p2d back end."
    ),
    Status.ELECTROLYTE_DEPLETED: (
        "The electrolyte is nearly empty in part of the cell, so voltage is unreliable. "
        "Lower the current or let the cell rest."
    ),
    Status.PARTICLE_SATURATED: (
        "A particle's surface is full or empty, so voltage is unreliable. "
        "Lower the current, and check the initial SOC and the sign of the current."
    ),
    Status.VOLTAGE_UNEXPLAINED: (
        "The measured voltage cannot be right for this model, so the estimator left it out. "
        "Check the sensor and the sign of current, or fit the model to this cell."
    ),
    Status.STALE: (
        "The cell's last step was refused, so it is offered no current. Give it a valid sample."
    ),
    Status.UNCONFIRMED: (
        "No recent voltage has confirmed the SOC, so the limits are lower. "
        "Give the estimator a measured voltage."
    ),
    Status.VOLTAGE_FAULT: (
        "The voltage reading stuck, jumped or was impossible, so SOC is now counted from current "
        "alone. Check the voltage sensor, and that the current sensor still responds."
    ),
    Status.CURRENT_FAULT: (
        "The current reading was invalid, or the voltage did not follow it, so SOC is unknown. "
        "Check the current sensor and its sign, and that the voltage sensor still responds."
    ),
    Status.TEMPERATURE_FAULT: (
        "The temperature reading stuck, jumped or was invalid, so SOC is now counted from current "
        "alone. Check the temperature sensor."
    ),
    Status.BAD_INPUT: (
        "The step was refused because an input is not finite or is absurd. "
        "Check the values and units of current and temperature."
    ),
    Status.NOT_FINITE: (
        "The step was refused because its result was not finite. "
        "Use a shorter step or a lower current."
    ),
}
