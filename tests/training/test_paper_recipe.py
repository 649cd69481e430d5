from dataclasses import replace

import numpy as np
import pytest

from minn_bms import Log, Model, Status, export_model, simulate
from minn_bms.cells.lg_m50 import LG_M50
from minn_bms.numerics.arrays.torch_arrays import one_thread
from minn_bms.running.accuracy import rms
from minn_bms.training import paper_recipe


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "model.json"
    with pytest.MonkeyPatch.context() as patch, one_thread():
        patch.setattr(paper_recipe, "WARM_START", replace(paper_recipe.WARM_START, iterations=400))
        short = replace(paper_recipe.THROUGH_SOLVER, iterations=3, roll_outs=1, learning_rate=1e-5)
        patch.setattr(paper_recipe, "THROUGH_SOLVER", short)
        paper_recipe.paper_recipe(LG_M50, paper_recipe.ORDER, 0, lambda *_: lambda: None).save(path)
    return Model.load(path)


def test_it_is_as_published(model):
    current_A, dt_s = paper_recipe.sinusoid(LG_M50)
    assert (len(current_A) + 1, len(current_A) * dt_s) == (49, pytest.approx(2))
    assert np.abs(current_A).max() == pytest.approx(LG_M50.nominal_capacity_Ah)
    assert (model.order.states, model.method) == (82, "rodas4")
    assert len(model.network.perceptrons["flux"]) == 3 + 1


def test_it_follows_a_load_near_its_training_and_flags_the_rest(model):
    log = Log([0, 10, 20], [0, 4, -4])
    found = simulate(log, model, soc=0.3)
    assert rms(found.voltage_V - simulate(log, soc=0.3).voltage_V) < 5e-3
    assert found.status[0] == 0
    assert found.status[10] == Status.OUTSIDE_TRAINED_RANGE


@pytest.mark.slow
def test_it_exports_like_any_other_model(model, tmp_path):
    manifest = export_model(tmp_path, model)
    assert {"c/minn.h", "onnx/g_nn.onnx", "onnx/rhs.onnx"} <= manifest["sha256"].keys()
    assert manifest["errors_against_torch"]["c"]["voltage_max_error_V"] < 1e-4
