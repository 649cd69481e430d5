"""The compiled C, through `simulate` and `Simulator`."""

from dataclasses import astuple

import numpy as np
import pytest
from places import REFERENCE

from minn_bms import Log, Model, Simulator, Status, read_log, simulate
from minn_bms.logs.driving import drive_cycle, pulse_cycle
from minn_bms.numerics.rosenbrock import METHODS
from minn_bms.physics.spectral import element

MODEL = Model.load()
CELL = MODEL.cell
ONE_C_A = CELL.nominal_capacity_Ah
HOUR_S, DAY_S = 3600, 86400
REFUSED = Status.BAD_INPUT | Status.NOT_FINITE
every_method = pytest.mark.parametrize("method", METHODS)


def held(*stages):
    """A log of (current, duration) stages."""
    current_A, duration_s = np.transpose(stages)
    return Log(np.append(0, np.cumsum(duration_s)), np.append(0, current_A))


def then_rest(log, duration_s):
    return Log(np.append(log.time_s, log.time_s[-1] + duration_s), np.append(log.current_A, 0))


def is_finite(outputs):
    return np.isfinite([outputs.voltage_V, outputs.soc, outputs.plating_potential_V]).all()


def layer_mean(profile):
    return profile @ element(profile.shape[-1]).weights


@every_method
def test_order_of_convergence(method):
    """At a constant 1C: the input is held over each step, so only a constant one is smooth."""

    def interior(method, steps):
        cell = Simulator(soc=0.5, dt_s=2 / steps, method=method, precision="f64")
        for _ in range(steps):
            cell.step(ONE_C_A)
        at = cell.profiles()
        return np.concatenate(
            [at.electrolyte_mol_m3, at.anode_surface_mol_m3, at.cathode_surface_mol_m3]
        )

    # Each method shows its order once its steps resolve the fastest particle mode.
    coarsest = {"ros1": 64, "ros2": 128, "rodas4": 4}[method]
    exact = interior("rodas4", 512)
    errors = [np.linalg.norm(interior(method, coarsest * k) - exact) for k in (1, 2, 4)]
    assert -np.diff(np.log2(errors)) == pytest.approx(METHODS[method].order, abs=0.25)


@every_method
def test_lithium_is_conserved_in_the_electrolyte(method):
    log = then_rest(pulse_cycle(2 * ONE_C_A, 2000), 600)
    salt = simulate(log, soc=0.9, method=method, profiles=True).profiles.electrolyte_mol_m3
    anode, cathode = MODEL.order.anode_nodes, MODEL.order.cathode_nodes
    parts = salt[:, :anode], salt[:, anode - 1 : 1 - cathode], salt[:, -cathode:]
    total = sum(
        layer.porosity * layer.thickness_m * layer_mean(part)
        for layer, part in zip((CELL.anode, CELL.separator, CELL.cathode), parts, strict=True)
    )
    assert np.ptp(salt) > CELL.electrolyte.concentration_mol_m3 / 2
    assert np.abs(total / total[0] - 1).max() < 1e-5


@every_method
def test_lithium_is_conserved_in_the_solid(method):
    # After a long rest, each particle's surface shows its mean.
    log = pulse_cycle(2 * ONE_C_A, 2000)
    rested = then_rest(log, 8 * HOUR_S)
    at = simulate(rested, soc=0.9, dt_s=4, method=method, profiles=True).profiles
    for electrode, surface, sign in (
        (CELL.anode, at.anode_surface_mol_m3, -1),
        (CELL.cathode, at.cathode_surface_mol_m3, 1),
    ):
        change = layer_mean(surface[-1] - surface[0]) / electrode.max_concentration_mol_m3
        gained_C = change * electrode.capacity_C(CELL.area_m2)
        assert gained_C == pytest.approx(sign * log.current_A.sum(), rel=1e-5)


def test_a_trickle_at_short_steps_keeps_the_coulomb_count():
    soc = simulate(held((0.01, DAY_S)), soc=0.9, dt_s=0.1).soc
    assert soc[0] - soc[-1] == pytest.approx(0.01 * 24 / CELL.capacity_Ah, rel=0.005)


@pytest.mark.parametrize("soc", [0.05, 0.5, 1.0])
def test_a_week_at_rest_keeps_the_voltage(soc):
    result = simulate(held((0, 7 * DAY_S)), soc=soc)
    assert np.ptp(result.voltage_V) < 1e-4
    assert not result.status.any()


def test_a_week_at_rest_keeps_the_voltage_after_a_load_has_relaxed():
    result = simulate(held((ONE_C_A, 1200), (0, 8 * DAY_S)), soc=0.9)
    assert np.ptp(result.voltage_V[-7 * DAY_S :]) < 1e-4
    assert not result.status.any()


@pytest.fixture(
    params=["drive", "pulse", "m50-drive-5c.csv", "m50-drive-cold.csv", "m50-us06-5c.csv"]
)
def cycle(request):
    """A log, and the SOC that it starts from."""
    if made_up := {"drive": drive_cycle, "pulse": pulse_cycle}.get(request.param):
        return made_up((5 if made_up is drive_cycle else 4) * ONE_C_A), 0.9
    path = REFERENCE / request.param
    if "us06" in path.name:  # Its current is other people's data.
        path = request.getfixturevalue("shared") / "reference" / path.name
    return read_log(path), np.loadtxt(path, delimiter=",", skiprows=1, usecols=4)[0]


@pytest.mark.parametrize("dt_s", [0.01, 0.1, 1, 2, 5, 10])
def test_steps_are_stable_on_drive_cycles(cycle, dt_s):
    log, soc = cycle
    result = simulate(log, soc=soc, dt_s=dt_s)
    # The same held currents, in shorter steps.
    parts = max(10, round(dt_s / 0.1)) if dt_s > 0.01 else 2
    temperature_C = np.append(result.temperature_C[0], np.repeat(result.temperature_C[1:], parts))
    current_A = np.append(result.current_A[0], np.repeat(result.current_A[1:], parts))
    fine_log = Log(np.arange(len(current_A)) * dt_s / parts, current_A, temperature_C=temperature_C)
    fine = simulate(fine_log, soc=soc, dt_s=dt_s / parts)
    error_V = result.voltage_V - fine.voltage_V[::parts]
    assert not (result.status & REFUSED).any()
    assert np.sqrt(np.mean(error_V**2)) < 0.01
    assert np.abs(error_V).max() < 0.05
    assert result.soc == pytest.approx(fine.soc[::parts], abs=1e-5)


ABUSES = {
    "50 A charge from empty": (held((-50, 600)), 0.0, 25, Status.VOLTAGE_HIGH),
    "past empty": (held((ONE_C_A, 1200)), 0.1, 25, Status.VOLTAGE_LOW),
    "sustained 3C": (held((3 * ONE_C_A, 1200)), 1.0, 25, Status.ELECTROLYTE_DEPLETED),
    "-30 degC": (drive_cycle(3 * ONE_C_A), 0.8, -30, Status.OUTSIDE_TRAINED_RANGE),
}


@every_method
@pytest.mark.parametrize("abuse", ABUSES)
def test_abuse_gives_finite_outputs_and_a_status(abuse, method):
    log, soc, temperature_C, flag = ABUSES[abuse]
    result = simulate(log, soc=soc, temperature_C=temperature_C, method=method)
    assert is_finite(result)
    assert (result.status & flag).any()
    assert result.status[-1] != 0


@every_method
@pytest.mark.parametrize("duration_s", [600, 1000])
def test_the_model_is_usable_after_3c_and_a_rest(method, duration_s):
    probe = ONE_C_A / 2, 60
    abused = simulate(held((3 * ONE_C_A, duration_s), (0, 4 * HOUR_S), probe), method=method)
    soc = 1 - 3 * ONE_C_A * duration_s / HOUR_S / CELL.capacity_Ah
    fresh = simulate(held(probe), soc=soc, method=method)
    assert abused.status[duration_s] != 0
    assert not abused.status[-len(fresh) :].any()
    assert abused.soc[-len(fresh) :] == pytest.approx(fresh.soc, abs=1e-4)
    assert abused.voltage_V[-len(fresh) :] == pytest.approx(fresh.voltage_V, abs=4e-3)


@every_method
def test_c_and_torch_agree(method):
    pulses = held((-ONE_C_A, 3), (4 * ONE_C_A, 20), (0, 5), (7 * ONE_C_A, 2), (1e5, 1), (1, 9))
    c, torch = (simulate(pulses, soc=0.98, method=method, backend=name) for name in ("c", "torch"))
    assert c.voltage_V == pytest.approx(torch.voltage_V, abs=1e-4)
    assert c.plating_potential_V == pytest.approx(torch.plating_potential_V, abs=1e-4)
    assert c.soc == pytest.approx(torch.soc, abs=1e-6)
    assert c.status.tolist() == torch.status.tolist()
    assert set(c.status) >= {0, Status.VOLTAGE_HIGH, Status.BAD_INPUT}


@every_method
@pytest.mark.parametrize("wild", [False, True], ids=["in-range", "wild"])
def test_random_inputs_never_give_an_output_that_is_not_finite(method, wild):
    random, span = np.random.default_rng(0), MODEL.trained_range

    def inputs():
        if not wild:
            current_A = random.uniform(span.min_current_A, span.max_current_A)
            return current_A, random.uniform(span.min_temperature_C, span.max_temperature_C)
        pair = [random.choice([-1, 1]) * 10 ** random.uniform(-3, 3.3), random.uniform(-90, 160)]
        if random.random() < 0.1:
            pair[random.integers(2)] = random.choice([np.nan, np.inf, -np.inf, 1e300, 1e-42])
        return pair

    for _ in range(20):
        cell = Simulator(soc=random.random(), dt_s=10 ** random.uniform(-2, 1.77), method=method)
        for _ in range(30):
            current_A, temperature_C = inputs()
            for _ in range(random.integers(1, 8)):
                before, after = cell.outputs, cell.step(current_A, temperature_C)
                assert is_finite(after)
                assert wild or Status.BAD_INPUT not in after.status
                if after.status.refused:
                    assert astuple(after)[:3] == astuple(before)[:3]
            assert all(np.isfinite(values).all() for values in vars(cell.profiles()).values())
