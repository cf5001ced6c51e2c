"""sysstat's `sadf -d`: one table after another, each with its own heading and covering all the times."""

import re
from collections.abc import Iterator

from shiftwatch.errors import InputError
from shiftwatch.formats.files.dates import are_day_counts
from shiftwatch.formats.files.exports.samples import Sample, as_rows
from shiftwatch.formats.files.exports.sheet import Clock, Sheet, at_line, cell_at
from shiftwatch.formats.files.numbers import NumberReader, is_missing, is_number
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.rows import Rows

_CELL = r'(?=(?:.*[;,\t|])?[^\w\n]*{}[" ]*(?:[;,\t|]|\r?$))'
MARK = re.compile(
    "^" + "".join(map(_CELL.format, ["# ?hostname", "interval", "timestamp"])) + r".*?([;,\t|])",
    re.MULTILINE | re.IGNORECASE,
)
_LEADING = ("hostname", "interval", "timestamp")
_FEW_DIGITS = re.compile(r"\d{1,8}([.,]\d+)?")
_KEYS = (
    "CPU",
    "DEV",
    "IFACE",
    "TTY",
    "INTR",
    "FILESYSTEM",
    "MOUNTPOINT",
    "FCHOST",
    "FAN",
    "TEMP",
    "IN",
    "BAT",
    "DEVICE",
)
"""The columns that tell apart the rows of one time."""
_EACH_CPU = "CPU*"
"""Heads as many columns as there are processors, after one for them all."""


def read(source: Source) -> Iterator[tuple[str, Rows]]:
    return as_rows(lambda: _samples(source), source)


def is_plain_table(source: Source) -> bool:
    """Whether the first table only borrows sadf's headings, and tells its rows apart by a column of words."""
    first = None
    for _, table, cells in _rows(Sheet(source, MARK)):
        first = first or table
        if table.columns != first.columns or not table.maybe_text:
            break
        if table.telling_column(cells):
            return True
    return False


class _Table:
    """Where the host, the interval and the time are, and the headings of the other columns."""

    def __init__(self, headings: list[str], owners: dict[str, str]) -> None:
        names = [heading.lstrip("# ").lower() for heading in headings]
        names = names if "timestamp" in names else list(_LEADING)
        self.leading = {name: names.index(name) for name in _LEADING if name in names}
        self.columns = _columns(self.others(headings), owners)
        self.maybe_text = {name for name in self.columns if not _is_key(name) and name != "status"}
        self._texts: set[str] = set()
        self._words: dict[tuple[str, ...], dict[str, str]] = {}

    def telling_column(self, cells: list[str]) -> str | None:
        """A column of words that alone tells this row from an earlier one."""
        if not self.maybe_text:
            return None
        row = dict(zip(self.columns, self.others(cells), strict=False))
        for name in self.maybe_text - self._texts:
            if is_number(cell := row.get(name, "")):
                self.maybe_text.remove(name)
            elif not is_missing(cell):
                self._texts.add(name)
        if not self._texts:
            return None
        keys = [cell for name, cell in row.items() if _is_key(name)]
        words = {name: cell for name, cell in row.items() if name in self._texts}
        place = (self.cell(cells, "hostname"), self.cell(cells, "timestamp"), *keys)
        earlier = self._words.setdefault(place, words)
        return next((name for name, cell in words.items() if earlier.get(name, "") != cell), None)

    def cell(self, cells: list[str], name: str) -> str:
        return cell_at(cells, self.leading[name]) if name in self.leading else ""

    def others(self, cells: list[str]) -> list[str]:
        leading = set(self.leading.values())
        return [cell for column, cell in enumerate(cells) if column not in leading]


class _Hosts:
    """Fills in an empty host, in a file that has only one."""

    def __init__(self, fallback: str) -> None:
        self._last, self._named = fallback, set[str]()
        self._empty_line: int | None = None

    def read(self, cell: str, line: int) -> str:
        if cell:
            self._last = cell
            self._named.add(cell)
        else:
            self._empty_line = self._empty_line or line
        if self._empty_line and len(self._named) > 1:
            raise InputError(f"line {self._empty_line}: the hostname is empty, and the file has several")
        return self._last


def _samples(source: Source) -> Iterator[Sample]:
    sheet, clock, hosts = Sheet(source, MARK), Clock(source), _Hosts(source.stream)
    for number, table, cells in _rows(sheet):
        host, values = hosts.read(table.cell(cells, "hostname"), number), table.others(cells)
        with at_line(number):
            time = clock.read(_checked_time(table.cell(cells, "timestamp")))
            if column := table.telling_column(cells):
                raise InputError(f"only {column!r:.60}, which is not sadf's, tells this row from another")
            if len(values) < len(table.columns):
                source.notify("a row is short, so its last columns count as missing")
            for name, cell in _named(table.columns, values, sheet):
                yield Sample(host, name, time, sheet.number(cell, name))


def _rows(sheet: Sheet) -> Iterator[tuple[int, _Table, list[str]]]:
    """Each row of samples, with its line and its table."""
    owners: dict[str, str] = {}
    table: _Table | None = None
    for number, cells in sheet.lines():
        is_comment = cells[0].startswith("#")
        if is_comment and len(cells) == 1:  # A converter may pass over comments.
            cells = cells[0].split(";")
        if "timestamp" in map(str.lower, cells) or (is_comment and len(cells) > len(_LEADING)):
            with at_line(number):
                table = _Table(cells, owners)
        elif table and not is_comment and _holds_samples(cells, table, sheet):
            yield number, table, cells


def _holds_samples(cells: list[str], table: _Table, sheet: Sheet) -> bool:
    """An interval of -1 marks a restart or a comment."""
    is_sample = table.columns and len(cells) > len(table.leading) and table.cell(cells, "interval") != "-1"
    return bool(is_sample) and sheet.has_time(cells, table.leading["timestamp"])


def _checked_time(cell: str) -> str:
    if _FEW_DIGITS.fullmatch(cell) and not are_day_counts([cell]):
        raise InputError(f"{cell!r} is under timestamp, so the columns are not in their heading's order")
    return cell


def _columns(headings: list[str], owners: dict[str, str]) -> list[str]:
    """Two tables may share a heading, as NFS and TCP do retrans/s. The later gets its first column's too."""
    if any("[...]" in heading for heading in headings):
        raise InputError("this is sadf's horizontal layout, whose columns have no names; leave out -h")
    if not headings or "idvendor" in headings:  # A list of USB devices.
        return []
    if any(map(_is_key, headings)):
        return headings
    first = headings[0]
    return [name if owners.setdefault(name, first) == first else f"{name} ({first})" for name in headings]


def _named(columns: list[str], cells: list[str], sheet: Sheet) -> Iterator[tuple[str, str]]:
    if columns[-1] != _EACH_CPU:
        cells = sheet.fitted(cells, len(columns))
    pairs = list(zip(columns, cells, strict=False))
    keys = [f"{key}={_member(key, cell)}" for key, cell in pairs if _is_key(key)]
    for column, cell in pairs:
        if column == _EACH_CPU:
            for cpu, one in enumerate(cells[len(columns) - 1 :], -1):
                yield f"intr/s{{{','.join(keys)},CPU={'all' if cpu < 0 else cpu}}}", one
        elif not _is_key(column) and column != "status" and not sheet.is_text(cell, column):
            yield f"{column}{{{','.join(keys)}}}" if keys else column, cell


def _is_key(heading: str) -> bool:
    return heading.upper() in _KEYS


def _member(key: str, cell: str) -> str:
    if key.upper() != "CPU" or not is_number(cell):
        return cell
    number = NumberReader("point").read(cell)
    return "all" if number < 0 else f"{number:g}"
