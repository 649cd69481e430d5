"""Tracking capacity and resistance. `python -m benchmarks.ageing` is the full study."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ageing import AGEINGS, track, true_capacity_Ah
from benchmarks.control import model_of
from benchmarks.plant import Plant
from minn_bms import Ageing, Estimator, Log, Simulator, Status, estimate, simulate
from minn_bms.cli import main

AGED = Ageing(0.14, 0.05, 0.05, 0.015)


@pytest.fixture(scope="module")
def cycled():
    """Three half-depth cycles of an aged cell, in steps of 10 s."""
    current_A = np.append(0, np.tile(np.repeat([3.0, 0, -3.0, 0], [240, 30, 240, 30]), 3))
    log = Log(10.0 * np.arange(len(current_A)), current_A)
    return simulate(log, replace(model_of(), ageing=AGED), soc=0.62, dt_s=10)


def feed(estimator, run, rows):
    return [estimator.step(run.current_A[k], run.voltage_V[k]) for k in rows][-1]


@pytest.mark.parametrize("name", ["7 % of lithium", "14 % of lithium", "15 % of everything"])
def test_capacity_is_within_2_percent_after_five_half_cycles(name):
    found = track(AGEINGS[name], 0.8, 0.05, is_drive=True)
    assert abs(found.error) < 0.02
    assert abs(found.deviations) < 3
    assert abs(found.resistance_error_ohm) < 0.003


def test_it_tracks_pybamms_cell_too():
    assert abs(track(AGED, 0.75, -0.05, plant=Plant(AGED)).error) < 0.02


@pytest.mark.parametrize(("lost", "is_drive"), [(0.17, True), (0.2, False)])
def test_one_step_of_the_anodes_curve_is_not_taken_for_another(lost, is_drive):
    assert abs(track(Ageing(lost), 0.9, -0.05, is_drive=is_drive).error) < 0.03


def test_no_log_makes_a_cell_much_larger_than_a_fresh_one():
    true = simulate(Log([0, 3000], [5, 5]), soc=0.95)
    found = estimate(Log(true.time_s, 1.6 * true.current_A, true.voltage_V), track_ageing=True)
    capacity_Ah = found.extra["Capacity [Ah]"]
    assert capacity_Ah.max() < 1.07 * capacity_Ah[0]


def test_a_fresh_cell_does_not_drift():
    early, late = (track(Ageing(), 0.8, 0.05, cycles=cycles).error for cycles in (5, 40))
    assert abs(late) < 0.02
    assert late == pytest.approx(early, abs=0.005)


def test_the_limits_follow_the_ageing(cycled):
    tracked = Estimator(soc=0.62, dt_s=10, track_ageing=True)
    last = feed(tracked, cycled, range(1, len(cycled)))
    assert last.soc == pytest.approx(cycled.soc[-1], abs=0.02)
    true_W = Simulator(replace(model_of(), ageing=AGED), soc=0.62).limits().discharge.power_W
    assert tracked.limits().discharge.power_W == pytest.approx(true_W, rel=0.03)
    assert Simulator(soc=0.62).limits().discharge.power_W > 1.05 * true_W


def test_it_survives_a_power_cycle(cycled):
    first, second = (Estimator(soc=0.62, dt_s=10, track_ageing=True) for _ in range(2))
    feed(first, cycled, range(1, 1080))
    second.restore(first.save())
    assert second.health == first.health
    assert feed(second, cycled, range(1080, 1600)) == feed(first, cycled, range(1080, 1600))
    assert second.health == first.health


def test_a_faulty_sensor_teaches_it_nothing(cycled):
    estimator = Estimator(soc=0.62, dt_s=10, track_ageing=True)
    feed(estimator, cycled, range(1, 600))
    before = estimator.health
    assert Status.VOLTAGE_FAULT in [estimator.step(3.0, 0.0) for _ in range(100)][-1].status
    assert estimator.health == before
    assert Estimator().health is None


def test_the_command_adds_its_columns(cycled, tmp_path, capsys):
    log, out = tmp_path / "log.csv", tmp_path / "out.csv"
    cycled.write_csv(log)
    assert main(["estimate", str(log), "--dt", "10", "--track-ageing", "--out", str(out)]) == 0
    titles = out.read_text().splitlines()[0].split(",")
    last = dict(zip(titles, np.loadtxt(out, delimiter=",", skiprows=1)[-1], strict=True))
    assert last["Capacity [Ah]"] == pytest.approx(true_capacity_Ah(AGED), rel=0.02)
    assert last["Resistance growth [Ohm]"] == pytest.approx(0.015, abs=0.003)
    assert "Capacity is" in capsys.readouterr().err
