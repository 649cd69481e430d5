"""Records that each release wrote are restored by today's code.

records/version-N.json holds them, with what that release showed. Their cells are aged, so only a
restore that keeps the ageing gives the later voltage. records/lg-m50.json is the model that release
0.1.0 shipped.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from c_tools import PROGRAMS, link, run

from minn_bms import Estimator, Health, Status
from minn_bms.base.files import write_tree
from minn_bms.export.c_bundle import c_bundle
from minn_bms.models.variant import Variant

HERE = Path(__file__).parent
CASES = json.loads((HERE / "records" / "version-1.json").read_text("utf-8"))
OLD_SHIPPED = HERE / "records" / "lg-m50.json"
SAME_MODEL_V = 1e-4


def named(case):
    return f"{Path(case['model']).stem}-{case['precision']}-{case['writer']}"


def through_python(record, model, precision):
    """What the record holds, and the voltage after 60 s at 4 A."""
    estimator = Estimator(model, precision=precision)
    estimator.restore(record)
    now = estimator.outputs
    saved = now.voltage_V, now.soc, now.soc_std, now.current_bias_A, now.voltage_offset_V
    return saved, [estimator.step(4.0, None) for _ in range(60)][-1].voltage_V


@pytest.fixture(scope="module")
def released_program(tmp_path_factory):
    @cache
    def build(model, precision):
        folder = tmp_path_factory.mktemp("released")
        files = c_bundle(Variant.of(model, precision=precision))
        del files["minn_self_test.c"]
        write_tree(folder, files)
        return link(PROGRAMS / "released_program.c", folder, folder, *folder.glob("*.c"))

    return build


def through_c(program, record, folder):
    (folder / "record").write_bytes(record)
    saved, later = np.loadtxt(run(program, "restore", folder / "record").splitlines())
    return saved, later[0]


def check(case, saved, later_V, tolerance_V):
    assert saved[0] == pytest.approx(case["saved"][0], abs=tolerance_V)
    np.testing.assert_allclose(saved[1:], case["saved"][1:], atol=1e-6)
    assert later_V == pytest.approx(case["voltage_V_after_60_s_at_4_A"], abs=tolerance_V)


@pytest.mark.parametrize("case", CASES, ids=named)
def test_a_later_export_of_the_same_model_restores_it(case, released_program, tmp_path):
    record, model = bytes.fromhex(case["record"]), HERE / case["model"]
    program = released_program(model, case["precision"])
    check(case, *through_python(record, model, case["precision"]), SAME_MODEL_V)
    check(case, *through_c(program, record, tmp_path), SAME_MODEL_V)


@pytest.mark.parametrize("case", [c for c in CASES if "lg-m50" in c["model"]], ids=named)
def test_todays_shipped_model_takes_over_the_released_ones(case, released_program, tmp_path):
    record, precision = bytes.fromhex(case["record"]), case["precision"]
    program = released_program(None, precision)
    for saved, _ in through_python(record, None, precision), through_c(program, record, tmp_path):
        np.testing.assert_allclose(saved, case["saved"], atol=1e-6)

    # Another model has other states, so the two agree only once the gradients have faded.
    old, new = (Estimator(m, precision=precision, track_ageing=True) for m in (OLD_SHIPPED, None))
    for estimator in (old, new):
        estimator.restore(record, off_s=3600)
    assert new.health.capacity_Ah == pytest.approx(old.health.capacity_Ah, rel=1e-3)
    assert new.health.resistance_growth_ohm == old.health.resistance_growth_ohm > 0
    assert new.step(4.0, None).voltage_V == pytest.approx(old.step(4.0, None).voltage_V, abs=0.004)


def test_a_released_program_restores_what_it_saves_today(released_program, tmp_path):
    program, path = released_program(None, "f32"), tmp_path / "record"
    assert run(program, "save", path) == run(program, "restore", path).splitlines(True)[0]


def test_a_record_of_version_2_keeps_its_tracker_and_its_fault():
    case = json.loads((HERE / "records" / "version-2.json").read_text("utf-8"))
    record, model = bytes.fromhex(case["record"]), HERE / case["model"]
    check(case, *through_python(record, model, "f32"), SAME_MODEL_V)
    estimator = Estimator(model, track_ageing=True)
    estimator.restore(record)
    assert estimator.health == Health(**case["health"])
    assert Status.VOLTAGE_FAULT in estimator.step(4.0, None).status
