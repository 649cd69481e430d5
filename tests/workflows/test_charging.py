"""Fast charging, replayed in PyBaMM."""

import pytest
from numpy.testing import assert_array_equal

from benchmarks import control
from minn_bms import Log, MinnError, charge, read_log
from minn_bms.cli import main


def test_10_to_80_percent_is_quick_and_does_not_plate():
    result = charge(0.1, 0.8).result
    # PyBaMM restarts at each change of current. `benchmarks.control` replays every second.
    mean_A = Log(result.time_s, result.current_A).on_step(10.0).current_A[1:]
    voltage_V, plating_V = control.plant_of().replay(0.1, mean_A, dt_s=10.0)
    assert result.soc[-1] == pytest.approx(0.8, abs=1e-5)
    assert result.time_s[-1] <= 2900
    assert result.current_A.min() >= -10
    assert plating_V.min() >= 0
    assert voltage_V.max() <= 4.205


@pytest.mark.parametrize(("temperature_C", "dt_s"), [(0, 30), (25, 30), (45, 10)])
def test_long_steps_are_safe_too(temperature_C, dt_s):
    result = charge(0.2, 0.7, temperature_C=temperature_C, dt_s=dt_s).result
    voltage_V, plating_V = control.plant_of().replay(0.2, result.current_A[1:], temperature_C, dt_s)
    assert plating_V.min() >= 0
    assert voltage_V.max() <= 4.205


def test_it_beats_the_best_safe_cc_cv():
    found = charge(0.1, 0.8, dt_s=10)
    assert found.cc_cv.plating_potential_V.min() >= 0.005
    assert found.result.time_s[-1] < 0.8 * found.cc_cv.time_s[-1]


def test_a_charge_that_cannot_finish_says_so():
    result = charge(0.1, 0.9, plating_margin_V=0.15, dt_s=30).result
    assert result.soc[-1] < 0.5
    assert "plating allows under C/100" in result.notes[0]


def test_the_loop_through_the_firmware_gives_the_same_file(tmp_path):
    command = ["charge", "--from", "0.2", "--to", "0.4", "--dt", "30", "--out"]
    host, chip, plot = tmp_path / "host.csv", tmp_path / "chip.csv", tmp_path / "both.png"
    assert main([*command, str(host), "--plot", str(plot)]) == 0
    assert main([*command, str(chip), "--target", "cortex-m4f"]) == 0
    assert chip.read_bytes() == host.read_bytes()
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert_array_equal(read_log(chip).current_A[1:] < 0, True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"to_soc": 0.1}, "must rise"),
        ({"to_soc": 80}, "give 0.8"),
        ({"max_current_A": -5}, "magnitude"),
        ({"plating_margin_V": 5}, "in volts"),
        ({"target": "cortex-m4"}, "Did you mean"),
    ],
)
def test_bad_input_is_explained(given, message):
    with pytest.raises(MinnError, match=message):
        charge(**{"from_soc": 0.2, "to_soc": 0.8} | given)
