"""What a fleet's run found in each log, and the table of it."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from minn_bms.base.errors import Caution
from minn_bms.logs import Log
from minn_bms.results.result import Result
from minn_bms.results.status import Status

_TITLES = {
    "file": "File",
    "duration_s": "Duration [s]",
    "segments": "Segments",
    "soc": "SOC",
    "soc_std": "SOC std",
    "capacity_Ah": "Capacity [Ah]",
    "capacity_std_Ah": "Capacity std [Ah]",
    "resistance_growth_ohm": "Resistance growth [Ohm]",
    "plating_time_s": "Time below 0 V of plating potential [s]",
    "lowest_plating_potential_V": "Lowest plating potential [V]",
    "faults": "Faults",
    "flags": "Flags",
    "error": "Error",
    "warning": "Warning",
    "notes": "Notes",
}
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class LogSummary:
    """One log. SOC, capacity and resistance are those at its end.

    `file` is relative to the folder. `faults` names the sensor faults that latched, and `flags`
    the other `Status` flags. A log that could not be estimated has an `error` and no numbers.
    """

    file: str
    duration_s: float | None = None
    segments: int | None = None
    soc: float | None = None
    soc_std: float | None = None
    capacity_Ah: float | None = None
    capacity_std_Ah: float | None = None
    resistance_growth_ohm: float | None = None
    plating_time_s: float | None = None
    lowest_plating_potential_V: float | None = None
    faults: str = ""
    flags: str = ""
    error: str = ""
    warning: str = ""
    notes: str = ""


@dataclass(frozen=True)
class Fleet:
    """What `fleet` found. Printing it gives the counts.

    Attributes:
        logs: A summary of each log.
        table: The CSV file that has those summaries as its rows.
        reused: How many of the logs an earlier run had done.
        notes: What was passed over.
    """

    logs: tuple[LogSummary, ...]
    table: Path
    reused: int
    notes: tuple[str, ...] = ()

    @property
    def failed(self) -> tuple[LogSummary, ...]:
        """The logs that could not be estimated. Each says why in its `error`."""
        return tuple(log for log in self.logs if log.error)

    def __str__(self) -> str:
        total, failed = len(self.logs), len(self.failed)
        unlike = sum(bool(log.warning) for log in self.logs)
        return (
            f"{total:,} log{'s' * (total != 1)}: {total - failed - self.reused:,} estimated, "
            f"{self.reused:,} skipped as already done, {failed:,} failed. "
            f"{sum(bool(log.faults) for log in self.logs):,} with a sensor fault, "
            f"{sum(bool(log.plating_time_s) for log in self.logs):,} in which lithium can plate."
        ) + f" {unlike:,} may not be of the model's cell." * bool(unlike)


def summarise(file: str, log: Log, result: Result) -> LogSummary:
    """What the model did in a gap after which the state is unknown does not count."""
    rows = np.searchsorted(log.time_s, result.time_s).clip(max=len(log) - 1)
    is_known = ~log.in_gap[rows]
    step_s = np.diff(result.time_s, prepend=result.time_s[0])
    raised = Status(int(np.bitwise_or.reduce(result.status[is_known])))
    notes = [without_source(note, log.source) for note in result.notes if type(note) is str]
    cautions = (note.replace(log.source, file) for note in result.notes if type(note) is Caution)
    return LogSummary(
        file,
        duration_s=log.duration_s,
        segments=len(log.segment_starts),
        soc=float(result.soc[-1]),
        soc_std=float(result.extra["SOC std"][-1]),
        capacity_Ah=float(result.extra["Capacity [Ah]"][-1]),
        capacity_std_Ah=float(result.extra["Capacity std [Ah]"][-1]),
        resistance_growth_ohm=float(result.extra["Resistance growth [Ohm]"][-1]),
        plating_time_s=float(step_s[is_known & (result.plating_potential_V < 0)].sum()),
        lowest_plating_potential_V=float(result.plating_potential_V[is_known].min()),
        faults=" ".join(str(flag.name) for flag in raised.faults),
        flags=" ".join(str(flag.name) for flag in raised & ~raised.faults),
        warning=" ".join(cautions),
        notes=" ".join(notes),
    )


def without_source(message: str, source: str) -> str:
    """The table names the file in a column of its own."""
    if message.startswith((f"{source}: ", f"{source}, ")):
        return message[len(source) + 2 :]
    return message.replace(source, "the log")


def table_text(logs: tuple[LogSummary, ...]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_TITLES.values())
    writer.writerows([_cell(getattr(log, name)) for name in _TITLES] for log in logs)
    return text.getvalue()


def _cell(value: str | float | None) -> str:
    if isinstance(value, str):
        # A spreadsheet would run a file's name such as "=1+1.csv" as a formula.
        text = " ".join(value.splitlines())
        return "'" * text.lstrip().startswith(_FORMULA_STARTS) + text
    return "" if value is None else f"{value:.9g}"
