"""The ground truth: the full DAE at high order, with the cell's own curves and no network."""

from functools import cached_property

import casadi
import numpy as np

from minn_bms.models.variant import Variant
from minn_bms.numerics.arrays import Array, Arrays, Floats
from minn_bms.numerics.dae import Dae
from minn_bms.numerics.idas import Idas, SolverError
from minn_bms.physics.battery import BatteryDae
from minn_bms.physics.heat import next_temperature_C
from minn_bms.physics.p2d import Outputs
from minn_bms.physics.spectral import Order
from minn_bms.runtime.stepwise import HeatInputs, Steps, StepwiseBackend

ORDER = Order(12, 4, 12, 8, 9)
_INPUTS = 3  # current, temperature and the length of a step
_TEMPERATURE_NOISE_K = 1.0


class _InSteps(Dae):
    """The battery with time counted in steps, so that one solver serves every length of step."""

    def __init__(self, battery: BatteryDae) -> None:
        self._battery = battery
        self.algebraics = battery.algebraics

    def f(self, xp: Arrays, x: Array, z: Array, u: Array) -> Array:
        return u[:, 2:] * self._battery.f(xp, x, z, u[:, :2])

    def g(self, xp: Arrays, x: Array, z: Array, u: Array) -> Array:
        return self._battery.g(xp, x, z, u[:, :2])

    def y(self, xp: Arrays, x: Array, z: Array, u: Array) -> Array:
        return self._battery.y(xp, x, z, u[:, :2])

    def profiles(self, xp: Arrays, x: Array, z: Array, u: Array) -> Array:
        return self._battery.profiles(xp, x, z, u[:, :2], self.y(xp, x, z, u))


class P2dBackend(StepwiseBackend):
    """Its variables are the state x, then the fluxes z, from which the next root is sought."""

    has_trained_range = cuts_long_steps = False

    def __init__(self, variant: Variant) -> None:
        super().__init__(variant)
        self.order = ORDER
        model = variant.model
        self._dae = BatteryDae(model.cell, ORDER, model.ageing, False, model.blocks or ())
        self._states = self._dae.layout.states
        in_steps = _InSteps(self._dae)
        self._idas = Idas(in_steps, self._states, _INPUTS, dt=1.0)
        self._interior = self._idas.function(in_steps.profiles)

    def _rest_variables(self, soc: float) -> Floats:
        xp = self._idas.xp
        state = casadi.evalf(self._dae.rest_state(xp, xp.constant(soc))).full()[0]
        return np.concatenate([state, np.zeros(self._dae.algebraics)])

    def _observe(self, variables: Floats, inputs: Floats) -> Steps:
        x, guess = np.split(variables, [self._states])
        u = np.append(inputs, 0.0)
        try:
            return self._steps(x[None], self._idas.root(x, guess, u)[None], u)
        except SolverError:
            return self._no_steps()

    def _advance(self, variables: Floats, inputs: Floats, dt_s: float, most_steps: int) -> Steps:
        x, guess = np.split(variables, [self._states])
        u = np.append(inputs, dt_s)
        try:
            return self._steps(*self._idas.hold(x, guess, u, most_steps), u)
        except SolverError:
            return self._no_steps()

    def _rise_K(self, variables: Floats, step: HeatInputs) -> float:
        return float(self._next_temperature_C(variables[: self._states], step)) - step.temperature_C

    @cached_property
    def _next_temperature_C(self) -> casadi.Function:
        x, step = casadi.SX.sym("x", self._states), casadi.SX.sym("step", len(HeatInputs._fields))
        next_C = next_temperature_C(self._dae.physics(self._idas.xp), x.T, *casadi.vertsplit(step))
        return casadi.Function("heat", [x, step], [next_C])

    def _profiles(self, variables: Floats, inputs: Floats, outputs: Floats) -> Floats:
        u = np.column_stack([inputs, np.zeros(len(inputs))])
        profiles: Floats = self._interior(*np.hsplit(variables, [self._states]), u)
        return profiles

    def _would_fail_too(self, inputs: Floats, failed: Floats) -> bool:
        # IDAS takes seconds to give up, and more current in a cell no warmer is only harder.
        (current_A, temperature_C), (failed_A, failed_C) = inputs, failed
        is_no_gentler = np.sign(current_A) == np.sign(failed_A) and abs(current_A) >= abs(failed_A)
        return bool(is_no_gentler and temperature_C <= failed_C + _TEMPERATURE_NOISE_K)

    def _steps(self, x: Floats, z: Floats, u: Floats) -> Steps:
        return Steps(np.hstack([x, z]), self._idas.outputs(x, z, np.tile(u, (len(x), 1))))

    def _no_steps(self) -> Steps:
        return Steps(
            np.empty((0, self._states + self._dae.algebraics)), np.empty((0, len(Outputs._fields)))
        )
