"""What a run returns, and its CSV file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from minn_bms.base.errors import Caution, MinnError
from minn_bms.base.files import PathLike, write_atomically
from minn_bms.logs import Log
from minn_bms.numerics.arrays import Floats
from minn_bms.results.status import Status

_COLUMN_TITLES = {
    "time_s": "Time [s]",
    "current_A": "Current [A]",
    "temperature_C": "Temperature [degC]",
    "voltage_V": "Voltage [V]",
    "soc": "SOC",
    "plating_potential_V": "Plating potential [V]",
    "status": "Status",
}
_BLOCK_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Profiles:
    """The cell's interior. Values have nodes on the last axis and, in a `Result`, rows first.

    Attributes:
        position_m: Of the electrolyte's nodes, from the anode's collector.
        electrolyte_mol_m3: The salt's concentration there.
        anode_position_m: Of the anode's nodes.
        cathode_position_m: Of the cathode's nodes.
        anode_surface_mol_m3: Lithium's concentration at the surface of the anode's particles.
        cathode_surface_mol_m3: The same for the cathode.
        anode_potential_V: The anode's potential against lithium. The last is the plating potential.
    """

    position_m: Floats
    electrolyte_mol_m3: Floats
    anode_position_m: Floats
    cathode_position_m: Floats
    anode_surface_mol_m3: Floats
    cathode_surface_mol_m3: Floats
    anode_potential_V: Floats


@dataclass(frozen=True, eq=False)
class Result:
    """A run, with a row for the initial state and then one for each step.

    Attributes:
        time_s: At the end of the step.
        current_A: Over the step. Discharge is positive.
        temperature_C: The cell's, as given or as predicted.
        voltage_V: The model's, at the terminals.
        soc: From 0 to 1.
        plating_potential_V: Lithium can plate while this is below 0.
        status: The sum of the `Status` flags that the step raised.
        extra: Further columns of numbers or text, by title.
        profiles: The cell's interior, if it was asked for.
        notes: What was assumed.
    """

    time_s: Floats
    current_A: Floats
    temperature_C: Floats
    voltage_V: Floats
    soc: Floats
    plating_potential_V: Floats
    status: NDArray[np.integer[Any]]
    extra: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    profiles: Profiles | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in _COLUMN_TITLES:
            dtype = np.int64 if name == "status" else np.float64
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=dtype))
        extra = {title: np.asarray(values) for title, values in self.extra.items()}
        object.__setattr__(self, "extra", extra)
        object.__setattr__(self, "notes", tuple(self.notes))
        if taken := extra.keys() & _COLUMN_TITLES.values():
            raise MinnError(f"a result already has the column {min(taken)!r}. Use another title.")
        for title, values in self.columns().items():
            if values.shape != (self.time_s.size,):
                raise MinnError(
                    f"column {title!r} has shape {values.shape}, but the result has "
                    f"{self.time_s.size} rows. Give one value per row."
                )

    def __len__(self) -> int:
        return len(self.time_s)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Every column by title, in the order of the CSV file."""
        standard = {title: getattr(self, name) for name, title in _COLUMN_TITLES.items()}
        return standard | dict(self.extra)

    def summary(self) -> str:
        """Return one line on the rows, SOC, voltage and plating potential."""
        plating = np.count_nonzero(self.plating_potential_V < 0)
        risk = f" (lithium can plate in {plating:,} of the rows)" if plating else ""
        std = self.extra.get("SOC std")
        doubt = "" if std is None else f" ± {std[-1]:.3f}"
        return (
            f"{len(self):,} row{'s' * (len(self) != 1)}, "
            f"SOC {self.soc[0]:.3f} to {self.soc[-1]:.3f}{doubt}, "
            f"voltage {self.voltage_V.min():.3f} to {self.voltage_V.max():.3f} V, "
            f"lowest plating potential {1e3 * self.plating_potential_V.min():.1f} mV{risk}."
        )

    def warnings(self) -> list[str]:
        """The notes that put the whole run in doubt, then a message for each flag raised."""
        messages: list[str] = [note for note in self.notes if isinstance(note, Caution)]
        for flag in Status:
            rows = np.flatnonzero(self.status & flag.value)
            if len(rows):
                messages.append(
                    f"{flag.name} in {len(rows):,} of {len(self):,} rows, "
                    f"first at {round(self.time_s[rows[0]], 4):.15g} s: {flag.text}"
                )
        return messages

    def write_csv(self, path: PathLike) -> None:
        """Write the columns to `path`, atomically. The file is itself a valid log."""
        write_atomically(path, b"".join(map(str.encode, _csv_blocks(self.columns(), len(self)))))

    def plot(self, path: PathLike, measured: Log | None = None) -> None:
        """Draw the run into `path` (PNG, SVG or PDF), beside the voltage of `measured` if given."""
        # Importing matplotlib takes longer than a whole simulation.
        from minn_bms.results.plots import plot_result

        plot_result(self, path, measured)


def _csv_blocks(columns: Mapping[str, NDArray[Any]], rows: int) -> Iterator[str]:
    yield ",".join(map(_quoted, columns)) + "\n"
    # Nine digits hold any float32; fifteen hold epoch seconds to 10 µs.
    formats = {"f": "%.9g", "i": "%d", "u": "%d", "b": "%d"}
    _, *others = columns.values()
    row_format = ",".join(["%.15g", *(formats.get(c.dtype.kind, "%s") for c in others)]) + "\n"
    for start in range(0, rows, _BLOCK_ROWS):
        cells = [_cells(values[start : start + _BLOCK_ROWS]) for values in columns.values()]
        yield "".join([row_format % row for row in zip(*cells, strict=True)])


def _cells(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind in "fiub":
        return list((values + 0).tolist())  # Adding zero turns -0 into 0.
    return [_quoted(text) for text in values.astype(str).tolist()]


def _quoted(text: str) -> str:
    # One line per row, for the sake of every tool that reads by lines.
    text = " ".join(text.splitlines())
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
