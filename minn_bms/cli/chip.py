"""The options that describe a target."""

from typing import Any

from minn_bms.cli.options import Options, Parser, number
from minn_bms.firmware_sim.targets import TARGETS


def add_chip(parser: Parser, default: str) -> None:
    group = parser.add_argument_group("target")
    names = ", ".join(dict.fromkeys([default, *TARGETS]))
    group.add_argument(
        "--target", default=default, metavar="NAME", help=f"{names} (default: {default})"
    )
    for flag, what in (("clock-mhz", "clock"), ("flash-kib", "flash"), ("ram-kib", "RAM")):
        group.add_argument(f"--{flag}", type=number(), metavar="N", help=f"your chip's {what}")
    group.add_argument(
        "--wait-states",
        type=int,
        default=0,
        metavar="N",
        help="the wait states of your chip's flash, costed as if it had no cache (default: 0)",
    )
    group.add_argument(
        "--cc", help="a GCC for the target, such as arm-none-eabi-gcc (default: Zig's Clang)"
    )


def chip_arguments(options: Options) -> dict[str, Any]:
    def scaled(value: float | None, unit: float) -> float | None:
        return None if value is None else value * unit

    return {
        "target": options.target,
        "clock_Hz": scaled(options.clock_mhz, 1e6),
        "flash_bytes": scaled(options.flash_kib, 1024),
        "ram_bytes": scaled(options.ram_kib, 1024),
        "wait_states": options.wait_states,
        "cc": options.cc,
    }
