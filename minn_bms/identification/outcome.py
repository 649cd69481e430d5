"""What `identify` found."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

from minn_bms.base.files import PathLike, write_atomically
from minn_bms.base.tables import text_table
from minn_bms.cells.cell import Cell
from minn_bms.fitting.outcome import FittedParameter
from minn_bms.identification.scoring import LogScore, Trace
from minn_bms.models.model import Model


@dataclass(frozen=True, eq=False)
class Identification:
    """It prints as a table of errors, with what was found and what the logs lack.

    Attributes:
        model: The identified model.
        errors: One for each fitted log, then one for each check log.
        parameters: The physical parameters, from the template's values to the fitted ones.
        findings: Sentences on the capacity, hysteresis, heat and the plating margin.
        advice: Sentences on what the logs cover, what they lack, and the best next test.
        notes: What was assumed in reading the logs, and any doubts about the fit.
    """

    model: Model
    errors: tuple[LogScore, ...]
    parameters: tuple[FittedParameter, ...]
    findings: tuple[str, ...]
    advice: tuple[str, ...]
    notes: tuple[str, ...]
    _template: Cell = field(repr=False)
    _traces: tuple[Trace, ...] = field(repr=False)

    def write_report(self, path: PathLike) -> None:
        """Writes one HTML page to `path`: the errors, each log, the curves and the parameters."""
        from minn_bms.identification.report import report_page  # matplotlib is slow to load

        page = report_page(
            self.model,
            self._template,
            error_rows(self.errors),
            list(zip(self.errors, self._traces, strict=True)),
            self.parameters,
            (self.findings, self.advice, self.notes),
        )
        write_atomically(path, page)

    def __str__(self) -> str:
        parts = (text_table(error_rows(self.errors)), *map("\n".join, (self.findings, self.advice)))
        return "\n\n".join(parts)


def error_rows(errors: Sequence[LogScore]) -> list[list[str]]:
    """A table's titles, then the fitted logs and the check logs, each with their mean."""
    rows = [["Voltage RMSE [mV]", "model", "physics alone", "circuit", "starting SOC"]]
    names = [Path(error.log).name for error in errors]
    if len(set(names)) < len(names):
        names = [error.log for error in errors]
    for is_fitted, kind in ((True, "fitted"), (False, "check")):
        found = []
        for name, error in zip(names, errors, strict=True):
            if error.is_fitted == is_fitted:
                found.append((error.model_V, error.physics_V, error.circuit_V))
                label = name if is_fitted else f"{name} (check)"
                rows.append([label, *(f"{1e3 * x:.1f}" for x in found[-1]), f"{error.soc:g}"])
        if len(found) > 1:
            means = (f"{1e3 * fmean(column):.1f}" for column in zip(*found, strict=True))
            rows.append([f"Mean of the {kind} logs", *means, ""])
    return rows
