"""Turns a table's cells into rows, whether it is wide (a column a metric) or long (a line a sample)."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain, groupby, islice

import numpy as np

from shiftwatch.errors import InputError
from shiftwatch.formats.files.cells import Line, Table
from shiftwatch.formats.files.dates import TimeReader, are_day_counts, find_date_order
from shiftwatch.formats.files.layout import find_layout
from shiftwatch.formats.files.limits import check_width
from shiftwatch.formats.files.numbers import NumberReader, find_decimal_mark, is_missing
from shiftwatch.formats.files.pivot import Batch, pivot
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.files.spellings import Spellings
from shiftwatch.formats.labels import check_labels, check_metric_names
from shiftwatch.formats.rows import BLOCK_VALUES, Rows, Values

_LEAST_SAMPLE = 20
_MOST_LINES = 2048


def read_table(table: Table, source: Source) -> Iterator[tuple[str, Rows]]:
    check_width(len(table.header), source.options)
    lines = table.lines()
    sample = list(islice(lines, max(_LEAST_SAMPLE, BLOCK_VALUES // (len(table.header) + 4))))
    if not sample:
        raise InputError("there is no row of numbers")
    reader = _Reader(table, source, sample)
    size = min(_MOST_LINES, max(1, BLOCK_VALUES // len(table.header)))
    lines = chain(sample, lines)
    batches = iter(lambda: list(islice(lines, size)), [])
    if reader.is_long or reader.is_unsorted(sample):
        return pivot(map(reader.samples, batches), source)
    return chain.from_iterable(map(reader.rows, batches))


class _Reader:
    def __init__(self, table: Table, source: Source, sample: list[Line]) -> None:
        self._table, self._source, options = table, source, source.options
        self._layout = layout = find_layout(table, sample, options)
        self.is_long = bool(layout.names)
        self._headings = self._metric_headings()
        self._spellings = {at: Spellings(_column(sample, at)) for at in layout.stream + layout.names}
        columns = (_column(sample, column) for column in layout.values)
        self._numbers = NumberReader(options.decimal_mark or find_decimal_mark(columns, table.semicolons))
        self._order, self._day_counts = options.date_order, False
        if layout.time and len(layout.time.day) == 1:
            [column] = layout.time.day
            self._order = self._order or find_date_order(cells[column] for _, cells in table.lines())
            self._day_counts = are_day_counts(_column(sample, column))
        self._clock = self._new_clock()
        self._latest: dict[str, int] = {}
        self._in_order = True
        if layout.unused:
            names = ", ".join(f"{table.header[column]!r:.40}" for column in layout.unused[:5])
            source.notify(f"columns that are not metrics: {names}{', ...' * (len(layout.unused) > 5)}")

    def is_unsorted(self, sample: list[Line]) -> bool:
        """Newest first or shuffled, that is. A few late rows stay where they are, as on Kafka."""
        if not self._layout.time:
            return False
        latest: dict[str, int] = {}
        falls = 0
        for stream, time in zip(self._streams(sample), self._times(sample, self._new_clock()), strict=True):
            falls += time < latest.get(stream, time)
            latest[stream] = time
        return falls > len(sample) / 4

    def rows(self, lines: list[Line]) -> Iterator[tuple[str, Rows]]:
        streams = self._streams(lines)
        values = self._values(lines, streams)
        times = self._times(lines, self._clock) if self._layout.time else None
        members = defaultdict(list)
        for row, stream in enumerate(streams):
            members[stream].append(row)
        if times and self._in_order:
            self._check_order(lines, streams, times)
        names = self._headings if self._table.named else None
        labels = self._labels(lines, streams)
        for stream, rows in members.items():
            yield (
                stream,
                Rows(values[rows], times and [times[row] for row in rows], names, labels.get(stream)),
            )

    def samples(self, lines: list[Line]) -> Batch:
        streams, width = self._streams(lines), len(self._headings)
        parts = [self._names(lines, column) for column in self._layout.names]
        if not parts:
            names, owners = list(self._headings) * len(lines), streams
        else:
            names = owners = parts[0] if len(parts) == 1 else list(map(".".join, zip(*parts, strict=True)))
            if width > 1:
                names = [f"{name}.{heading}" for name in names for heading in self._headings]
        times = np.repeat(self._times(lines, self._clock), width)
        each = streams if width == 1 else [stream for stream in streams for _ in range(width)]
        return Batch(each, names, times, self._values(lines, owners).ravel(), self._labels(lines, streams))

    def _labels(self, lines: list[Line], streams: list[str]) -> dict[str, dict[str, str]]:
        """Each stream's, by the last of these lines that gives each."""
        labels: dict[str, dict[str, str]] = defaultdict(dict)
        for name, column in self._layout.labels.items():
            given = {
                stream: cell for stream, cell in zip(streams, _column(lines, column), strict=True) if cell
            }
            for stream, cell in given.items():
                if not is_missing(cell):
                    labels[stream][name] = cell.strip()
        return {stream: check_labels(own) for stream, own in labels.items()}

    def _metric_headings(self) -> tuple[str, ...]:
        if not self._table.named:
            return tuple(map(str, range(len(self._layout.values))))
        seen, names = Counter[str](), []
        for column in self._layout.values:
            name = self._table.header[column] or str(column)
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
            if seen[name] == 2:
                self._source.notify(f"several columns are named {name!r:.60}, so they are numbered")
        check_metric_names(names)
        return tuple(names)

    def _new_clock(self) -> TimeReader:
        distinct = not self.is_long and not self._layout.stream
        zone = self._source.options.timezone
        return TimeReader(zone, self._order, day_counts=self._day_counts, distinct=distinct)

    def _streams(self, lines: list[Line]) -> list[str]:
        stream = self._layout.stream
        return self._names(lines, stream[0]) if stream else [self._source.stream] * len(lines)

    def _names(self, lines: list[Line], column: int) -> list[str]:
        names = list(map(self._spellings[column].__getitem__, _column(lines, column)))
        needed = column in self._layout.stream or len(self._layout.names) == 1
        if needed and "" in names:
            raise self._error(lines[names.index("")][0], column, "the cell is empty, so the row has no name")
        return names

    def _times(self, lines: list[Line], clock: TimeReader) -> list[int]:
        parts = self._layout.time
        assert parts
        first, *rest = *parts.day, *parts.clock
        cells = [parts.spell(row) for _, row in lines] if rest else _column(lines, first)
        times: list[int] = []
        for cell, run in groupby(cells):  # A long table has thousands of lines on end with one time.
            count = len(list(run))
            try:
                times += [clock.read(cell)] * count if self.is_long else map(clock.read, [cell] * count)
            except InputError as error:
                raise self._error(lines[len(times)][0], first, error) from None
        return times

    def _values(self, lines: list[Line], owners: list[str]) -> Values:
        """`owners` are the lines' streams or names, which keep one metric's unit apart from another's."""
        columns = self._layout.values
        values = self._numbers.read_plain([cells[column] for _, cells in lines for column in columns])
        if values is not None:
            return values.reshape(len(lines), -1)
        numbers = []
        for (number, cells), owner in zip(lines, owners, strict=True):
            for column in columns:
                try:
                    numbers.append(self._numbers.read(cells[column], (owner, column)))
                except InputError as error:
                    raise self._error(number, column, error) from None
        return np.reshape(numbers, (len(lines), -1))

    def _check_order(self, lines: list[Line], streams: list[str], times: list[int]) -> None:
        for (number, _), stream, time in zip(lines, streams, times, strict=True):
            if time <= self._latest.get(stream, time - 1):
                self._source.notify(
                    f"{self._table.place} {number}: the time is not after the last row's; "
                    "if the file holds several streams, give --stream-column"
                )
                self._in_order = False
                return
            self._latest[stream] = time

    def _error(self, number: int, column: int, cause: object) -> InputError:
        return InputError(f"{self._table.place} {number}: column {self._table.header[column]!r:.60}: {cause}")


def _column(lines: list[Line], column: int) -> list[str]:
    return [cells[column] for _, cells in lines]
