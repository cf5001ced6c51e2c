"""What the readers of exports share: rows of cells, and cells as numbers and times."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta, timezone, tzinfo
from itertools import islice

from shiftwatch.errors import InputError
from shiftwatch.formats.files.cells import Line
from shiftwatch.formats.files.dates import TimeReader, are_day_counts
from shiftwatch.formats.files.delimited import split_lines
from shiftwatch.formats.files.headings import tidy
from shiftwatch.formats.files.numbers import NumberReader, find_decimal_mark, is_missing, is_number
from shiftwatch.formats.files.options import DateOrder
from shiftwatch.formats.files.source import Source

_TIME = re.compile(r"\d|[^:]{,30}\d:\d\d")
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_HOURS_EAST = {
    **dict.fromkeys(["UTC", "GMT", "WET"], 0),
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "SAST": 2,
    "EEST": 3,
    "MSK": 3,
    "HKT": 8,
    "AWST": 8,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EDT": -4,
    "EST": -5,
    "CDT": -5,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
    "HST": -10,
}
"""Abbreviations with one usual meaning, which CST and IST do not have."""


class Sheet:
    """A delimited file that a spreadsheet may have saved again, with another separator or decimal mark."""

    def __init__(self, source: Source, mark: re.Pattern[str]) -> None:
        """`mark` finds the file's separator, as the last group that it matches."""
        self._source, self._line = source, 0
        self._told: set[str] = set()
        self._texts: set[str] = set()
        self._numeric: set[str] = set()
        top = source.first_lines()
        marks = mark.finditer(unicodedata.normalize("NFKC", "\n".join(top)))
        marked = [found[found.lastindex or 0] for found in marks] or [","]
        # A converter may pass over the comments at the top, which then keep the old separator.
        self._comments_separator = marked[0]
        rows = "".join(line for line in top if not line.startswith("#"))
        self._separator = max(dict.fromkeys(marked), key=rows.count)
        cells = [cell for _, row in islice(self.lines(), 2000) for cell in row[:100]]
        decimal_mark = source.options.decimal_mark or find_decimal_mark([cells], self._separator == ";")
        self._numbers = NumberReader(decimal_mark)
        # A spreadsheet that writes semicolons groups thousands with points, even beside the tool's decimals.
        self._doubts_points = (
            self._separator == ";" and decimal_mark in ("point", None) and not source.options.decimal_mark
        )

    def lines(self) -> Iterator[Line]:
        """Without the empty cells that a spreadsheet pads short rows with."""
        for number, cells in split_lines(self._source, self._separator):
            if cells[0].startswith("#") and not any(cells[1:]):
                cells = cells[0].split(self._comments_separator)
            while len(cells) > 1 and not cells[-1].strip():
                cells.pop()
            if not cells[0].startswith("```"):
                self._line, text = number, "".join(cells)
                yield number, list(map(str.strip if text.isascii() and text.isprintable() else tidy, cells))

    def has_time(self, cells: list[str], column: int) -> bool:
        """A row without one holds units, totals or a remark."""
        time = cell_at(cells, column)
        if time[:1].isdigit() or (len(cells) > 1 and _TIME.match(time)):
            return True
        if any(map(is_number, cells)):
            self._tell("left out a row with no time, such as one of totals")
        return False

    def fitted(self, cells: list[str], columns: int) -> list[str]:
        """Without a remark beside the table. A number there shows that the row is out of line."""
        if len(cells) > columns:
            if any(map(is_number, cells[columns:])):
                raise InputError(f"{len(cells)} cells, where the heading has {columns} columns")
            self._tell("left out text that has no heading")
        return cells[:columns]

    def is_text(self, cell: str, column: str) -> bool:
        """Whether the column is one of words, as its first filled cell tells."""
        if column in self._texts:
            return True
        if column in self._numeric or is_missing(cell):
            return False
        if not is_number(cell):
            self._source.notify(f"{column!r:.60} begins with text, so it is left out")
            self._texts.add(column)
            return True
        self._numeric.add(column)
        return False

    def number(self, cell: str, name: str) -> float:
        if self._doubts_points and _MAYBE_THOUSANDS.fullmatch(cell):
            self._tell("a number like 1.234 is read with decimals; for thousands, give --decimal-mark comma")
        try:
            return self._numbers.read(cell, name)
        except InputError as error:
            raise InputError(f"{name!r:.60}: {str(error).partition('; empty')[0]}") from None

    def _tell(self, what: str) -> None:
        if what not in self._told:
            self._told.add(what)
            self._source.notify(f"line {self._line}: {what}")


class Clock:
    """Reads an export's times. It says which zone it took for those that do not give theirs in full."""

    def __init__(self, source: Source, order: DateOrder | None = None) -> None:
        self._source, self._order = source, source.options.date_order or order
        self._readers: dict[tuple[str, bool], TimeReader] = {}

    def read(self, cell: str, zone: str = "") -> int:
        """`zone` is an abbreviation or an offset. The cell may end in one instead."""
        if ending := re.search(r"(?<=\d) (?![AP]M)([A-Z]{3,5})$", cell):
            cell, zone = cell[: ending.start()], ending[1]
        elif re.fullmatch(r"\d{9,}([.,]\d+)?|.*:\d\d(\.\d+)?(Z| ?[-+]\d\d:?\d\d)", cell):
            zone = "UTC"
        kind = zone, are_day_counts([cell])
        if kind not in self._readers:
            self._readers[kind] = TimeReader(self.zone(zone), self._order, day_counts=kind[1])
        return self._readers[kind].read(cell)

    def zone(self, name: str) -> tzinfo:
        """--timezone comes before an abbreviation or an offset, for it knows when summer time ends."""
        given = self._source.options.timezone
        if name not in ("UTC", "GMT") and str(given) != "UTC":
            return given
        if offset := re.fullmatch(r"([-+])([01]\d):?([0-5]\d)?", name):
            span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-span if offset[1] == "-" else span)
        if not name:
            self._source.notify("the times name no zone, so they are taken as UTC; see --timezone")
            return given
        if name not in _HOURS_EAST:
            raise InputError(
                f"{name!r:.20} may be short for several time zones; name the one with --timezone"
            )
        zone = timezone(timedelta(hours=_HOURS_EAST[name]))
        if _HOURS_EAST[name]:
            self._source.notify(f"{name} is taken as {zone}; see --timezone")
        return zone


@contextmanager
def at_line(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"line {number}: {error}", error.reason) from None


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""
