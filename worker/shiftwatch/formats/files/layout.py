"""Which columns of a table hold its times, streams, metrics' names and values."""

from collections import Counter
from itertools import dropwhile, groupby, islice, pairwise
from typing import NamedTuple

from shiftwatch.errors import InputError
from shiftwatch.formats.files import headings
from shiftwatch.formats.files.cells import Line, Table
from shiftwatch.formats.files.columns import Columns
from shiftwatch.formats.files.options import FileOptions
from shiftwatch.formats.files.time_columns import TimeParts, are_epochs, find_time


class Layout(NamedTuple):
    """Positions of columns. A table with `names` is long; one without is wide."""

    time: TimeParts | None
    stream: list[int]
    """None or one."""
    names: list[int]
    values: list[int]
    unused: list[int]
    labels: dict[str, int]


def find_layout(table: Table, sample: list[Line], options: FileOptions) -> Layout:
    """Flags decide first, then usual headings, then what the first rows hold."""
    layout = _judge(table, sample, options)
    later = (
        _next_series(
            table, sample, [*layout.unused, *layout.labels.values()] if not layout.stream else layout.unused
        )
        if layout.time
        else []
    )
    return _judge(table, sample + later, options) if later else layout


def _next_series(table: Table, sample: list[Line], unused: list[int]) -> list[Line]:
    """In a table sorted by series the first may fill the sample, and hide the column that names it."""
    first = sample[0][1]
    steady = [at for at in unused if all(cells[at] == first[at] for _, cells in sample)]
    rest = islice(table.lines(), len(sample), None) if steady else ()
    changed = dropwhile(lambda line: all(line[1][at] == first[at] for at in steady), rest)
    return list(islice(changed, len(sample)))


def _judge(table: Table, sample: list[Line], options: FileOptions) -> Layout:
    columns = Columns(table, sample)
    values = columns.given(options.value_columns, "--value-columns")
    names = columns.given(options.name_columns, "--name-columns")
    stream = columns.given([options.stream_column], "--stream-column")
    parts = find_time(columns, options.time_column)
    time = [*parts.day, *parts.clock] if parts else []
    stream = stream or _find_stream(columns, time)
    if time:
        names = names or _find_names(columns, time + stream, values)
    elif names or (columns.called(headings.NAME, "text") and columns.called(headings.VALUE, "number")):
        raise InputError("a long table needs a column of times; name it with --time-column")
    values = values or _find_values(columns, timed=bool(time), long=bool(names))
    if not values:
        raise InputError(f"line {sample[0][0]}: no column holds numbers; name one with --value-columns")
    columns.take(values)
    labels = {
        name: at
        for name in options.label_columns
        for at in columns.take(columns.called([headings.key(name)], "text")[:1])
    }
    unused = [] if options.value_columns else columns.free("text", "number", "date", "clock")
    return Layout(parts, stream, names, values, [column for column in unused if table.header[column]], labels)


def _find_stream(columns: Columns, time: list[int]) -> list[int]:
    """A heading such as "server" may also stand over a metric, so numbers must behave as codes do."""
    for column in columns.called(headings.STREAM, "text", "number"):
        if (
            columns.kinds[column] == "text"
            or columns.keys[column] == "stream"
            or _are_codes(columns, column, time)
        ):
            return columns.take([column])
    return []


def _are_codes(columns: Columns, column: int, row_key: list[int]) -> bool:
    """Whole numbers that either tell apart rows of one time, or come in a few long runs."""
    if not all(cell.strip().isdigit() for cell in columns.filled(column)):
        return False
    runs = sum(1 for _ in groupby(columns.cells[column]))
    if runs == columns.distinct([column]) and 10 * runs <= len(columns.sample):
        return True
    return bool(row_key) and columns.distinct([*row_key, column]) > 1.5 * columns.distinct(row_key)


def _find_names(columns: Columns, row_key: list[int], values: list[int]) -> list[int]:
    """The columns that tell apart the rows of one time and stream."""
    header, count = columns.table.header, len(columns.sample)
    value = values or columns.called(headings.VALUE, "number")
    distinct = columns.distinct(row_key)
    codes = [
        column
        for column in columns.free("number")
        if columns.keys[column] in headings.NAME
        or headings.is_identifier(header[column])
        or (value and column not in value and distinct < 0.6 * count)
        if _are_codes(columns, column, row_key)
    ]
    numbers = values or [at for at in _metrics(columns, timed=True) if at not in codes]
    usable = sorted(columns.free("text") + codes)
    names = []
    if len(numbers) == 1 or any(columns.keys[column] in headings.VALUE for column in numbers):
        names = [column for column in columns.called(headings.NAME, "text", "number") if column in usable]
    places = [column for column in usable if headings.PLACE.fullmatch(columns.keys[column])]
    if not names and (distinct < 0.6 * count or len(numbers) == 1):
        names = [column for column in places if column in codes] or places[:1]
    more = _telling_apart(columns, row_key + names, [column for column in usable if column not in names])
    if more and not names and len(numbers) > 1:
        seen = Counter(zip(*(columns.cells[column] for column in row_key), strict=True))
        line = next(n for n, cells in columns.sample if seen[tuple(cells[at] for at in row_key)] > 1)
        raise InputError(
            f"{columns.table.place} {line}: several rows have this time, and {header[more[0]]!r:.60} tells "
            "them apart; give it as --stream-column to watch each alone, or as --name-columns for one stream"
        )
    columns.take(codes if names or more else [])
    return columns.take(names + more)


def _telling_apart(columns: Columns, known: list[int], others: list[int]) -> list[int]:
    """The fewest of `others` that, with `known`, leave hardly any two rows alike."""
    count, chosen = len(columns.sample), list[int]()
    others = [column for column in others if 2 * columns.distinct([column]) <= count]
    if columns.distinct(known) > 0.9 * count:
        return []
    while others and columns.distinct(known + chosen) < 0.99 * count:
        chosen.append(max(others, key=lambda column: columns.distinct([*known, *chosen, column])))
        others.remove(chosen[-1])
    return chosen if columns.distinct(known + chosen) >= 0.99 * count else []


def _find_values(columns: Columns, *, timed: bool, long: bool) -> list[int]:
    if not columns.table.named:
        return columns.free("number")
    return (long and columns.called(headings.VALUE, "number")[:1]) or _metrics(columns, timed=timed)


def _metrics(columns: Columns, *, timed: bool) -> list[int]:
    """The columns of numbers, less those that only count the rows or spell the time again."""

    def is_bookkeeping(column: int) -> bool:
        key = columns.keys[column]
        if key in headings.COUNTER:
            # A frame's index has gaps once it is filtered, and no order once it is sorted.
            numbers = columns.numbers(column)
            from_pandas = key in headings.FRAME_INDEX or (column == 0 and not columns.table.header[0])
            rising = all(later > number for number, later in pairwise(numbers))
            return all(number.is_integer() for number in numbers) and (rising or from_pandas)
        if timed and key in headings.CALENDAR:
            return all(number.is_integer() for number in columns.numbers(column))
        return timed and key in headings.TIME and are_epochs(columns.numbers(column))

    return [column for column in columns.free("number") if not is_bookkeeping(column)]
