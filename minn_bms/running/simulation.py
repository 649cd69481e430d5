"""Open-loop runs: over a log or a protocol, or a step at a time for a user's own controller."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from minn_bms.base.errors import MinnError, check_choice
from minn_bms.base.files import PathLike
from minn_bms.logs import Log
from minn_bms.logs.protocol import Protocol, steps_of
from minn_bms.models.model import Model
from minn_bms.models.variant import Variant, check_step
from minn_bms.results.result import Profiles, Result
from minn_bms.results.status import Status
from minn_bms.running.limits import Constraints, Limits, constraint_values, limits_of
from minn_bms.running.protocols import check_protocol, run_protocol
from minn_bms.running.replay import run_log
from minn_bms.running.run import Run, control_of, profiles_of
from minn_bms.running.start import (
    DEFAULT_TEMPERATURE_C,
    as_log,
    check_soc,
    check_temperature,
    implied_soc,
    prepare_run,
)
from minn_bms.running.thermal import given_temperature_C, prepare_thermal_run
from minn_bms.runtime.backend import Backend
from minn_bms.runtime.c_control import CControl

# Each is imported on demand, as torch alone takes longer to load than a run takes in C.
BACKENDS = {"c": "CBackend", "onnx": "OnnxBackend", "torch": "TorchBackend", "p2d": "P2dBackend"}


def simulate(
    log: Log | Protocol | PathLike,
    model: Model | PathLike | None = None,
    *,
    soc: float | None = None,
    temperature_C: float | None = None,
    thermal: bool = False,
    ambient_C: float | None = None,
    dt_s: float = 1.0,
    method: str | None = None,
    backend: str = "c",
    flux: str = "network",
    precision: str = "f32",
    profiles: bool = False,
    limits: bool | Constraints = False,
    progress: bool = False,
) -> Result:
    """Runs a log's current or power, or a protocol, through the model, from a relaxed cell.

    Args:
        log: A `Log` or its file, or a `Protocol`.
        model: A `Model`, or its file. The default is the LG M50.
        soc: The initial SOC. The default is what the log's first voltage implies, else 1.
        temperature_C: The cell's temperature. The default is the log's column, else 25.
        thermal: Predict the temperature instead, from a cell that starts at ambient.
        ambient_C: With `thermal`, the temperature around the cell. The default is the log's
            ambient column, else its first temperature, else 25.
        dt_s: The time step.
        method: "ros1", "ros2" or "rodas4". The default is the model's.
        backend: "c", "onnx", "torch", or "p2d" for the full model without a network.
        flux: "uniform" leaves the network out.
        precision: "f32" or "f64", for the C and ONNX.
        profiles: Also keep the cell's interior at every row.
        limits: Also find the largest currents that each row's cell could hold, under the
            default `Constraints` or those given.
        progress: Show a bar on standard error during a long run.

    Returns:
        The initial row, then one per step. A protocol adds the column "Step".
    """
    variant = Variant.of(model, method, flux, precision)
    cell, dt_s = variant.model.cell, check_step(dt_s)
    given_C = given_temperature_C(variant, thermal, temperature_C, ambient_C)
    if not isinstance(log, Protocol):
        prepare = prepare_thermal_run if thermal else prepare_run
        start = prepare(as_log(log, solves_power=True), variant.model, soc, given_C, dt_s)
        run = Run(open_backend(backend, variant), profiles, limits, thermal)
        return run_log(run, start, dt_s, progress)

    steps = steps_of(log, cell.nominal_capacity_Ah)
    check_protocol(steps, cell, dt_s)
    notes = ("The run starts at SOC 1. --soc sets another.",) if soc is None else ()
    soc = 1.0 if soc is None else check_soc(soc)
    given_C = DEFAULT_TEMPERATURE_C if given_C is None else given_C
    run = Run(open_backend(backend, variant), profiles, limits, thermal)
    run.relax(soc, given_C)
    result = run_protocol(run, steps, given_C, dt_s, progress)
    return replace(result, notes=notes + result.notes)


@dataclass(frozen=True)
class Outputs:
    """The cell at the end of a step.

    Attributes:
        voltage_V: The model's, at the terminals.
        soc: From 0 to 1.
        plating_potential_V: Lithium can plate while this is below 0.
        status: The flags that the step raised.
    """

    voltage_V: float
    soc: float
    plating_potential_V: float
    status: Status


class Simulator:
    """One cell, a step at a time. It can be pickled, and `copy.deepcopy` gives an independent one.

    Args:
        model: A `Model`, or its file. The default is the LG M50.
        soc: The cell starts at rest here. The default is 1.
        voltage_V: In place of `soc`, the voltage at which it rests.
        temperature_C: The cell's, until a step gives another.
        thermal: Predict the temperature instead, from a cell that starts at ambient.
        ambient_C: With `thermal`, the temperature around the cell. The default is 25.
        dt_s: The length of each step.
        method, backend, flux, precision: As for `simulate`.
    """

    def __init__(
        self,
        model: Model | PathLike | None = None,
        *,
        soc: float | None = None,
        voltage_V: float | None = None,
        temperature_C: float = DEFAULT_TEMPERATURE_C,
        thermal: bool = False,
        ambient_C: float | None = None,
        dt_s: float = 1.0,
        method: str | None = None,
        backend: str = "c",
        flux: str = "network",
        precision: str = "f32",
    ) -> None:
        variant = Variant.of(model, method, flux, precision)
        chosen_C = None if temperature_C == DEFAULT_TEMPERATURE_C else temperature_C
        given_C = given_temperature_C(variant, thermal, chosen_C, ambient_C)
        self._temperature_C = check_temperature(temperature_C if given_C is None else given_C)
        self._dt_s, self._thermal, self._ambient_C = check_step(dt_s), thermal, self._temperature_C
        if voltage_V is not None:
            if soc is not None:
                raise MinnError("soc and voltage_V both set the initial state. Give one of them.")
            soc, _ = implied_soc(variant.model, voltage_V, self._temperature_C)
        else:
            soc = 1.0 if soc is None else check_soc(soc)
        self._backend = open_backend(backend, variant)
        self._state = self._backend.rest(soc, self._temperature_C)
        self._current_A = 0.0
        self._control: CControl | None = None
        self._advance(0.0, self._temperature_C, 0.0)

    @property
    def outputs(self) -> Outputs:
        """Those of the last step, or of the initial state."""
        return self._outputs

    @property
    def temperature_C(self) -> float:
        """The cell's temperature: the last that it was given, or with `thermal` the predicted."""
        return self._temperature_C

    def step(
        self,
        current_A: float,
        temperature_C: float | None = None,
        *,
        ambient_C: float | None = None,
    ) -> Outputs:
        """Holds `current_A` for one step, and returns the cell at its end.

        Give the cell's `temperature_C`, or with `thermal` the `ambient_C`. Without it, the last
        one stays. A refused step does not raise: it sets `status` and leaves the cell as it was.
        """
        if self._thermal:
            if temperature_C is not None:
                raise MinnError("this cell predicts its own temperature. Give ambient_C.")
            given_C = self._ambient_C if ambient_C is None else ambient_C
        elif ambient_C is not None:
            raise MinnError("ambient_C needs a Simulator that was made with thermal=True.")
        else:
            given_C = self._temperature_C if temperature_C is None else temperature_C
        return self._advance(current_A, given_C, self._dt_s)

    def profiles(self) -> Profiles:
        """Returns the cell's interior now."""
        inputs = np.array([[self._current_A], [self._temperature_C]])
        trace = self._backend.run(self._state.copy(), inputs[0], inputs[1], 0.0, profiles=True)
        assert trace.profiles is not None
        interior = profiles_of(self._backend, trace.profiles[0])
        interior.anode_potential_V[:] += (
            self._outputs.plating_potential_V - trace.plating_potential_V[0]
        )
        return interior

    def limits(self, constraints: Constraints | None = None) -> Limits:
        """Returns the largest currents that the cell can now hold within `constraints`."""
        self._control = self._control or control_of(self._backend)
        given = constraint_values(constraints, self._backend.variant.model)
        return limits_of(self._control.limits(self._state, given))

    def _advance(self, current_A: float, temperature_C: float, dt_s: float) -> Outputs:
        current, temperature = np.array([[current_A], [temperature_C]], np.float64)
        trace = self._backend.run(self._state, current, temperature, dt_s, False, self._thermal)
        status = Status(trace.status.item())
        if not status.refused:
            self._current_A, self._temperature_C = current.item(), temperature.item()
            if trace.temperature_C is not None:
                self._ambient_C, self._temperature_C = temperature_C, trace.temperature_C.item()
        self._outputs = Outputs(
            trace.voltage_V.item(), trace.soc.item(), trace.plating_potential_V.item(), status
        )
        return self._outputs


def open_backend(name: str, variant: Variant) -> Backend:
    check_choice("back end", name, BACKENDS)
    if name == "p2d" and variant.flux != "network":
        raise MinnError("the p2d back end solves for the flux, so it cannot be uniform. Use c.")
    kind: Any = getattr(import_module(f"minn_bms.runtime.{name}_backend"), BACKENDS[name])
    backend: Backend = kind(variant)
    return backend
