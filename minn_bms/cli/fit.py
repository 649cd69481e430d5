"""The command that fits a model to measurements."""

import minn_bms
from minn_bms.cli import logs
from minn_bms.cli import options as shared
from minn_bms.cli.options import Commands, Options
from minn_bms.cli.output import print_model, print_notes
from minn_bms.fitting.parameters import DEFAULT, NAMES


def add_fit(commands: Commands) -> None:
    parser = shared.add_command(
        commands, "fit", "fit the parameters or the ageing of a model to measured logs", _fit
    )
    parser.add_argument(
        "logs",
        nargs="+",
        metavar="LOG",
        help="measured logs, which are best if each starts at rest",
    )
    parser.add_argument("--out", required=True, metavar="MODEL", help="the model file to write")
    parser.add_argument("--plot", metavar="PNG", help="also draw the fit, as PNG, SVG or PDF")
    parser.add_argument("--bpx", metavar="FILE", help="also write the fitted cell as a BPX file")
    shared.add_model(parser)
    shared.add_start(parser)
    parser.add_argument(
        "--ageing",
        action="store_true",
        help="find lost lithium, lost active material and resistance growth instead",
    )
    others = (name for name in NAMES if name not in DEFAULT)
    parser.add_argument(
        "--parameters",
        type=lambda text: text.replace(",", " ").split(),
        metavar="A,B",
        help=f"what to adjust. The default is {', '.join(DEFAULT)}. "
        f"There are also {', '.join(others)}.",
    )
    parser.add_argument(
        "--network",
        action="store_true",
        help="then also retrain the network that spreads the reaction (G_NN)",
    )
    parser.add_argument(
        "--correction",
        action="store_true",
        help="then train a small network on the voltage error that remains",
    )
    logs.add_log_options(parser)


def _fit(options: Options) -> None:
    shared.check_outputs(options, *options.logs, options.model)
    found = minn_bms.fit(
        [logs.read(path, options) for path in options.logs],
        options.model,
        parameters=options.parameters,
        ageing=options.ageing,
        network=options.network,
        correction=options.correction,
        soc=options.soc,
        temperature_C=options.temperature,
        progress=True,
    )
    found.model.save(options.out)
    print_model(options)
    print_notes(found.notes)
    print(f"{found}\n\nWrote {options.out}")
    if options.bpx is not None:
        print_notes(found.model.save_bpx(options.bpx))
        print(f"Wrote {options.bpx}")
    if options.plot is not None:
        found.plot(options.plot)
        print(f"Wrote {options.plot}")


COMMANDS = (add_fit,)
