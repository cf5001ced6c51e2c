"""sysstat's `sadf -d`: one table after another, each with its own heading and covering all the times."""

import re
from collections.abc import Iterator

from shiftwatch.errors import InputError
from shiftwatch.formats.files.dates import are_day_counts
from shiftwatch.formats.files.exports.samples import Sample, as_rows
from shiftwatch.formats.files.exports.sheet import Clock, Sheet, at_line, cell_at
from shiftwatch.formats.files.numbers import NumberReader, is_number
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.rows import Rows

MARK = re.compile(
    r"^(?=.*# ?hostname)(?=.*\binterval\b)(?=.*\btimestamp\b).*?([;,\t|])"
    r"|^\W*interval(;)timestamp;(?=.*(?:%|/s))",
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


class _Table:
    """Where the host, the interval and the time are, and the headings of the other columns."""

    def __init__(self, headings: list[str], owners: dict[str, str]) -> None:
        names = [heading.lstrip("# ").lower() for heading in headings]
        names = names if "timestamp" in names else list(_LEADING)
        self.leading = {name: names.index(name) for name in _LEADING if name in names}
        self.columns = _columns(self.others(headings), owners)

    def cell(self, cells: list[str], name: str) -> str:
        return cell_at(cells, self.leading[name]) if name in self.leading else ""

    def others(self, cells: list[str]) -> list[str]:
        leading = set(self.leading.values())
        return [cell for column, cell in enumerate(cells) if column not in leading]


def _samples(source: Source) -> Iterator[Sample]:
    sheet, clock, host = Sheet(source, MARK), Clock(source), source.stream
    owners: dict[str, str] = {}
    table: _Table | None = None
    for number, cells in sheet.lines():
        with at_line(number):
            is_comment = cells[0].startswith("#")
            if is_comment and len(cells) == 1:  # A converter may pass over comments.
                cells = cells[0].split(";")
            if "timestamp" in map(str.lower, cells) or (is_comment and len(cells) > len(_LEADING)):
                table = _Table(cells, owners)
            elif table and not is_comment and _holds_samples(cells, table, sheet):
                host, values = table.cell(cells, "hostname") or host, table.others(cells)
                time = clock.read(_checked_time(table.cell(cells, "timestamp")))
                if len(values) < len(table.columns):
                    source.notify("a row is short, so its last columns count as missing")
                for name, cell in _named(table.columns, values, sheet):
                    yield Sample(host, name, time, sheet.number(cell, name))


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
