import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import astuple, fields, replace
from functools import partial

import numpy as np
import pytest

from minn_bms import (
    Ageing,
    Constraints,
    Log,
    MinnError,
    Model,
    Simulator,
    Status,
    drive_cycle,
    simulate,
)

MODEL = Model.load()
DRIVE = drive_cycle(15.0, duration_s=150)
SPAWN = multiprocessing.get_context("spawn")


def charge_As(result):
    return (result.soc[0] - result.soc) * 3600 * MODEL.cell.capacity_Ah


def test_a_rows_current_flows_before_its_time_and_shows_in_its_outputs():
    result = simulate(Log([100, 101, 102, 103], [0, 0, 10, 0]), soc=0.5)
    assert result.time_s.tolist() == [100, 101, 102, 103]
    assert result.soc[0] == pytest.approx(0.5, abs=1e-6)
    np.testing.assert_allclose(charge_As(result), [0, 0, 10, 10], atol=0.01)
    initial, rested, loaded, released = result.voltage_V
    assert rested == pytest.approx(initial, abs=1e-6)
    assert loaded + 0.1 < released < initial
    assert not result.status.any()


def test_the_first_rows_current_loads_the_cell_but_moves_no_charge():
    loaded, relaxed = (simulate(Log([0, 1], [first_A, 2]), soc=0.5) for first_A in (10, 0))
    assert loaded.voltage_V[0] < relaxed.voltage_V[0] - 0.1
    np.testing.assert_array_equal(loaded.soc, relaxed.soc)
    assert loaded.voltage_V[1] == relaxed.voltage_V[1]


def test_a_log_of_one_row_gives_the_initial_state():
    assert simulate(Log([0], [0]), soc=0.3).soc.tolist() == pytest.approx([0.3], abs=1e-6)


def test_without_a_voltage_the_run_starts_full_and_says_so():
    result = simulate(DRIVE)
    assert result.soc[0] == pytest.approx(1, abs=1e-6)
    assert "SOC 1" in result.notes[-1]


@pytest.mark.parametrize("current_A", [0, 10, -5])
@pytest.mark.parametrize("soc", [0.1, 0.5, 0.8])
def test_the_first_voltage_implies_the_soc_also_under_load(soc, current_A):
    made = simulate(Log([0, 1], [current_A] * 2), soc=soc, temperature_C=10)
    log = Log(made.time_s, made.current_A, made.voltage_V, made.temperature_C)
    assert simulate(log).soc[0] == pytest.approx(soc, abs=5e-4)
    assert simulate(log, soc=0.3).soc[0] == pytest.approx(0.3, abs=1e-6)


def test_a_voltage_a_little_beyond_the_range_is_noted_and_a_packs_is_refused():
    result = simulate(Log([0, 1], [0, 0], [4.3, 4.3]))
    assert result.soc[0] == pytest.approx(1, abs=1e-6)
    assert "beyond" in result.notes[-1]
    with pytest.raises(MinnError, match=r"pack\.csv: first row.*--soc"):
        simulate(Log([0, 1], [0, 0], [48, 48], source="pack.csv"))


def test_temperature_is_the_argument_else_the_column_else_25():
    plain, cold = Log([0, 2], [0, 5]), Log([0, 2], [0, 5], temperature_C=[0, 4])
    default, column = simulate(plain, soc=0.5), simulate(cold, soc=0.5)
    assert default.temperature_C.tolist() == [25] * 3
    assert column.temperature_C.tolist() == [0, 2, 4]
    assert column.voltage_V[-1] < default.voltage_V[-1] - 0.02
    overridden = simulate(cold, soc=0.5, temperature_C=25)
    np.testing.assert_array_equal(overridden.voltage_V, default.voltage_V)
    assert simulate(plain, temperature_C=0).temperature_C.tolist() == [0] * 3


@pytest.mark.parametrize("dt_s", [0.25, 1.0, 7.0])
def test_an_uneven_log_loses_no_charge(dt_s):
    random = np.random.default_rng(0)
    time_s, current_A = 50 + random.uniform(0.01, 3, 80).cumsum(), random.uniform(-3, 8, 80)
    result = simulate(Log(time_s, current_A), soc=0.6, dt_s=dt_s)
    np.testing.assert_allclose(result.time_s, time_s[0] + dt_s * np.arange(len(result)))
    assert 0 <= result.time_s[-1] - time_s[-1] < dt_s
    assert charge_As(result)[-1] == pytest.approx(current_A[1:] @ np.diff(time_s), abs=0.01)


@pytest.mark.parametrize("dt_s", [0.1, 1.0])
def test_a_result_file_is_a_log_that_gives_the_same_result(tmp_path, dt_s):
    log = Log(DRIVE.time_s, DRIVE.current_A, temperature_C=np.linspace(5, 30, len(DRIVE)))
    first = simulate(log, soc=0.7, dt_s=dt_s)
    first.write_csv(tmp_path / "run.csv")
    second = simulate(tmp_path / "run.csv", dt_s=dt_s).columns()
    for title, values in first.columns().items():
        np.testing.assert_allclose(second[title], values, atol=1e-4, err_msg=title)


def test_profiles_show_a_discharge():
    log, cell, order = Log([0, 100], [0, 10]), MODEL.cell, MODEL.order
    assert simulate(log).profiles is None
    result = simulate(log, soc=0.8, profiles=True)
    inside = result.profiles
    assert inside.electrolyte_mol_m3.shape == (101, order.electrolyte_nodes)
    assert inside.anode_surface_mol_m3.shape == (101, order.anode_nodes)
    assert inside.cathode_surface_mol_m3.shape == (101, order.cathode_nodes)
    edges_m = np.cumsum([0, *(x.thickness_m for x in (cell.anode, cell.separator, cell.cathode))])
    np.testing.assert_allclose(inside.anode_position_m[[0, -1]], edges_m[:2])
    np.testing.assert_allclose(inside.cathode_position_m[[0, -1]], edges_m[2:])
    np.testing.assert_allclose(inside.electrolyte_mol_m3[0], 1000, rtol=1e-6)
    assert (np.diff(inside.electrolyte_mol_m3[-1]) < 0).all()
    assert (inside.anode_surface_mol_m3[-1] < inside.anode_surface_mol_m3[0]).all()
    assert (inside.cathode_surface_mol_m3[-1] > inside.cathode_surface_mol_m3[0]).all()
    np.testing.assert_allclose(
        inside.anode_potential_V[:, -1], result.plating_potential_V, atol=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "rodas4", "precision": "f64"}, {"backend": "onnx", "flux": "uniform"}],
    ids=["default", "rodas4 in double", "uniform in onnx"],
)
def test_stepping_equals_simulate(options):
    options = {"soc": 0.7, "dt_s": 0.5, **options}
    log = Log(DRIVE.time_s, DRIVE.current_A, temperature_C=np.linspace(5, 30, len(DRIVE)))
    whole = simulate(log, profiles=True, **options)
    cell = Simulator(temperature_C=5, **options)
    steps = [cell.outputs, *map(cell.step, whole.current_A[1:], whole.temperature_C[1:])]
    expected = [whole.voltage_V, whole.soc, whole.plating_potential_V, whole.status]
    np.testing.assert_allclose([astuple(s) for s in steps], np.transpose(expected), atol=1e-6)
    inside = cell.profiles()
    for name in (entry.name for entry in fields(inside)):
        last = np.atleast_2d(getattr(whole.profiles, name))[-1]
        slack_V = 1e-4 if name == "anode_potential_V" else 0
        np.testing.assert_allclose(getattr(inside, name), last, 1e-5, slack_V, err_msg=name)


def test_a_simulator_starts_full_or_at_a_voltage():
    assert Simulator().outputs.soc == pytest.approx(1, abs=1e-6)
    assert Simulator(voltage_V=3.7).outputs.voltage_V == pytest.approx(3.7, abs=2e-4)


def test_the_last_temperature_stays_and_looking_changes_nothing():
    implicit, explicit = Simulator(soc=0.5), Simulator(soc=0.5)
    implicit.step(5, 0), explicit.step(5, 0)
    implicit.profiles()
    assert implicit.step(5) == explicit.step(5, 0) == implicit.outputs


@pytest.mark.parametrize("inputs", [(np.nan,), (np.inf,), (1e6,), (1, np.nan), (1, 298.15)])
def test_a_refused_step_leaves_the_cell_as_it_was(inputs):
    cell, twin = Simulator(soc=0.5), Simulator(soc=0.5)
    before = cell.step(5)
    twin.step(5)
    refused = cell.step(*inputs)
    assert refused.status == Status.BAD_INPUT
    assert astuple(refused)[:3] == astuple(before)[:3]
    np.testing.assert_equal(astuple(cell.profiles()), astuple(twin.profiles()))
    assert cell.step(3) == twin.step(3)


@pytest.mark.parametrize("start", [Simulator, partial(simulate, DRIVE)], ids=["step", "simulate"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"soc": 90}, "give 0.9"),
        ({"soc": np.nan}, "SOC"),
        ({"temperature_C": 298.15}, "°C"),
        ({"dt_s": 0}, "time step"),
        ({"backend": "onx"}, "Did you mean 'onnx'"),
        ({"method": "euler"}, "unknown"),
        ({"precision": "f16"}, "unknown precision"),
        ({"backend": "p2d", "flux": "uniform"}, "cannot be uniform"),
    ],
)
def test_bad_options_are_refused(start, options, message):
    with pytest.raises(MinnError, match=message):
        start(**options)


def test_soc_and_voltage_together_are_refused():
    with pytest.raises(MinnError, match="one of them"):
        Simulator(soc=0.5, voltage_V=3.7)


@pytest.mark.parametrize("backend", ["c", "onnx", "torch", "p2d"])
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda cell: pickle.loads(pickle.dumps(cell))], ids=["copy", "pickle"]
)
def test_a_clone_goes_on_alike_and_alone(clone, backend):
    cell = Simulator(soc=0.6, temperature_C=10, backend=backend)
    cell.step(8)
    twin, stray = clone(cell), clone(cell)
    stray.step(-10)
    assert twin.outputs == cell.outputs
    assert twin.step(4) == cell.step(4) != stray.step(4)


@pytest.mark.parametrize(
    "executor",
    [partial(ProcessPoolExecutor, mp_context=SPAWN), ThreadPoolExecutor],
    ids=["processes", "threads"],
)
@pytest.mark.slow
def test_workers_share_an_empty_cache(executor, tmp_path, monkeypatch):
    # No other test builds this variant, so it cannot already be loaded in this process.
    run = partial(simulate, DRIVE, MODEL, method="ros2", flux="uniform", precision="f64")
    monkeypatch.setenv("MINN_BMS_CACHE", str(tmp_path))
    socs = (0.5, 0.6, 0.7)
    with executor(len(socs)) as pool:
        futures = [pool.submit(run, soc=soc) for soc in socs]
    assert any(path.is_file() for path in tmp_path.rglob("*"))
    for soc, future in zip(socs, futures, strict=True):
        np.testing.assert_array_equal(future.result().voltage_V, run(soc=soc).voltage_V)


def test_a_simulator_goes_on_in_a_worker_process():
    cell = Simulator(soc=0.6)
    cell.step(8)
    with ProcessPoolExecutor(1, SPAWN) as pool:
        assert pool.submit(cell.step, 4).result() == cell.step(4)


def test_a_cell_that_has_lost_anode_starts_above_soc_1_when_full():
    model = replace(Model.load(), ageing=Ageing(lost_anode=0.05))
    outputs = Simulator(model, voltage_V=4.2).outputs
    assert outputs.soc > 1.03
    assert outputs.voltage_V == pytest.approx(4.2, abs=2e-4)


@pytest.mark.parametrize(("current_A", "duration_s"), [(500, 5), (20, 3000)])
def test_a_log_too_large_for_the_cell_gets_a_note(current_A, duration_s):
    (note,) = simulate(Log([0, duration_s], [0, current_A]), soc=1).notes
    assert "--model" in note
    assert "--current-unit mA" in note
    assert simulate(Log([0, 3600], [0, 5]), soc=1).notes == ()


def test_the_summary_says_when_lithium_can_plate():
    assert "can plate" in simulate(Log([0, 10], [0, -12]), soc=0.7).summary()
    assert "can plate" not in simulate(Log([0, 10], [0, -2]), soc=0.7).summary()


def test_limits_past_the_trained_range_get_a_note():
    log, beyond = Log([0, 1], [0, 0]), Constraints(max_charge_A=50, max_discharge_A=100)
    assert "past the trained range" in simulate(log, soc=0.5, limits=beyond).notes[0]
    assert simulate(log, soc=0.5, limits=True).notes == ()
