"""The shipped model against PyBaMM's DFN on a fine mesh."""

from functools import cache
from itertools import combinations

import numpy as np
import pytest
from places import REFERENCE

from minn_bms import Log, Model, simulate
from minn_bms.physics.interpolation import interpolate_layers
from minn_bms.running.accuracy import rms

SHIPPED = Model.load()
US06 = "us06-5c"  # Its current is other people's data, so it is not in the repository.
TRACES = ["charge-1c", "charge-2c", "discharge-1c", "discharge-2c", "drive-5c", "drive-cold", US06]


class Reference:
    def __init__(self, path):
        columns = np.loadtxt(path, delimiter=",", skiprows=1).T
        time_s, current_A, temperature_C, self.voltage_V, self.soc, self.plating_V = columns
        self.log = Log(time_s, current_A, temperature_C=temperature_C)


reference = cache(Reference)


@cache
def run(trace, **options):
    return simulate(trace.log, SHIPPED, soc=trace.soc[0], profiles=True, **options)


@pytest.fixture
def trace(request):
    is_shared = request.param == US06
    folder = request.getfixturevalue("shared") / "reference" if is_shared else REFERENCE
    return reference(folder / f"m50-{request.param}.csv")


@pytest.fixture
def at_most(request):
    """Asserts a bound, and prints the figure for `pytest -rP`."""

    def check(label, value, bound):
        print(f"{request.node.callspec.id}: {label}: {value:.3g} (at most {bound:.3g})")
        assert value <= bound, label

    return check


def test_every_m50_trace_is_checked():
    names = {path.stem.removeprefix("m50-") for path in REFERENCE.glob("m50-*.csv")}
    assert names == set(TRACES) - {US06}


@pytest.mark.parametrize("trace", TRACES, indirect=True)
def test_outputs_match_the_dfn(trace, at_most):
    result = run(trace)
    at_most("voltage [mV]", 1e3 * rms(result.voltage_V - trace.voltage_V), 2)
    at_most("plating [mV]", 1e3 * rms(result.plating_potential_V - trace.plating_V), 2)
    at_most("SOC [%]", 1e2 * rms(result.soc - trace.soc), 0.005)


@pytest.mark.parametrize(
    ("trace", "percent"),
    [(name, 0.5 if name == US06 else 3.5) for name in TRACES],
    indirect=["trace"],
    ids=TRACES,
)
@pytest.mark.slow
def test_the_electrolyte_matches_p2d(trace, percent, at_most):
    ours, p2d = run(trace).profiles, run(trace, backend="p2d").profiles
    truth = interpolate_layers(
        SHIPPED.cell, p2d.position_m, p2d.electrolyte_mol_m3, ours.position_m
    )
    at_most("electrolyte [%]", 1e2 * np.abs(ours.electrolyte_mol_m3 / truth - 1).mean(), percent)


@pytest.mark.parametrize("trace", TRACES, indirect=True)
@pytest.mark.slow
def test_p2d_matches_the_dfn(trace, at_most):
    result = run(trace, backend="p2d")
    at_most("p2d voltage [mV]", 1e3 * rms(result.voltage_V - trace.voltage_V), 1.5)
    at_most("p2d plating [mV]", 1e3 * rms(result.plating_potential_V - trace.plating_V), 1.5)


@pytest.mark.parametrize("trace", ["charge-2c"], indirect=True)
def test_spreading_the_flux_matters(trace, at_most):
    network_mV = 1e3 * rms(run(trace).voltage_V - trace.voltage_V)
    uniform_mV = 1e3 * rms(run(trace, flux="uniform").voltage_V - trace.voltage_V)
    at_most("against a tenth of uniform flux [mV]", network_mV, uniform_mV / 10)


@pytest.mark.parametrize(
    ("trace", "rows"),
    [
        ("drive-5c", 200),
        ("drive-cold", 200),
        *(pytest.param(name, None, marks=pytest.mark.slow, id=name) for name in TRACES),
    ],
    indirect=["trace"],
)
def test_c_onnx_and_torch_agree(trace, rows, at_most):
    whole = trace.log
    log = Log(whole.time_s[:rows], whole.current_A[:rows], None, whole.temperature_C[:rows])
    runs = [simulate(log, soc=trace.soc[0], backend=name) for name in ("c", "onnx", "torch")]
    for name in ("voltage_V", "plating_potential_V"):
        spreads_V = [rms(getattr(a, name) - getattr(b, name)) for a, b in combinations(runs, 2)]
        at_most(f"spread of {name} [mV]", 1e3 * np.max(spreads_V), 0.1)
