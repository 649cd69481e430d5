from dataclasses import replace

import numpy as np
import pytest

from minn_bms.base.errors import MinnError
from minn_bms.models.variant import Variant
from minn_bms.numerics.arrays.torch_arrays import TorchArrays
from minn_bms.numerics.rosenbrock import METHODS, RODAS4, ROS2, method_named

STIFFNESS = 20.0
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def kaps_rate(x):
    """Kaps' problem, whose solution from (1, 1) is (exp(−2t), exp(−t)) at any stiffness."""
    return np.array([STIFFNESS * (x[1] ** 2 - x[0]) - 2 * x[0], x[0] - x[1] - x[1] ** 2])


def kaps_jacobian(x):
    return np.array([[-STIFFNESS - 2, 2 * STIFFNESS * x[1]], [1, -1 - 2 * x[1]]])


def kaps_orders(method, jacobian):
    errors = []
    for steps in (200, 400, 800):
        x, dt = np.ones(2), 0.5 / steps
        for _ in range(steps):
            inverse = np.linalg.inv(np.eye(2) - method.gamma * dt * jacobian(x))
            x = method.step(kaps_rate, inverse.dot, x, dt)
        errors.append(np.linalg.norm(x - np.exp([-1.0, -0.5])))
    return orders(errors)


def orders(errors):
    """From errors at steps that halve."""
    return -np.diff(np.log2(errors))


@every_method
def test_order_on_an_analytic_problem(method):
    assert kaps_orders(method, kaps_jacobian) == pytest.approx(method.order, abs=0.2)


@every_method
def test_only_w_methods_keep_their_order_with_a_wrong_jacobian(method):
    measured = kaps_orders(method, lambda x: np.diag([-STIFFNESS, 0.0]))
    assert measured == pytest.approx(1 if method.exact_jacobian else method.order, abs=0.2)


@every_method
def test_a_very_stiff_mode_dies_in_one_step(method):
    decay = 1e9
    after = method.step(lambda x: -decay * x, lambda b: b / (1 + method.gamma * decay), 1.0, 1.0)
    assert abs(after) < 1e-7


def battery_after_two_seconds(method, steps):
    """A constant 1C: the input is held over each step, so only a constant one is smooth."""
    xp = TorchArrays()
    minn = Variant.of(None, method.name).minn(xp)
    x = minn.dae.rest_state(xp, xp.constant(0.5))
    for _ in range(steps):
        x, _ = minn.step(x, xp.constant([5.0, 25.0]), 2.0 / steps)
    return x.numpy()


@every_method
@pytest.mark.slow
def test_order_on_the_battery(method):
    # Steps are short enough to resolve the fastest particle mode; ROS2 gets there last. The run
    # is short too, since a spline's third derivative jumps at each knot that the state crosses.
    counts = {"ros1": (8, 16, 32), "ros2": (32, 64, 128), "rodas4": (4, 8, 16)}[method.name]
    exact = battery_after_two_seconds(RODAS4, 48)
    errors = [np.linalg.norm(battery_after_two_seconds(method, n) - exact) for n in counts]
    assert orders(errors) == pytest.approx(method.order, abs=0.25)


def test_a_tableau_checks_itself():
    with pytest.raises(ValueError, match="does not integrate a constant"):
        replace(ROS2, m=(1.0, 1.0))
    with pytest.raises(ValueError, match="lower triangular"):
        replace(ROS2, a=((), ()))


def test_an_unknown_method_gets_a_suggestion():
    with pytest.raises(MinnError, match="Did you mean 'rodas4'"):
        method_named("rodas")
