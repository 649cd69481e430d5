"""Refusals, advice, and a hard case: an LFP cell whose logs start under load."""

from dataclasses import replace

import numpy as np
import pytest
from places import ROOT

from minn_bms import Log, MinnError, charge, drive_cycle, identify, read_log, simulate
from minn_bms.cells.cell import Hysteresis
from minn_bms.cells.chemistries import CHEMISTRIES
from minn_bms.cells.curves import constant
from minn_bms.cli import main
from minn_bms.fitting import correction
from minn_bms.fitting.records import records_of
from minn_bms.identification import identify as pipeline
from minn_bms.identification.coverage import coverage
from minn_bms.identification.heat_fit import fit_heat
from minn_bms.identification.plating import GUESSED_MARGIN_V
from minn_bms.identification.ranges import narrowed
from minn_bms.identification.survey import survey
from minn_bms.identification.template import rated_cell
from minn_bms.training.recipe import starting_model, trained_range
from minn_bms.workflows.simulated_cell import DATASHEET

LOGS = {path.stem: read_log(path) for path in sorted((ROOT / "examples/logs").glob("*.csv"))}
RATED = rated_cell(**DATASHEET, name=None)
NAME = '<script>"A" & $cell</script>'


def part(log, first, end=None, **changes):
    columns = ("time_s", "current_A", "voltage_V", "temperature_C", "plating_potential_V")
    given = {name: getattr(log, name) for name in columns} | changes
    return Log(**{name: x[first:end] for name, x in given.items() if x is not None})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"chemistry": "nmx"}, "unknown chemistry"),
        ({"chemistry": "lfp"}, "chemistry lfp cannot have limits of 2.5 and 4.2 V"),
        ({"chemistry": "lfp", "max_voltage_V": 3.65}, "far outside the limits"),
        ({"chemistry": "lfp", "max_voltage_V": 4.0}, "chemistry cannot be lfp"),
        ({"capacity_Ah": 3000}, "in Ah, not mAh"),
        ({"capacity_Ah": 1.5}, "capacity cannot be 1.5 Ah: .* moves 2.8"),
        ({"capacity_Ah": 9}, "capacity cannot be 9 Ah: .* about [23]"),
        ({"capacity_Ah": float("nan")}, "the capacity"),
        ({"min_voltage_V": 4.2, "max_voltage_V": 2.5}, "cannot have limits"),
        ({"check": LOGS["slow-25C"]}, "cannot check the fit"),
        ({"check": Log([0, 10], [0, 1])}, "has no voltage"),
    ],
)
def test_what_cannot_be_right_is_refused_with_the_cause(changes, cause):
    with pytest.raises(MinnError, match=cause):
        identify([LOGS["slow-25C"], LOGS["charge-25C"]], **DATASHEET | changes)


def test_no_output_may_replace_a_log(tmp_path, capsys):
    log = tmp_path / "log.csv"
    log.write_text("kept")
    sheet = "--chemistry NMC --capacity 3 --min-voltage 2.5 --max-voltage 4.2"
    files = ["--check", str(log), "--report", str(log), "--out", str(tmp_path / "model.json")]
    assert main(["identify", str(ROOT / "examples/log.csv"), *sheet.split(), *files]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert log.read_text() == "kept"


def test_the_survey_places_a_log_that_starts_in_the_middle_of_a_drive():
    drive = LOGS["drive-30C"]
    taken = drive.current_A[:3001].sum() / 3600 / 2.88
    records = records_of([LOGS["slow-25C"], part(drive, 3000)], RATED, None)
    found = survey(records, "nmc", RATED)
    assert found.capacity_Ah == pytest.approx(2.88, rel=0.15)  # only the fit's first guess
    assert [start.is_full for start in found.starts] == [True, False]
    assert found.starts[1].soc == pytest.approx(1 - taken, abs=0.1)


@pytest.mark.parametrize(
    ("starts", "wanted"),
    [
        ({"slow-25C": 1}, "a drive cycle or a pulse test"),
        ({"drive-30C": 1}, "a discharge and a charge at C/20"),
        ({"slow-25C": 1, "drive-30C": 1}, "a CC-CV charge"),
        ({"slow-25C": 1, "drive-30C": 1, "charge-25C": 0.05}, "a drive cycle at the lowest"),
    ],
)
def test_the_advice_names_the_test_that_is_missing(starts, wanted):
    records = records_of([LOGS[name] for name in starts], RATED, None)
    assert coverage(records, list(starts.values()), RATED, True).gaps[0].test.startswith(wanted)


@pytest.mark.parametrize(
    ("name", "c_rates"),
    [("slow-25C", (0.5, 1)), ("charge-25C", (1.05, 1)), ("drive-30C", (1.05, 5))],
)
def test_the_trained_currents_end_near_those_of_the_logs(name, c_rates):
    span = narrowed(trained_range(RATED), records_of([LOGS[name]], RATED, None), 3.0)
    assert (-span.min_current_A / 3, span.max_current_A / 3) == pytest.approx(c_rates, rel=1e-3)


def test_heat_is_fitted_against_a_logged_ambient_and_never_to_a_chamber():
    time_s = np.arange(4000.0)
    current_A = 3.0 * (time_s % 1000 > 500)
    ambient_C, surface_C = 20 + time_s / 1000, [20.0]
    for amperes, around_C in zip(current_A[1:], ambient_C[1:], strict=True):
        surface_C.append(surface_C[-1] + (0.3 * amperes - 0.2 * (surface_C[-1] - around_C)) / 40)

    def fitted(temperature_C):
        log = Log(time_s, current_A, 3.7 - 0.1 * current_A, temperature_C, ambient_C=ambient_C)
        (record,) = records_of([log], RATED, None)
        return fit_heat([record], [np.full(len(record.rows), 3.7)], 3.0)

    found = fitted(surface_C)
    assert list(vars(found.mass).values()) == pytest.approx([40, 0.2], rel=0.03)
    assert not found.infers_ambient
    assert fitted(ambient_C) is None
    assert fitted(0 * ambient_C + 25) is None


@pytest.fixture(scope="module")
def lfp():
    """The truth, and what is identified from noisy 10 Hz and slow logs with a reference."""
    base = CHEMISTRIES["lfp"].cell
    gap = Hysteresis(half_gap_V=constant(0.015), decay=200.0)
    cell = replace(
        base,
        anode=replace(base.anode, rate_constant_mol_m2_s=0.5 * base.anode.rate_constant_mol_m2_s),
        cathode=replace(base.cathode, hysteresis=gap),
        contact_resistance_ohm=0.005,
    )
    truth, random = starting_model(cell), np.random.default_rng(0)

    def measured(load, soc, dt_s, first):
        run = simulate(load, truth, soc=soc, dt_s=dt_s)
        noisy_V = random.normal(run.voltage_V, 5e-4)
        log = Log(run.time_s, run.current_A, noisy_V, plating_potential_V=run.plating_potential_V)
        return part(log, first)

    logs = [
        measured(Log([0, 33_000, 65_000], [0, 0.23, -0.23]), 1.0, 30.0, 0),
        measured(Log([0, 1500], [0, -3.0]), 0.05, 1.0, 100),
        measured(drive_cycle(12.0, 1500, 3), 0.45, 0.1, 1000),
    ]
    with pytest.MonkeyPatch.context() as patch:
        # G_NN's training and the correction's length have their tests in the demo's model.
        patch.setattr(pipeline, "adapt", lambda model, *_: model)
        patch.setattr(correction, "ITERATIONS", 500)
        sheet = {"capacity_Ah": 2.5, "min_voltage_V": 2.0, "max_voltage_V": 3.6}
        return truth, identify(logs, chemistry="lfp", **sheet, name=NAME)


def test_an_lfp_cell_is_identified_from_logs_that_start_under_load(lfp):
    truth, found = lfp
    assert max(error.model_V for error in found.errors) < 0.008
    assert found.model.cell.capacity_Ah == pytest.approx(truth.cell.capacity_Ah, rel=0.03)
    cathode = found.model.cell.cathode
    half_gap_V = cathode.hysteresis.half_gap_V(cathode.stoichiometry(np.linspace(0.2, 0.8, 9)))
    assert half_gap_V.mean() == pytest.approx(0.015, abs=0.005)
    assert found.model.cell.thermal_mass is None
    assert sum("taken to be at 25 °C" in note for note in found.notes) == 1


def test_a_reference_electrode_narrows_the_margin_and_a_charge_at_the_limit_does_not_plate(lfp):
    truth, found = lfp
    assert found.model.uncertainty.plating_margin_V < GUESSED_MARGIN_V - 0.015
    run = charge(0.15, 0.55, found.model).result
    assert run.soc[-1] == pytest.approx(0.55, abs=0.001)
    true = simulate(Log(run.time_s, run.current_A), truth, soc=0.15)
    assert 0 < true.plating_potential_V.min() < 0.03


def test_the_cells_name_stays_text_in_the_report(lfp, tmp_path):
    lfp[1].write_report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;&quot;A&quot; &amp; $cell" in page
    assert "Every log here was fitted" in page
