"""MATPOWER case files. One is a MATLAB program, of which only the tables of numbers are read. Nothing is run."""

import os
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from gne_envs.arrays import Array
from gne_envs.atomic import PathLike
from gne_envs.errors import GameError
from gne_envs.games.readers.reader import Reader
from gne_envs.games.readers.tables import Dialect
from gne_envs.games.readers.text import read_text

# The columns that are read, and their places in MATPOWER's tables.
_COLUMNS = {
    "bus": {"bus_i": 0, "type": 1, "Pd": 2, "Gs": 4, "Bs": 5},
    "gen": {"bus": 0, "status": 7, "Pmax": 8, "Pmin": 9},
    "branch": {"fbus": 0, "tbus": 1, "x": 3, "rateA": 5, "ratio": 8, "angle": 9, "status": 10},
    "gencost": {"model": 0, "n": 3},
}
_REFERENCE, _ISOLATED = 3, 4
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|nan)", re.IGNORECASE)
_COMMENT = re.compile(
    r"^\s*?[%#]\{\s*?$.*?^\s*?[%#]\}\s*?$|(?<![\w)\].])'[^'\n]*'|\"[^\"\n]*\"|[%#][^\n]*", re.S | re.M
)
_ASSIGNMENT = re.compile(
    r"(?:^|[;,])[^\S\n]*(?P<target>(?:\w+\.)?(?P<table>bus|gen|branch|gencost)|mpc)\b"
    r"[^\S\n]*(?P<part>\([^\n]*?\))?[^\S\n]*[-+*/]?=(?!=)\s*",
    re.M,
)


class _Matrix(NamedTuple):
    path: PathLike
    name: str
    lines: list[int]
    rows: list[list[float]]

    def column(self, title: str) -> Array:
        return np.array([row[_COLUMNS[self.name][title]] for row in self.rows])

    def refuse(self, wrong: Array | np.bool_, problem: str, values: Array | None = None) -> None:
        """Raise for the first wrong row. Its value goes in place of {} in the problem."""
        for row in np.flatnonzero(wrong)[:1]:
            told = problem if values is None else problem.format(f"{values[row]:.15g}")
            raise GameError(f"{self.path}, line {self.lines[row]}: in row {row + 1} of mpc.{self.name}, {told}")

    def finite(self, title: str, used: Array | bool = True) -> Array:
        values = self.column(title)
        self.refuse(~np.isfinite(values) & used, f"{title} must be a finite number, not {{}}.", values)
        return np.where(used, values, 0.0)


def read_case(path: PathLike, encoding: str | None = None) -> dict[str, Any]:
    """The grid's DC model, as arguments of `PowerMarket`. `running` says which rows of mpc.gen are its generators."""
    bus, gen, branch, gencost = _matrices(path, read_text(path, encoding, has_names=False))
    numbers, in_grid = bus.finite("bus_i"), bus.finite("type") != _ISOLATED
    bus.refuse(numbers % 1 != 0, "the bus number {} is not whole.", numbers)
    repeats = ~np.isin(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    bus.refuse(repeats, "bus {} is listed a second time.", numbers)
    place = dict(zip(numbers.tolist(), np.where(in_grid, np.cumsum(in_grid) - 1, -1).tolist(), strict=True))

    def buses(table: _Matrix, title: str) -> Array:
        named = table.column(title)
        table.refuse(~np.isin(named, numbers), "there is no bus {}.", named)
        return np.array([place[number] for number in named.tolist()], dtype=int)

    sites, ends = buses(gen, "bus"), np.c_[buses(branch, "fbus"), buses(branch, "tbus")]
    in_service = (gen.finite("status") > 0) & (sites >= 0)
    capacity = gen.finite("Pmax", in_service)
    running, closed = capacity > 0, (branch.finite("status") > 0) & (ends >= 0).all(axis=1)
    taps = branch.finite("ratio", closed)
    reactance = branch.finite("x", closed) * np.where(taps == 0, 1, taps)
    rating = branch.finite("rateA", closed & (branch.column("rateA") != np.inf))
    branch.refuse(closed & (reactance == 0), "the reactance x is 0, which a DC power flow cannot take.")
    branch.refuse(closed & (ends[:, 0] == ends[:, 1]), "the line joins bus {} to itself.", branch.column("fbus"))
    branch.refuse(rating < 0, "rateA must be at least 0, not {}.", rating)
    quadratic, linear = _costs(gencost, running)
    load = bus.finite("Pd")
    left_out = {
        "minimum outputs (Pmin)": in_service & (gen.column("Pmin") != 0),
        "phase shifts": closed & (branch.column("angle") != 0),
        "shunts": in_grid & ((bus.column("Gs") != 0) | (bus.column("Bs") != 0)),
        "negative loads": in_grid & (load < 0),
        "loads at isolated buses": ~in_grid & (load > 0),
    }
    if found := [f"{what} in {rows.sum()} of {len(rows)} rows" for what, rows in left_out.items() if rows.any()]:
        warnings.warn(f"{path}: the model leaves out this case's {', '.join(found)}.", stacklevel=2)
    return {
        "buses": [f"{number:.0f}" for number in numbers[in_grid]],
        "load": np.maximum(load[in_grid], 0),
        "reference": int(np.argmax(bus.column("type")[in_grid] == _REFERENCE)) if in_grid.any() else 0,
        "lines": ends[closed],
        "reactance": reactance[closed],
        "rating": rating[closed],
        "sites": sites[running],
        "capacity": capacity[running],
        "quadratic_cost": quadratic,
        "linear_cost": linear,
        "running": running.astype(int),
    }


def _costs(gencost: _Matrix, running: Array) -> tuple[Array, Array]:
    """c2 and c1 of each running generator. Any second half of the table prices reactive power."""
    if len(gencost.rows) not in (len(running), 2 * len(running)):
        raise GameError(f"{gencost.path}: mpc.gencost has {len(gencost.rows)} rows, for {len(running)} generators.")
    used = np.r_[running, np.zeros(len(gencost.rows) - len(running), bool)]
    model, terms = gencost.column("model"), gencost.column("n")
    gencost.refuse(used & (model == 1), "the cost is piecewise linear (model 1). Fit a quadratic to it (model 2).")
    gencost.refuse(used & (model != 2), "the model must be 2, a polynomial, not {}.", model)
    room = np.array([len(row) - 4 for row in gencost.rows])
    gencost.refuse(
        used & ~((terms == terms.round()) & (terms >= 0) & (terms <= room)), "{} terms are not there.", terms
    )
    rising = np.zeros((len(used), max(3, room.max())))  # c0, c1, c2, ...
    for row in np.flatnonzero(used):
        rising[row, : int(terms[row])] = gencost.rows[row][4 : 4 + int(terms[row])][::-1]
    gencost.refuse(~np.isfinite(rising).all(axis=1), "the cost must have finite coefficients.")
    gencost.refuse(rising[:, 3:].any(axis=1), "the cost is a polynomial of a degree above 2.")
    gencost.refuse(rising[:, 2] < 0, "the cost is not convex: c2 is {}.", rising[:, 2])
    return rising[used, 2], rising[used, 1]


def _matrices(path: PathLike, text: str) -> list[_Matrix]:
    """Code that goes on to change a table is refused, as the numbers that we read would not be the case's."""
    code = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text.replace("\u2212", "-"))
    tables: dict[str, _Matrix] = {}
    for found in _ASSIGNMENT.finditer(code):
        name, line = found["table"], code.count("\n", 0, found.start("target")) + 1
        if name is None and not tables:
            continue  # such as mpc = struct()
        literal = re.compile(r"\[([^][=]*)\][^\S\n]*(?=[;,\n]|$)").match(code, found.end())
        if name is None or found["part"] or name in tables or not literal:
            raise GameError(
                f"{path}, line {line}: {found['target']} is set or changed by code, or its [ is not closed. A case is "
                "read as data and never run: write out its final numbers, as MATPOWER's savecase does."
            )
        tables[name] = _matrix(path, name, code.count("\n", 0, literal.start()) + 1, literal[1])
    if missing := [f"mpc.{name}" for name in _COLUMNS if name not in tables]:
        raise GameError(f"{path} is not a MATPOWER case with costs: it has no table {', '.join(missing)}.")
    if re.search(r"\.dcline\s*=\s*\[\s*\d", code):
        warnings.warn(f"{path}: the model leaves out this case's DC lines.", stacklevel=2)
    return [tables[name] for name in _COLUMNS]


def _matrix(path: PathLike, name: str, first_line: int, body: str) -> _Matrix:
    table, carried = _Matrix(path, name, [], []), ""
    for line, text in enumerate((body + "\n").split("\n"), first_line):
        text, goes_on, _ = f"{carried} {text}".partition("...")
        *rows, carried = text.split(";") + ([] if goes_on else [""])
        for cells in filter(None, (row.replace(",", " ").split() for row in rows)):
            for cell in cells:
                if not _NUMBER.fullmatch(cell):
                    raise GameError(f"{path}, line {line}: {cell[:40]!r} in mpc.{name} is not a number.")
            table.lines.append(line)
            table.rows.append([float(cell.lower().replace("d", "e")) for cell in cells])
    widths = np.array([len(row) for row in table.rows], dtype=int)
    if not len(widths) and name != "branch":
        raise GameError(f"{path}, line {first_line}: mpc.{name} has no rows.")
    needed = max(_COLUMNS[name].values()) + 1
    table.refuse(widths < needed, f"there are {{}} numbers, and at least {needed} are needed.", widths)
    if name != "gencost" and len(widths):
        usual = np.bincount(widths).argmax()
        table.refuse(widths != usual, f"there are {{}} numbers, where other rows have {usual}.", widths)
    return table


def _as_options(case: Any, dialect: Dialect, options: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(case, str | os.PathLike | dict):
        raise GameError(f"case must be the path of a MATPOWER file, not {str(case)[:60]!r}.")
    return options | {"case": case if isinstance(case, dict) else read_case(case, dialect.encoding)}


CASE = Reader("case", _as_options, (".m",))
