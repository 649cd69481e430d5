"""An electrode as a mesh of conductances, one link between every two nodes.

Flux moves along each link, away from the node that needs the higher potential. So charge is
conserved and a cell at rest stays at rest, whatever the conductances are; and while they are
positive, the flux always acts to even the nodes out.
"""

from itertools import combinations, product

import numpy as np

from minn_bms.numerics.arrays import Array, Arrays, Floats


class Mesh:
    def __init__(self, xp: Arrays, weights: Floats) -> None:
        self._xp = xp
        count = len(weights)
        first, second = np.eye(count)[:, np.array(list(combinations(range(count), 2))).T].swapaxes(
            0, 1
        )
        self._first, self._second = xp.constant(first), xp.constant(second)
        incidence = first - second
        self._across, self._into = xp.constant(incidence), xp.constant(-incidence.T)
        self._per_weight = xp.constant(1 / weights)

        self._places = list(product(range(count), range(count)))
        rows, columns = np.array(self._places).T
        self._laplacian = xp.constant((incidence[rows] * incidence[columns]).T)
        self._by_column = xp.constant(np.eye(count)[:, columns])
        self._diagonal = xp.constant(np.diag(weights).ravel())

    def star(self, conductance_S: Array, share: Array) -> Array:
        """The links of nodes that meet only at the collector: the star–mesh transform."""
        return (conductance_S @ self._first) * (share @ self._second)

    def flux_A(self, links_S: Array, potential_V: Array) -> Array:
        """The departure from uniform flux."""
        return self._inflow_A(links_S, potential_V) * self._per_weight

    def settle(self, links_S: Array, own_ohm: Array, potential_V: Array) -> Array:
        """As `flux_A`, where each node's potential also rises by own_ohm times its flux."""
        entries = self._diagonal + (links_S @ self._laplacian) * (own_ohm @ self._by_column)
        return self._xp.factor(entries, self._places)(self._inflow_A(links_S, potential_V))

    def _inflow_A(self, links_S: Array, potential_V: Array) -> Array:
        return (links_S * (potential_V @ self._across)) @ self._into
