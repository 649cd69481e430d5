"""The command that exports a model."""

from pathlib import Path

import minn_bms
from minn_bms.base.sources import DEFAULT_PREFIX
from minn_bms.cli import options as shared
from minn_bms.cli.options import Commands, Options
from minn_bms.cli.output import print_model


def add_export(commands: Commands) -> None:
    summary = "write a C bundle, ONNX graphs and CasADi functions"
    parser = shared.add_command(commands, "export", summary, _export)
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write")
    shared.add_model(parser)
    shared.add_stepping(parser)
    parser.add_argument(
        "--prefix",
        default=DEFAULT_PREFIX,
        metavar="NAME",
        help=f"starts every C name, so that two models link together (default: {DEFAULT_PREFIX})",
    )
    parser.add_argument(
        "--fmu",
        action="store_true",
        help="also write PREFIX.fmu, for Simulink and other tools that import FMI 2.0",
    )


def _export(options: Options) -> None:
    manifest = minn_bms.export_model(
        options.out,
        options.model,
        prefix=options.prefix,
        fmu=options.fmu,
        **shared.stepping(options),
    )
    print_model(options)
    errors = manifest["errors_against_torch"]
    sizes = (
        f"{title} {1e6 * errors[title.lower()]['voltage_max_error_V']:.2g} µV"
        for title in ("C", "ONNX", "CasADi")
    )
    print(f"Largest voltage error against torch: {', '.join(sizes)}.")
    print(f"Wrote {options.out}: start with c/{options.prefix}.h, or with onnx/ or casadi/.")
    if options.fmu:
        print(f"The FMU is {Path(options.out, options.prefix)}.fmu.")


COMMANDS = (add_export,)
