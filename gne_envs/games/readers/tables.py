"""Reading text and tables as people save them. Where a file could mean two things, we ask."""

import codecs
import csv
import difflib
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from gne_envs.atomic import PathLike
from gne_envs.errors import GameError, UnknownNameError, require_known
from gne_envs.games.parts import limits

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TITLE_LINES = 50
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks", "description"}
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.250 is a decimal to some, and thousands to others


class Dialect(NamedTuple):
    """What a file cannot say of itself."""

    encoding: str | None = None
    decimal: str | None = None


def read_text(path: PathLike, encoding: str | None = None) -> str:
    file = Path(path)
    if file.stat().st_size > limits.FILE_BYTES:
        raise GameError(f"{path} has {file.stat().st_size:,} bytes, past the limit of {limits.FILE_BYTES:,}.")
    data = file.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise GameError(f"{path} is a workbook or an archive. Save its contents as plain text, such as CSV.")
    codec = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if codec is None and 4 * data[:200].count(0) > len(data[:200]):
        codec = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(codec or "utf-8")
    except LookupError:
        raise GameError(f"{path}: there is no encoding called {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise GameError(
            f"{path}, line {line}: the text is not {codec or 'UTF-8'}. Save it as UTF-8 or, for a table, name its "
            "code page, such as encoding='cp1252' for Western European Windows."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise GameError(f"{path}, line {line}: there is a NUL character, so this is not plain text.")
    return re.sub(r"\r\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a")


def tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f]", "", cell)).split())


def column_key(cell: str) -> str:
    return re.sub(r"[ -]", "_", tidy(cell).casefold().strip("#~ "))


def find_header(
    lines: Sequence[str], required: Sequence[str], aliases: Mapping[str, str]
) -> tuple[int, str, list[str]] | None:
    """The first line that names the required columns: its index, its delimiter and its columns."""
    for start, line in enumerate(lines[:_TITLE_LINES]):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
            keys = [column_key(cell) for cell in cells]
            header = [aliases[key] if key in aliases and aliases[key] not in keys else key for key in keys]
            if set(required) <= set(header):
                return start, delimiter, header
    return None


class Row(NamedTuple):
    line: int
    cells: dict[str, str]


class Table:
    """The rows under a header. The delimiter is found from the header, and titles above it are passed over."""

    def __init__(
        self,
        path: PathLike,
        dialect: Dialect,
        required: Sequence[str],
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        if dialect.decimal not in (None, ".", ","):
            raise GameError(f"decimal must be '.' or ',', not {dialect.decimal!r}.")
        self.path, self._decimal = path, dialect.decimal
        lines = read_text(path, dialect.encoding).split("\n")
        found = find_header(lines, required, aliases or {})
        if found is None:
            first = next((line for line in lines if line.strip()), "")
            raise GameError(
                f"{path} has no header with the columns {' and '.join(required)}. It starts {first[:80]!r}."
            )
        start, self._delimiter, header = found
        self.header_line, self.columns = start + 1, [name for name in header if name]
        for name in self.columns:
            if self.columns.count(name) > 1:
                raise self.error(self.header_line, f"the column {name!r} appears twice.")
        self.rows: list[Row] = []
        reader = csv.reader(io.StringIO("\n".join(lines[start:])), delimiter=self._delimiter, skipinitialspace=True)
        try:
            titles = [tidy(cell) for cell in next(reader)]
            for record in reader:
                cells = [tidy(cell) for cell in record]
                if any(cells) and cells != titles:
                    self._add(start + reader.line_num, header, cells, record, required)
        except csv.Error as error:
            raise self.error(start + reader.line_num, f"{error}.") from None
        if not self.rows:
            raise self.error(self.header_line, "there are no rows under the header.")

    def _add(self, line: int, header: list[str], cells: list[str], record: list[str], required: Sequence[str]) -> None:
        if any("\n" in cell.strip() for cell in record):
            raise self.error(line, "a cell runs over several lines. Is a quote left open?")
        named = max(place for place, name in enumerate(header) if name) + 1
        # An unnamed first column is the row index that data frames write.
        strays = [cell for place, cell in enumerate(cells) if cell and place and (place >= named or not header[place])]
        if strays or len(cells) < named:
            advice = " Numbers with decimal commas need quotes, or semicolons between cells." if strays else ""
            raise self.error(line, f"the row has {len(cells)} cells for {named} named columns.{advice}")
        row = Row(line, dict(zip(header, cells, strict=False)))
        for name in required:
            if not row.cells[name]:
                raise self.error(line, f"the {name} is missing.")
        self.rows.append(row)

    def error(self, line: int, problem: str) -> GameError:
        return GameError(f"{self.path}, line {line}: {problem}")

    def refuse_lookalikes(self, known: Sequence[str], *, strict: bool) -> None:
        """Refuse a column that looks like a misspelling or, if `strict`, any that could be a known one renamed."""
        try:
            for name in self.columns:
                if name not in _REMARKS and (strict or difflib.get_close_matches(name, known, cutoff=0.8)):
                    require_known(name, known, "column")
        except UnknownNameError as error:
            raise self.error(self.header_line, str(error)) from None

    def labels(self, *columns: str) -> dict[str, int]:
        """The names in these columns, numbered in order of appearance."""
        spellings: dict[str, str] = {}
        for row in self.rows:
            for column in columns:
                name = row.cells[column]
                first = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip(".,;: "), name)
                if first != name:
                    what = "letter case" if first.casefold() == name.casefold() else "punctuation or letter forms"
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
