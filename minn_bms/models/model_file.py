"""The model file: versioned JSON that holds data alone. docs/formats.md describes it."""

from collections.abc import Iterator, Set
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import reduce
from operator import or_
from pathlib import Path
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from minn_bms.base.errors import MinnError, check_choice
from minn_bms.base.files import read_bytes
from minn_bms.base.json_text import json_text, parse_json
from minn_bms.cells.curves import Curve, Formula, Table
from minn_bms.models.migrations import VERSION, migrated
from minn_bms.models.weights import Network
from minn_bms.numerics.arrays import Floats
from minn_bms.physics.blocks import Block
from minn_bms.physics.correction import Correction  # noqa: F401  (registers its kind of block)

T = TypeVar("T")

FORMAT = "minn-bms model"
MAX_BYTES = 50_000_000
_MAX_DEPTH = 32
_REMEDY = "Restore it from a copy, or make it again with `identify` or `train`."


def model_text(model: Any) -> str:
    return json_text({"format": FORMAT, "version": VERSION, **content(model)}) + "\n"


def content(model: Any) -> dict[str, Any]:
    """The model as JSON's values, without the optional parts that it lacks."""
    encoded: dict[str, Any] = _encode(model)
    return encoded


def read_model(kind: type[T], path: Path) -> T:
    """`kind` is `Model`, whose fields say what the file holds."""
    text = read_bytes(path, MAX_BYTES, "model file")
    with _within(f"{path}: "):
        document = parse_json(text, _REMEDY)
        if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
            raise MinnError(
                "this is not a minn-bms model file. Give one from `identify`, `train` or `fit`; "
                "a BPX file goes to `train --cell`."
            )
        version = _whole(document.pop("version", None))
        if type(version) is not int or version < 1:
            raise MinnError(
                f"the format version must be a whole number from 1, not {version!r:.80}. {_REMEDY}"
            )
        if version > VERSION:
            raise MinnError(
                f"this model file has format version {version}, which is newer than the "
                f"{VERSION} that this release reads. Upgrade minn-bms."
            )
        try:
            model: T = _decode(kind, migrated(document, version), "")
        except MinnError as error:
            raise MinnError(f"{error} The model file is damaged. {_REMEDY}") from None
        return model


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except MinnError as error:
        raise MinnError(f"{place}{error}") from None


def _encode(value: Any) -> Any:
    if isinstance(value, Formula):
        return value.text
    if is_dataclass(value):
        parts = {entry.name: getattr(value, entry.name) for entry in fields(value) if entry.init}
        if isinstance(value, Block):
            parts = {"kind": value.name} | parts
        return {name: _encode(part) for name, part in parts.items() if part is not None}
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _decode(kind: Any, value: Any, place: str) -> Any:
    if kind == Curve:
        return _curve(value, place)
    if NoneType in get_args(kind):
        return _decode(reduce(or_, (k for k in get_args(kind) if k is not NoneType)), value, place)
    if kind == Floats:
        return _numbers(value, 2, place)
    if get_origin(kind) is tuple:
        items = enumerate(_expect(value, list, place, "a list"))
        return tuple(_decode(get_args(kind)[0], item, f"{place}[{k}]") for k, item in items)
    if kind is Block:
        value = dict(_expect(value, dict, place, "an object"))
        name = _expect(value.pop("kind", None), str, f"{place}.kind", "text")
        with _within(f"{place}: "):
            kind = Block.KINDS[check_choice("kind of block", name[:80], Block.KINDS)]
    if kind is Network:
        return _network(value, place)
    if kind is str:
        return _expect(value, str, place, "text")
    if kind is int:
        return _expect(_whole(value), int, place, "a whole number")
    if kind is float:
        return float(_numbers(value, 0, place))
    if not is_dataclass(kind):
        _check_writable(value, place, depth=0)
        return _expect(value, dict, place, "an object")
    assert isinstance(kind, type)
    types = get_type_hints(kind)
    hints = {entry.name: types[entry.name] for entry in fields(kind) if entry.init}
    optional = {entry.name for entry in fields(kind) if entry.default is None}
    _expect_keys(value, hints.keys() - optional, place, optional)
    arguments = {
        name: _decode(hint, value[name], f"{place}.{name}".lstrip("."))
        for name, hint in hints.items()
        if name in value
    }
    with _within(f"{place}: " if place else ""):
        return kind(**arguments)


def _whole(value: Any) -> Any:
    """JSON has one kind of number, and some tools write 5 as 5.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _check_writable(value: Any, place: str, depth: int) -> None:
    """A free-form entry must be one that `model_text` can write again."""
    if depth > _MAX_DEPTH:
        raise MinnError(f"{place} nests more than {_MAX_DEPTH} deep.")
    if isinstance(value, float):
        _numbers(value, 0, place)
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_writable(item, place, depth + 1)


def _curve(value: Any, place: str) -> Curve:
    if isinstance(value, str):
        with _within(f"{place}: "):
            return Formula(value)
    _expect_keys(value, {"x", "y"}, place)
    x, y = (tuple(_numbers(value[axis], 1, f"{place}.{axis}").tolist()) for axis in "xy")
    with _within(f"{place}: "):
        return Table(x, y)


def _network(value: Any, place: str) -> Network:
    _expect_keys(value, {"kind", "perceptrons"}, place, {"constants"})
    perceptrons = {}
    for name, layers in _expect(value["perceptrons"], dict, place, "an object").items():
        where = f"{place}.perceptrons.{name[:80]}"
        perceptrons[name] = tuple(
            _numbers(layer, 2, where) for layer in _expect(layers, list, where, "a list")
        )
    constants = None
    if "constants" in value:
        rows = _expect(value["constants"], dict, f"{place}.constants", "an object").items()
        constants = {name: _numbers(row, 1, f"{place}.constants.{name[:80]}") for name, row in rows}
    return Network(_expect(value["kind"], str, f"{place}.kind", "text"), perceptrons, constants)


def _numbers(value: Any, dimensions: int, place: str) -> Floats:
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.array(None)
    has_shape = numbers.dtype.kind in "fi" and numbers.ndim == dimensions
    # Among numbers, numpy would read true as 1.
    if not has_shape or bool in map(type, np.array(value, dtype=object).flat):
        wanted = ("a number", "a list of numbers", "a matrix of numbers")[dimensions]
        raise MinnError(f"{place} must be {wanted}.")
    if not np.isfinite(numbers).all():
        raise MinnError(f"{place} holds a value that is not finite.")
    return numbers.astype(np.float64)


def _expect(value: Any, kind: type, place: str, description: str) -> Any:
    if type(value) is not kind:
        raise MinnError(f"{place} must be {description}.")
    return value


def _expect_keys(value: Any, keys: set[str], place: str, optional: Set[str] = frozenset()) -> None:
    given = _expect(value, dict, place, "an object").keys()
    if missing := keys - given:
        raise MinnError(f"{place or 'the file'} lacks {min(missing)!r}.")
    if unknown := given - keys - optional:
        raise MinnError(f"{place or 'the file'} has the unknown entry {min(unknown)[:80]!r}.")
