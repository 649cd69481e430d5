"""`profile` on a microcontroller, and the budgets that the default model keeps."""

import json
import re
from dataclasses import asdict

import pytest

import minn_bms
from minn_bms.cli import main
from minn_bms.firmware_sim.targets import TARGETS

PROFILE = ["profile", "--target", "cortex-m4f"]
BUDGETS = {
    "cycles_estimate_max": 11_000,
    "flash_bytes": 48 * 1024,
    "stack_bytes": 768,
    "state_bytes": 320,
    "workspace_bytes": 4 * 1024,
}


@pytest.fixture(scope="module")
def found():
    return minn_bms.profile(target="cortex-m4f")


@pytest.mark.parametrize(("figure", "budget"), BUDGETS.items())
def test_the_default_model_keeps_its_budget(found, figure, budget):
    assert 0 < getattr(found, figure) <= budget


def test_the_figures_agree_with_each_other(found):
    assert found.steps > 800
    assert found.instructions_median <= found.instructions_max < found.cycles_estimate_max
    assert found.step_us_estimate_max == pytest.approx(found.cycles_estimate_max / 168, abs=0.006)
    assert found.cells_per_second_estimate == 168_000_000 // found.cycles_estimate_max
    assert sum(f.cycles_estimate for f in found.functions) == found.cycles_estimate_max
    assert sum(function.flash_bytes for function in found.functions) < found.flash_bytes
    names = {function.name for function in found.functions}
    assert {"minn_step", "minn_read_outputs"} <= names
    assert "bms_task" not in names


def test_the_optional_parts_keep_their_budgets(found):
    estimated, limits, pack = found.parts
    step = found.cycles_estimate_max
    assert step < estimated.cycles_estimate_max <= step + 3_500
    assert limits.cycles_estimate_max <= 300_000
    assert pack.cpu_percent_estimate <= 2
    assert pack.ram_bytes <= 48 * 1024
    assert all(part.name in str(found) for part in found.parts)


def test_the_table_tells_counts_from_estimates(found):
    for text in ("instructions (exact)", "cycles (estimate)", "The estimate assumes"):
        assert text in str(found)
    assert f"{found.instructions_max:,}" in str(found)


def test_the_stack_is_also_given_for_each_call_and_without_optimisation(found):
    calls = {call.name: call for call in found.calls}
    assert calls.keys() >= {"minn_init_soc", "minn_step"}
    assert calls["minn_step"].stack_bytes == found.stack_bytes
    assert calls["minn_step"].stack_bytes_unoptimised == found.stack_bytes_unoptimised
    assert found.stack_bytes_unoptimised > 1.5 * found.stack_bytes
    # The estimator and the limits step the cell from frames of their own.
    assert found.calls[0].stack_bytes_unoptimised > found.stack_bytes_unoptimised
    assert re.search(rf"at -O0 +{found.stack_bytes_unoptimised:,}\n", str(found))


def test_only_a_core_with_its_own_timings_is_timed():
    timed = {name: target.core.timings for name, target in TARGETS.items() if target.is_timed}
    assert timed == {"cortex-m4f": "Cortex-M4", "rv32imafc": "CV32E40P"}


@pytest.mark.slow
def test_a_core_without_timings_keeps_every_key_and_shows_no_estimate(found):
    untimed = minn_bms.profile(target="cortex-r5f")
    figures = asdict(untimed)
    assert figures.keys() == asdict(found).keys()
    for record in (figures, *figures["functions"], *figures["parts"]):
        assert {value for key, value in record.items() if "estimate" in key} == {None}
    assert untimed.instructions_max == pytest.approx(found.instructions_max, rel=0.2)
    assert "(estimate)" not in str(untimed)
    assert "no cycles are estimated" in str(untimed)


def test_json_is_all_that_is_printed_and_is_the_same_each_time(found, capsys):
    assert main([*PROFILE, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads(json.dumps(asdict(found)))
    assert printed.keys() >= {
        *BUDGETS,
        "instructions_max",
        "target",
        "compiler",
        "clock_Hz",
        "steps",
        "instructions_median",
        "cycles_estimate_median",
        "cycle_assumptions",
        "step_us_estimate_max",
        "cells_per_second_estimate",
        "functions",
    }
    function = printed["functions"][0]
    assert function.keys() == {"name", "instructions", "cycles_estimate", "flash_bytes"}


@pytest.mark.parametrize(("margin_us", "status"), [(0, 0), (-0.01, 1)])
def test_the_budget_sets_the_exit_status(found, margin_us, status, monkeypatch, capsys):
    monkeypatch.setattr(minn_bms, "profile", lambda *_, **__: found)
    assert main([*PROFILE, "--budget-us", str(found.step_us_estimate_max + margin_us)]) == status
    printed = capsys.readouterr()
    assert printed.out == f"{found}\n"
    assert ("over the budget" in printed.err) == bool(status)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--target cortex-m3", "unknown target"),
        ("--target cortex-m4f --cc no-such-gcc", "there is no program"),
        ("--target cortex-m4f --clock-mhz -1", "the clock"),
        ("--target x86", "on that machine itself"),
        ("--target cortex-m33 --budget-us 100", "there is none for cortex-m33"),
        ("--wait-states 3", "Name one with --target"),
        ("--clock-mhz 80", "Name one with --target"),
    ],
)
def test_a_bad_option_exits_2(options, message, capsys):
    assert main(["profile", *options.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert printed.out == ""
