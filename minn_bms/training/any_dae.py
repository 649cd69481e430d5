"""MINN for a DAE of the user's own, by the solver and the trainer that the battery uses."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from minn_bms.base.errors import MinnError, check_choice, check_count, check_range
from minn_bms.base.files import PathLike, write_tree
from minn_bms.export.casadi_functions import casadi_files
from minn_bms.export.graphs import dae_graphs
from minn_bms.export.onnx_graphs import onnx_files, onnx_recorder
from minn_bms.models.variant import PRECISIONS
from minn_bms.models.weights import MAX_LAYER_WIDTH
from minn_bms.numerics.arrays import Arrays, Floats
from minn_bms.numerics.arrays.casadi_recorder import CasadiRecorder
from minn_bms.numerics.arrays.recorder import Graph, Recorder
from minn_bms.numerics.arrays.torch_arrays import TorchArrays, one_thread
from minn_bms.numerics.dae import Dae, Minn
from minn_bms.numerics.idas import Idas
from minn_bms.physics.network import gelu
from minn_bms.training.minn_loss import (
    Experiments,
    Samples,
    Schedule,
    roll_out,
    train_through_solver,
    warm_start,
)
from minn_bms.training.perceptrons import new_layers
from minn_bms.training.train import stages

_WARM_STARTS = 3
_JITTER = 0.1


@dataclass(frozen=True, eq=False)
class LearnedDae:
    """The ODE x' = f(x, G_NN(x, u), u), as `train_dae` returns it.

    Attributes:
        dae: The equations.
        layers: G_NN. Each layer is a matrix whose last row is the bias.
        states: The length of x, which only export needs.
    """

    dae: Dae
    layers: tuple[Floats, ...] = field(repr=False)
    states: int | None = None

    def simulate(self, x0: ArrayLike, inputs: ArrayLike, dt: float) -> Floats:
        """Steps by Rodas4 from the states `x0`, holding each row of `inputs` for `dt`.

        Returns y at the end of each row, as `solve_dae` does, but never solves g.
        """
        start, held = _arrays({"x0": (x0, 1), "inputs": (inputs, 2)})
        if len(start) + held.shape[1] + 1 != len(self.layers[0]):
            raise MinnError("x0 and inputs must be as wide as they were in training.")
        xp = TorchArrays()
        with torch.no_grad():
            minn = _minn(xp, self.dae, self.layers)
            _, outputs = roll_out(minn, xp.constant(start), xp.constant(held[None]), _step(dt))
        found: Floats = outputs[0].numpy()
        return found

    def casadi_functions(self) -> dict[str, casadi.Function]:
        """Returns `g_nn`, `rhs` and `step` (of Rodas4) by name, as differentiable functions."""
        return self._graphs(CasadiRecorder())

    def export(self, out: PathLike, *, precision: str = "f32") -> None:
        """Writes the CasADi functions with their C to `out`/casadi, and graphs to `out`/onnx.

        `precision` is that of ONNX, "f32" or "f64". ONNX has no step, which needs a Jacobian.
        """
        xp = onnx_recorder(check_choice("precision", precision, PRECISIONS))
        forms = {
            "onnx": onnx_files(self._graphs(xp)),
            "casadi": casadi_files(self.casadi_functions()),
        }
        write_tree(
            out, {f"{form}/{name}": data for form in forms for name, data in forms[form].items()}
        )

    def _graphs(self, xp: Recorder[Graph]) -> dict[str, Graph]:
        if self.states is None:
            raise MinnError("export needs the length of x. Give LearnedDae its `states`.")
        inputs = len(self.layers[0]) - 1 - self.states
        try:
            return dae_graphs(_minn(xp, self.dae, self.layers), xp, self.states, inputs)
        except (TypeError, IndexError, AttributeError) as error:
            raise MinnError(
                f"the equations cannot be exported: {error}. Write them with + - * /, slices "
                "such as x[:, 0:1], and the methods of xp."
            ) from error


def solve_dae(dae: Dae, x0: ArrayLike, inputs: ArrayLike, dt: float) -> Floats:
    """Solves `dae` by IDAS from the states `x0`, holding each row of `inputs` for `dt`.

    Returns y at the end of each row. The algebraic variables are first sought from 0.
    """
    start, held = _arrays({"x0": (x0, 1), "inputs": (inputs, 2)})
    _check_widths(dae, start[None], held[:1])
    solver = Idas(dae, len(start), held.shape[1], _step(dt))
    x, z = solver.run(start, held)
    if len(x) < len(held):
        raise MinnError(
            f"IDAS finds no solution at step {len(x)}. Check that g fixes z there, and the scales."
        )
    outputs: Floats = solver.outputs(x, z, held)
    return outputs


def train_dae(
    dae: Dae,
    x0: ArrayLike,
    inputs: ArrayLike,
    outputs: ArrayLike,
    dt: float,
    *,
    hidden: Sequence[int] = (16, 16),
    iterations: int = 200,
    seed: int = 0,
    progress: bool = False,
) -> LearnedDae:
    """Learns z = G_NN(x, u) from g and from measured outputs, never from z itself.

    Args:
        dae: The equations.
        x0: The first state of each run, as (run, state).
        inputs: Held over each step, as (run, step, input).
        outputs: The first columns of y at the end of each step, as (run, step, output). NaN marks
            a missing measurement.
        dt: The length of a step.
        hidden: The widths of the network's hidden layers.
        iterations: The length of training through the solver.
        seed: Repeats a result.
        progress: Show a bar on standard error.

    Returns:
        The DAE with its network, ready to simulate and to export.
    """
    start, held = _arrays({"x0": (x0, 2), "inputs": (inputs, 3)})
    (measured,) = _arrays({"outputs": (outputs, 3)}, gaps=True)
    if not len(start) == len(held) == len(measured) or held.shape[1] != measured.shape[1]:
        raise MinnError(
            "x0, inputs and outputs must have as many runs, and inputs and outputs as many steps."
        )
    if measured.shape[2] > _check_widths(dae, start, held[:, 0]):
        raise MinnError("outputs has more columns than y gives.")
    widths = [check_count("a layer's width", width, 1, MAX_LAYER_WIDTH) for width in hidden]
    iterations = check_count("iterations", iterations, 1, 10**6)
    generator = torch.Generator().manual_seed(check_count("the seed", seed, 0, 2**63 - 1))

    xp, shape = TorchArrays(), (start.shape[1] + held.shape[2], dae.algebraics)
    layers = new_layers({"z": shape}, widths, generator, xp.dtype)["z"]
    minn, scale = _minn(xp, dae, layers), np.fmax(np.nanstd(measured, axis=(0, 1)), 1e-6)
    first, given, wanted = map(xp.constant, (start, held, measured))
    experiments = Experiments(first, given, wanted, xp.constant(scale)[0], _step(dt))
    warm, through = (
        Schedule(4 * iterations, 1e-2, 256),
        Schedule(iterations, 1e-3, 256, roll_outs=2),
    )
    states = experiments.start[:, None].expand(-1, held.shape[1], -1)
    with one_thread(), stages(progress) as stage:
        for _ in range(_WARM_STARTS):
            samples = _around(states, experiments.inputs, generator)
            warm_start(minn, layers, samples, warm, generator, stage("warm start", warm.iterations))
            with torch.no_grad():
                states, _ = roll_out(minn, experiments.start, experiments.inputs, experiments.dt)
        tick, samples = (
            stage("training through the solver", iterations),
            _around(states, experiments.inputs, generator),
        )
        train_through_solver(minn, layers, experiments, samples, through, generator, tick)
    return LearnedDae(dae, tuple(layer.detach().numpy() for layer in layers), start.shape[1])


def _minn(xp: Arrays, dae: Dae, layers: Sequence[Any]) -> Minn:
    return Minn(xp, dae, lambda x, u: xp.perceptron("z", layers, gelu, xp.concat([x, u])))


def _around(states: Tensor, inputs: Tensor, generator: torch.Generator) -> Samples:
    """Near the states that were visited, as the next run will not pass through just those."""
    x, u = states.flatten(0, 1), inputs.flatten(0, 1)
    sound = x.isfinite().all(dim=1)
    noise = torch.randn(x.shape, generator=generator, dtype=x.dtype)
    return Samples((x * (1 + _JITTER * noise))[sound], u[sound])


def _step(dt: float) -> float:
    return check_range("dt", dt, 1e-15, 1e15)


def _arrays(given: dict[str, tuple[ArrayLike, int]], gaps: bool = False) -> list[Floats]:
    found = []
    for name, (values, dimensions) in given.items():
        try:
            array = np.array(values, np.float64)
        except (TypeError, ValueError):
            array = np.empty(0)
        is_finite = np.isfinite(array).any() if gaps else np.isfinite(array).all()
        if array.ndim != dimensions or not array.size or not is_finite:
            raise MinnError(f"{name} must be an array of finite numbers with {dimensions} axes.")
        found.append(array)
    return found


def _check_widths(dae: Dae, x: Floats, u: Floats) -> int:
    """Returns that of y."""
    xp, count = TorchArrays(), check_count("`algebraics`", getattr(dae, "algebraics", 0), 1, 10**4)
    point = xp.constant(x), xp.constant(np.zeros((len(x), count))), xp.constant(u)
    for name, equation, width in (("f", dae.f, x.shape[1]), ("g", dae.g, count)):
        if (shape := tuple(equation(xp, *point).shape)) != (len(x), width):
            raise MinnError(
                f"{name} must have the shape (batch, {width}), not {shape}. "
                "Take columns as x[:, 0:1], and join them with xp.concat."
            )
    return int(dae.y(xp, *point).shape[1])
