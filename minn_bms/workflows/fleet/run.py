"""`estimate` over every log in a folder, with one summary table."""

import hashlib
import os
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from minn_bms.base.errors import MinnError, check_count
from minn_bms.base.files import PathLike, as_path, check_writable, write_atomically
from minn_bms.base.progress import bar
from minn_bms.logs import read_log
from minn_bms.logs.settings import Settings, check_settings
from minn_bms.models.model import Model
from minn_bms.models.variant import Variant, check_step, variant_key
from minn_bms.running.estimation import Estimator, Tuning, estimate
from minn_bms.running.start import check_soc, check_temperature
from minn_bms.runtime.c_batch import usable_cores
from minn_bms.runtime.cache import source_fingerprint
from minn_bms.workflows.fleet.folder import find_logs
from minn_bms.workflows.fleet.journal import JOURNAL, Journal
from minn_bms.workflows.fleet.summary import (
    Fleet,
    LogSummary,
    summarise,
    table_text,
    without_source,
)
from minn_bms.workflows.fleet.workers import on_cluster, on_processes

_TABLE, _ESTIMATES = "summary.csv", "estimates"
_TABLE_START = table_text(()).encode()[:40]
_MOST_JOBS = 61 if os.name == "nt" else 1024  # Windows waits on no more.


def fleet(
    folder: PathLike,
    out: PathLike,
    model: Model | PathLike | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    soc: float | None = None,
    temperature_C: float | None = None,
    dt_s: float = 1.0,
    method: str | None = None,
    precision: str = "f32",
    tuning: Tuning | None = None,
    progress: bool = False,
    **settings: Unpack[Settings],
) -> Fleet:
    """Estimates SOC, capacity and sensor faults from every log in a folder and its subfolders.

    A log that fails is reported and stops nothing. One that an earlier run has done, with the
    same options, is skipped.

    Args:
        folder: Holds the logs, each of one cell or one pack.
        out: The folder for `summary.csv`, and for each log's result in `estimates/`.
        model: A `Model`, or its file. The default is the LG M50.
        jobs: The number of local processes. The default is one for each core.
        scheduler: In place of `jobs`, the address of a Dask scheduler. Its workers must see
            `folder` and `out` under the same paths.
        soc: A guess of every log's first SOC. The default is what its first voltage implies.
        temperature_C: Takes the place of the logs' temperatures.
        dt_s: The time step.
        method: "ros1", "ros2" or "rodas4". The default is the model's.
        precision: "f32" or "f64".
        tuning: How far the estimator trusts each source.
        progress: Show a bar on standard error during a long run.
        **settings: The keywords of `read_log`, such as `series=96`, for every log.

    Returns:
        A summary of each log, in the order of their names.
    """
    if jobs is not None and scheduler is not None:
        raise MinnError("--jobs counts local processes, and --scheduler uses none. Give one.")
    jobs = min(usable_cores(), _MOST_JOBS) if jobs is None else jobs
    check_count("the number of jobs", jobs, 1, _MOST_JOBS)
    check_settings(settings)
    variant = Variant.of(model, method, precision=precision)
    stepping = {"dt_s": check_step(dt_s), "method": method, "precision": precision}
    start = {
        "soc": None if soc is None else check_soc(soc),
        "temperature_C": None if temperature_C is None else check_temperature(temperature_C),
    }
    options: dict[str, Any] = {**start, **stepping, "tuning": tuning or Tuning()}
    job = _Job(
        as_path(folder).absolute(), as_path(out).absolute(), variant.model, options, settings
    )
    _check_out(job.folder, job.out)
    contents = find_logs(job.folder, job.out)
    # This checks the tuning, and compiles the model once for all local workers.
    Estimator(variant.model, method=method, precision=precision, tuning=tuning)

    journal, recipe = Journal(job.out), _recipe(variant, job)
    found = {name: LogSummary(name, error=why) for name, why in contents.unreadable.items()}
    stamps = {}
    for name in contents.logs:
        stamp = f"{recipe} {_state_of(job.folder / name)}"
        if (summary := journal.find(name, stamp)) and job.result_path(name).is_file():
            found[name] = summary
        else:
            stamps[name] = stamp
    finished = (
        on_processes(job, stamps, jobs)
        if scheduler is None or not stamps
        else on_cluster(job, stamps, scheduler)
    )
    with bar("estimating the fleet", len(stamps), progress, delay_s=1.0) as meter:
        for name, future in finished:
            found[name] = summary = _outcome(name, future)
            if not summary.error:
                journal.add(stamps[name], summary)
            meter.update()

    logs = tuple(found[name] for name in sorted(found))
    write_atomically(job.out / _TABLE, table_text(logs))
    reused = len(contents.logs) - len(stamps)
    return Fleet(logs, as_path(out) / _TABLE, reused, _describe_others(contents.others))


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. It writes the result itself, and sends back only the summary."""

    folder: Path
    out: Path
    model: Model
    options: dict[str, Any]
    settings: Settings

    def result_path(self, name: str) -> Path:
        return self.out / _ESTIMATES / f"{name}.estimate.csv"

    def __call__(self, name: str) -> LogSummary:
        path = self.folder / name
        try:
            if not self.folder.is_dir():
                raise MinnError(f"the worker does not see {self.folder}. Put it on a shared disk.")
            log = read_log(path, **self.settings)
            result = estimate(log, self.model, track_ageing=True, **self.options)
            result.write_csv(self.result_path(name))
        except MinnError as error:
            return LogSummary(name, error=without_source(str(error), str(path)))
        return summarise(name, log, result)


def _check_out(folder: Path, out: Path) -> None:
    check_writable(out / _TABLE)
    if folder.resolve().is_relative_to((out / _ESTIMATES).resolve()) or (
        folder.resolve() == out.resolve()
    ):
        raise MinnError(f"--out {out} would put the results among the logs. Give another folder.")
    if (out / JOURNAL).exists() or _is_our_table(out / _TABLE):
        return
    if (out / _TABLE).exists():
        raise MinnError(f"{out / _TABLE} was not written by `fleet`. Move it, or change --out.")
    if out.resolve().is_relative_to(folder.resolve()) and out.is_dir() and any(out.iterdir()):
        raise MinnError(f"--out {out} is among the logs, and not empty. Give a new folder.")


def _is_our_table(path: Path) -> bool:
    try:
        with path.open("rb") as table:
            return table.read(len(_TABLE_START)) == _TABLE_START
    except OSError:
        return False


def _recipe(variant: Variant, job: _Job) -> str:
    """A digest of everything but the log that decides a result."""
    settings = sorted(item for item in job.settings.items() if item[1] is not None)
    text = repr([source_fingerprint(), variant_key(variant), job.options, settings])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _state_of(path: Path) -> str:
    try:
        state = path.stat()
    except OSError:
        return "missing"
    return f"{state.st_size} {state.st_mtime_ns}"


def _outcome(name: str, future: Future[LogSummary]) -> LogSummary:
    error = future.exception()
    if error is None:
        return future.result()
    if isinstance(error, BrokenProcessPool | MemoryError):
        return LogSummary(name, error="its process died, perhaps for lack of memory.")
    return LogSummary(name, error=f"{type(error).__name__}: {error}")


def _describe_others(names: list[str]) -> tuple[str, ...]:
    if not names:
        return ()
    shown = ", ".join(map(repr, names[:3])) + f" and {len(names) - 3:,} more" * (len(names) > 3)
    return (f"These files are not logs, and were passed over: {shown}.",)
