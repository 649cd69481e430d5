from dataclasses import astuple, replace
from functools import cache

import numpy as np
import pytest

from benchmarks.fitting import COLD, HELD_OUT, WARM, discharge_rmse_mV
from benchmarks.plant import Plant
from minn_bms import Log, MinnError, Model, drive_cycle, fit, read_log, simulate
from minn_bms.cells.cell import Ageing
from minn_bms.cli import main
from minn_bms.fitting import correction, network, solver
from minn_bms.fitting.outcome import Fit
from minn_bms.fitting.parameters import AGEING, NAMES, apply, choose
from minn_bms.fitting.records import records_of
from minn_bms.fitting.replay import Replay
from minn_bms.models.variant import Variant
from minn_bms.running.accuracy import rms
from minn_bms.running.residuals import voltage_rmse_V
from minn_bms.runtime.c_backend import CBackend

MODEL = Model.load()
LIGHT, HEAVY = Ageing(0.03, 0.01, 0.0, 0.004), Ageing(0.25, 0.2, 0.15, 0.03)
# Each ends near the cut-off voltage: (SOC, currents, their rows of 10 s).
RUNS = {LIGHT: (0.96, [5, 0, -2.5], [336, 60, 300]), HEAVY: (0.87, [5], [250])}
PULSES = np.repeat([0.0, 10, 0, -7.5, 15, 2], [5, 200, 60, 120, 30, 60])
plant = cache(Plant)


@cache
def measured(ageing):
    """PyBaMM's aged cell, with 1 mV of noise."""
    soc, currents_A, rows = RUNS[ageing]
    current_A = np.repeat([0.0, *currents_A], [1, *rows])
    voltage_V, _ = plant(ageing).replay(soc, current_A, dt_s=10.0)
    noise_V = np.random.default_rng(0).normal(0, 1e-3, len(voltage_V))
    return Log(10.0 * np.arange(len(current_A)), current_A, voltage_V + noise_V)


def own_log(model=MODEL, current_A=PULSES, soc=0.7, **options):
    """Without noise, and without plating potential."""
    run = simulate(Log(np.arange(len(current_A)), current_A), model, soc=soc, **options)
    return Log(run.time_s, run.current_A, run.voltage_V, run.temperature_C)


def changed(values):
    cell, ageing = apply(MODEL, values)
    return replace(MODEL, cell=cell, ageing=ageing)


def assert_recovers(found, ageing):
    assert [parameter.name for parameter in found.parameters] == list(AGEING)
    *losses, resistance_ohm = astuple(found.model.ageing)
    assert losses == pytest.approx(astuple(ageing)[:3], abs=0.01)
    assert resistance_ohm == pytest.approx(ageing.resistance_growth_ohm, rel=0.1)
    for parameter, truth in zip(found.parameters, astuple(ageing), strict=True):
        assert abs(parameter.after - truth) < 3 * parameter.std
        assert parameter.identified


@pytest.fixture
def log_file(tmp_path):
    path = tmp_path / "log.csv"
    log = own_log()
    rows = np.column_stack([log.time_s, log.current_A, log.voltage_V - 0.004 * log.current_A])
    np.savetxt(path, rows, delimiter=",", header="Time [s],Current [A],Voltage [V]", comments="")
    return path


@pytest.mark.slow
def test_the_lg_m50_fit_carries_over_to_another_cell_and_stays_sane_in_the_cold(shared):
    folder = shared / "data" / "lgm50"
    found = fit([folder / f"{name}.csv" for name in WARM])
    assert discharge_rmse_mV(read_log(folder / f"{HELD_OUT}.csv"), found.model) <= 30
    assert all(error.after_V < error.before_V for error in found.errors)
    for name in COLD:
        cold = read_log(folder / f"{name}.csv")
        assert discharge_rmse_mV(cold, found.model) < 1.2 * discharge_rmse_mV(cold, MODEL)


@pytest.mark.parametrize("ageing", RUNS, ids=["light", "heavy"])
def test_ageing_is_recovered_from_pybamm(ageing):
    found = fit(measured(ageing), ageing=True)
    assert_recovers(found, ageing)
    assert found.model.cell == MODEL.cell


def test_ageing_is_recovered_from_a_model_that_runs_empty_too_early():
    assert_recovers(fit(measured(LIGHT), replace(MODEL, ageing=HEAVY), ageing=True), LIGHT)


@pytest.mark.slow
def test_a_log_may_start_in_the_middle_of_a_discharge():
    whole = measured(HEAVY)
    found = fit(Log(whole.time_s[20:], whole.current_A[20:], whole.voltage_V[20:]), ageing=True)
    assert_recovers(found, HEAVY)
    assert any("starts under load" in note for note in found.notes)


def test_a_short_log_admits_that_it_cannot_tell_the_losses():
    whole = measured(HEAVY)
    found = fit(Log(whole.time_s[:4], whole.current_A[:4], whole.voltage_V[:4]), ageing=True)
    assert not all(parameter.identified for parameter in found.parameters)
    for parameter, truth in zip(found.parameters, astuple(HEAVY), strict=True):
        assert abs(parameter.after - truth) < 3 * parameter.std


def test_ageing_given_at_run_time_matches_pybamm():
    ageing = HEAVY
    wanted_V, plating_V = plant(ageing).replay(0.7, PULSES / 2)
    backend = CBackend(Variant.of(MODEL))
    state = backend.rest(0.7, 25.0, ageing)
    found = backend.run(state, PULSES / 2, np.full(len(PULSES), 25.0), 1.0)
    assert rms(found.voltage_V - wanted_V) < 4e-3
    assert rms(found.plating_potential_V - plating_V) < 4e-3


@pytest.fixture(scope="module")
def replay():
    return Replay(MODEL, 0.7)


@pytest.mark.parametrize("name", NAMES)
def test_the_rig_agrees_with_the_fitted_model(replay, name):
    (parameter,) = choose(MODEL, [name])
    values = {name: parameter.value(0.8 if parameter.start < parameter.high else -0.8)}
    model = changed(values)
    # ONNX needs no build, and is held to the C by tests of its own.
    log = own_log(model, PULSES[180:300], temperature_C=5.0, backend="onnx", precision="f64")
    (item,) = records_of([log], MODEL.cell, None)
    predicted_V = replay.predict(apply(MODEL, values), item)[:, 0]
    assert predicted_V == pytest.approx(log.voltage_V, abs=2e-5)
    assert np.abs(replay.predict(replay.own, item)[:, 0] - log.voltage_V).max() > 2e-4


@pytest.mark.slow
def test_an_activation_energy_needs_a_second_temperature():
    names = ["cathode.rate_activation", "contact_resistance"]
    warm = fit(own_log(), parameters=names)
    assert [parameter.identified for parameter in warm.parameters] == [False, True]
    assert warm.parameters[0].after == pytest.approx(warm.parameters[0].before, rel=0.01)
    assert "not identified" in str(warm)
    both = fit([own_log(), own_log(temperature_C=5.0)], parameters=names)
    assert all(parameter.identified for parameter in both.parameters)


def test_plating_potential_tells_the_electrodes_apart():
    names = ["anode.film_resistance", "cathode.film_resistance"]
    run = simulate(own_log(), changed({names[0]: 0.01}), soc=0.7)
    columns = run.time_s, run.current_A, run.voltage_V
    alone = fit(Log(*columns), parameters=names, soc=0.7).parameters
    both = fit(
        Log(*columns, plating_potential_V=run.plating_potential_V), parameters=names, soc=0.7
    ).parameters
    assert both[0].after == pytest.approx(0.01, rel=0.02)
    assert both[0].std < alone[0].std / 2


def test_a_parameter_stops_at_its_bound():
    log = own_log()
    better = Log(log.time_s, log.current_A, log.voltage_V + 0.003 * log.current_A)
    (found,) = fit(better, parameters=["contact_resistance"]).parameters
    assert 0 <= found.after < 1e-5
    assert found.at_bound


def test_a_long_dense_log_is_fitted_in_part_and_then_whole(monkeypatch):
    monkeypatch.setattr(solver, "_FIRST_PASS_STEPS", 500)
    current_A = np.random.default_rng(0).uniform(-5, 6, 25_000)
    log = Log(0.1 * np.arange(len(current_A)), current_A)
    voltage_V = simulate(log, soc=0.7, dt_s=0.1).voltage_V - 0.005 * current_A
    found = fit(Log(log.time_s, current_A, voltage_V), parameters="contact_resistance", soc=0.7)
    assert found.model.cell.contact_resistance_ohm == pytest.approx(0.005, rel=0.01)


@pytest.mark.slow
def test_the_network_is_repaired_or_else_left_alone(monkeypatch):
    charge = [trial for trial in network.trials(MODEL.cell) if trial.name == "2C charge"]
    monkeypatch.setattr(network, "trials", lambda _: charge)  # the P2D model is slow
    layers = {k: (*v[:-1], 0 * v[-1]) for k, v in MODEL.network.perceptrons.items()}
    damaged = replace(MODEL, network=replace(MODEL.network, perceptrons=layers))
    found = fit(own_log(), damaged, parameters=[], network=True)
    assert found.errors[0].after_V < found.errors[0].before_V / 2
    assert found.model.provenance["fits"][-1]["network"]

    monkeypatch.setattr(network, "refine_network", lambda *_: damaged)
    kept = fit(own_log(), MODEL, parameters=[], network=True)
    assert kept.model.network is MODEL.network
    assert any("keeps its old weights" in note for note in kept.notes)


def test_the_fitted_bpx_file_gives_the_same_voltage_in_pybamm(tmp_path):
    pybamm = pytest.importorskip("pybamm")
    names = ["anode.diffusivity", "cathode.active_fraction", "lithium", "contact_resistance"]
    model = fit(measured(LIGHT), parameters=names).model
    model.save_bpx(tmp_path / "cell.json")
    values = pybamm.ParameterValues.create_from_bpx(tmp_path / "cell.json")
    values["Current function [A]"] = 5.0
    for name, side in (("negative", model.cell.anode), ("positive", model.cell.cathode)):
        concentration = side.stoichiometry(0.9) * side.max_concentration_mol_m3
        values[f"Initial concentration in {name} electrode [mol.m-3]"] = concentration
    dfn = pybamm.lithium_ion.DFN({"contact resistance": "true"})
    solution = pybamm.Simulation(dfn, parameter_values=values).solve([0, 2700])
    run = simulate(Log([0, 2700], [5, 5]), model, soc=0.9)
    assert rms(run.voltage_V - solution["Voltage [V]"](run.time_s)) < 3e-3


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (Log([0, 9], [0, 1], source="a.csv"), {}, r"a\.csv has no voltage"),
        (Log([0, 9], [0, 0], [4, 4]), {}, "no current flows"),
        (Log([0, 9], [0, 1], [4000, 3900]), {}, "in volts"),
        (Log([0, 9], [0, 1], [4, 4]), {"parameters": ["anode.difusivity"]}, "anode.diffusivity"),
        (Log([0, 9], [0, 1], [4, 4]), {"parameters": []}, "no parameter"),
        ([], {}, "from 1 to"),
    ],
)
def test_bad_input_is_explained(log, options, message):
    with pytest.raises(MinnError, match=message):
        fit(log, **options)


def test_the_command_refits_its_own_result_but_never_overwrites_it(log_file, tmp_path, capsys):
    first, second, plot = (str(tmp_path / name) for name in ("1.json", "2.json", "fit.png"))
    command = ["fit", str(log_file), "--parameters", "contact_resistance"]
    assert main([*command, "--out", first, "--plot", plot]) == 0
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "--model", first, "--out", first]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert main([*command, "--model", first, "--out", second]) == 0
    model = Model.load(second)
    assert model.cell.contact_resistance_ohm == pytest.approx(0.004, rel=0.01)
    assert len(model.provenance["fits"]) == 2


@pytest.mark.parametrize(
    ("flag", "owner", "method"), [("--plot", Fit, "plot"), ("--bpx", Model, "save_bpx")]
)
def test_a_failing_extra_keeps_the_model(log_file, tmp_path, monkeypatch, flag, owner, method):
    def fail(*_):
        raise MinnError("the disk is full.")

    monkeypatch.setattr(owner, method, fail)
    out, extra = tmp_path / "model.json", tmp_path / "extra.png"
    assert main(["fit", str(log_file), "--ageing", "--out", str(out), flag, str(extra)]) == 2
    assert Model.load(out).ageing.resistance_growth_ohm == pytest.approx(0.004, rel=0.05)


def test_a_correction_learns_what_no_parameter_can(monkeypatch):
    monkeypatch.setattr(correction, "ITERATIONS", 500)
    run = simulate(drive_cycle(20.0, 1500), soc=0.7)
    rising_ohm = 0.03 * (0.7 - run.soc)
    log = Log(run.time_s, run.current_A, run.voltage_V - rising_ohm * run.current_A)
    found = fit(log, parameters=[], correction=True)
    assert found.errors[0].after_V < found.errors[0].before_V / 5
    assert found.model.cell == MODEL.cell
    again = fit(log, found.model, parameters=[], correction=True)
    assert again.errors[0].before_V == found.errors[0].after_V
    assert len(again.model.blocks) == 1


def test_fit_and_simulate_agree_on_a_10_hz_log():
    current_A = np.repeat(np.random.default_rng(0).uniform(-5, 12, 40), 77)
    run = simulate(Log(np.arange(3081) / 10, np.append(0, current_A)), soc=0.7, dt_s=0.1)
    log = Log(run.time_s, run.current_A, run.voltage_V - 0.004 * run.current_A)
    found = fit(log, parameters=["contact_resistance"])
    assert found.errors[0].after_V == voltage_rmse_V(simulate(log, found.model), log)
    assert found.errors[0].after_V < 0.4 * found.errors[0].before_V
