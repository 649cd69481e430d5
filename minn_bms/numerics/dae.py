"""An index-1 DAE, and the ODE that MINN makes of it by learning its algebraic variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from minn_bms.numerics.arrays import Array, Arrays, Solver
from minn_bms.numerics.rosenbrock import RODAS4, Method


class Dae(ABC):
    """x' = f(x, z, u), 0 = g(x, z, u), y = Y(x, z, u).

    Each method takes the array operations `xp`, the states `x`, the algebraic variables `z` and
    the inputs `u`. Every array has the shape (batch, n). Write the equations with operators and
    `xp` alone, so that both torch and CasADi can run them, and scale them so that x, z and g are
    near 1.
    """

    algebraics: int  # the length of z

    @abstractmethod
    def f(self, xp: Arrays, x: Array, z: Array, u: Array) -> Array:
        """Returns the rate of the states x."""

    @abstractmethod
    def g(self, xp: Arrays, x: Array, z: Array, u: Array) -> Array:
        """Returns the residual, which is 0 at the right z and as wide as z."""

    @abstractmethod
    def y(self, xp: Arrays, x: Array, z: Array, u: Array) -> Array:
        """Returns the outputs. Those that can be measured come first."""


class Minn:
    """A DAE whose algebraic variables come from a network: z = G_NN(x, u)."""

    def __init__(
        self,
        xp: Arrays,
        dae: Dae,
        network: Callable[[Array, Array], Array],
        method: Method = RODAS4,
    ) -> None:
        self.xp, self.dae, self.network, self.method = xp, dae, network, method

    def rate(self, x: Array, u: Array) -> Array:
        return self.dae.f(self.xp, x, self.network(x, u), u)

    def residual(self, x: Array, u: Array) -> Array:
        """The paper's ḡ."""
        return self.dae.g(self.xp, x, self.network(x, u), u)

    def outputs(self, x: Array, u: Array) -> Array:
        return self.dae.y(self.xp, x, self.network(x, u), u)

    def step(self, x: Array, u: Array, dt: float) -> tuple[Array, Array]:
        """The state and the outputs after u has been held for dt."""
        after = self.method.step(lambda at: self.rate(at, u), self._solver(x, u, dt), x, dt)
        return after, self.outputs(after, u)

    def _solver(self, x: Array, u: Array, dt: float) -> Solver:
        return self.xp.implicit_solver(self.rate, x, u, self.method.gamma * dt)
