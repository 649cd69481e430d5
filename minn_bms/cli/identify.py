"""The command that makes a model from logs and a datasheet."""

import minn_bms
from minn_bms.cells.chemistries import CHEMISTRIES
from minn_bms.cli import logs
from minn_bms.cli import options as shared
from minn_bms.cli.options import Commands, Options
from minn_bms.cli.output import print_notes


def add_identify(commands: Commands) -> None:
    summary = "make a model of your cell from its logs and its datasheet"
    parser = shared.add_command(commands, "identify", summary, _identify)
    parser.add_argument(
        "logs", nargs="+", metavar="LOG", help="any mix of slow tests, pulses, drives and charges"
    )
    parser.add_argument(
        "--chemistry",
        required=True,
        type=str.lower,
        choices=CHEMISTRIES,
        metavar="|".join(CHEMISTRIES),
        help="the cathode's material; the anode must be graphite",
    )
    for flag, unit, text in (
        ("--capacity", "AH", "the rated capacity of one cell"),
        ("--min-voltage", "V", "the datasheet's lower limit"),
        ("--max-voltage", "V", "the datasheet's upper limit"),
    ):
        parser.add_argument(flag, required=True, type=shared.number(), metavar=unit, help=text)
    parser.add_argument("--out", required=True, metavar="MODEL", help="the model file to write")
    parser.add_argument("--name", metavar="TEXT", help="the cell's name in the model")
    parser.add_argument(
        "--check",
        nargs="+",
        action="extend",
        default=[],
        metavar="LOG",
        help="logs that are scored and never fitted",
    )
    parser.add_argument("--report", metavar="HTML", help="also write a page with plots")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)"
    )
    logs.add_log_options(parser)


def _identify(options: Options) -> None:
    shared.check_outputs(options, *options.logs, *options.check)
    found = minn_bms.identify(
        [logs.read(path, options) for path in options.logs],
        chemistry=options.chemistry,
        capacity_Ah=options.capacity,
        min_voltage_V=options.min_voltage,
        max_voltage_V=options.max_voltage,
        name=options.name,
        check=[logs.read(path, options) for path in options.check],
        seed=options.seed,
        progress=True,
    )
    found.model.save(options.out)
    print_notes(found.notes)
    print(f"{found}\n\nWrote {options.out}")
    if options.report is not None:
        found.write_report(options.report)
        print(f"Wrote {options.report}")


COMMANDS = (add_identify,)
