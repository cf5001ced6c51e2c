"""InfluxDB 2's annotated CSV, with the streams and names that the worker gives the same series."""

import math
import re
from collections.abc import Iterator
from itertools import zip_longest

from shiftwatch.errors import InputError
from shiftwatch.formats.agents.influx import Influx
from shiftwatch.formats.agents.pieces import Sorter
from shiftwatch.formats.agents.points import Context, Point
from shiftwatch.formats.files.agents import digested
from shiftwatch.formats.files.exports.samples import Sample, as_rows
from shiftwatch.formats.files.exports.sheet import Clock, Sheet, at_line
from shiftwatch.formats.files.numbers import is_number
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.rows import Rows

MARK = re.compile(
    r'^\W*#group[" ]*(?=.[" ]*(?:true|false))([,;\t|])'
    r'|^(?=.*\b_time\b)[" ]*([,;\t|])[" ]*result\W+table\W+\w'
    r"|^(?!.*[:=])(?=.*\bresult\b)(?=.*\btable\b)(?=.*\b_time\b).*?([,;\t|])",
    re.MULTILINE | re.IGNORECASE,
)
_BOOKKEEPING = ("", "result", "table", "_start", "_stop", "_time")
_NUMERIC = ("double", "long", "unsignedLong", "boolean")
_NAMING = ("_measurement", "_field")
_RESERVED = (*_BOOKKEEPING, *_NAMING, "_value")
_ANNOTATIONS = {
    "#group": re.compile(r"true|false", re.IGNORECASE),
    "#datatype": re.compile(r"string|double|long|unsignedLong|boolean|duration|base64Binary|dateTime.*"),
}
"""The cells by which they are known if they have lost their names."""


def read(source: Source) -> Iterator[tuple[str, Rows]]:
    namer = _Namer(source)
    blocks = as_rows(lambda: _samples(source, namer), source, namer.labels, respell=False)
    return digested(blocks, "influx", source)


class _Table:
    """The columns under one set of annotations, which are optional."""

    def __init__(self, header: list[str], annotations: dict[str, list[str]], first: list[str]) -> None:
        if header[1:2] == ["error"]:
            raise InputError(f"InfluxDB answered with an error: {' '.join(first[1:2])!r:.200}")
        if "_time" not in header:
            raise InputError("the table has no _time column; keep it in the query")
        self.header, self._defaults = header, annotations.get("#default", [])
        groups, kinds, cells = (
            dict(zip(header, row, strict=False))
            for row in (annotations.get("#group", []), annotations.get("#datatype", []), first)
        )
        columns = [name for name in header if name not in _BOOKKEEPING]
        grouped = [name for name in columns if groups.get(name, "").lower() == "true"]
        self.values = [
            name
            for name in (["_value"] if "_value" in header else columns)
            if name not in grouped
            and (kinds[name] in _NUMERIC if name in kinds else is_number(cells.get(name) or "0"))
        ]
        # Once a query has regrouped its tables, the tags that tell series apart are ordinary columns.
        is_whole = grouped and ("_field" in grouped or "_field" not in header)
        others = [name for name in columns if name != "_value" and name not in self.values]
        self.keys = (
            grouped if is_whole else [name for name in others if kinds.get(name, "string") == "string"]
        )

    def row(self, cells: list[str]) -> dict[str, str]:
        columns = zip_longest(self.header, cells, self._defaults, fillvalue="")
        return {name: cell or default for name, cell, default in columns}


class _Namer:
    def __init__(self, source: Source) -> None:
        self.labels: dict[str, dict[str, str]] = {}
        self._sorter, self._fallback = Sorter(Influx(source.options.inputs, Context())), source.stream
        self._first_result: str | None = None
        self._last: tuple[object, tuple[str, list[str]]] = (None, ("", []))

    def names(self, table: _Table, row: dict[str, str]) -> tuple[str, list[str]]:
        """The stream, and each value column's metric."""
        tags, result = {key: row[key] for key in table.keys}, row.get("result", "")
        self._first_result = result if self._first_result is None else self._first_result
        if result != self._first_result:  # A query may yield a series twice, as its mean and its maximum.
            tags["result"] = result
        if self._last[0] != (series := (table, dict(tags))):
            stem = [part for key in _NAMING if (part := tags.pop(key, ""))]
            names = [".".join(stem if name == "_value" and stem else [*stem, name]) for name in table.values]
            pieces = self._sorter.pieces(Point(tags, dict.fromkeys(names, math.nan), 0), self._fallback, 0)
            stream, piece = pieces[0]
            self.labels[stream] = self.labels.get(stream, {}) | piece.labels
            self._last = series, (stream, [name for _, piece in pieces for name in piece.samples])
        return self._last[1]


def _samples(source: Source, namer: _Namer) -> Iterator[Sample]:
    sheet, clock = Sheet(source, MARK), Clock(source)
    annotations: dict[str, list[str]] = {}
    header: list[str] = []
    table: _Table | None = None
    for number, cells in sheet.lines():
        with at_line(number):
            if name := _annotation(cells, is_among_them=bool(annotations and not header)):
                annotations[name], header = ["" if cell.lower() == name else cell for cell in cells], []
            elif len(cells) < 2 or cells[0].startswith("#"):
                continue
            elif _is_header(cells) or (annotations and not header):
                header, table = _header(cells), None
            elif header and ("_time" not in header or sheet.has_time(cells, header.index("_time"))):
                if table is None:
                    table, annotations = _Table(header, annotations, cells), {}
                if not table.values:
                    source.notify("series whose values are text are left out")
                    continue
                row = table.row(sheet.fitted(cells, len(header)))
                (stream, names), time = namer.names(table, row), clock.read(row["_time"])
                for name, column in zip(names, table.values, strict=False):
                    yield Sample(stream, name, time, sheet.number(row[column], name))


def _annotation(cells: list[str], *, is_among_them: bool) -> str | None:
    """Which annotation the row is, if any."""
    filled = [cell for cell in cells if cell]
    for cell in filled:
        if cell[0] == "#" and cell.lower() in (*_ANNOTATIONS, "#default"):
            return cell.lower()
    for name, form in _ANNOTATIONS.items():
        if len(filled) > 2 and all(map(form.fullmatch, filled)):
            return name
    return "#default" if is_among_them and len(filled) == 1 and filled[0][0] != "#" else None


def _is_header(cells: list[str]) -> bool:
    """A row of data may have tags with these words, but it has a table's number too."""
    return not any(map(str.isdigit, cells[:3])) and {"result", "table"} <= set(map(str.lower, cells))


def _header(cells: list[str]) -> list[str]:
    """Flux's own columns in their usual case. A tag may be `Table` beside Flux's `table`."""
    return [
        cell.lower() if cell.lower() in _RESERVED and cell.lower() not in cells else cell for cell in cells
    ]
