"""A log of charging stays, with one row for each stay."""

import math
import re
from collections import Counter
from typing import Any

import numpy as np

from gne_envs.games.readers.reader import Reader
from gne_envs.games.readers.tables import TABLE_SUFFIXES, Dialect, Table, split_unit
from gne_envs.games.readers.text import plain_id
from gne_envs.games.readers.times import Moment, day_number, read_moment

_TIMES = ("arrival", "departure")
_COLUMNS = (*_TIMES, "energy")
_ALIASES = {
    **dict.fromkeys(["arrival_time", "start", "start_time", "plug_in"], "arrival"),
    **dict.fromkeys(["departure_time", "end", "end_time", "plug_out"], "departure"),
    **dict.fromkeys(["kwh", "energy_kwh"], "energy"),
    **dict.fromkeys(["rate_kw", "max_rate"], "rate"),
    "vehicle_id": "vehicle",
}
_UNITS = {"energy": {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}, "rate": {"w": 1e-3, "kw": 1.0, "mw": 1e3}}
_LATEST_HOUR = 7 * 24  # a larger number is more likely 830 for 8:30, a count of minutes, or a spreadsheet's date
_LONGEST_DOUBTFUL_STAY = 14 * 24  # a day that is mistaken for a month makes a stay about twice this long


def read_stays(source: Any, dialect: Dialect) -> dict[str, Any]:
    """The log as columns of hours, kWh and kW. A rate that is not given is infinite."""
    table = Table(source, dialect, _COLUMNS, _ALIASES, may_be_blank=["rate"])
    if not {"vehicle", "rate"} <= set(table.columns):
        table.refuse_lookalikes([*_COLUMNS, "vehicle", "rate"], strict=False, cutoff=0.85)
    in_hours = not any(re.search(r":|\dh\d|[ap]\.? ?m", row.cells[key], re.I) for row in table.rows for key in _TIMES)
    amounts = [name for name in _UNITS if name in table.columns]
    numbers: dict[str, Any] = table.numbers([*amounts, *(_TIMES if in_hours else ())])
    arrival, hours = _from_hours(table, numbers) if in_hours else _from_clocks(table)
    stays: dict[str, Any] = {"arrival": arrival, "departure": np.add(arrival, hours).tolist()}
    for name in amounts:
        unit = _unit(table, name)
        stays[name] = [math.inf if value is None else unit * value for value in numbers[name]]
    rates = stays.get("rate", [math.inf] * len(hours))
    for (line, _), length, energy, rate in zip(table.rows, hours, stays["energy"], rates, strict=True):
        if energy < 0 or rate < 0:
            raise table.error(line, f"the {'energy' if energy < 0 else 'rate'} must be at least 0.")
        if energy > 0 and length == 0:
            raise table.error(line, f"the stay has no length, and so cannot draw {energy:g} kWh.")
        if energy > rate * length * (1 + 1e-9):
            raise table.error(line, f"the stay cannot draw {energy:g} kWh in {length:.4g} hours at {rate:g} kW.")
    if "vehicle" in table.columns:
        stays["vehicle"] = _names(table)
    return stays


def _unit(table: Table, column: str) -> float:
    """By the unit in the column's title, as in Energy (Wh) or energy_wh."""
    title, known = table.titles[column], _UNITS[column]
    unit = split_unit(title)[1]
    if unit and unit not in known:
        raise table.error(table.header_line, f"the unit of {title!r} must be one of {', '.join(known)}.")
    return known.get(unit or title.rpartition("_")[2], 1.0)


def _from_hours(table: Table, numbers: dict[str, list[float]]) -> tuple[list[float], list[float]]:
    """Each arrival, and each stay's length."""
    for column in _TIMES:
        if split_unit(table.titles[column])[1] not in ("", "h", "hr", "hrs", "hour", "hours"):
            raise table.error(table.header_line, f"times that are numbers must be hours, not {table.titles[column]!r}.")
    lengths = []
    for (line, _), arrival, departure in zip(table.rows, *(numbers[column] for column in _TIMES), strict=True):
        for column, value in zip(_TIMES, (arrival, departure), strict=True):
            if not 0 <= value <= _LATEST_HOUR:
                raise table.error(
                    line,
                    f"the {column} {value:g} is not an hour from 0 to {_LATEST_HOUR}. Write 8.5, 08:30 or a timestamp.",
                )
        if departure < arrival - 24:
            raise table.error(line, "the departure is more than a day before the arrival.")
        lengths.append(departure - arrival + 24 * (departure < arrival))
    if max(numbers["arrival"] + numbers["departure"]) < 1:
        table.warn(table.rows[0].line, "all times are below 1, and are read as hours, not as parts of a day.")
    return numbers["arrival"], lengths


def _from_clocks(table: Table) -> tuple[list[float], list[float]]:
    stays = []
    for line, cells in table.rows:
        arrival, departure = (_moment(table, line, column, cells[column]) for column in _TIMES)
        if bool(arrival.date) != bool(departure.date) or (arrival.east is None) != (departure.east is None):
            raise table.error(line, "the arrival and the departure must both have a date and a time zone, or neither.")
        stays.append((arrival, departure))
    lengths = []
    for (line, _), (arrival, departure), days in zip(table.rows, stays, _days_apart(table, stays), strict=True):
        length = 24 * days + departure.hours - (departure.east or 0) - arrival.hours + (arrival.east or 0)
        if length < 0 and days:
            raise table.error(line, "the departure's date and time are before the arrival's.")
        if length < 0 and arrival.date:
            table.warn(line, "the departure is earlier on the same date, and is read as on the next day.")
        lengths.append(length + 24 * (length < 0))
    return [arrival.hours for arrival, _ in stays], lengths


def _moment(table: Table, line: int, column: str, text: str) -> Moment:
    # Among clock times, 8 is 8:00 and 8.5 is 8:30, but 8.30 could be either.
    if re.fullmatch(r"\d\d?([.,](\d|[6-9]\d+|25|\d{3,}))?", text) and (hours := float(text.replace(",", "."))) <= 24:
        return Moment(hours)
    if (moment := read_moment(text)) is None:
        raise table.error(line, f"the {column} {text!r} is not a time such as 17:30, 5:30 PM or 2024-03-01 17:30.")
    return moment


def _days_apart(table: Table, stays: list[tuple[Moment, Moment]]) -> list[int]:
    """One order of day, month and year must fit the whole log. Stays are short, which tells a day from a month."""
    readings, failures = set(), []
    for order in ("dmy", "mdy", "ymd"):
        days: list[Any] = [day_number(moment.date, order) if moment.date else 0 for stay in stays for moment in stay]
        if None in days:
            failures.append(days.index(None))
        else:
            readings.add(tuple(np.subtract(days[1::2], days[::2]).tolist()))
    if not readings:
        row, side = divmod(max(failures), 2)
        line, cells = table.rows[row]
        raise table.error(line, f"the {_TIMES[side]} {cells[_TIMES[side]]!r} has no date in the form of the others.")
    short = [days for days in readings if max(map(abs, days)) * 24 <= _LONGEST_DOUBTFUL_STAY]
    if len(readings) > 1 and len(short) != 1:
        row = next(row for row, days in enumerate(zip(*readings, strict=True)) if len(set(days)) > 1)
        raise table.error(table.rows[row].line, "the dates may start with the day or the month. Write 2024-03-01.")
    return list((short or list(readings))[0])


def _names(table: Table) -> list[str]:
    """Each stay is a player, so a vehicle's later stays are numbered."""
    names, stays = [], Counter[str]()
    for line, cells in table.rows:
        name = plain_id(cells["vehicle"]) or f"line {line}"
        stays[name] += 1
        names.append(name if stays[name] == 1 else f"{name} #{stays[name]}")
    return names


def _as_options(stays: Any, dialect: Dialect, options: dict[str, Any]) -> dict[str, Any]:
    """Columns that hold hours already, as those of a saved game do, are left for the game to check."""
    is_read = isinstance(stays, dict) and dialect.columns is None and set(_COLUMNS) == set(stays) - {"vehicle", "rate"}
    is_read = is_read and all(np.ndim(stays[key]) == 1 and np.asarray(stays[key]).dtype == float for key in _COLUMNS)
    is_read = is_read and len(set(stays.get("vehicle", ()))) == len(stays.get("vehicle", ()))
    return options | {"stays": stays if is_read else read_stays(stays, dialect)}


STAYS = Reader("stays", _as_options, TABLE_SUFFIXES, _COLUMNS, _ALIASES)
