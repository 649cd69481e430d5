"""The three sizes against their budgets, and what training buys over Newton's method."""

from dataclasses import replace

import numpy as np
import pytest
from places import REFERENCE

from benchmarks.tradeoffs import trace_errors_mV
from minn_bms import Log, MinnError, Model, Order, simulate, train
from minn_bms.cells.lg_m50 import LG_M50
from minn_bms.firmware_sim.build import Task
from minn_bms.firmware_sim.target_profile import profile_target
from minn_bms.firmware_sim.targets import TARGETS
from minn_bms.models.variant import Variant
from minn_bms.training.ensemble import Ensemble
from minn_bms.training.recipe import default_recipe, starting_model
from minn_bms.training.train import SIZES


@pytest.fixture(scope="module")
def small():
    return default_recipe(LG_M50, SIZES["small"], seed=0)


def worst_mV(model):
    return np.max([trace_errors_mV(model, "ros1", path) for path in REFERENCE.glob("m50-*.csv")])


def cost(model):
    return profile_target(Task(Variant.of(model), 1.0), TARGETS["cortex-m4f"], None)


@pytest.mark.slow
def test_the_small_size_keeps_its_budget(small):
    found = cost(small)
    assert found.cycles_estimate_max <= 6_000
    assert found.flash_bytes <= 14 * 1024
    assert worst_mV(small) <= 8


def test_the_default_size_keeps_its_budget():
    shipped = Model.load()
    found = cost(shipped)
    assert shipped.order == SIZES["default"]
    assert found.cycles_estimate_max <= 11_000
    assert found.flash_bytes <= 24 * 1024


def test_the_fine_size_keeps_its_budget_of_cycles():
    # Training changes numbers and no code. `benchmarks.tradeoffs` measures this size's error.
    assert cost(starting_model(LG_M50, SIZES["fine"])).cycles_estimate_max <= 22_000


@pytest.mark.slow
def test_training_more_than_halves_the_error_of_newtons_method(small):
    for model in (small, Model.load()):
        assert worst_mV(model) < worst_mV(starting_model(LG_M50, model.order)) / 2


@pytest.mark.slow
def test_training_runs_the_step_that_is_exported(small):
    ensemble, inputs = Ensemble(small), np.repeat([[20.0, 10.0], [-10.0, 10.0]], 20, axis=0)
    trials = np.array([ensemble.unknowns.start, ensemble.unknowns.start + 0.05])
    found = ensemble.run(trials, ensemble.rest(0.6), inputs).voltage_V
    for trial, voltage_V in zip(trials, found.T, strict=True):
        model = replace(small, network=ensemble.unknowns.network(trial))
        exported = simulate(Log([0, 20, 40], [0, 20, -10]), model, soc=0.6, temperature_C=10)
        np.testing.assert_allclose(voltage_V, exported.voltage_V[1:], atol=2e-5)
    assert np.ptp(found, axis=1).max() > 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": "smal"}, "Did you mean 'small'"),
        ({"size": "fine", "order": Order()}, "cannot be combined"),
        ({"size": "small", "recipe": "paper"}, "cannot be combined"),
    ],
)
def test_a_bad_size_is_refused(options, message):
    with pytest.raises(MinnError, match=message):
        train(**options)
