"""`identify`: from cycler logs and a datasheet to a trained model of the measured cell."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np

from minn_bms.base.errors import MinnError, check_count
from minn_bms.base.files import PathLike
from minn_bms.base.version import __version__
from minn_bms.cells.cell import Cell
from minn_bms.cells.chemistries import CHEMISTRIES
from minn_bms.fitting.observations import Observer
from minn_bms.fitting.outcome import fitted_parameter
from minn_bms.fitting.records import Record, as_logs, records_of
from minn_bms.fitting.thinning import thinned
from minn_bms.identification import remarks
from minn_bms.identification.circuit import fit_circuit
from minn_bms.identification.coverage import coverage
from minn_bms.identification.finished_cell import finished_cell
from minn_bms.identification.heat_fit import fit_heat
from minn_bms.identification.outcome import Identification
from minn_bms.identification.physics_fit import PhysicsFit, fit_physics
from minn_bms.identification.plating import plating_margin_V
from minn_bms.identification.ranges import narrowed, widened
from minn_bms.identification.scoring import LogScore, score
from minn_bms.identification.survey import survey
from minn_bms.identification.template import rated_cell
from minn_bms.identification.unknowns import Unknowns
from minn_bms.logs import Log
from minn_bms.models.model import Model, Uncertainty
from minn_bms.physics.spectral import Order
from minn_bms.training.loads import Counts
from minn_bms.training.recipe import Effort, Progress, adapt, starting_model
from minn_bms.training.train import stages

# Coarser than `train`'s default, to leave cycles for the correction. The real cell is further off.
_ORDER = Order(anode_nodes=4, separator_nodes=2, cathode_nodes=3, anode_modes=4, cathode_modes=5)
_REST_SHARE = 0.5  # of a log's weight goes by time, and the remainder by the charge moved
_BUSY_STEPS = 14_000  # of all logs together, in the fit of the physics
# The most evaluations after each build of the model, before G_NN is trained and after.
_ROUGH_ROUNDS, _FINE_ROUNDS = (6, 8, 8), (6, 4)
# Less than `train` spends on G_NN, as the logs and not the P2D model have the last word here.
_EFFORT = Effort(Counts(steady=6, pulsed=3, drives=1), iterations=8)


def identify(
    logs: Log | PathLike | Sequence[Log | PathLike],
    *,
    chemistry: str,
    capacity_Ah: float,
    min_voltage_V: float,
    max_voltage_V: float,
    name: str | None = None,
    check: Log | PathLike | Sequence[Log | PathLike] = (),
    seed: int = 0,
    progress: bool = False,
) -> Identification:
    """Makes a model of a real cell from its logs and its datasheet.

    Args:
        logs: Logs of current and voltage, or their files. Any mix of tests will do, and each may
            start in any state. A log without a temperature is taken to be at 25 °C.
        chemistry: The cathode's: "nmc", "nca", "lfp" or "lco". The anode is graphite.
        capacity_Ah: The rated capacity, which also sets 1C.
        min_voltage_V: The datasheet's lower voltage limit.
        max_voltage_V: Its upper limit.
        name: The cell's name in the model. The default is made of the capacity and chemistry.
        check: Logs that are scored and never fitted.
        seed: Repeats a result.
        progress: Show a bar for each stage on standard error.

    Returns:
        The model, its error on each log beside an equivalent circuit's, and advice on more tests.

    Raises:
        MinnError: A log cannot be used, or the datasheet's values cannot be those of its cell.
    """
    rated = rated_cell(chemistry, capacity_Ah, min_voltage_V, max_voltage_V, name)
    seed = check_count("the seed", seed, 0, 2**63 - 1)
    logs, check = as_logs(logs), as_logs(check, fewest=0)
    records = records_of(logs, rated, None, _REST_SHARE)
    _check_apart(records, records_of(check, rated, None))
    found = survey(records, chemistry, rated)
    template = replace(rated, area_m2=rated.area_m2 * found.capacity_Ah / rated.capacity_Ah)
    unknowns = Unknowns(template, found.starts, _hysteretic_side(chemistry, logs))

    with stages(progress) as stage:
        physics, fit = _fitted_physics(unknowns, records, seed, stage)
        socs = list(1 - unknowns.depths_Ah(fit.moved) / physics.cell.capacity_Ah)
        observer = Observer(physics)
        seen = list(map(observer.observe, records, map(observer.rest, socs)))
        rest_V = [(item.bulk_V.cathode - item.bulk_V.anode)[:, 0] for item in seen]
        heat = fit_heat(records, rest_V, rated.nominal_capacity_Ah)
        physics = replace(physics, cell=replace(physics.cell, thermal_mass=heat and heat.mass))

        from minn_bms.fitting.correction import ITERATIONS, train_correction  # loads torch

        tick = stage("training the correction", ITERATIONS)
        correction = train_correction(records, seen, rated.nominal_capacity_Ah, seed, tick)
        model = replace(physics, blocks=(correction,))

        tick = stage("scoring", len(logs) + len(check))
        circuit = fit_circuit(records, socs, physics.cell.capacity_Ah)
        starts = [*(_first_soc(log, records, socs) for log in logs), *[None] * len(check)]
        scored = []
        for log, soc in zip([*logs, *check], starts, strict=True):
            scored.append(score(log, model, physics, circuit, soc))
            tick()

    errors, traces = zip(*scored, strict=True)
    fitted = errors[: len(logs)]
    margin_V = plating_margin_V(records, socs, observer)
    model = replace(
        model,
        trained_range=narrowed(model.trained_range, records, rated.nominal_capacity_Ah),
        uncertainty=Uncertainty(min(_expected_error_V(fitted), 1.0), margin_V),
        provenance=_provenance(chemistry, seed, fitted),
    )
    deviations = np.sqrt(np.diag(fit.covariance))
    return Identification(
        model,
        errors,
        tuple(map(fitted_parameter, unknowns.scalars, fit.moved, deviations)),
        remarks.findings(model, heat, records),
        remarks.advice(coverage(records, socs, model.cell, heat is not None)),
        remarks.notes([*logs, *check], errors),
        template,
        traces,
    )


def _check_apart(fitted: Sequence[Record], check: Sequence[Record]) -> None:
    for unseen in check:
        if any(np.array_equal(unseen.measured_V, item.measured_V) for item in fitted):
            raise MinnError(
                f"{unseen.source} is among the logs to fit, so it cannot check the fit. "
                "Give it in one place only."
            )


def _hysteretic_side(chemistry: str, logs: Sequence[Log]) -> str:
    """Voltage cannot tell. In the cathode, hysteresis leaves the plating potential as it is."""
    has_reference = any(log.plating_potential_V is not None for log in logs)
    return "anode" if has_reference and chemistry != "lfp" else "cathode"


def _fitted_physics(
    unknowns: Unknowns, records: Sequence[Record], seed: int, stage: Progress
) -> tuple[Model, PhysicsFit]:
    """G_NN is trained once the cell is roughly known, and the fit ends with it in place."""
    few = thinned(records, unknowns.template.nominal_capacity_Ah, _BUSY_STEPS)
    model = starting_model(unknowns.template, _ORDER, seed)
    model = replace(model, trained_range=widened(model.trained_range, records))

    def with_cell(base: Model) -> Callable[[Cell], Model]:
        return lambda cell: replace(base, cell=cell)

    tick = stage("fitting the physics", sum(_ROUGH_ROUNDS))
    rough = fit_physics(unknowns, few, with_cell(model), None, _ROUGH_ROUNDS, tick)
    model = adapt(replace(model, cell=finished_cell(unknowns, rough.moved)), seed, stage, _EFFORT)
    tick = stage("refining the physics", sum(_FINE_ROUNDS))
    fine = fit_physics(unknowns, few, with_cell(model), rough.moved, _FINE_ROUNDS, tick)
    return replace(model, cell=finished_cell(unknowns, fine.moved)), fine


def _first_soc(log: Log, records: Sequence[Record], socs: Sequence[float]) -> float:
    """Where the fit starts a log. Its first stretch may be a rest, which has no record."""
    return next(float(soc) for item, soc in zip(records, socs, strict=True) if item.whole is log)


def _expected_error_V(fitted: Sequence[LogScore]) -> float:
    """An estimate for a typical log, on which the network keeps three quarters of its gain."""
    return round(median(0.75 * item.model_V + 0.25 * item.physics_V for item in fitted), 5)


def _provenance(chemistry: str, seed: int, fitted: Sequence[LogScore]) -> dict[str, object]:
    return {
        "generator": f"minn-bms {__version__}",
        "recipe": "identify",
        "seed": seed,
        "template": CHEMISTRIES[chemistry].source,
        "logs": [{"log": Path(item.log).name, "rmse_V": round(item.model_V, 6)} for item in fitted],
    }
