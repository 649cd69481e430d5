"""Fast charging: closed loop, at the largest current that does not plate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from minn_bms.base.errors import MinnError, check_range
from minn_bms.base.files import PathLike
from minn_bms.models.model import Model
from minn_bms.models.thresholds import ABSURD_C_RATE
from minn_bms.models.variant import Variant, check_step
from minn_bms.results.result import Result
from minn_bms.running.limits import Constraints, Limits, cold_notes
from minn_bms.running.simulation import Outputs, Simulator
from minn_bms.running.start import DEFAULT_TEMPERATURE_C, check_soc, check_temperature

DEFAULT_C_RATE = 2.0
# Over the model's own error in plating potential, so that the real cell stays above 0 V.
DEFAULT_MARGIN_V = 0.005
MAX_STEPS = 500_000
_TRICKLE_C_RATE = 0.01
_SOC_TOLERANCE = 1e-6
_HORIZON_S = 10.0
_CC_CV_STEP_S = 5.0  # its search takes many runs, of a smooth current
_NO_MARGIN_V = -2.0
_BISECTIONS = 8


class _Plan(NamedTuple):
    model: Model
    from_soc: float
    to_soc: float
    temperature_C: float
    dt_s: float
    constraints: Constraints
    target: str | None


@dataclass(frozen=True, eq=False)
class Charge:
    """A charge at the limit, whose rows are in `result`. It prints beside the best CC-CV charge."""

    result: Result
    _plan: _Plan

    @cached_property
    def cc_cv(self) -> Result | None:
        """The fastest constant current, then constant voltage, that keeps the same margin."""
        plan = self._plan._replace(dt_s=max(self._plan.dt_s, _CC_CV_STEP_S), target=None)
        best = None
        margin_V, ceiling_A = plan.constraints.plating_margin_V, plan.constraints.max_charge_A
        assert ceiling_A is not None
        if plan.model.uncertainty is not None:
            margin_V += plan.model.uncertainty.plating_margin_V
        held = partial(
            replace, plan.constraints, horizon_s=plan.dt_s, plating_margin_V=_NO_MARGIN_V
        )
        low_A, high_A = ceiling_A / 200, ceiling_A
        for attempt in range(_BISECTIONS + 2):
            current_A = (low_A * high_A) ** 0.5 if attempt else high_A
            found = _follow_limit(plan._replace(constraints=held(max_charge_A=current_A)), margin_V)
            if found.plating_potential_V.min() < margin_V:
                high_A = current_A
            elif attempt:
                best, low_A = found, current_A
            else:
                return found
        return best

    def plot(self, path: PathLike) -> None:
        """Draws this charge beside the CC-CV one, into `path` (PNG, SVG or PDF)."""
        from minn_bms.results.plots import draw_charges, save_figure  # matplotlib is slow to load

        save_figure(draw_charges(named_runs(self)), path)

    def __str__(self) -> str:
        lines = [f"At the limit: {_describe(self.result)}"]
        if self.cc_cv is not None:
            lines.append(f"Best plating-safe CC-CV: {_describe(self.cc_cv)}")
        return "\n".join(lines)


def named_runs(found: Charge) -> dict[str, Result]:
    runs = {"plating-limited": found.result, "best CC-CV": found.cc_cv}
    return {name: run for name, run in runs.items() if run is not None}


def charge(
    from_soc: float,
    to_soc: float,
    model: Model | PathLike | None = None,
    *,
    max_current_A: float | None = None,
    temperature_C: float = DEFAULT_TEMPERATURE_C,
    plating_margin_V: float = DEFAULT_MARGIN_V,
    dt_s: float = 1.0,
    target: str | None = None,
) -> Charge:
    """Charges a relaxed cell at its current limit.

    Args:
        from_soc: Where the charge starts.
        to_soc: Where it ends. If the limit falls under C/100 first, it ends there, with a note.
        model: A `Model`, or its file. The default is the LG M50.
        max_current_A: A ceiling, as a magnitude. None means 2C, or the end of the trained range
            if that is lower.
        temperature_C: The cell's, throughout.
        plating_margin_V: The lowest plating potential. An identified model adds its own margin.
        dt_s: The length of each step.
        target: Closes the loop through the firmware on this emulated microcontroller.

    Returns:
        The run, and the fastest CC-CV charge that keeps the same margin.
    """
    model, dt_s = Variant.of(model).model, check_step(dt_s)
    from_soc, to_soc = check_soc(from_soc), check_soc(to_soc)
    if to_soc <= from_soc:
        raise MinnError(
            f"SOC must rise in a charge, and {from_soc:g} to {to_soc:g} does not. Swap them."
        )
    one_c = model.cell.nominal_capacity_Ah
    default_A = min(DEFAULT_C_RATE * one_c, -model.trained_range.min_current_A)
    ceiling_A = check_range(
        "the largest current",
        default_A if max_current_A is None else max_current_A,
        2 * _TRICKLE_C_RATE * one_c,
        ABSURD_C_RATE * one_c,
        "Give its magnitude, in amperes.",
    )
    if (to_soc - from_soc) * 3600 * model.cell.capacity_Ah / ceiling_A / dt_s > MAX_STEPS:
        raise MinnError(f"this charge takes over {MAX_STEPS:,} steps. Use a longer step.")
    constraints = Constraints(
        horizon_s=max(_HORIZON_S, dt_s), plating_margin_V=plating_margin_V, max_charge_A=ceiling_A
    )
    temperature_C = check_temperature(temperature_C)
    plan = _Plan(model, from_soc, to_soc, temperature_C, dt_s, constraints, target)
    return Charge(_follow_limit(plan), plan)


def _relaxed_cell(plan: _Plan) -> tuple[Outputs, Callable[[float], Outputs], Callable[[], Limits]]:
    """Its outputs, how to step it, and how to ask for its limits."""
    model, soc, temperature_C = plan.model, plan.from_soc, plan.temperature_C
    if plan.target is None:
        cell = Simulator(model, soc=soc, temperature_C=temperature_C, dt_s=plan.dt_s)
        return cell.outputs, cell.step, partial(cell.limits, plan.constraints)
    from minn_bms.firmware_sim.emulated_cell import EmulatedCell  # the emulator is slow to load

    chip = EmulatedCell(model, plan.target, soc, temperature_C, plan.dt_s, plan.constraints)
    return chip.outputs, chip.step, chip.limits


def _follow_limit(plan: _Plan, abandon_below_V: float = -np.inf) -> Result:
    model, dt_s = plan.model, plan.dt_s
    now, step, limits = _relaxed_cell(plan)
    capacity_C = 3600 * model.cell.capacity_Ah * (1 - model.ageing.lost_anode)
    rows: list[tuple[float, Outputs, str]] = [(0.0, now, "")]
    notes: tuple[str, ...] = ()
    while (missing := plan.to_soc - now.soc) > _SOC_TOLERANCE:
        allowed = limits()
        limit = allowed.charge
        if limit.current_A < _TRICKLE_C_RATE * model.cell.nominal_capacity_Ah:
            cause = allowed.status.name or limit.bound_by
            notes = (f"The charge ends at SOC {now.soc:.3f}, where {cause} allows under C/100.",)
        elif len(rows) > MAX_STEPS:
            notes = (f"The charge is cut off after {MAX_STEPS:,} steps. Use a longer step.",)
        if notes or now.plating_potential_V < abandon_below_V:
            break
        current_A = -min(limit.current_A, missing * capacity_C / dt_s)
        now = step(current_A)
        rows.append((current_A, now, limit.bound_by))
    currents_A, outputs, bounds = zip(*rows, strict=True)
    voltage_V, soc, plating_V, status = np.array([[*vars(row).values()] for row in outputs]).T
    return Result(
        np.arange(len(rows), dtype=np.float64) * dt_s,
        np.array(currents_A),
        np.full(len(rows), plan.temperature_C),
        voltage_V,
        soc,
        plating_V,
        status.astype(int),
        {"Charge bound by": np.array(bounds)},
        notes=notes + cold_notes(model, plan.temperature_C),
    )


def _describe(run: Result) -> str:
    peak_A, plating_mV = abs(run.current_A.min()), 1e3 * run.plating_potential_V.min()
    return (
        f"{run.time_s[-1]:,.0f} s to SOC {run.soc[-1]:.3f}, at up to {peak_A:.3g} A, "
        f"with a plating potential of at least {plating_mV:.1f} mV."
    )
