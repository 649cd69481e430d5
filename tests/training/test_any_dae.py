import runpy

import casadi
import numpy as np
import onnxruntime
import pytest
from c_tools import run, tool
from places import ROOT

from minn_bms import Dae, LearnedDae, MinnError, solve_dae, train_dae


class Decay(Dae):
    """x' = -z with z = u·x, so that x = exp(-u·t)."""

    algebraics = 1

    def f(self, xp, x, z, u):
        return -z

    def g(self, xp, x, z, u):
        return z - u * x

    def y(self, xp, x, z, u):
        return x


@pytest.mark.slow
def test_the_example_learns_a_species_that_it_never_measured():
    assert runpy.run_path(str(ROOT / "examples/robertson.py"))["main"]() < 0.03


def test_idas_gives_the_exact_solution():
    found = solve_dae(Decay(), [1.0], np.full((10, 1), 2.0), 0.1)
    np.testing.assert_allclose(found[:, 0], np.exp(-0.2 * np.arange(1, 11)), atol=2e-5)


def test_a_seed_gives_the_same_network_and_gaps_are_allowed():
    inputs = np.ones((1, 4, 1))
    outputs = solve_dae(Decay(), [1.0], inputs[0], 0.1)[None]
    outputs[0, 1] = np.nan
    first, again, other = (
        train_dae(Decay(), [[1.0]], inputs, outputs, 0.1, iterations=2, seed=seed).layers[0]
        for seed in (0, 0, 1)
    )
    assert np.isfinite(first).all()
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"x0": [1.0]}, "x0 must be an array"),
        ({"x0": [[1.0, 2.0]]}, "f must have the shape"),
        ({"inputs": np.ones((1, 3, 1))}, "as many runs"),
        ({"outputs": np.ones((1, 4, 2))}, "more columns"),
        ({"outputs": np.full((1, 4, 1), np.nan)}, "finite"),
        ({"dt": 0}, "dt must be"),
    ],
)
def test_bad_arguments_are_named(change, cause):
    good = {"x0": [[1.0]], "inputs": np.ones((1, 4, 1)), "outputs": np.ones((1, 4, 1)), "dt": 0.1}
    with pytest.raises(MinnError, match=cause):
        train_dae(Decay(), **good | change)


class Pendulum(Dae):
    """Two states and two inputs, with a friction z that uses every method of `xp`."""

    algebraics = 1

    def f(self, xp, x, z, u):
        return xp.concat([x[:, 1:2], u[:, 0:1] - xp.asinh(x[:, 0:1]) - z])

    def g(self, xp, x, z, u):
        return z - u[:, 1:2] * xp.clip(x[:, 1:2], -2.0, 2.0)

    def y(self, xp, x, z, u):
        return xp.concat([xp.log(1.0 + xp.exp(x)), xp.sqrt(1.0 + z * z)])


def test_the_exports_of_a_learned_dae_match_its_simulation(tmp_path):
    x0, inputs = [0.5, -0.2], np.random.default_rng(0).uniform(0.2, 1, (6, 2))
    outputs = solve_dae(Pendulum(), x0, inputs, 0.3)
    learned = train_dae(Pendulum(), [x0], [inputs], [outputs], 0.3, iterations=3)
    learned.export(tmp_path)
    wanted, folder = learned.simulate(x0, inputs, 0.3), tmp_path / "casadi"

    run(tool("gcc"), "-shared", "-fPIC", "step.c", "-o", "step.so", "-lm", cwd=folder)
    for step in (
        learned.casadi_functions()["step"],
        casadi.Function.load(str(folder / "step.casadi")),
        casadi.external("step", str(folder / "step.so")),
    ):
        found = step.mapaccum(len(inputs))(state=x0, inputs=inputs.T, dt=0.3)
        np.testing.assert_allclose(found["outputs"].full().T, wanted, atol=1e-10)

    states = found["next_state"].full()
    feed = {"state": states.T.astype(np.float32), "inputs": inputs.astype(np.float32)}
    for name, function in learned.casadi_functions().items():
        if name != "step":
            session = onnxruntime.InferenceSession(tmp_path / f"onnx/{name}.onnx")
            for port, value in function(state=states, inputs=inputs.T).items():
                np.testing.assert_allclose(session.run([port], feed)[0], value.full().T, atol=1e-5)


def test_equations_that_cannot_be_exported_are_refused_and_nothing_is_written(tmp_path):
    class Squared(Decay):
        def y(self, xp, x, z, u):
            return x**2

    with pytest.raises(MinnError, match="cannot be exported"):
        LearnedDae(Squared(), (np.ones((3, 1)),), states=1).export(tmp_path)
    with pytest.raises(MinnError, match="length of x"):
        LearnedDae(Decay(), (np.ones((3, 1)),)).export(tmp_path)
    assert not list(tmp_path.iterdir())
