"""The `inspect` command, and the options of every command that reads a log."""

import json
from dataclasses import asdict
from typing import Any

from minn_bms.base.files import PathLike
from minn_bms.cli import options as shared
from minn_bms.cli.options import Commands, Options, Parser
from minn_bms.cli.output import print_notes
from minn_bms.logs import Log, inspect_log, read_log
from minn_bms.logs.reader import read_load
from minn_bms.logs.settings import CHOICES, Settings
from minn_bms.logs.titles import QUANTITIES

_CHOICE_HELP = {
    "discharge": "the sign of discharge current in the file (default: what its format or its "
    "voltage shows, else positive)",
    "backwards": "where time runs backwards: drop those rows, or take it as a restart of the clock",
    "bad_rows": "pass over unreadable values, and rows without a time or a current",
    "gaps": "over an unusually long interval, hold the next row's current, or rest (default: what "
    "the file's counter or its voltage shows)",
    "decimal": "the decimal mark; the other then separates thousands",
    "date_order": "the order of day, month and year",
}
_COLUMN_HELP = {
    "ambient": "the temperature around the cell, such as the chamber's",
    "plating": "the anode against a reference electrode",
    "state": "charge or discharge, beside an unsigned current",
    "capacity": "the file's count of charge, which checks the units",
}


def add_inspect(commands: Commands) -> None:
    parser = shared.add_command(commands, "inspect", "show how a log is understood", _inspect)
    parser.add_argument("log", metavar="LOG", help="a file of time and current")
    shared.add_json(parser)
    add_log_options(parser)


def _inspect(options: Options) -> None:
    found = inspect_log(options.log, **settings(options))
    print(json.dumps(asdict(found), indent=2) if options.json else found, flush=True)
    print_notes(found.notes)


def add_log_options(parser: Parser) -> None:
    group = parser.add_argument_group(
        "reading the log",
        "Most logs need none of these; a message names the one that is needed. "
        "COL is a column's title, its number from 1, or none.",
    )
    for name in ("series", "parallel"):
        summary = f"a pack's cells in {name}; the log is scaled to one cell"
        group.add_argument(f"--{name}", type=int, metavar="N", help=summary)
    for name, summary in _CHOICE_HELP.items():
        group.add_argument(f"--{name.replace('_', '-')}", choices=CHOICES[name], help=summary)
    group.add_argument(
        "--power-voltage",
        dest="power_voltage_V",
        type=lambda text: text if text == "measured" else shared.number()(text),
        metavar="V",
        help="get current from power: divide by V volts, or with `measured` by the log's voltage",
    )
    group.add_argument("--table", metavar="NAME", help="read this table of a MATLAB file")
    group.add_argument("--sheet", metavar="NAME", help="read this sheet of a workbook alone")
    for quantity in QUANTITIES:
        name = quantity.name
        if f"{name}_column" in Settings.__annotations__:
            group.add_argument(f"--{name}-column", metavar="COL", help=_COLUMN_HELP.get(name))
        if f"{name}_unit" in Settings.__annotations__:
            group.add_argument(f"--{name}-unit", metavar="|".join(quantity.unit_names))


def read(path: PathLike, options: Options, solves_power: bool = False) -> Log:
    return (read_load if solves_power else read_log)(path, **settings(options))


def settings(options: Options) -> dict[str, Any]:
    return {name: getattr(options, name) for name in Settings.__annotations__}


COMMANDS = (add_inspect,)
