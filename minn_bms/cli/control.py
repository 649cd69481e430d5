"""The commands that close the loop, and the options of the estimator and the limits."""

import sys
from typing import Any

import minn_bms
from minn_bms.base.errors import MinnError
from minn_bms.cli import logs
from minn_bms.cli import options as shared
from minn_bms.cli.options import Commands, Options, Parser
from minn_bms.cli.output import finish_run, print_model, print_notes
from minn_bms.firmware_sim.targets import TARGETS
from minn_bms.running.estimation import Tuning
from minn_bms.running.limits import Constraints
from minn_bms.running.start import DEFAULT_TEMPERATURE_C, check_soc
from minn_bms.workflows.charging import DEFAULT_MARGIN_V

# Each is a field, its flag, its unit and its help.
_TUNING = (
    ("soc_std", "--soc-std", "X", "the error of the initial SOC (default: 0.3)"),
    ("voltage_noise_V", "--voltage-std", "V", "the noise of one voltage sample (default: 0.003)"),
    (
        "model_error_V",
        "--model-std",
        "V",
        "the model's voltage error at rest (default: an identified model's own, or 0.01)",
    ),
    ("current_bias_A", "--bias-std", "A", "the current sensor's bias (default: C/100)"),
)
_CONSTRAINTS = (
    ("horizon_s", "--horizon", "S", "how long a current at the limit must be safe (default: 10 s)"),
    (
        "plating_margin_V",
        "--plating-margin",
        "V",
        "the lowest plating potential (default: 0); an identified model adds its own margin",
    ),
    ("min_voltage_V", "--min-voltage", "V", "the lowest voltage (default: the cell's)"),
    ("max_voltage_V", "--max-voltage", "V", "the highest voltage (default: the cell's)"),
    (
        "max_charge_A",
        "--max-charge",
        "A",
        "the most charge current to offer (default: the end of the model's trained range)",
    ),
    (
        "max_discharge_A",
        "--max-discharge",
        "A",
        "the most discharge current to offer (default: the end of the model's trained range)",
    ),
)


def add_tuning(parser: Parser, switch: bool = False) -> None:
    group = parser.add_argument_group(
        "estimator", "How far each source is trusted, as a standard deviation."
    )
    if switch:
        group.add_argument(
            "--estimate", action="store_true", help="correct SOC from the log's voltage"
        )
    _add_fields(group, _TUNING)


def tuning(options: Options) -> Tuning | None:
    wanted = getattr(options, "estimate", True)
    given = _given(options, _TUNING, wanted, "--estimate")
    return Tuning(**given) if wanted else None


def add_limits(parser: Parser) -> None:
    group = parser.add_argument_group("current limits")
    group.add_argument(
        "--limits", action="store_true", help="add the largest currents and powers that can be held"
    )
    _add_fields(group, _CONSTRAINTS)


def limits(options: Options) -> Constraints | bool:
    given = _given(options, _CONSTRAINTS, options.limits, "--limits")
    return Constraints(**given) if options.limits else False


def _add_fields(group: Any, fields: tuple[tuple[str, str, str, str], ...]) -> None:
    for name, flag, unit, text in fields:
        group.add_argument(
            flag, dest=f"field_{name}", type=shared.number(), metavar=unit, help=text
        )


def _given(
    options: Options, fields: tuple[tuple[str, str, str, str], ...], wanted: bool, switch: str
) -> dict[str, float]:
    values = {}
    for name, flag, *_ in fields:
        if (value := getattr(options, f"field_{name}")) is not None:
            if not wanted:
                raise MinnError(f"{flag} has no effect without {switch}. Add that.")
            values[name] = value
    return values


def add_estimate(commands: Commands) -> None:
    summary = "estimate SOC and its uncertainty from a log's current and voltage"
    parser = shared.add_command(commands, "estimate", summary, _estimate)
    parser.add_argument("log", metavar="LOG", help="a file of time, current and voltage")
    shared.add_result_files(parser)
    shared.add_model(parser)
    shared.add_start(parser)
    shared.add_stepping(parser)
    parser.add_argument(
        "--track-ageing",
        action="store_true",
        help="also track capacity and resistance, and correct the model with them",
    )
    add_tuning(parser)
    logs.add_log_options(parser)


def _estimate(options: Options) -> None:
    shared.check_outputs(options, options.log, options.model)
    log = logs.read(options.log, options)
    result = minn_bms.estimate(
        log,
        options.model,
        soc=options.soc,
        temperature_C=options.temperature,
        tuning=tuning(options),
        track_ageing=options.track_ageing,
        progress=True,
        **shared.stepping(options),
    )
    finish_run(result, options, log)


def add_charge(commands: Commands) -> None:
    summary = "charge as fast as plating and the voltage limit allow"
    parser = shared.add_command(commands, "charge", summary, _charge)
    for end in ("from", "to"):
        parser.add_argument(
            f"--{end}",
            dest=f"{end}_soc",
            type=shared.number(check_soc),
            required=True,
            metavar="X",
            help=f"the SOC to charge {end}, between 0 and 1",
        )
    shared.add_result_files(parser)
    shared.add_model(parser)
    parser.add_argument(
        "--max-current",
        type=shared.number(),
        metavar="A",
        help="the highest current (default: 2C, or the end of the model's trained range if lower)",
    )
    parser.add_argument(
        "--plating-margin",
        type=shared.number(),
        default=DEFAULT_MARGIN_V,
        metavar="V",
        help=f"the lowest plating potential (default: {DEFAULT_MARGIN_V}); "
        "an identified model adds its own margin",
    )
    shared.add_temperature(parser, "25")
    shared.add_step(parser)
    parser.add_argument(
        "--target",
        metavar="NAME",
        help=f"find the limits in emulated firmware: {', '.join(TARGETS)} (quick with --dt 30)",
    )
    parser.set_defaults(temperature=DEFAULT_TEMPERATURE_C)


def _charge(options: Options) -> None:
    shared.check_outputs(options, options.model)
    found = minn_bms.charge(
        options.from_soc,
        options.to_soc,
        options.model,
        max_current_A=options.max_current,
        temperature_C=options.temperature,
        plating_margin_V=options.plating_margin,
        dt_s=options.dt,
        target=options.target,
    )
    found.result.write_csv(options.out)
    if options.plot is not None:
        found.plot(options.plot)
    print_model(options)
    print_notes(found.result.notes)
    print_notes(found.result.warnings(), "warning")
    print(f"{found}\nWrote {options.out}", file=sys.stderr)


COMMANDS = (add_estimate, add_charge)
