"""Sensors that lie, and limits that stay safe. `python -m benchmarks.faults` is the full study."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.control import model_of, other_model
from benchmarks.faults.cases import CASES, SOUND
from benchmarks.faults.loop import LOADS, run
from minn_bms import (
    Constraints,
    Estimator,
    Log,
    Simulator,
    Status,
    Tuning,
    charge,
    drive_cycle,
    estimate,
    simulate,
)
from minn_bms.models.model import Uncertainty

COVERED = [case for case in CASES if case.is_covered]
ONSET = 197  # the current is steady there


@pytest.fixture(scope="module")
def drive():
    """Current, voltage and temperature in columns, and the true SOC."""
    true = simulate(drive_cycle(10.0, duration_s=600), other_model(), soc=0.8)
    noise = np.random.default_rng(0).normal(0, [0.02, 0.002, 0.2], (len(true), 3))
    return (np.column_stack([true.current_A, true.voltage_V, true.temperature_C]) + noise), true.soc


def currents_A(limits):
    return np.array([limits.charge.current_A, limits.discharge.current_A])


def settled(soc):
    estimator, rest_V = Estimator(soc=soc), Simulator(soc=soc).outputs.voltage_V
    for _ in range(30):
        estimator.step(0.0, rest_V)
    return estimator


@pytest.mark.parametrize("number", range(len(COVERED)), ids=[case.name for case in COVERED])
def test_a_load_that_obeys_the_limits_keeps_the_cell_safe(number):
    case = COVERED[number]
    found = run(case, LOADS[number % len(LOADS)], seed=number)
    assert found.is_safe, found
    assert not found.faults or (case not in SOUND and found.detected_s > 0), found


@pytest.mark.parametrize(
    ("column", "spoil", "fault", "within_s"),
    [
        (1, lambda x: x[0], Status.VOLTAGE_FAULT, 30),
        (1, lambda x: x - 0.15, Status.VOLTAGE_FAULT, 6),
        (1, lambda x: 0.0, Status.VOLTAGE_FAULT, 6),
        (0, lambda x: np.nan, Status.CURRENT_FAULT, 6),
        (0, lambda x: x + 8, Status.CURRENT_FAULT, 6),
        (0, lambda x: x + 40, Status.CURRENT_FAULT, 6),
        (2, lambda x: np.nan, Status.TEMPERATURE_FAULT, 6),
        (2, lambda x: x + 15, Status.TEMPERATURE_FAULT, 6),
    ],
)
def test_a_fault_latches_in_time_and_outlasts_a_power_cycle(drive, column, spoil, fault, within_s):
    samples, estimator = drive[0].copy(), Estimator(soc=0.7)
    spoiled = samples[ONSET : ONSET + within_s, column]
    spoiled[:] = spoil(spoiled)
    faults = [estimator.step(*row).status.faults for row in samples[: ONSET + within_s]]
    assert not any(faults[:ONSET])
    assert faults[-1] == fault

    later = Estimator()
    later.restore(estimator.save())
    for row in samples[ONSET + within_s : -10]:
        found = later.step(*row)
    assert fault in found.status
    assert fault in later.limits().status
    assert abs(found.soc - drive[1][-11]) < 0.03
    later.clear_faults()
    assert not any(later.step(*row).status.faults for row in samples[-10:])
    assert currents_A(later.limits()).all()


def test_a_stuck_voltage_that_keeps_its_noise_is_found_under_a_steady_load():
    true = simulate(Log([0, 1200], [-3, -3]), soc=0.3, temperature_C=5)
    noise = np.random.default_rng(0).normal(0, [[0.02], [0.001]], (2, len(true)))
    stuck_V = true.voltage_V[np.minimum(np.arange(len(true)), 600)]
    log = Log(true.time_s, true.current_A + noise[0], stuck_V + noise[1], true.temperature_C)
    latched = estimate(log).status & Status.VOLTAGE_FAULT > 0
    assert (latched[:600].any(), latched[-1]) == (False, True)


@pytest.mark.parametrize("bias_A", [-0.05, 0.05])
def test_a_parked_cell_with_a_biased_current_sensor_is_no_fault(bias_A):
    time_s, rest_V = np.arange(0, 86400, 600), Simulator(soc=0.05).outputs.voltage_V
    log = Log(time_s, np.full(len(time_s), bias_A), np.full(len(time_s), rest_V))
    assert estimate(log).status.max() < Status.VOLTAGE_FAULT


def test_a_collapse_at_the_end_of_a_discharge_is_no_fault():
    """As a cold cell does: the load holds it at its lower limit, and then it relaxes far."""
    cell, estimator = Simulator(soc=0.1), Estimator(soc=0.1)
    while (voltage_V := cell.step(5.0).voltage_V) > 2.8:
        estimator.step(5.0, voltage_V)
    samples = [(5 / k, 2.5 + 1e-3 * (k % 2)) for k in range(1, 10)]
    samples += [(0.0, 3.3 - 0.2 / k) for k in range(1, 20)]
    assert not any(estimator.step(*sample).status.faults for sample in samples)


@pytest.mark.parametrize(("pulse_A", "is_fault"), [(20.0, True), (35.0, False)])
def test_a_jump_after_a_pulse_is_excused_only_past_the_trained_current(pulse_A, is_fault):
    true = simulate(Log([0, 60, 63, 120], [0, 1, pulse_A, 1]), soc=0.8)
    noise_V = np.random.default_rng(0).normal(0, 0.001, len(true))
    read_V = true.voltage_V + noise_V + 0.08 * (true.time_s > 72)
    found = estimate(Log(true.time_s, true.current_A, read_V))
    assert (found.status.max() >= Status.VOLTAGE_FAULT) == is_fault


def test_a_sag_near_empty_between_two_voltages_is_no_fault():
    true = simulate(Log([0, 60, 66, 120], [0, 0, 10, -0.5]), soc=0.12)
    read_V = np.random.default_rng(0).normal(true.voltage_V - 0.07 * (true.time_s > 60), 0.001)
    estimator = Estimator(soc=0.12)
    for current_A, voltage_V in zip(true.current_A, read_V, strict=True):
        assert not estimator.step(current_A, None if current_A > 5 else voltage_V).status.faults


def test_measured_logs_of_the_lg_m50_latch_nothing(shared):
    paths = sorted((shared / "data" / "lgm50").glob("*.csv"))
    assert paths
    for path in paths:
        assert estimate(path).status.max() < Status.VOLTAGE_FAULT, path.name


def test_a_stale_cell_is_offered_nothing_until_its_next_step():
    cell = Simulator(soc=0.5)
    cell.step(-5.0, np.nan)
    assert (cell.limits().status, *currents_A(cell.limits())) == (Status.STALE, 0, 0)
    cell.step(-5.0, 25.0)
    assert currents_A(cell.limits()).all()


@pytest.mark.parametrize("temperature_C", [-40, 140])
def test_a_cell_far_outside_its_trained_range_is_offered_nothing(temperature_C):
    limits = Simulator(soc=0.5, temperature_C=temperature_C).limits()
    assert (limits.status, *currents_A(limits)) == (Status.OUTSIDE_TRAINED_RANGE, 0, 0)


def test_a_cell_run_past_empty_may_only_be_charged_gently():
    cell = Simulator(soc=0.02)
    while not cell.step(5.0).status & Status.PARTICLE_SATURATED:
        pass
    limits = cell.limits()
    assert Status.PARTICLE_SATURATED in limits.status
    assert limits.discharge.current_A < 0.05
    assert limits.charge.current_A < 1


def test_default_limits_stay_inside_the_trained_range():
    span, limits = model_of().trained_range, Simulator(soc=0.5).limits(Constraints(horizon_s=1))
    assert limits.discharge.current_A == span.max_current_A
    assert limits.charge.current_A <= -span.min_current_A


def test_a_record_of_another_soc_never_gets_its_old_limit():
    true, estimator = Simulator(soc=0.9), Estimator()
    estimator.restore(settled(0.5).save())
    assert estimator.limits().status == Status.UNCONFIRMED
    for _ in range(10):
        assert estimator.limits().charge.current_A <= true.limits().charge.current_A
        estimator.step(0.0, true.outputs.voltage_V)
    assert estimator.outputs.soc == pytest.approx(0.9, abs=0.03)
    assert estimator.limits().charge.current_A > 0.4 * true.limits().charge.current_A


def test_a_wrong_guess_never_gets_too_high_a_discharge_limit():
    true, estimator = Simulator(soc=0.05), Estimator(soc=0.35)
    for _ in range(5):
        assert estimator.limits().discharge.current_A <= true.limits().discharge.current_A
        estimator.step(0.0, true.outputs.voltage_V)


def test_a_record_relaxes_for_the_time_that_the_power_was_off():
    true, estimator = Simulator(soc=0.8), settled(0.8)
    for _ in range(600):
        estimator.step(8.0, true.step(8.0).voltage_V)
    record, known = estimator.save(), estimator.outputs
    rest_V = [true.step(0.0).voltage_V for _ in range(300)][-1]
    estimator.restore(record, off_s=300)
    assert estimator.outputs.voltage_V == pytest.approx(rest_V, abs=0.003)
    assert estimator.outputs.soc == pytest.approx(known.soc, abs=1e-5)
    estimator.restore(record, off_s=90 * 86400)
    assert estimator.outputs.soc_std > max(0.05, known.soc_std)


def test_limits_keep_an_identified_models_margins():
    doubted = replace(model_of(), uncertainty=Uncertainty(0.02, 0.03))
    tighter = Constraints(min_voltage_V=2.52, max_voltage_V=4.18, plating_margin_V=0.03)
    for soc in (0.08, 0.6, 0.97):
        found, expected = Simulator(doubted, soc=soc).limits(), Simulator(soc=soc).limits(tighter)
        assert currents_A(found) == pytest.approx(currents_A(expected), rel=1e-3)
    rest_V = Simulator(soc=0.5).outputs.voltage_V
    own, told = Estimator(doubted), Estimator(tuning=Tuning(model_error_V=0.02))
    assert own.step(0.0, rest_V) == told.step(0.0, rest_V)


def test_cold_limits_say_that_diffusion_ignores_temperature():
    def notes(temperature_C):
        run = simulate(Log([0, 2], [1, 1]), soc=0.5, temperature_C=temperature_C, limits=True)
        return " ".join(run.notes + charge(0.5, 0.501, temperature_C=temperature_C).result.notes)

    assert notes(-10).count("no temperature dependence of diffusion") == 2
    assert "diffusion" not in notes(25)
