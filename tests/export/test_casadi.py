import runpy
from dataclasses import replace

import casadi
import numpy as np
import pytest
from c_tools import run, tool
from places import ROOT

from minn_bms import Log, Model, charge, drive_cycle, simulate
from minn_bms.base.files import write_tree
from minn_bms.cells.cell import Hysteresis, ThermalMass
from minn_bms.cells.curves import constant
from minn_bms.export.casadi_functions import casadi_files, casadi_functions, functions_of
from minn_bms.export.onnx_graphs import onnx_graphs
from minn_bms.models.variant import Variant

PLAIN = Model.load()
ANODE = replace(PLAIN.cell.anode, hysteresis=Hysteresis(half_gap_V=constant(0.02), decay=50))
MASS = ThermalMass(heat_capacity_J_K=70, cooling_W_K=0.1)
MODEL = replace(PLAIN, cell=replace(PLAIN.cell, anode=ANODE, thermal_mass=MASS))
LOG = drive_cycle(15.0, duration_s=100)


@pytest.fixture(scope="module")
def functions():
    return casadi_functions(MODEL)


@pytest.fixture(scope="module")
def folder(functions, tmp_path_factory):
    folder = tmp_path_factory.mktemp("casadi")
    write_tree(folder, casadi_files(functions))
    return folder


@pytest.fixture(scope="module", params=["python", "file", "c"])
def form(request, functions, folder):
    def compiled(name):
        run(tool("gcc"), "-shared", "-fPIC", f"{name}.c", "-o", f"{name}.so", "-lm", cwd=folder)
        return casadi.external(name, str(folder / f"{name}.so"))

    def loaded(name):
        return casadi.Function.load(str(folder / f"{name}.casadi"))

    get = {"python": functions.get, "file": loaded, "c": compiled}[request.param]
    return {name: get(name) for name in functions}


def loaded_state(functions):
    return functions["step"](functions["rest_state"](0.6), 10, 25, 20)[0]


def test_names_and_widths_are_those_of_the_onnx_graphs(form):
    import onnx

    graphs = onnx_graphs(Variant.of(MODEL))
    assert list(graphs) == [f"{name}.onnx" for name in form]
    for name, function in form.items():
        graph = onnx.load_from_string(graphs[f"{name}.onnx"]).graph
        assert function.name_in() == [port.name for port in graph.input]
        assert function.name_out() == [port.name for port in graph.output]
        for port in graph.output:
            width = port.type.tensor_type.shape.dim[1].dim_value
            assert function.size_out(port.name) == (width, 1)


def test_steps_and_heat_match_the_runtime(form):
    wanted = simulate(LOG, MODEL, soc=0.7, thermal=True, ambient_C=10)
    state, temperature_C = form["rest_state"](0.7), 10.0
    for row in range(1, len(LOG)):
        given = {"current_A": LOG.current_A[row], "temperature_C": temperature_C, "dt_s": 1}
        after = form["step"](state=state, **given)
        state, voltage_V = after["next_state"], float(after["voltage_V"])
        heat = form["heat"](state=state, voltage_V=voltage_V, ambient_C=10, **given)
        temperature_C = float(heat["next_temperature_C"])
        assert voltage_V == pytest.approx(wanted.voltage_V[row], abs=1e-5)
        assert temperature_C == pytest.approx(wanted.temperature_C[row], abs=1e-3)
    assert temperature_C > 11


def test_flux_and_rate_agree_with_the_step(form):
    state = loaded_state(form)
    rate = form["rhs"](state=state, current_A=10, temperature_C=25)["rate"].full()
    step = form["step"](state=state, current_A=10, temperature_C=25, dt_s=1e-6)
    np.testing.assert_allclose(step["increment"].full() / 1e-6, rate, rtol=1e-3, atol=1e-7)
    flux_A = form["g_nn"](state, 10, 25).full().ravel()
    assert flux_A[0] > 0 > flux_A[-1]


def test_derivatives_match_finite_differences(form):
    at, state = casadi.MX.sym("at", 4), loaded_state(form)
    start = state + form["rest_state"](at[0]) - form["rest_state"](0.6)
    after = form["step"](start, at[1], at[2], at[3])
    outputs = casadi.vertcat(*after[2:5], after[0][0])
    both = casadi.Function("both", [at], [outputs, casadi.jacobian(outputs, at)])
    point, shifts = np.array([0.6, -7.0, 15.0, 2.0]), 1e-6 * np.eye(4)
    differences = [(both(point + d)[0] - both(point - d)[0]).full() / 2e-6 for d in shifts]
    np.testing.assert_allclose(both(point)[1].full(), np.hstack(differences), rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("soc", [0.0, 0.5, 1.0])
def test_a_cell_at_rest_has_finite_second_derivatives(functions, soc):
    at = casadi.SX.sym("at", 2)
    voltage_V = functions["step"](functions["rest_state"](at[0]), at[1], 25, 1)[2]
    curvature, slope = casadi.Function("h", [at], casadi.hessian(voltage_V, at))([soc, 0])
    assert np.isfinite(curvature.full()).all()
    assert float(slope[0]) > 0 > float(slope[1])


@pytest.mark.parametrize("method", ["ros2", "rodas4"])
@pytest.mark.slow
def test_every_method_has_a_step(method):
    functions = casadi_functions(method=method)
    found = functions["step"].mapaccum(100)(functions["rest_state"](0.7), LOG.current_A[1:], 25, 1)
    wanted_V = simulate(LOG, soc=0.7, method=method, precision="f64").voltage_V[1:]
    np.testing.assert_allclose(found[2].full().ravel(), wanted_V, atol=1e-7)


def test_a_prefix_names_the_functions_apart_from_the_c_bundle():
    assert functions_of(Variant.of(PLAIN), "pack")["step"].name() == "pack_casadi_step"


@pytest.mark.slow
def test_the_optimal_charge_keeps_its_limits_and_is_as_fast_as_the_controller():
    example = runpy.run_path(str(ROOT / "examples/optimal_charge.py"))
    time_s, current_A = example["main"]()
    replay = simulate(Log([0, *time_s], [0, *current_A]), soc=example["START_SOC"])
    assert replay.soc[-1] == pytest.approx(example["END_SOC"], abs=1e-4)
    assert replay.plating_potential_V.min() > example["MARGIN_V"] - 1e-3
    assert replay.voltage_V.max() < example["MAX_VOLTAGE_V"] + 1e-3
    controlled = charge(0.1, 0.8, plating_margin_V=0.01, max_current_A=15)
    assert time_s[-1] == pytest.approx(controlled.result.time_s[-1], rel=0.05)
