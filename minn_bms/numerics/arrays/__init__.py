"""The array interface over which every equation is written, once.

An array has shape (batch, n). It supports + - * / with numbers and with arrays of width n or 1,
`@` with a constant matrix, and slices `a[:, i:j]`. Everything else is a method of `Arrays`, which
torch, CasADi and the ONNX writer each implement.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
Floats: TypeAlias = NDArray[np.float64]
Activation: TypeAlias = Callable[["Arrays", Array], Array]
Solver: TypeAlias = Callable[[Array], Array]


class Arrays(ABC):
    """The operations that have no operator."""

    @abstractmethod
    def constant(self, values: Any) -> Array:
        """Returns `values` as an array: a matrix as it is, and a vector as one row."""

    @abstractmethod
    def concat(self, parts: Sequence[Array]) -> Array:
        """Returns the columns of all `parts`, side by side."""

    @abstractmethod
    def sqrt(self, a: Array) -> Array:
        """Returns the square root of each element of `a`."""

    @abstractmethod
    def exp(self, a: Array) -> Array:
        """Returns e to the power of each element of `a`."""

    @abstractmethod
    def log(self, a: Array) -> Array:
        """Returns the natural logarithm of each element of `a`."""

    @abstractmethod
    def asinh(self, a: Array) -> Array:
        """Returns the inverse hyperbolic sine of each element of `a`."""

    @abstractmethod
    def maximum(self, a: Array, b: Array | float) -> Array:
        """Returns the larger of `a` and `b`, element by element."""

    @abstractmethod
    def minimum(self, a: Array, b: Array | float) -> Array:
        """Returns the smaller of `a` and `b`, element by element."""

    def clip(self, a: Array, low: float, high: float) -> Array:
        """Returns `a` with each element brought between `low` and `high`."""
        return self.minimum(self.maximum(a, low), high)

    def lookup(self, name: str, table: Floats, position: Array) -> tuple[Array, Sequence[Array]]:
        """The fraction of each position, and the columns of `table` at its whole part."""
        raise NotImplementedError(f"{type(self).__name__} has no tables")

    def implicit_solver(
        self, rate: Callable[[Array, Array], Array], x: Array, u: Array, step: float
    ) -> Solver:
        """Solves with 1 − step·∂rate(x, u)/∂x."""
        raise NotImplementedError(f"{type(self).__name__} has no exact Jacobian")

    def perceptron(
        self, name: str, layers: Sequence[Any], activation: Activation, inputs: Array
    ) -> Array:
        """Dense layers, each a matrix whose last row is the bias. The last layer is linear."""
        for depth, layer in enumerate(layers):
            if depth:
                inputs = activation(self, inputs)
            inputs = inputs @ self.constant(layer[:-1]) + self.constant(layer[-1])
        return inputs

    def factor(self, entries: Array, places: Sequence[tuple[int, int]]) -> Solver:
        """Factor the matrix whose non-zero `entries` stand at `places`, without pivoting."""
        size = 1 + max(row for row, _ in places)
        lu = {place: entries[:, k : k + 1] for k, place in enumerate(places)}
        for pivot in range(size):
            lu[pivot, pivot] = 1.0 / lu[pivot, pivot]
            rest = range(pivot + 1, size)
            for row in (row for row in rest if (row, pivot) in lu):
                lu[row, pivot] = lu[row, pivot] * lu[pivot, pivot]
                for column in (column for column in rest if (pivot, column) in lu):
                    lu[row, column] = lu.get((row, column), 0.0) - (
                        lu[row, pivot] * lu[pivot, column]
                    )

        def solve(right_side: Array) -> Array:
            x = [right_side[:, k : k + 1] for k in range(size)]

            def eliminate(row: int, columns: range) -> None:
                for column in columns:
                    if (row, column) in lu:
                        x[row] = x[row] - lu[row, column] * x[column]

            for row in range(size):
                eliminate(row, range(row))
            for row in reversed(range(size)):
                eliminate(row, range(row + 1, size))
                x[row] = x[row] * lu[row, row]
            return self.concat(x)

        return solve
