"""Reading tables as people save them. Where a file could mean two things, we ask."""

import csv
import difflib
import io
import math
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gne_envs.errors import GameError, UnknownNameError, require_known
from gne_envs.games.readers.sheets import WORKBOOK_SUFFIXES, lines_of_columns, read_sheets
from gne_envs.games.readers.text import plain_id, read_text, tidy

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)  # spreadsheets save tab-separated tables as .txt
TITLE_LINES = 50
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "description"}
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.250 is a decimal to some, and thousands to others
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|//|%)")  # #N/A and #REF! are a spreadsheet's errors
_UNIT = re.compile(r"(.+?)_*[(\[]_*(.*?)_*[)\]]")


class Dialect(NamedTuple):
    """What a file cannot say of itself."""

    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] | str | None = None  # our name for a column: the file's

    def renaming(self) -> dict[str, str]:
        """Our name for each of the file's columns that `columns` maps."""
        given: Any = self.columns or {}
        if isinstance(given, str):  # as typed on a command line
            given = {ours.strip(): theirs for ours, _, theirs in (pair.partition("=") for pair in given.split(","))}
        if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given.values()):
            raise GameError(f"columns must be like {{'arrival': 'created'}} or arrival=created, not {self.columns!r}.")
        renaming = {column_key(theirs): ours for ours, theirs in given.items()}
        if len(renaming) < len(given):
            raise GameError(f"columns gives one of the file's columns two meanings: {self.columns!r}.")
        return renaming


def column_key(cell: str) -> str:
    return re.sub(r"[ -]", "_", tidy(cell).casefold().strip("#~%/ "))


def split_unit(key: str) -> tuple[str, str]:
    """("length", "km") from length_(km)."""
    return (found[1], found[2]) if (found := _UNIT.fullmatch(key)) else (key, "")


def find_header(
    lines: Sequence[str],
    required: Sequence[str],
    aliases: Mapping[str, str],
    renaming: Mapping[str, str] | None = None,
) -> tuple[int, str, list[str]] | None:
    """The first line that names the required columns: its index, its delimiter and its columns.

    A comment serves only if no other line does, since NumPy writes its headers so.
    """
    top = sorted(enumerate(lines[:TITLE_LINES]), key=lambda numbered: bool(_COMMENT.match(numbered[1])))
    known = {*required, *aliases, *aliases.values()}
    for start, line in top:
        for delimiter in ",;\t|":
            keys = [column_key(cell) for cell in _cells(line, delimiter)]
            if renaming:  # a column that has one of our names gives way to the one that is mapped to it
                keys = [renaming.get(key, f"{key}'" if key in renaming.values() else key) for key in keys]
            keys = [bare if (bare := split_unit(key)[0]) in known and bare not in keys else key for key in keys]
            header = [aliases[key] if key in aliases and aliases[key] not in keys else key for key in keys]
            if {*required, *(renaming or {}).values()} <= set(header):
                return start, delimiter, header
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])


def read_pages(source: Any, dialect: Dialect, most_rows: int | None = None) -> dict[str, list[str]]:
    """The lines of a text file, of each sheet of a workbook, or of a table in memory, under a name for messages."""
    if not isinstance(source, str | os.PathLike):
        return {"The table": lines_of_columns(source)}
    if Path(source).suffix.lower() not in WORKBOOK_SUFFIXES:
        return {str(source): read_text(source, dialect.encoding).split("\n")}
    sheets = read_sheets(source, most_rows)
    if dialect.sheet is not None:
        require_known(str(dialect.sheet), sheets, f"sheet of {source}")
        sheets = {str(dialect.sheet): sheets[str(dialect.sheet)]}
    return {f"{source}, sheet {title}": lines for title, lines in sheets.items()}


def no_header(pages: Mapping[str, Sequence[str]], wanted: Iterable[Sequence[str]], dialect: Dialect) -> GameError:
    name, lines = next(iter(pages.items()), ("The workbook", []))
    first = next((line for line in lines if line.strip(", \t")), "")
    theirs = {ours: key for key, ours in dialect.renaming().items()}
    headers = [[theirs.get(name, name) for name in dict.fromkeys([*columns, *theirs])] for columns in wanted]
    listed = ", or ".join(" and ".join(header) for header in headers)
    return GameError(
        f"{name} has no header with the columns {listed}. It starts {first[:120]!r}. "
        "The option columns maps our names to yours."
    )


class Row(NamedTuple):
    line: int
    cells: dict[str, str]


class Table:
    """The rows under a header. The delimiter is found from the header. Titles and comments are passed over."""

    def __init__(
        self,
        path: Any,
        dialect: Dialect,
        required: Sequence[str],
        aliases: Mapping[str, str] | None = None,
        *,
        may_be_blank: Sequence[str] = (),
    ) -> None:
        """A row may end before the columns that `may_be_blank`."""
        if dialect.decimal not in (None, ".", ","):
            raise GameError(f"decimal must be '.' or ',', not {dialect.decimal!r}.")
        pages, renaming = read_pages(path, dialect), dialect.renaming()
        for ours in renaming.values():
            require_known(ours, dict.fromkeys([*required, *(aliases or {}).values()]), "key of columns")
        headers = {name: find_header(lines, required, aliases or {}, renaming) for name, lines in pages.items()}
        found = {name: header for name, header in headers.items() if header}
        if not found:
            raise no_header(pages, [required], dialect)
        if len(found) > 1:
            raise GameError(f"There is such a table in {' and in '.join(found)}. Choose one with the option sheet.")
        [(self.path, (start, self._delimiter, header))] = found.items()
        lines = pages[self.path]
        self._decimal, self._may_be_blank = dialect.decimal, {*may_be_blank, *_REMARKS}
        self.header_line, self.columns = start + 1, [name for name in header if name]
        for name in self.columns:
            if self.columns.count(name) > 1:
                raise self.error(self.header_line, f"the column {name!r} appears twice.")
        titles = [tidy(cell) for cell in _cells(lines[start], self._delimiter)]
        self.titles = {name: column_key(title) for name, title in zip(header, titles, strict=True)}
        self.rows: list[Row] = []
        comments = {at: lines[at] for at in range(start + 1, len(lines)) if _COMMENT.match(lines[at])}
        body = "\n".join("" if at in comments else lines[at] for at in range(start + 1, len(lines)))
        reader = csv.reader(io.StringIO(body), delimiter=self._delimiter, skipinitialspace=True)
        try:
            for record in reader:
                cells = [tidy(cell) for cell in record]
                if any(cells) and cells != titles:
                    self._add(self.header_line + reader.line_num, header, cells, record, required)
        except csv.Error as error:
            raise self.error(self.header_line + reader.line_num, f"{error}.") from None
        self._question(comments, header)
        if not self.rows:
            raise self.error(self.header_line, "there are no rows under the header.")

    def _add(self, line: int, header: list[str], cells: list[str], record: list[str], required: Sequence[str]) -> None:
        if any("\n" in cell.strip() for cell in record):
            raise self.error(line, "a cell runs over several lines. Is a quote left open?")
        named = max(place for place, name in enumerate(header) if name) + 1
        # An unnamed first column is the row index that data frames write.
        strays = [cell for place, cell in enumerate(cells) if cell and place and (place >= named or not header[place])]
        if strays or not self._may_be_blank.issuperset(header[len(cells) : named]):
            advice = " Numbers with decimal commas need quotes, or semicolons between cells." if strays else ""
            raise self.error(line, f"the row has {len(cells)} cells for {named} named columns.{advice}")
        row = Row(line, dict(zip(header, cells + [""] * named, strict=False)))
        for name in required:
            if not row.cells[name]:
                raise self.error(line, f"the {name} is missing.")
        self.rows.append(row)

    def _question(self, comments: Mapping[int, str], header: list[str]) -> None:
        """Speak up where what starts like a comment may be a name, such as #1."""
        if not comments:
            return
        used = {cell for row in self.rows for cell in row.cells.values()}
        numbered = any(row.cells[header[0]][:1].isdigit() for row in self.rows)
        for at, line in comments.items():
            first, *rest = (tidy(cell) for cell in _cells(line, self._delimiter))
            doubt = f"the row starts like a comment. If {first!r} is a name, put it in quotes."
            if rest and first in used:
                raise self.error(at + 1, doubt)
            if rest and re.match(r"#\d", first) and not numbered:
                self.warn(at + 1, f"{doubt} It is left out.")

    def error(self, line: int, problem: str) -> GameError:
        return GameError(f"{self.path}, line {line}: {problem}")

    def warn(self, line: int, doubt: str) -> None:
        warnings.warn(f"{self.path}, line {line}: {doubt}", stacklevel=2)

    def refuse_lookalikes(self, known: Sequence[str], *, strict: bool, cutoff: float = 0.8) -> None:
        """Refuse a column that looks like a misspelling or, if `strict`, any that could be a known one renamed."""
        try:
            for name in self.columns:
                is_passed_over = name in _REMARKS or name.endswith("'")
                if not is_passed_over and (strict or difflib.get_close_matches(name, known, cutoff=cutoff)):
                    require_known(name, known, "column")
        except UnknownNameError as error:
            raise self.error(self.header_line, str(error)) from None

    def labels(self, *columns: str) -> dict[str, int]:
        """The names in these columns, numbered in order of appearance. In the cells too, 2.0 becomes 2."""
        spellings: dict[str, str] = {}
        for row in self.rows:
            for column in columns:
                name = row.cells[column] = plain_id(row.cells[column])
                if re.search(r"\s(#|//)\s|^#(N/A|[A-Z/0]+[!?])$", name):
                    raise self.error(row.line, f"the {column} {name!r} holds a comment or an error, not just a name.")
                key = unicodedata.normalize("NFKC", name).casefold().rstrip(".,;: ")
                first = spellings.setdefault(re.sub(r"^\+?0*(\d+)([.,]000)?$", r"\1", key), name)
                if first != name:
                    what = (
                        "letter case" if first.casefold() == name.casefold() else "punctuation, zeros or letter forms"
                    )
                    raise self.error(row.line, f"{name!r} and {first!r} differ only in {what}. Spell them alike.")
        return {name: index for index, name in enumerate(spellings.values())}

    def numbers(self, columns: Iterable[str]) -> dict[str, list[float | None]]:
        """These columns as numbers, with None for an empty cell. One decimal mark holds for the whole file."""
        cells = {column: [(row.line, row.cells[column]) for row in self.rows] for column in columns}
        mark = self._decimal or self._decimal_mark([cell for column in cells.values() for cell in column])
        return {
            column: [self._number(line, column, text, mark) if text else None for line, text in texts]
            for column, texts in cells.items()
        }

    def _decimal_mark(self, cells: list[tuple[int, str]]) -> str:
        marked = [(line, text) for line, text in cells if "." in text or "," in text]
        for _, text in marked:
            last = "." if text.rfind(".") > text.rfind(",") else ","
            if not _EITHER_MARK.fullmatch(text) and text.count(last) == 1:
                return last
        for line, text in marked:
            if "," in text or self._delimiter != ",":
                raise self.error(
                    line, f"the mark in {text!r} may be for decimals or thousands. Pass decimal='.' or ','."
                )
        return "."

    def _number(self, line: int, column: str, text: str, mark: str) -> float:
        group = re.escape("," if mark == "." else ".") + " '’"
        digits = rf"(\d*|[1-9]\d{{0,2}}([{group}]\d{{3}})+)({re.escape(mark)}\d*)?"
        plain = text.replace("\u2212", "-")
        if re.fullmatch(rf"[+-]?(?=.?\d){digits}([eE][+-]?\d+)?", plain):
            value = float(re.sub(f"[{group}]", "", plain).replace(mark, "."))
            if math.isfinite(value):
                return value
        raise self.error(line, f"the {column} {text!r} is not a finite number with the decimal mark {mark!r}.")
