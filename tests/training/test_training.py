from functools import partial
from importlib import import_module

import numpy as np
import pytest
import torch

from minn_bms import Log, MinnError, Model, Order, train
from minn_bms.cells.cell import Ageing
from minn_bms.cells.lg_m50 import LG_M50
from minn_bms.cli import main
from minn_bms.numerics.arrays.torch_arrays import TorchArrays
from minn_bms.numerics.rosenbrock import ROS1
from minn_bms.physics.battery import BatteryDae, BatteryMinn
from minn_bms.physics.network import GatedFlux
from minn_bms.running.accuracy import Trial
from minn_bms.training import recipe
from minn_bms.training.loads import Counts
from minn_bms.training.minn_loss import Experiments, Schedule, roll_out, train_through_solver
from minn_bms.training.perceptrons import new_layers
from minn_bms.training.virtual_lab import measure

# Long enough for the flux to be far from uniform, so that there is something to learn.
STEPS, STEP_S = 12, 5.0


@pytest.fixture
def _tiny_recipe(monkeypatch):
    monkeypatch.setattr(recipe, "THOROUGH", recipe.Effort(Counts(1, 0, 0), 2))
    trial = Trial("a short pulse", Log([0, 3], [0, 5]), 0.5, 25)
    monkeypatch.setattr(import_module("minn_bms.training.train"), "trials", lambda _: [trial])


def weights_of(model):
    return np.concatenate(
        [layer.ravel() for layers in model.network.perceptrons.values() for layer in layers]
    )


def untrained():
    order = Order()
    generator = torch.Generator().manual_seed(0)
    layers = new_layers(GatedFlux.shapes(order), (4,), generator)
    dae = BatteryDae(LG_M50, order, Ageing())
    minn = BatteryMinn(TorchArrays(torch.float32), dae, partial(GatedFlux, layers=layers), ROS1)
    return minn, [layer for perceptron in layers.values() for layer in perceptron]


@pytest.fixture(scope="module")
def experiments():
    soc = np.array([[0.3], [0.8]])
    inputs = np.repeat([[[-12.0, 25.0]], [[12.0, 25.0]]], STEPS, axis=1)
    outputs = torch.from_numpy(measure(LG_M50, soc, inputs, STEP_S, lambda: None)).float()
    minn, _ = untrained()
    start = minn.dae.rest_state(minn.xp, minn.xp.constant(soc))
    return Experiments(start, minn.xp.constant(inputs), outputs, torch.full((3,), 0.01), STEP_S)


def losses_after(iterations, experiments, **settings):
    """Each window is a whole run, so that losses are comparable."""
    schedule = Schedule(iterations, 2e-2, batch=0, window_steps=STEPS, **settings)
    generator = torch.Generator().manual_seed(0)
    return train_through_solver(*untrained(), experiments, None, schedule, generator, lambda: None)


@pytest.mark.usefixtures("_tiny_recipe")
def test_the_seed_decides_the_weights_in_the_library_and_the_command(tmp_path, capsys):
    assert main(["train", "--seed", "7", "--out", str(tmp_path / "model.json")]) == 0
    printed = capsys.readouterr()
    assert "uniform flux" in printed.out
    assert "a short pulse" in printed.out
    assert "training through the solver" in printed.err

    saved = Model.load(tmp_path / "model.json")
    np.testing.assert_array_equal(weights_of(train(seed=7)), weights_of(saved))
    assert not np.allclose(weights_of(train(seed=8)), weights_of(saved), atol=0.01)
    assert (saved.provenance["seed"], saved.provenance["recipe"]) == (7, "default")


def test_the_multiplier_rises_by_steepest_ascent(experiments):
    first, second = (losses_after(n, experiments, multiplier=2, ascent_rate=0.5) for n in (1, 2))
    assert 2 < first.multiplier < second.multiplier
    assert first.multiplier == pytest.approx(2 + 0.5 * first.residual)
    assert second.multiplier == pytest.approx(first.multiplier + 0.5 * second.residual)


@pytest.mark.slow
def test_the_loss_falls_from_random_weights(experiments):
    before, after = losses_after(1, experiments), losses_after(40, experiments)
    # At the first λ, which is 1. L_y alone need not fall: a root of g has the mesh's error.
    assert after.output + after.residual < (before.output + before.residual) / 2
    assert after.residual < before.residual / 2


@pytest.mark.slow
def test_measured_outputs_alone_can_train(experiments):
    before, after = (losses_after(n, experiments, multiplier=0, ascent_rate=0) for n in (1, 30))
    assert after.output < before.output / 2


def test_the_gradient_reaches_every_layer_through_the_solver(experiments):
    # A state depends on the weights only by way of the steps that led to it.
    minn, weights = untrained()
    states, _ = roll_out(minn, experiments.start, experiments.inputs, experiments.dt)
    for gradient in torch.autograd.grad(states[:, -1].square().sum(), weights):
        assert gradient.isfinite().all()
        assert gradient.abs().max() > 0


def test_a_loss_that_is_not_finite_stops_training(experiments):
    with pytest.raises(MinnError, match="diverged"):
        losses_after(1, experiments._replace(output_scale=torch.zeros(3)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"seed": seed}, "seed must be a whole number") for seed in (-1, 2**63, 1.5, "1", True)),
        ({"recipe": "defualt"}, "Did you mean 'default'"),
        ({"cell": "lg-m5"}, "lg-m50"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(MinnError, match=message):
        train(**options)
