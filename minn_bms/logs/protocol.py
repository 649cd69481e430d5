"""Test protocols, read from the sentences of PyBaMM's experiments."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from minn_bms.base.errors import MinnError
from minn_bms.base.files import PathLike, read_bytes
from minn_bms.logs.decoding import text_lines

Sentences: TypeAlias = PathLike | Sequence["Sentences"]

MAX_PROTOCOL_STEPS = 100_000
_MAX_FILE_BYTES = 10_000_000
_MAX_SENTENCE = 200
_EXAMPLES = (
    "Write, for example, 'Discharge at 1C for 30 minutes or until 3 V', 'Charge at 10 W until "
    "4.2 V', 'Hold at 4.2 V until C/20' or 'Rest for 1 hour'."
)
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SENTENCE = re.compile(
    r"(?:rest|(?P<verb>discharge|charge|hold) at (?P<load>.+?))"
    r"(?: for (?P<duration>.+?))?(?:(?: or)? until (?P<side>[<>]?) ?(?P<until>.+?))?"
    r"(?: ?\( ?(?P<period>[^()]+) period ?\))?",
    re.IGNORECASE,
)
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("day", "days"), 86400.0),
}


class Amount(NamedTuple):
    """A current, power, voltage or resistance. Discharge is positive."""

    value: float
    unit: str  # A, C, W, V or Ohm


class Until(NamedTuple):
    """What ends a step."""

    amount: Amount  # in A, C or V
    side: str  # "<" or ">" where the sentence has one, else ""


class Step(NamedTuple):
    name: str  # its place and its sentence, for messages
    load: Amount
    duration_s: float | None
    until: Until | None
    has_period: bool


@dataclass(frozen=True, init=False)
class Protocol:
    """A test protocol, which `simulate` takes in place of a log.

    Args:
        sentences: Steps such as "Charge at 1C until 4.2 V". Give them as one text, joined by `;`
            or line ends; as a list; or as the name of a file that has one on each line.
            A sentence that cannot be read raises `MinnError`.
    """

    _steps: tuple[Step, ...]

    def __init__(self, sentences: Sentences) -> None:
        steps: list[Step] = []
        for place, sentence in _sentences(sentences):
            if len(steps) == MAX_PROTOCOL_STEPS:
                raise MinnError(f"the protocol has over {MAX_PROTOCOL_STEPS:,} steps. Split it.")
            name = f"{place}step {len(steps) + 1}, {sentence[:_MAX_SENTENCE]!r}"
            try:
                steps.append(_step(name, sentence))
            except MinnError as error:
                raise MinnError(f"{name}: {error}") from None
        if not steps:
            raise MinnError(f"the protocol has no steps. {_EXAMPLES}")
        object.__setattr__(self, "_steps", tuple(steps))


def steps_of(protocol: Protocol, one_c_A: float) -> list[Step]:
    """With every C-rate turned into amperes."""

    def scaled(amount: Amount) -> Amount:
        return Amount(amount.value * one_c_A, "A") if amount.unit == "C" else amount

    return [
        step._replace(
            load=scaled(step.load),
            until=step.until and step.until._replace(amount=scaled(step.until.amount)),
        )
        for step in protocol._steps
    ]


def protocol_file(protocol: Sentences) -> PathLike | None:
    """The file that `protocol` names, or None if it is the sentences themselves."""
    if not isinstance(protocol, str):
        return protocol if isinstance(protocol, os.PathLike) else None
    is_one_word = len(protocol.split()) == 1 and protocol.strip().isprintable()
    looks_like_a_path = is_one_word and re.search(r"[./\\]", protocol)
    return protocol if looks_like_a_path or os.path.isfile(protocol) else None  # noqa: PTH113


def _sentences(protocol: Sentences) -> Iterator[tuple[str, str]]:
    """Each sentence, after its place in a file."""
    if (path := protocol_file(protocol)) is not None:
        content = read_bytes(path, _MAX_FILE_BYTES, "protocol file")
        for number, line in enumerate(text_lines(lambda: io.BytesIO(content), str(path)), 1):
            yield from ((f"{path}, line {number}: ", part) for part in _split(line))
    elif isinstance(protocol, str):
        yield from (("", part) for line in protocol.splitlines() for part in _split(line))
    elif isinstance(protocol, list | tuple):
        for part in protocol:
            yield from _sentences(part)
    else:
        raise MinnError(
            f"a protocol is made of sentences, not of {type(protocol).__name__}. {_EXAMPLES}"
        )


def _split(line: str) -> list[str]:
    # Quotes and commas come along when lines are pasted from Python or saved by a spreadsheet.
    parts = (" ".join(part.split()).strip(" \"'“”,.") for part in line.partition("#")[0].split(";"))
    return [part for part in parts if part]


def _step(name: str, sentence: str) -> Step:
    found = _SENTENCE.fullmatch(sentence) if len(sentence) <= _MAX_SENTENCE else None
    if found is None:
        raise MinnError(f"this is neither a step nor the name of a file. {_EXAMPLES}")
    if found["until"] and " for " in found["until"].lower():
        raise MinnError("the time comes first, as in 'for 1 hour or until 4.2 V'.")
    load = _amount(found["load"]) if found["load"] else Amount(0.0, "A")
    if load.value < 0:
        raise MinnError("leave out the minus sign: Charge or Discharge gives the direction.")
    if load == (0, "Ohm"):
        raise MinnError("a resistance must be above 0.")
    if (found["verb"] or "").lower() == "charge" and load.unit != "V":
        load = Amount(-load.value, load.unit)
    until = Until(_amount(found["until"]), found["side"]) if found["until"] else None
    if until is not None:
        _check_ending(load, until)
    elif not found["duration"]:
        raise MinnError("the step never ends. Add 'for' and a time, or 'until' and a limit.")
    if found["period"]:
        _seconds(found["period"])
    duration_s = _seconds(found["duration"]) if found["duration"] else None
    return Step(name, load, duration_s, until, bool(found["period"]))


def _check_ending(load: Amount, until: Until) -> None:
    if until.amount.unit not in ("A", "C", "V"):
        raise MinnError("a step can end at a voltage, a current or a C-rate.")
    if until.amount.unit.replace("C", "A") == load.unit.replace("C", "A"):
        held, other = ("voltage", "current") if load.unit == "V" else ("current", "voltage")
        raise MinnError(f"this step holds the {held}, so end it at a {other} or after a time.")
    if until.amount.value <= 0 and not until.side:
        raise MinnError("the limit after 'until' must be above 0.")


def _amount(text: str) -> Amount:
    fraction = re.fullmatch(rf"C ?/ ?({_NUMBER})", text, re.IGNORECASE)
    if fraction and float(fraction[1]) > 0:
        return Amount(1 / float(fraction[1]), "C")
    # The prefix keeps its case, since MW is not mW.
    found = re.fullmatch(rf"((?i:[-+]?{_NUMBER})) ?(m?)((?i:[ACVWΩ]|ohms?))", text)
    if found is None:
        raise MinnError(
            f"{text!r} is not an amount. Give one number, with a decimal point, in A, C, W, V or "
            "Ohm, as in 2.5 A, 500 mA, 0.5C or C/20. An end follows 'until' or 'for'."
        )
    value, unit = float(found[1]) * (1e-3 if found[2] else 1), found[3].upper()
    return Amount(value, unit if unit in "ACVW" else "Ohm")


def _seconds(text: str) -> float:
    found = re.fullmatch(rf"({_NUMBER}) ?([a-z]+)", text.lower())
    if found is None or found[2] not in _SECONDS or float(found[1]) == 0:
        raise MinnError(
            f"{text!r} is not a time. Give one number above 0, with a decimal point, in seconds, "
            "minutes, hours or days."
        )
    return float(found[1]) * _SECONDS[found[2]]
