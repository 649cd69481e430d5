"""A trained model: the cell, its discretisation and G_NN."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from minn_bms.base.errors import MinnError, check_choice, check_range
from minn_bms.base.files import PathLike, write_atomically
from minn_bms.bpx import bpx_text, omissions
from minn_bms.cells.cell import Ageing, Cell
from minn_bms.models.model_file import model_text, read_model
from minn_bms.models.weights import Network
from minn_bms.numerics.rosenbrock import method_named
from minn_bms.physics.blocks import Block
from minn_bms.physics.constants import check_constants
from minn_bms.physics.ladder_flux import LadderFlux
from minn_bms.physics.layout import Layout
from minn_bms.physics.network import NETWORKS
from minn_bms.physics.spectral import Order

SHIPPED_MODEL = Path(__file__).parent / "lg-m50.json"


@dataclass(frozen=True)
class TrainedRange:
    """Outside it, a step sets `Status.OUTSIDE_TRAINED_RANGE`."""

    min_current_A: float
    max_current_A: float
    min_temperature_C: float
    max_temperature_C: float
    min_soc: float
    max_soc: float

    def __post_init__(self) -> None:
        values = list(vars(self).values())
        if not all(low <= high for low, high in zip(values[::2], values[1::2], strict=True)):
            raise MinnError("each minimum of the trained range must be at most its maximum.")


@dataclass(frozen=True)
class Uncertainty:
    """How far a model that was made from measurements may be from its real cell."""

    voltage_rmse_V: float  # expected on a log that the fit did not see
    plating_margin_V: float  # limits keep the plating potential this far above their bound

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            check_range(name, value, 0, 1)


@dataclass(frozen=True, eq=False)
class Model:
    """A model of one cell. `identify`, `train` and `fit` make one, and `load` reads one.

    Attributes:
        cell: The physical parameters.
        order: The numbers of nodes and particle modes.
        network: G_NN, with any learned constants.
        trained_range: The current, temperature and SOC outside which a flag is raised.
        method: The Rosenbrock method that simulation and export use by default.
        ageing: How the cell differs from a fresh one.
        provenance: How the model was made, for people to read.
        uncertainty: An identified model's expected voltage error and its plating margin.
        blocks: Further states, such as the correction, beside those that the cell calls for.
    """

    cell: Cell
    order: Order
    network: Network
    trained_range: TrainedRange
    method: str = "ros1"
    ageing: Ageing = field(default_factory=Ageing)
    provenance: Mapping[str, Any] = field(default_factory=dict, repr=False)
    uncertainty: Uncertainty | None = None
    blocks: tuple[Block, ...] | None = None
    layout: Layout = field(init=False, repr=False)

    def __post_init__(self) -> None:
        method_named(self.method)
        object.__setattr__(self, "layout", Layout(self.cell, self.order, self.blocks or ()))
        kind = NETWORKS[check_choice("kind of network", self.network.kind, NETWORKS)]
        shapes = {
            name: (len(layers[0]) - 1, layers[-1].shape[1])
            for name, layers in self.network.perceptrons.items()
        }
        if shapes != kind.shapes(self.order):
            raise MinnError("the network's inputs and outputs do not fit the discretisation.")
        if (self.network.constants is None) == (kind is LadderFlux):
            raise MinnError("a ladder must have learned constants, and no other network can.")
        if self.network.constants is not None:
            check_constants(self.network.constants, self.order)
        elif self.cell.anode.blend or self.cell.cathode.blend:
            raise MinnError(
                "this kind of network cannot model a blend. Train with the default recipe."
            )

    @classmethod
    def load(cls, path: PathLike | None = None) -> "Model":
        """Reads a model file; without a path, the LG M50 model that ships in the package."""
        return read_model(cls, SHIPPED_MODEL if path is None else Path(path))

    def save(self, path: PathLike) -> None:
        """Writes the model file to `path`. A failure leaves an older file whole."""
        write_atomically(path, model_text(self))

    def save_bpx(self, path: PathLike) -> tuple[str, ...]:
        """Writes the cell, as aged, to `path` as a BPX file that PyBaMM loads.

        Returns:
            A sentence for each part of the model that BPX cannot hold. The file's description
            has them too.
        """
        margin_V = self.uncertainty.plating_margin_V if self.uncertainty else 0.0
        left_out = tuple(omissions(self.cell, self.blocks or (), margin_V))
        write_atomically(path, bpx_text(self.cell, self.ageing, left_out))
        return left_out
