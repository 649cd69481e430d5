"""The options that several commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from minn_bms.base.errors import MinnError
from minn_bms.base.files import check_writable
from minn_bms.models.variant import PRECISIONS, check_step
from minn_bms.numerics.rosenbrock import METHODS
from minn_bms.running.start import check_soc, check_temperature

Options: TypeAlias = argparse.Namespace


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later release adds an option.
        super().__init__(allow_abbrev=False, **settings)

    def format_help(self) -> str:
        # A list of every option would bury the few that a command needs.
        if self.get_default("run") is not None:
            needed = sorted(
                (a for a in self._actions if a.required or not a.option_strings),
                key=lambda a: bool(a.option_strings),
            )
            words = (
                " ".join(
                    [*action.option_strings, f"{action.metavar}{'...' * (action.nargs == '+')}"]
                )
                for action in needed
            )
            self.usage = " ".join([self.prog, *words, "[options]"])
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        raise MinnError(f"{message.rstrip('. ')}. See `{self.prog} --help`.")


if TYPE_CHECKING:
    Commands: TypeAlias = argparse._SubParsersAction[Parser]
else:
    Commands = Any


def add_command(
    commands: Commands, name: str, summary: str, run: Callable[[Options], int | None]
) -> Parser:
    parser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
    )
    parser.set_defaults(run=run)
    return parser


def number(check: Callable[[float], float] = float) -> Callable[[str], float]:
    """An option's type, whose errors then name the option."""

    def convert(text: str) -> float:
        try:
            return check(float(text))
        except MinnError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not a number. Write it with a decimal point and no unit"
            ) from None

    return convert


def add_model(parser: Parser) -> None:
    parser.add_argument(
        "--model",
        metavar="FILE",
        help="a model file from identify, train or fit (default: the shipped LG M50 model)",
    )


def add_step(parser: Parser) -> None:
    parser.add_argument(
        "--dt", type=number(check_step), default=1.0, metavar="S", help="time step (default: 1 s)"
    )


def add_stepping(parser: Parser) -> None:
    add_step(parser)
    parser.add_argument(
        "--method",
        choices=METHODS,
        help="the time-stepping method; ros1 is the cheapest (default: the model's, usually ros1)",
    )
    parser.add_argument(
        "--precision",
        choices=PRECISIONS,
        default="f32",
        help="single or double precision, in the C and ONNX (default: f32)",
    )


def stepping(options: Options) -> dict[str, Any]:
    return {"dt_s": options.dt, "method": options.method, "precision": options.precision}


def add_start(parser: Parser) -> None:
    parser.add_argument(
        "--soc",
        type=number(check_soc),
        metavar="X",
        help="initial SOC, from 0 to 1 (default: what the first voltage implies, else 1)",
    )
    add_temperature(parser, "the log's column, else 25")


def add_temperature(parser: Parser, default: str) -> None:
    parser.add_argument(
        "--temperature",
        type=number(check_temperature),
        metavar="DEGC",
        help=f"cell temperature in °C (default: {default})",
    )


def add_result_files(parser: Parser) -> None:
    parser.add_argument("--out", required=True, metavar="CSV", help="the result file")
    parser.add_argument("--plot", metavar="PNG", help="also draw the run, as PNG, SVG or PDF")


def add_json(parser: Parser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )


def check_outputs(options: Options, *inputs: str | None) -> None:
    """Fails before the work does, and never lets an output replace an input or another output."""
    taken = [Path(path) for path in inputs if path is not None]
    if getattr(options, "plot", None) is not None:
        from minn_bms.results.plots import plot_format  # matplotlib is slow to load

        plot_format(options.plot)
    for flag in ("out", "plot", "elf", "bpx", "report"):
        if (path := getattr(options, flag, None)) is None:
            continue
        check_writable(path)
        if any(_is_same(Path(path), other) for other in taken):
            raise MinnError(
                f"--{flag} {path} would overwrite a file of this run. Use another name."
            )
        taken.append(Path(path))


def _is_same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second) if first.is_file() else first.resolve() == second.resolve()
    except (OSError, ValueError):
        return False
