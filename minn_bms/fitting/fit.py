"""`fit`: adjusts a model to measured logs."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from minn_bms.base.files import PathLike
from minn_bms.base.progress import bar
from minn_bms.fitting.misfit import LogError, Overlay
from minn_bms.fitting.observations import Observer
from minn_bms.fitting.outcome import Fit, FittedParameter, fitted_parameter
from minn_bms.fitting.parameters import AGEING, DEFAULT, Parameter, choose, held_near_start
from minn_bms.fitting.records import Record, as_logs, records_of
from minn_bms.fitting.replay import Replay
from minn_bms.fitting.solver import PASS_ITERATIONS, Solution, solve
from minn_bms.logs import Log
from minn_bms.models.model import Model
from minn_bms.models.variant import Variant
from minn_bms.numerics.arrays import Floats
from minn_bms.physics.correction import Correction
from minn_bms.running.residuals import voltage_rmse_V
from minn_bms.running.simulation import simulate
from minn_bms.running.start import check_soc

_POOR_FIT_V = 0.05
_HARMLESS_V = 5e-4
_LEAST_LEAD_S = 1.0
_TELLING_SPAN_K = 10.0  # between the temperatures at which logs start
_WORST_ERROR_V = 1.0  # once a model has run empty, its voltage means nothing


def fit(
    logs: Log | PathLike | Sequence[Log | PathLike],
    model: Model | PathLike | None = None,
    *,
    parameters: Sequence[str] | None = None,
    ageing: bool = False,
    network: bool = False,
    correction: bool = False,
    soc: float | None = None,
    temperature_C: float | None = None,
    progress: bool = False,
) -> Fit:
    """Adjusts a model to the logs' voltage, and to their plating potential if they have one.

    Args:
        logs: Logs, or their files. Each starts relaxed or under a steady current.
        model: A `Model`, or its file. The default is the LG M50.
        parameters: The names of those to adjust. docs/fitting.md lists them, and the default.
        ageing: Find the four fields of `Ageing`, and by default nothing else.
        network: Then train G_NN on the logs too.
        correction: Then train a correction network on the error that remains. It replaces any
            that the model had.
        soc: Where every log starts. The default is what its first voltage implies.
        temperature_C: The cell's temperature. The default is each log's column, else 25.
        progress: Show a bar on standard error.

    Returns:
        The fitted model, each log's error before and after, and each parameter's change.
    """
    model, soc = Variant.of(model).model, None if soc is None else check_soc(soc)
    names = (() if ageing else DEFAULT) if parameters is None else parameters
    names = [*([names] if isinstance(names, str) else names), *AGEING * ageing]
    chosen = choose(model, names) if names or not (network or correction) else []
    read = as_logs(logs)
    records = records_of(read, model.cell, temperature_C)

    if np.ptp([item.temperature_C[0] for item in records]) < _TELLING_SPAN_K:
        chosen = list(map(held_near_start, chosen))

    before = Replay(model, soc)
    others = tuple(block for block in model.blocks or () if not isinstance(block, Correction))
    start = Replay(replace(model, blocks=others or None), soc) if correction else before
    solution, after = _adjusted(start, chosen, records, progress)
    remarks = []
    if network:
        solution, after, remark = _with_network(start, chosen, records, solution, after, progress)
        remarks.append(remark)
    if correction:
        # It must learn from the start that `simulate` will take, and not from a shifted one.
        unshifted = [replace(item, offset_V=0.0) for item in solution.records]
        solution = solution._replace(records=unshifted)
        after = _with_correction(after, solution.records, progress)

    overlays = [
        Overlay(item.time_s, item.measured_V[:, 0], _voltage(before, item), _voltage(after, found))
        for item, found in zip(records, solution.records, strict=True)
    ]
    errors = [
        LogError(
            item.source,
            _reported_rmse_V(before, item, temperature_C),
            _reported_rmse_V(after, found, temperature_C),
        )
        for item, found in zip(records, solution.records, strict=True)
    ]
    found = list(map(fitted_parameter, chosen, solution.moved, solution.deviation))
    entry = {
        "logs": [asdict(error) | {"log": Path(error.log).name} for error in errors],
        "parameters": list(map(asdict, found)),
        "network": after.model.network is not model.network,
    }
    earlier = model.provenance.get("fits")
    fits = [*(earlier if isinstance(earlier, list) else []), entry]
    fitted = replace(after.model, provenance={**model.provenance, "fits": fits})
    notes = (
        *(note for log in read for note in log.notes),
        *_leads(solution.records),
        *remarks,
        *_temperatures(records, found),
        *_doubts(errors, found, solution.converged),
    )
    return Fit(fitted, tuple(errors), tuple(found), notes, tuple(overlays))


def _adjusted(
    replay: Replay, chosen: list[Parameter], records: list[Record], progress: bool
) -> tuple[Solution, Replay]:
    with bar("fitting", 2 * PASS_ITERATIONS, progress) as meter:
        solution = solve(replay, chosen, records, lambda: meter.update(meter.n < meter.total - 1))
        meter.update(meter.total - meter.n)
    return solution, replay.adopting(solution.trial)


def _with_network(
    before: Replay,
    chosen: list[Parameter],
    records: list[Record],
    solution: Solution,
    after: Replay,
    progress: bool,
) -> tuple[Solution, Replay, str]:
    """Trains G_NN and fits again, as the parameters had made up for the old weights' errors."""
    from minn_bms.fitting import network  # torch is slow to load

    with bar("training G_NN", network.SCHEDULE.iterations, progress) as meter:
        trained = network.refine_network(after, solution.records, meter.update)
    retrained = Replay(replace(before.model, network=trained.network), before.soc)
    refitted = _adjusted(retrained, chosen, records, progress)
    old_V, new_V = (
        np.mean([_rmse_V(item, _voltage(replay, item)) for item in found.records])
        for found, replay in ((solution, after), refitted)
    )
    old_unseen_V, new_unseen_V = network.unseen_errors_V(after.model, refitted[1].model)
    figures = (
        f"the mean RMSE on the logs from {1e3 * old_V:.2f} to {1e3 * new_V:.2f} mV, and the worst "
        f"on unseen profiles from {1e3 * old_unseen_V:.2f} to {1e3 * new_unseen_V:.2f} mV"
    )
    if new_V < old_V and new_unseen_V < old_unseen_V + _HARMLESS_V:
        return *refitted, f"Training G_NN took {figures}."
    return solution, after, f"G_NN keeps its old weights: new ones would take {figures}."


def _with_correction(replay: Replay, records: list[Record], progress: bool) -> Replay:
    from minn_bms.fitting.correction import ITERATIONS, train_correction  # torch is slow to load

    model, observer = replay.model, Observer(replay.model)
    seen = [observer.observe(item, replay.start(replay.own, item)) for item in records]
    with bar("training the correction", ITERATIONS, progress) as meter:
        block = train_correction(records, seen, model.cell.nominal_capacity_Ah, 0, meter.update)
    return Replay(replace(model, blocks=(*(model.blocks or ()), block)), replay.soc)


def _reported_rmse_V(replay: Replay, item: Record, temperature_C: float | None) -> float:
    """What `simulate` says, unless the log starts under a load that it would not allow for."""
    if item.lead_s < _LEAST_LEAD_S:
        soc = None if item.follows_gap else replay.soc
        result = simulate(item.log, replay.model, soc=soc, temperature_C=temperature_C)
        if (rmse_V := voltage_rmse_V(result, item.log)) is not None:
            return rmse_V
    return _rmse_V(item, _voltage(replay, item))


def _voltage(replay: Replay, item: Record) -> Floats:
    return replay.predict(replay.own, item)[:, 0]


def _leads(records: list[Record]) -> list[str]:
    return [
        f"{item.source} starts under load, and fits best if that began {item.lead_s:.0f} s "
        "earlier. `simulate` takes the start as relaxed, so it will differ."
        for item in records
        if item.lead_s >= _LEAST_LEAD_S
    ]


def _temperatures(records: list[Record], found: list[FittedParameter]) -> list[str]:
    if not any(p.name.endswith("_activation") and p.identified for p in found):
        return []
    seen_C = np.concatenate([item.steps.temperature_C for item in records])
    return [
        f"The logs span {seen_C.min():.0f} to {seen_C.max():.0f} °C. Outside that, the fitted "
        "activation energies can be far worse than the old ones; add a log from there."
    ]


def _rmse_V(item: Record, voltage_V: Floats) -> float:
    size_V = np.fmin(np.abs(voltage_V - item.measured_V[:, 0]), _WORST_ERROR_V)
    return float(np.sqrt(item.weights @ size_V**2))


def _doubts(errors: list[LogError], found: list[FittedParameter], converged: bool) -> list[str]:
    doubts = [
        f"{error.log} still misses by {1e3 * error.after_V:.0f} mV. Check that the model is of "
        "this cell, that the log starts at rest, and `minn-bms inspect` of it."
        for error in errors
        if error.after_V > _POOR_FIT_V
    ]
    if not converged:
        doubts.append("The fit had not settled. Run it again from its result, by --model.")
    if not all(parameter.identified for parameter in found):
        doubts.append(
            "A parameter that is not identified rests mostly on its start. Logs at other rates "
            "and temperatures would pin it down."
        )
    return doubts
