"""Reading a log: find its table, map the columns, read the values, settle time, sign and gaps."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from minn_bms.base.errors import MinnError
from minn_bms.base.files import PathLike
from minn_bms.logs.capacity import compare_charge
from minn_bms.logs.cells import read_cells
from minn_bms.logs.codes import without_codes
from minn_bms.logs.columns import Column, map_columns
from minn_bms.logs.dialects import RESULT
from minn_bms.logs.gaps import find_gaps, with_gaps
from minn_bms.logs.inspection import ColumnUse, Inspection
from minn_bms.logs.log import Log
from minn_bms.logs.opening import open_table
from minn_bms.logs.packs import per_cell
from minn_bms.logs.readings import Readings, complete_rows
from minn_bms.logs.sensors import live_voltage_V, read_sensor
from minn_bms.logs.settings import Settings, check_settings, named_column
from minn_bms.logs.sign import Sign, sign_current
from minn_bms.logs.table import Table
from minn_bms.logs.timeline import run_forwards, unpack_dates
from minn_bms.logs.titles import AMBIENT, PLATING, POWER, TEMPERATURE, VOLTAGE, Quantity
from minn_bms.logs.twins import without_twins
from minn_bms.logs.units import settle_units
from minn_bms.numerics.arrays import Floats

_TYPICAL_V = 3.7


def read_log(path: PathLike, **settings: Unpack[Settings]) -> Log:
    """Reads a log, scaled to one cell and with discharge positive.

    Args:
        path: A text file, a cycler's export, a workbook, a MATLAB file or Parquet.
        settings: The command line's flags as keywords, as in `series=96` or `time_unit="h"`.

    Returns:
        The log. Its `notes` say what was assumed.

    Raises:
        MinnError: Something stays ambiguous. The message names the line and the flag to give.
    """
    return _read(path, settings)[0]


def read_load(path: PathLike, **settings: Unpack[Settings]) -> Log:
    """As `read_log`, for a caller that solves for the current: power alone is accepted too."""
    return _read(path, settings, solves_power=True)[0]


def inspect_log(path: PathLike, **settings: Unpack[Settings]) -> Inspection:
    """Tells how `read_log` understands the file `path`, given the same `settings`.

    Returns the dialect, columns, units, sign, gaps and capacity check, which print as a table.
    """
    return _read(path, settings)[1]


def _read(path: PathLike, settings: Settings, solves_power: bool = False) -> tuple[Log, Inspection]:
    check_settings(settings)
    notes: list[str] = []
    table, readings = _read_table(path, settings, solves_power, notes)
    time_s, load = readings.time_s, readings.load
    used, measured = _read_sensors(table, readings, settings, notes)
    voltage_V = measured.get(VOLTAGE)
    written_A = _current(table, readings, load, voltage_V, settings, notes)
    live_V = None if voltage_V is None else live_voltage_V(time_s, voltage_V)
    current_A, sign = sign_current(
        table, readings, time_s, written_A, live_V, settings.get("discharge")
    )
    check, _ = compare_charge(readings, current_A)
    if check and not check.agrees:
        notes.append(f"{check}. Check the units, and whether rows are missing or too far apart.")
    trusted = check.columns if check and check.agrees else ()
    gaps = find_gaps(table, readings, current_A, live_V, trusted, settings.get("gaps"), notes)

    demands_power = load.quantity is POWER and settings.get("power_voltage_V") is None
    missing = (np.isnan(readings.values[column]) for column in used if column.quantity is VOLTAGE)
    log = Log(
        time_s,
        current_A,
        voltage_V,
        measured.get(TEMPERATURE),
        table.source,
        tuple(f"{table.source}: {note}" for note in notes + _sign_notes(table, sign, settings)),
        plating_potential_V=measured.get(PLATING),
        voltage_is_missing=next(missing, None),
        ambient_C=measured.get(AMBIENT),
        power_W=np.abs(readings.values[load]) * np.sign(current_A) if demands_power else None,
    )
    log = with_gaps(log, gaps)
    step_Ah = log.current_A[1:] * np.diff(log.time_s) / 3600
    return log, Inspection(
        source=table.source,
        dialect=table.dialect.name,
        rows=len(time_s),
        duration_s=log.duration_s,
        discharged_Ah=float(step_Ah[step_Ah > 0].sum()),
        charged_Ah=abs(float(step_Ah[step_Ah < 0].sum())),
        voltage_min_V=None if voltage_V is None else float(voltage_V.min()),
        voltage_max_V=None if voltage_V is None else float(voltage_V.max()),
        columns={
            column.quantity.name: ColumnUse(
                column.index + 1,
                column.title,
                "clock time" if column.is_clock else column.unit.name,
            )
            for column in (readings.time, load, *used)
        },
        discharge=sign.discharge,
        discharge_reason=sign.reason,
        capacity_check=check,
        notes=tuple(notes),
        gaps=tuple(gaps.values()),
    )


def _read_table(
    path: PathLike, settings: Settings, solves_power: bool, notes: list[str]
) -> tuple[Table, Readings]:
    """Return complete rows in the order of time, in a `Log`'s units and for one cell."""
    try:
        table = open_table(path, settings, notes)
        columns = map_columns(table, settings, notes, solves_power)
        readings = read_cells(table, columns, settings, notes)
        readings = complete_rows(table, readings, settings.get("bad_rows") == "drop", notes)
        readings = without_twins(table, readings)
        readings = unpack_dates(table, readings, settings, notes)
        readings = without_codes(table, readings, notes)
        readings = run_forwards(table, readings, settings.get("backwards"), notes)
        readings = settle_units(table, readings, settings, notes)
    except OSError as error:
        raise MinnError(
            f"{path}: cannot read the log: {error.strerror}. Check the file and its disk."
        ) from error
    return table, per_cell(table, readings, settings, notes)


def _sign_notes(table: Table, sign: Sign, settings: Settings) -> list[str]:
    note = f"discharge is {sign.discharge} in this file: {sign.reason}."
    if settings.get("discharge") or sign.discharge == "unsigned":
        return [note]
    if table.dialect is RESULT and not sign.is_in_doubt:
        return []
    return [f"{note} --discharge overrides this."]


def _read_sensors(
    table: Table, readings: Readings, settings: Settings, notes: list[str]
) -> tuple[list[Column], dict[Quantity, Floats]]:
    time_s, sensors = readings.time_s, (VOLTAGE, TEMPERATURE, AMBIENT, PLATING)
    found = dict(filter(None, (read_sensor(table, readings, time_s, q, notes) for q in sensors)))
    measured = {column.quantity: values for column, values in found.items()}
    # With three electrodes, BioLogic logs each against the reference.
    for voltage in (column for column in found if column.name == "ewe" and not column.is_named):
        for counter, counter_V in readings.of(PLATING).items():
            if counter.name == "ece" and not np.isnan(counter_V).any():
                measured[VOLTAGE] = measured[VOLTAGE] - counter_V
                notes.append(f"the voltage is {voltage.title!r} minus {counter.title!r}.")
    used = list(found)
    for ambient in (column for column in found if column.quantity is AMBIENT):
        if TEMPERATURE not in measured and not named_column(settings, TEMPERATURE):
            notes.append(f"the cell's temperature is taken to be the ambient {ambient.title!r}.")
            measured[TEMPERATURE] = measured[AMBIENT]
            used.append(replace(ambient, quantity=TEMPERATURE))
    return used, measured


def _current(
    table: Table,
    readings: Readings,
    load: Column,
    voltage_V: Floats | None,
    settings: Settings,
    notes: list[str],
) -> Floats:
    written, divisor_V = readings.values[load], settings.get("power_voltage_V")
    if load.quantity is not POWER:
        return written
    if divisor_V is None and voltage_V is None:
        notes.append(f"{load.title!r} is power; the model solves for the current at each step.")
        return written / _TYPICAL_V
    if divisor_V is not None and divisor_V != "measured":
        notes.append(f"the current is {load.title!r} divided by {divisor_V:g} V.")
        # The power is one cell's by now, so the pack's voltage must be too.
        return written / divisor_V * (settings.get("series") or 1)
    if voltage_V is None or voltage_V.min() < 1e-3:
        raise table.error(
            table.title_line if voltage_V is None else readings.lines[np.argmin(voltage_V)],
            "there is no positive voltage to divide the power by. Give --power-voltage a number.",
        )
    notes.append(f"the current is {load.title!r} divided by the measured voltage.")
    return written / voltage_V
