"""Spectral discretisations: Lobatto elements across the cell, Galerkin modes in a particle."""

from dataclasses import dataclass, fields
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from minn_bms.base.errors import MinnError
from minn_bms.numerics.arrays import Floats

MAX_ORDER = 24


@dataclass(frozen=True)
class Order:
    """How finely a model divides the cell. More of anything lowers its error and costs cycles.

    Attributes:
        anode_nodes: Points across the anode's thickness, from 2.
        separator_nodes: Points across the separator, counting its two faces.
        cathode_nodes: Points across the cathode's thickness.
        anode_modes: Terms that describe the concentration inside each anode particle, from 2.
        cathode_modes: The same for the cathode.
    """

    anode_nodes: int = 5
    separator_nodes: int = 2
    cathode_nodes: int = 4
    anode_modes: int = 4
    cathode_modes: int = 5

    def __post_init__(self) -> None:
        for entry in fields(self):
            count = getattr(self, entry.name)
            if type(count) is not int or not 2 <= count <= MAX_ORDER:
                raise MinnError(
                    f"{entry.name} must be a whole number from 2 to {MAX_ORDER}, not {count!r}."
                )

    @property
    def electrolyte_nodes(self) -> int:
        """Neighbouring layers share the node between them."""
        return self.anode_nodes + self.separator_nodes + self.cathode_nodes - 2

    @property
    def fluxes(self) -> int:
        """Without a blend. `Layout.means` counts those of any model."""
        return self.anode_nodes + self.cathode_nodes

    @property
    def states(self) -> int:
        """The unknowns that the discretisation makes. `Model.layout` has all of a model's."""
        particles = self.anode_nodes * self.anode_modes + self.cathode_nodes * self.cathode_modes
        return particles + self.electrolyte_nodes


class Element(NamedTuple):
    """A Legendre–Gauss–Lobatto element on [0, 1]. Matrices act on columns of nodal values."""

    nodes: Floats
    weights: Floats  # of quadrature; they sum to 1
    integral: Floats  # from 0 to each node
    stiffness: Floats  # the weak form of −d²/dx², with no flux through the ends


@cache
def element(count: int) -> Element:
    top = legendre.Legendre.basis(count - 1)
    points = np.concatenate([[-1.0], np.sort(top.deriv().roots().real), [1.0]])
    points = (points - points[::-1]) / 2
    weights = 1 / (count * (count - 1) * top(points) ** 2)
    cardinal = np.linalg.inv(legendre.legvander(points, count - 1))
    derivative = 2 * legendre.legval(points, legendre.legder(cardinal)).T
    integral = legendre.legval(points, legendre.legint(cardinal, lbnd=-1)).T / 2
    integral[0] = 0
    stiffness = derivative.T @ (weights[:, None] * derivative)
    return Element((points + 1) / 2, weights, integral, stiffness)


class Modes(NamedTuple):
    """Galerkin modes of diffusion in a unit sphere, without the mean. Each is 1 at the surface.

    With a constant diffusivity, a mode obeys q' = −decay·D/R²·q + gain·(the mean's rate).
    The matrices serve a diffusivity that varies, at quadrature points along the radius.
    """

    decay: Floats
    gain: Floats
    value: Floats  # (mode, point)
    gradient: Floats  # (mode, point)
    divergence: Floats  # (point, mode); gradient @ divergence = diag(decay)


@cache
def particle_modes(count: int) -> Modes:
    """`count` includes the mean, as in `Order`."""
    # Powers of r that grow by a ratio resolve the thin layer that a pulse leaves under the
    # surface, with far fewer terms than polynomials of rising degree.
    ratio = 1 + 4 / np.sqrt(count - 1)
    powers = np.concatenate([[0.0], 2 * ratio ** np.arange(count - 1)])
    total, product = np.add.outer(powers, powers), np.outer(powers, powers)
    whiten = np.linalg.inv(np.linalg.cholesky(3 / (total + 3)))
    decay, vectors = np.linalg.eigh(whiten @ (3 * product / (total + 1)) @ whiten.T)
    decay, modes = decay[1:], (whiten.T @ vectors)[:, 1:]
    at_surface = modes.sum(axis=0)

    # Gauss's rule for this basis: its points are the eigenvalues of r² between the gradients.
    unit_gradients = modes / np.sqrt(decay)
    squared, rule = np.linalg.eigh(unit_gradients.T @ (3 * product / (total + 3)) @ unit_gradients)
    value = (modes / at_surface).T @ squared ** (powers[:, None] / 2)
    gradient = (np.sqrt(decay) / at_surface)[:, None] * rule
    return Modes(decay, at_surface**2, value, gradient, gradient.T * at_surface**2)
