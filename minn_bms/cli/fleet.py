"""The `fleet` command."""

import sys

import minn_bms
from minn_bms.base.errors import MinnError
from minn_bms.cli import control, logs
from minn_bms.cli import options as shared
from minn_bms.cli.options import Commands, Options
from minn_bms.cli.output import print_model, print_notes

_MOST_LISTED = 20


def add_fleet(commands: Commands) -> None:
    summary = "estimate every log in a folder, and write one summary table"
    parser = shared.add_command(commands, "fleet", summary, _fleet)
    parser.add_argument(
        "folder", metavar="FOLDER", help="a folder of logs, which may have subfolders"
    )
    parser.add_argument(
        "--out",
        required=True,
        metavar="DIR",
        help="the folder for the results; a rerun skips what is done",
    )
    shared.add_model(parser)
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="use this Dask cluster, which must see both folders"
    )
    shared.add_start(parser)
    shared.add_stepping(parser)
    control.add_tuning(parser)
    logs.add_log_options(parser)


def _fleet(options: Options) -> None:
    found = minn_bms.fleet(
        options.folder,
        options.out,
        options.model,
        jobs=options.jobs,
        scheduler=options.scheduler,
        soc=options.soc,
        temperature_C=options.temperature,
        tuning=control.tuning(options),
        progress=True,
        **shared.stepping(options),
        **logs.settings(options),
    )
    print_model(options)
    print_notes(found.notes)
    _print_some([log.warning for log in found.logs if log.warning])
    _print_some([f"{log.file} failed: {log.error}" for log in found.failed])
    if len(found.failed) == len(found.logs):
        raise MinnError(f"no log could be estimated. {found.table} gives the cause for each.")
    print(f"Wrote {found.table}: {found}", file=sys.stderr)


def _print_some(warnings: list[str]) -> None:
    if len(warnings) > _MOST_LISTED:
        warnings[_MOST_LISTED:] = [f"the table has {len(warnings) - _MOST_LISTED:,} more of these."]
    print_notes(warnings, "warning")


COMMANDS = (add_fleet,)
