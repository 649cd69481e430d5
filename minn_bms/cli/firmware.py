"""The command that runs a log through the firmware."""

from dataclasses import fields

import minn_bms
from minn_bms.cli import control, logs
from minn_bms.cli import options as shared
from minn_bms.cli.chip import add_chip, chip_arguments
from minn_bms.cli.options import Commands, Options
from minn_bms.cli.run import add_run, finish, run_arguments
from minn_bms.firmware_sim.sensors import Sensors
from minn_bms.firmware_sim.targets import DEFAULT_TARGET

_SENSOR_FAULTS = {"offset": "offset", "noise": "noise, as a standard deviation", "lsb": "ADC step"}


def add_firmware(commands: Commands) -> None:
    summary = "run a log through the firmware, on an emulated microcontroller"
    parser = shared.add_command(commands, "firmware", summary, _firmware)
    add_run(parser)
    parser.add_argument(
        "--cells",
        type=int,
        default=1,
        metavar="N",
        help="how many cells the firmware steps in each period (default: 1)",
    )
    parser.add_argument("--real-time", action="store_true", help="pace the run to the wall clock")
    parser.add_argument("--elf", metavar="FILE", help="also keep the firmware image")
    add_chip(parser, default=DEFAULT_TARGET)
    control.add_tuning(parser, switch=True)

    group = parser.add_argument_group("sensors", "They are perfect by default.")
    for name in (entry.name for entry in fields(Sensors) if "_" in entry.name):
        quantity, fault, unit = name.split("_")
        group.add_argument(
            f"--{quantity}-{fault}",
            dest=name,
            type=shared.number(),
            metavar="DEGC" if unit == "C" else unit,
            help=f"the {quantity}'s {_SENSOR_FAULTS[fault]}",
        )
    group.add_argument(
        "--dropout", type=shared.number(), metavar="X", help="the fraction of samples that is lost"
    )
    group.add_argument(
        "--seed", type=int, metavar="N", help="the random seed of noise and dropout (default: 0)"
    )


def _firmware(options: Options) -> None:
    shared.check_outputs(options, options.log, options.model)
    faults = {entry.name: getattr(options, entry.name) for entry in fields(Sensors)}
    faults = {name: value for name, value in faults.items() if value is not None}
    log = logs.read(options.log, options)
    result = minn_bms.run_firmware(
        log,
        cells=options.cells,
        estimate=control.tuning(options) or False,
        sensors=Sensors(**faults) if faults else None,
        elf=options.elf,
        real_time=options.real_time,
        **run_arguments(options),
        **chip_arguments(options),
    )
    finish(result, options, log)


COMMANDS = (add_firmware,)
