"""Cells from BPX files, against PyBaMM and measurements, and on a microcontroller."""

from dataclasses import replace

import numpy as np
import pytest
from places import REFERENCE, ROOT

from minn_bms import Ageing, Log, Model, export_model, read_log, run_firmware, simulate
from minn_bms.bpx import read_bpx
from minn_bms.cells.curves import Table, constant
from minn_bms.cells.lg_m50 import LG_M50
from minn_bms.firmware_sim.build import Task
from minn_bms.firmware_sim.target_profile import profile_target
from minn_bms.firmware_sim.targets import TARGETS
from minn_bms.models.variant import Variant
from minn_bms.physics import materials
from minn_bms.physics.piecewise import table_integral, table_value
from minn_bms.running.accuracy import rms, trials
from minn_bms.training.recipe import starting_model
from minn_bms.training.sizing import with_enough_modes
from minn_bms.training.solved_trials import score_on, solve_trials

EXAMPLE = ROOT / "examples" / "cell.bpx.json"
CELL = read_bpx(EXAMPLE)
PUBLIC = {"nmc": "nmc_pouch_cell_BPX.json", "lfp": "lfp_18650_cell_BPX.json"}
# Seconds and C-rate.
DUTY = [(900, 1.5), (120, 0), (30, 4), (300, -1.5), (20, 3), (900, 1.2), (120, 0)]


def untrained(cell, **changes):
    return replace(starting_model(cell), **changes)


def public_model(shared, name):
    return untrained(read_bpx(shared / "data" / "about_energy" / PUBLIC[name]))


@pytest.fixture(scope="module")
def training(example_training):
    path, done = example_training
    return Model.load(path), done


def errors_against_pybamm_mV(model, path, soc, temperature_C, options=None):
    """Of voltage and plating potential, with PyBaMM's DFN given the BPX file at `path`."""
    pybamm = pytest.importorskip("pybamm")
    values, cell = pybamm.ParameterValues.create_from_bpx(path), read_bpx(path)
    values["Ambient temperature [K]"] = values["Initial temperature [K]"] = temperature_C + 273.15
    values["Current function [A]"] = "[input]"
    for name, side in (("negative", cell.anode), ("positive", cell.cathode)):
        initial = side.max_concentration_mol_m3 * side.stoichiometry(soc)
        values[f"Initial concentration in {name} electrode [mol.m-3]"] = initial
    dfn = pybamm.lithium_ion.DFN(options)
    dfn.events = []
    mesh = {"x_n": 20, "x_s": 8, "x_p": 20, "r_n": 30, "r_p": 30}
    simulation = pybamm.Simulation(dfn, parameter_values=values, var_pts=mesh)
    names = (
        "Voltage [V]",
        "Negative electrode surface potential difference at separator interface [V]",
    )
    truth, currents_A, start_s = [], [0.0], 0
    for seconds, c_rate in DUTY:
        current_A, times_s = c_rate * cell.nominal_capacity_Ah, np.arange(seconds + 1.0)
        inputs = {"Current function [A]": current_A}
        step = simulation.step(seconds, inputs=inputs, t_interp=times_s, save=False)
        truth.append([step[name].entries[-seconds:] for name in names])
        currents_A += [current_A] * seconds
        start_s += seconds
    log = Log(np.arange(start_s + 1), currents_A)
    result = simulate(log, model, soc=soc, temperature_C=temperature_C)
    ours = np.array([result.voltage_V, result.plating_potential_V])[:, 1:]
    errors_mV = [1e3 * rms(row) for row in ours - np.hstack(truth)]
    print(f"voltage and plating potential at {temperature_C} °C [mV]: {np.round(errors_mV, 2)}")
    return np.array(errors_mV)


def assert_within_budgets(model):
    cost = profile_target(Task(Variant.of(model), 1.0), TARGETS["cortex-m4f"], None)
    print(cost.instructions_max, cost.flash_bytes, cost.stack_bytes, cost.state_bytes)
    assert cost.instructions_max <= 18_000
    assert cost.flash_bytes <= 48 * 1024
    assert cost.stack_bytes <= 768
    assert cost.state_bytes <= 320


def test_train_takes_a_bpx_file_and_reports_on_it(training):
    model, done = training
    assert model.cell == CELL
    assert model.provenance["notes"]
    assert all(f"note: {note}" in done.stderr for note in model.provenance["notes"])
    assert len(model.provenance["unseen_errors"]) == 5
    for score in model.provenance["unseen_errors"]:
        assert score["profile"] in done.stdout
        assert score["voltage_mV"] < min(1.5, score["uniform_voltage_mV"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("temperature_C", [5, 45])
def test_varying_diffusivity_matches_pybamm_away_from_the_reference(training, temperature_C):
    assert (errors_against_pybamm_mV(training[0], EXAMPLE, 0.9, temperature_C) <= 4).all()


@pytest.mark.slow
def test_the_trained_cell_exports_and_runs_as_firmware(training, tmp_path):
    model, log = training[0], Log([0, 20, 40], [0, 60, -30])
    errors = export_model(tmp_path / "bundle", model)["errors_against_torch"]
    assert max(errors[form]["voltage_max_error_V"] for form in ("c", "onnx")) < 1e-4
    np.testing.assert_allclose(
        run_firmware(log, model, soc=0.6).voltage_V,
        simulate(log, model, soc=0.6).voltage_V,
        atol=1e-5,
    )
    assert_within_budgets(model)


@pytest.mark.filterwarnings("ignore")
def test_pybamm_gives_the_same_voltages_from_a_written_file(tmp_path):
    anode = replace(CELL.anode, diffusivity_factor=2, film_resistance_ohm_m2=0.01)
    cell = replace(CELL, anode=anode, contact_resistance_ohm=5e-4)
    model = untrained(cell, ageing=Ageing(0.08, 0.05, 0.03, 4e-4))
    model.save_bpx(tmp_path / "aged.json")
    options = {"contact resistance": "true", "SEI": ("constant", "none")}
    assert (errors_against_pybamm_mV(model, tmp_path / "aged.json", 0.85, 30, options) <= 1).all()


@pytest.mark.parametrize("trace", ["nmc-drive-4c", "lfp-drive-3c"])
def test_public_cells_match_the_dfn(shared, trace):
    columns = np.loadtxt(REFERENCE / f"{trace}.csv", delimiter=",", skiprows=1).T
    time_s, current_A, temperature_C, voltage_V, soc, plating_V = columns
    log = Log(time_s, current_A, temperature_C=temperature_C)
    result = simulate(log, public_model(shared, trace[:3]), soc=soc[0])
    assert rms(result.voltage_V - voltage_V) <= 1.5e-3
    assert rms(result.plating_potential_V - plating_V) <= 1.5e-3


@pytest.mark.parametrize("rate", ["Co2", "1C"])
def test_the_unfitted_nmc_cell_matches_its_measurements(shared, rate):
    log = read_log(shared / "data" / "about_energy" / f"NMC_25degC_{rate}.csv")
    result = simulate(log, public_model(shared, "nmc"), soc=1)
    assert rms(result.voltage_V - log.on_step(1.0).voltage_V) <= 15e-3


def test_kinks_in_every_curve_stay_positive_and_within_the_budgets():
    def kinked(curve, end=1.0):
        x = np.linspace(0, end, 21)
        return Table(tuple(x.tolist()), tuple(curve(x).tolist()))

    def rough(side):
        return replace(
            side,
            ocp_V=kinked(side.ocp_V),
            entropic_change_V_K=kinked(lambda x: 3e-4 * np.sin(40 * x)),
            diffusivity_m2_s=Table((0, 0.5, 0.51, 1), (3e-13, 3e-13, 3e-15, 3e-15)),
        )

    salt = CELL.electrolyte
    salt = replace(
        salt,
        conductivity_S_m=kinked(salt.conductivity_S_m, 3000),
        diffusivity_m2_s=kinked(salt.diffusivity_m2_s, 3000),
    )
    cell = replace(CELL, anode=rough(CELL.anode), cathode=rough(CELL.cathode), electrolyte=salt)
    pieces = materials.solid("anode", cell.anode, True).relative_diffusivity.pieces[:-1]
    assert np.polynomial.polynomial.polyval(np.linspace(0, 1, 20), pieces.T).min() > 0
    assert_within_budgets(untrained(cell))


@pytest.mark.parametrize("points", [2, 6, 200])
def test_a_table_and_its_integral_are_the_same_in_casadi(points):
    import casadi

    knots = np.linspace(0, 1, points) ** 2
    table = Table(tuple(knots), tuple(np.cos(5 * knots)))
    x, symbol = np.linspace(-0.1, 1.1, 2401), casadi.SX.sym("x")
    value, area = table_value(table, symbol, casadi), table_integral(table, symbol, casadi)
    function = casadi.Function("table", [symbol], [value, casadi.jacobian(area, symbol), area])
    values, slopes, areas = (column.full()[0] for column in function(x[None]))
    np.testing.assert_allclose([values, slopes], [table(x)] * 2, atol=1e-9)
    np.testing.assert_allclose(np.diff(areas), np.diff(x) * table(x[1:] - 2.5e-4), atol=1e-6)


def test_a_thick_cell_is_examined_at_currents_that_it_can_carry():
    thick = {
        name: replace(side, thickness_m=2 * side.thickness_m)
        for name, side in (("anode", LG_M50.anode), ("cathode", LG_M50.cathode))
    }
    cell = replace(LG_M50, nominal_capacity_Ah=10, **thick)
    model = replace(untrained(cell), network=Model.load().network)
    (case,) = solve_trials(model, list(trials(model.cell))[1:2], lambda: None)
    score = score_on(model, case)
    assert score.profile == "2C discharge, × 0.25"
    assert score.voltage_mV < 1.5


@pytest.mark.slow
def test_slow_particles_get_more_modes():
    anode = replace(LG_M50.anode, particle_radius_m=14e-6, diffusivity_m2_s=constant(7e-15))
    model = untrained(replace(LG_M50, anode=anode))
    solved = solve_trials(model, list(trials(model.cell))[3:4], lambda: None)
    larger = with_enough_modes(model, solved)
    assert score_on(larger, solved[0]).voltage_mV <= 4 < score_on(model, solved[0]).voltage_mV
    assert_within_budgets(larger)
