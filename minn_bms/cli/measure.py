"""The command that measures latency and footprint."""

import json
import sys
from dataclasses import asdict
from functools import partial

import minn_bms
from minn_bms.base.errors import check_range
from minn_bms.cli import options as shared
from minn_bms.cli.chip import add_chip, chip_arguments
from minn_bms.cli.options import Commands, Options
from minn_bms.cli.output import print_model
from minn_bms.firmware_sim.targets import TARGETS, require_timings

_OVER_BUDGET = 1


def add_profile(commands: Commands) -> None:
    parser = shared.add_command(commands, "profile", "measure latency and footprint", _profile)
    shared.add_model(parser)
    shared.add_stepping(parser)
    shared.add_json(parser)
    parser.add_argument(
        "--budget-us",
        type=shared.number(partial(check_range, "the budget", low=0, high=1e9)),
        metavar="US",
        help="exit with status 1 if a step takes longer: at its estimated maximum on a "
        "microcontroller, or at its 99th percentile on the host",
    )
    add_chip(parser, default="host")


def _profile(options: Options) -> int:
    if options.budget_us is not None and options.target in TARGETS:
        require_timings(TARGETS[options.target], "--budget-us")
    found = minn_bms.profile(options.model, **shared.stepping(options), **chip_arguments(options))
    if not options.json:
        print_model(options)
    print(json.dumps(asdict(found), indent=2) if options.json else found)
    worst_us = found.worst_step_us
    if options.budget_us is not None and worst_us is not None and worst_us > options.budget_us:
        over = f"{worst_us:g} µs, over the budget of {options.budget_us:g} µs"
        print(f"minn-bms: a step takes {over}.", file=sys.stderr)
        return _OVER_BUDGET
    return 0


COMMANDS = (add_profile,)
