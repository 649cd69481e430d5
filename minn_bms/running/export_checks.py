"""Checks what is about to be exported against torch, in double precision."""

import math
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import casadi
import numpy as np
import onnxruntime
import torch

from minn_bms.base.errors import MinnError
from minn_bms.base.files import write_tree
from minn_bms.base.sources import C_FLAGS
from minn_bms.export.c_bundle import Golden
from minn_bms.logs.driving import drive_cycle
from minn_bms.models.thresholds import pieces
from minn_bms.models.variant import Variant
from minn_bms.numerics.arrays import Floats
from minn_bms.numerics.arrays.torch_arrays import TorchArrays
from minn_bms.physics.heat import heat_W
from minn_bms.runtime.backend import Backend
from minn_bms.runtime.c_backend import CBackend
from minn_bms.runtime.onnx_backend import OnnxBackend
from minn_bms.runtime.toolchain import host_compiler, run_compiler
from minn_bms.runtime.torch_backend import TorchBackend

_SOC = 0.6
_COMPARED = ("voltage_V", "soc", "plating_potential_V")
_PULSE_STEPS, _DRIVE_STEPS = 8, 88  # fewer where a long step is cut into pieces
_TOLERANCE_V, _TOLERANCE_SOC = 1e-4, 1e-5
_GOLDEN_TOLERANCE_V = 2e-5  # well over rounding, yet tight enough to show a wrong weight
_OPTIONAL_PARTS = ("_estimator.c", "_ageing.c", "_limits.c", "_record.c")
_GRAPH_TOLERANCE = 1e-3  # of the largest value


class Checks:
    """Pulses and a drive that move no net charge, so as to suit any step, while the cell warms."""

    def __init__(self, variant: Variant, dt_s: float) -> None:
        self._variant, self._dt_s = variant, dt_s
        pulse_steps = math.ceil(_PULSE_STEPS / pieces(dt_s))
        drive_steps = max(_DRIVE_STEPS // pieces(dt_s), 4)
        peak_A = variant.model.cell.nominal_capacity_Ah * min(2.0, 40 / (pulse_steps * dt_s))
        # The self-test replays the pulses: under a mild load, G_NN's weights barely show.
        pulses_A = peak_A * np.repeat([2.0, 0.0, -1.0, -1.0], pulse_steps)
        drive_A = drive_cycle(peak_A, _DRIVE_STEPS - 1).current_A[-drive_steps:]
        current_A = np.append(pulses_A, drive_A - drive_A.mean())
        self._golden_steps = len(pulses_A)
        self._inputs = np.array([current_A, np.linspace(15, 35, len(current_A))])
        self._wanted = self._run(TorchBackend(variant))

    def golden(self) -> Golden:
        rows = np.column_stack([*self._inputs, *self._wanted])[: self._golden_steps]
        return Golden(_SOC, rows, _GOLDEN_TOLERANCE_V, _TOLERANCE_SOC)

    def c_errors(self, bundle: Mapping[str, str]) -> dict[str, float]:
        _run_self_test(bundle)
        return self._errors("C", self._run(CBackend(self._variant)))

    def onnx_errors(self, graphs: Mapping[str, bytes]) -> dict[str, float]:
        stepped = self._errors("ONNX", self._run(OnnxBackend(self._variant)))
        return stepped | self._graph_errors(graphs)

    def casadi_errors(self, functions: Mapping[str, casadi.Function]) -> dict[str, float]:
        count = pieces(self._dt_s)
        current_A, temperature_C = np.vsplit(np.repeat(self._inputs, count, axis=1), 2)
        found = functions["step"].mapaccum(current_A.size)(
            state=functions["rest_state"](_SOC),
            current_A=current_A,
            temperature_C=temperature_C,
            dt_s=self._dt_s / count,
        )
        outputs = np.vstack([found[name].full() for name in _COMPARED])
        return self._errors("CasADi", outputs[:, count - 1 :: count])

    def _run(self, backend: Backend) -> Floats:
        """A row for each of `_COMPARED`."""
        current_A, temperature_C = self._inputs
        state = backend.rest(_SOC, temperature_C[0])
        trace = backend.run(state, current_A, temperature_C, self._dt_s)
        return np.array([getattr(trace, name) for name in _COMPARED])

    def _errors(self, name: str, outputs: Floats) -> dict[str, float]:
        found = outputs - self._wanted
        voltage_V, soc, plating_V = np.abs(found).max(axis=1).tolist()
        errors = {
            "voltage_rmse_V": float(np.sqrt(np.mean(found[0] ** 2))),
            "voltage_max_error_V": voltage_V,
            "plating_potential_max_error_V": plating_V,
            "soc_max_error": soc,
        }
        for key, error in errors.items():
            _require(name, key, error, _TOLERANCE_V if key.endswith("_V") else _TOLERANCE_SOC)
        return errors

    @torch.no_grad()
    def _graph_errors(self, graphs: Mapping[str, bytes]) -> dict[str, float]:
        """G_NN, the right-hand side and the heat, on a batch of cells under load."""
        xp, cell = TorchArrays(), self._variant.model.cell
        minn, inputs = self._variant.minn(xp), xp.constant(self._inputs.T[::4])
        state = minn.dae.rest_state(xp, xp.constant(np.linspace(0.2, 0.8, len(inputs))[:, None]))
        for _ in range(3):
            state, outputs = minn.step(state, inputs, 1.0)
        dtype = np.float32 if self._variant.precision == "f32" else np.float64
        current_A, temperature_C, voltage_V = inputs[:, :1], inputs[:, 1:], outputs[:, :1]
        given = {
            "state": state,
            "current_A": current_A,
            "temperature_C": temperature_C,
            "dt_s": torch.ones_like(current_A),
            "voltage_V": voltage_V,
            "ambient_C": temperature_C,
        }
        comparisons = [
            ("g_nn.onnx", "flux_A", minn.network(state, inputs) * cell.nominal_capacity_Ah),
            ("rhs.onnx", "rate", minn.rate(state, inputs)),
        ]
        if cell.thermal_mass is not None:
            heat = heat_W(minn.physics, state, current_A, voltage_V, temperature_C)
            comparisons.append(("heat.onnx", "heat_W", heat))
        errors = {}
        for name, output, wanted in comparisons:
            session = onnxruntime.InferenceSession(graphs[name], providers=["CPUExecutionProvider"])
            feed = {at.name: given[at.name].numpy().astype(dtype) for at in session.get_inputs()}
            (found,) = session.run([output], feed)
            error = float(np.abs(found - wanted.numpy()).max() / wanted.abs().max().item())
            errors[f"{output}_relative_error"] = error
            _require(name, output, error, _GRAPH_TOLERANCE)
        return errors


def _require(name: str, quantity: str, error: float, tolerance: float) -> None:
    if not error <= tolerance:
        raise MinnError(
            f"{name} differs from torch: {quantity} is {error:.2g}, over {tolerance:g}, "
            "so nothing was written. Try a shorter --dt, or --precision f64."
        )


def _run_self_test(bundle: Mapping[str, str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_tree(folder, bundle)
        sources = [name for name in bundle if name.endswith(".c") and "/" not in name]
        needed = [name for name in sources if not name.endswith(_OPTIONAL_PARTS)]
        compiler, program = [*host_compiler(), *C_FLAGS, "-I."], Path(folder, "self_test.exe")
        run_compiler([*compiler, *needed, "examples/self_test.c", "-o", program, "-lm"], folder)
        # The self-test does not run the optional parts, so they only have to compile.
        run_compiler([*compiler, "-O0", "-c", *sorted({*sources} - {*needed})], folder)
        finished = subprocess.run([program], capture_output=True, text=True, check=False)
    if finished.returncode != 0:
        raise MinnError(
            f"the C bundle fails its self-test, so nothing was written: {finished.stdout.strip()}. "
            "Try a shorter --dt, or --precision f64."
        )
