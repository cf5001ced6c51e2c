"""The CSV of dstat, and of its successors dool and pcp-dstat. A file may hold several runs."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise

from shiftwatch.errors import InputError
from shiftwatch.formats.files.cells import Line
from shiftwatch.formats.files.exports.samples import Sample, as_rows
from shiftwatch.formats.files.exports.sheet import Clock, Sheet, at_line, cell_at
from shiftwatch.formats.files.numbers import is_missing, is_number
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.files.units import UNITS
from shiftwatch.formats.rows import Rows

MARK = re.compile(
    r'^\W*(?:pcp-)?d(?:stat|ool) \S+ CSV output.*\n\W*Author:[" ]*([,;\t|])', re.MULTILINE | re.IGNORECASE
)
_TITLE = re.compile(r"\S+ \S+ CSV output", re.IGNORECASE)
_DATE = re.compile(r"(\d\d? \w{3} \d{4} \d\d:\d\d:\d\d) ?(\S*)")
_YEARLESS = re.compile(r"(\w{2,3}-\w{2,3}) (\d\d:\d\d:\d\d(?:\.\d+)?)")
_DAY_FORMS = ("%d-%m", "%b-%d", "%d-%b")
_CLOCKS = ("epoch", "time")
_RANKING = re.compile(r"(most|highest) .*|out of memory")
"""The groups that name a top process or interrupt."""


def read(source: Source) -> Iterator[tuple[str, Rows]]:
    return as_rows(lambda: _samples(source), source)


def _samples(source: Source) -> Iterator[Sample]:
    sheet, run = Sheet(source, MARK), None
    for line in sheet.lines():
        with at_line(line[0]):
            if _TITLE.fullmatch(line[1][0]):
                run = _Run(source, sheet)
            elif run:
                yield from run.take(line)


class _Run:
    """Details, a row of groups, a row of headings, and then the data."""

    def __init__(self, source: Source, sheet: Sheet) -> None:
        self._source, self._sheet, self._clock = source, sheet, Clock(source)
        self._details: dict[str, str] = {}
        self._headings: list[list[str]] = []
        self._names: dict[int, str] = {}
        self._latest: datetime | None = None
        self._rows = 0

    def take(self, line: Line) -> Iterator[Sample]:
        _, cells = line
        if cells[0].endswith(":") or (not self._headings and any(cell.endswith(":") for cell in cells)):
            self._details |= {key: text for key, text in pairwise(cells) if key.endswith(":")}
        elif not self._names and self._is_heading(cells):
            if not self._headings or 2 * len(cells) > len(self._headings[-1]):  # Or it is a title.
                self._headings = [*self._headings[-1:], cells]
        elif cells not in self._headings and self._holds_samples(cells):
            cells = self._sheet.fitted(cells, len(self._headings[1]))
            self._names = self._names or self._metrics()
            stream = self._source.options.stream_name or self._details.get("Host:") or self._source.stream
            time, self._rows = self._time(cells), self._rows + 1
            for column, name in self._names.items():
                if column < len(cells) and not self._sheet.is_text(cells[column], name):
                    yield Sample(stream, name, time, self._sheet.number(cells[column], name))

    def _is_heading(self, cells: list[str]) -> bool:
        """The first two rows may be, even with numbers, as interrupts have. So may words that follow them."""
        if len(self._headings) < 2:
            return True
        is_units = all(is_missing(cell) or cell.strip("()[]") in UNITS for cell in cells)
        return not is_units and not any(is_number(cell) or _YEARLESS.match(cell) for cell in cells)

    def _holds_samples(self, cells: list[str]) -> bool:
        headings = [heading.lower() for heading in self._headings[1]]
        if clock := next((name for name in _CLOCKS if name in headings), None):
            return self._sheet.has_time(cells, headings.index(clock))
        return any(map(is_number, cells))

    def _metrics(self) -> dict[int, str]:
        """A group is named over its first column."""
        named, headings = self._headings
        group, columns = "", list[tuple[str, str]]()
        for column, heading in enumerate(headings):
            group = cell_at(named, column) or group
            columns.append((group, heading))
        timed = [group for group, heading in columns if heading.lower() == "time"]
        if timed and "system" in named and not {"system", "time"} & set(timed):
            raise InputError(
                f"time is under the group {timed[0]!r:.40}, so columns were moved without the row of groups"
            )
        return {
            column: f"{group}.{heading.removeprefix(f'{group}:')}"
            for column, (group, heading) in enumerate(columns)
            if heading and heading.lower() not in _CLOCKS
            if "process" not in heading and not _RANKING.fullmatch(group)
        }

    def _time(self, cells: list[str]) -> int:
        row = dict(zip(map(str.lower, self._headings[1]), cells, strict=False))
        if "epoch" in row:
            return self._clock.read(row["epoch"])
        if not (date := _DATE.fullmatch(self._details.get("Date:", ""))):
            raise InputError("the times have no year, and no Date: above them gives it")
        try:
            started = datetime.strptime(date[1], "%d %b %Y %H:%M:%S")
        except ValueError:
            raise InputError(f"Date: {date[1]!r} is not a time") from None
        if "time" not in row:
            return self._clock.read(str(started + self._rows * self._delay()), date[2])
        if not (yearless := _YEARLESS.fullmatch(row["time"])):
            return self._clock.read(row["time"], date[2])
        self._latest = _nearest_day(yearless[1], self._latest or started)
        return self._clock.read(f"{self._latest.date()} {yearless[2]}", date[2])

    def _delay(self) -> timedelta:
        delay = re.search(r"(?<![-][CDNIS]) (\d{1,6})(?: \d+)?(?= -|$)", self._details.get("Cmdline:", ""))
        seconds = int(delay[1]) if delay else 1
        self._source.notify(f"the rows have no times, so they are taken as {seconds} s apart from Date:")
        return timedelta(seconds=seconds)


def _nearest_day(text: str, known: datetime) -> datetime:
    for form in _DAY_FORMS:
        for year in (known.year, known.year + 1, known.year - 1):
            with suppress(ValueError):
                if abs((day := datetime.strptime(f"{year} {text}", f"%Y {form}")) - known).days < 183:
                    return day
    raise InputError(f"{text!r} is not a day and a month near {known.date()}")
