"""The command that runs a model over a log or a protocol, on this machine."""

import sys
from typing import Any

import minn_bms
from minn_bms.base.errors import MinnError
from minn_bms.cli import control, logs
from minn_bms.cli import options as shared
from minn_bms.cli.options import Commands, Options, Parser
from minn_bms.cli.output import finish_run
from minn_bms.logs import Log
from minn_bms.logs.protocol import Protocol, protocol_file
from minn_bms.models.variant import FLUXES
from minn_bms.results.result import Result
from minn_bms.running.simulation import BACKENDS
from minn_bms.running.start import check_temperature
from minn_bms.running.thermal import temperature_rmse_K


def add_simulate(commands: Commands) -> None:
    summary = "run a log's current or power, or a protocol, through the model"
    parser = shared.add_command(commands, "simulate", summary, _simulate)
    add_run(parser, takes_protocol=True)
    parser.add_argument(
        "--backend",
        choices=BACKENDS,
        default="c",
        help="the exported C (default), the ONNX graphs, torch, or the full P2D model",
    )


def _simulate(options: Options) -> None:
    if (options.log is None) == (options.protocol is None):
        raise MinnError("give either LOG or --protocol STEPS. See `minn-bms simulate --help`.")
    source = options.log if options.protocol is None else protocol_file(options.protocol)
    shared.check_outputs(options, None if source is None else str(source), options.model)
    log = None if options.log is None else logs.read(options.log, options, solves_power=True)
    result = minn_bms.simulate(
        Protocol(options.protocol) if log is None else log,
        backend=options.backend,
        **run_arguments(options),
    )
    finish(result, options, log)


def finish(result: Result, options: Options, log: Log | None) -> None:
    finish_run(result, options, log)
    if options.thermal and log and (error_K := temperature_rmse_K(result, log)) is not None:
        print(f"Against the log's temperature, the RMSE is {error_K:.2f} K.", file=sys.stderr)


def _add_thermal(parser: Parser) -> None:
    parser.add_argument(
        "--thermal", action="store_true", help="predict the temperature, starting at the ambient"
    )
    parser.add_argument(
        "--ambient",
        type=shared.number(check_temperature),
        metavar="DEGC",
        help="with --thermal, the temperature around the cell in °C (default: the log's ambient "
        "column, else its first temperature, else 25)",
    )


def add_run(parser: Parser, takes_protocol: bool = False) -> None:
    if takes_protocol:
        parser.add_argument(
            "log", nargs="?", metavar="LOG", help="a file of time, and current or power"
        )
        parser.add_argument(
            "--protocol",
            metavar="STEPS",
            help='in place of LOG, steps such as "Charge at 1C until 4.2 V; Hold at 4.2 V until '
            'C/20", or a file with one on each line',
        )
    else:
        parser.add_argument("log", metavar="LOG", help="a file of time and current")
    logs.add_log_options(parser)
    shared.add_result_files(parser)
    shared.add_model(parser)
    shared.add_start(parser)
    _add_thermal(parser)
    shared.add_stepping(parser)
    parser.add_argument(
        "--flux",
        choices=FLUXES,
        default="network",
        help="uniform spreads the reaction evenly through each electrode, without the network",
    )
    control.add_limits(parser)


def run_arguments(options: Options) -> dict[str, Any]:
    return shared.stepping(options) | {
        "model": options.model,
        "soc": options.soc,
        "temperature_C": options.temperature,
        "thermal": options.thermal,
        "ambient_C": options.ambient,
        "flux": options.flux,
        "limits": control.limits(options),
        "progress": True,
    }


COMMANDS = (add_simulate,)
