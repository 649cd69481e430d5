"""What `identify` tells the user, in sentences."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from minn_bms.cells.equilibrium import half_gap_V
from minn_bms.fitting.records import Record
from minn_bms.identification.coverage import Coverage
from minn_bms.identification.heat_fit import HeatFit
from minn_bms.identification.plating import GUESSED_MARGIN_V
from minn_bms.identification.scoring import LogScore
from minn_bms.logs import Log
from minn_bms.models.model import Model

_POOR_FIT_V, _ODD_FACTOR, _ODD_V = 0.06, 3.0, 0.02
_MUCH_FLAGGED, _GAP_FACTOR = 0.05, 2.0
_NO_TEMPERATURE = "there is no temperature, so the cell is taken to be at 25 °C."


def findings(model: Model, heat: HeatFit | None, records: Sequence[Record]) -> tuple[str, ...]:
    cell = model.cell
    found = [
        f"The cell holds {cell.capacity_Ah:.3g} Ah from full to {cell.min_voltage_V:g} V at rest."
    ]
    if gap_V := 2 * half_gap_V(cell, np.linspace(0.1, 0.9, 17)).mean():
        found.append(f"Its hysteresis is {1e3 * gap_V:.0f} mV on average.")
    if heat is not None:
        ambient = " The ambient was inferred." * heat.infers_ambient
        found.append(
            f"Its heat capacity is {heat.mass.heat_capacity_J_K:.3g} J/K, and in this test rig it "
            f"cools by {heat.mass.cooling_W_K:.3g} W/K. That fits the surface temperature of "
            f"{heat.logs} of the logs to {heat.rmse_K:.1f} K.{ambient}"
        )
    assert model.uncertainty is not None
    margin_V = model.uncertainty.plating_margin_V
    reason = (
        "as voltage alone cannot say how much of a loss is the anode's"
        if margin_V == GUESSED_MARGIN_V
        else "from its error against the reference electrode"
    )
    found.append(f"Limits keep a margin of {1e3 * margin_V:.0f} mV on plating potential, {reason}.")
    span = model.trained_range
    found.append(
        f"By default they offer at most {-span.min_current_A:.3g} A of charge and "
        f"{span.max_current_A:.3g} A of discharge. Logs at higher currents raise that."
    )
    return tuple(found)


def advice(coverage: Coverage) -> tuple[str, ...]:
    lacks = [f"They do not show {gap.missing}." for gap in coverage.gaps]
    best = [f"The test that would help most is {gap.test}." for gap in coverage.gaps[:1]]
    return (coverage.summary, *lacks, *best)


def notes(logs: Sequence[Log], errors: Sequence[LogScore]) -> tuple[str, ...]:
    """What is said of several logs alike is said once."""
    by_text = defaultdict(list)
    for log in logs:
        assumed = [f"{log.source}: {_NO_TEMPERATURE}"] * (log.temperature_C is None)
        for note in (*log.notes, *assumed):
            by_text[note.removeprefix(log.source)].append(note)
    merged = (
        first if not others else f"{first} The same holds for {len(others)} more of the logs."
        for first, *others in by_text.values()
    )
    return (*merged, *_doubts(logs, errors))


def _doubts(logs: Sequence[Log], errors: Sequence[LogScore]) -> Iterator[str]:
    usual_V = float(np.median([error.model_V for error in errors if error.is_fitted]))
    for log, error in zip(logs, errors, strict=True):
        if len(log.segment_starts) > 1 and error.model_V > _GAP_FACTOR * usual_V:
            yield (
                f"{error.log} has a gap, after which its score starts again from a cell at rest. "
                "If the real cell was still polarised then, that adds to this log's error."
            )
        if error.model_V > min(_POOR_FIT_V, _ODD_FACTOR * usual_V + _ODD_V):
            yield (
                f"{error.log} is missed by {1e3 * error.model_V:.0f} mV. Check that it is of the "
                "same cell at the same age, and see how it is read with `minn-bms inspect`."
            )
        if error.flagged_share > _MUCH_FLAGGED and not error.is_fitted:
            yield (
                f"{error.log} spends {100 * error.flagged_share:.0f} % of its time outside the "
                "states that the fitted logs cover. The correction fades there."
            )
