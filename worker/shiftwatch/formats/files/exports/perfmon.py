"""Windows Performance Monitor's CSV and TSV, as relog and typeperf write them."""

import re
from collections import Counter
from collections.abc import Iterator

from shiftwatch.formats.files.dates import find_date_order
from shiftwatch.formats.files.exports.samples import Sample, as_rows
from shiftwatch.formats.files.exports.sheet import Clock, Sheet, at_line, cell_at
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.rows import Rows

_TITLE = r"\(PDH[- ][CT]SV [\d.]+\)"
MARK = re.compile(
    rf'^\W*{_TITLE}(?: *\(.*?\))*[" ]*([,;\t|])|([,;\t|])[" ]*{_TITLE}', re.MULTILINE | re.IGNORECASE
)
_TIME_HEADING = re.compile(r"[(\uff08]PDH[- ]", re.IGNORECASE)
_NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
"""Full-width letters and brackets, as East Asian keyboards type them."""
_BIAS = re.compile(r"\((-?\d{1,3})\)$")
"""The minutes to add to a local time to reach UTC."""
_PATH = re.compile(r"(?:\\\\(?P<machine>[^\\]+))?\\(?P<counter>.+)")


def read(source: Source) -> Iterator[tuple[str, Rows]]:
    return as_rows(lambda: _samples(source), source)


def _samples(source: Source) -> Iterator[Sample]:
    sheet = Sheet(source, MARK)
    columns: list[tuple[str, str] | None] = []
    clock, time_column, zone = None, 0, ""
    for number, cells in sheet.lines():
        with at_line(number):
            if (found := _time_column(cells)) is not None:
                headings = [cell.translate(_NARROW) for cell in cells]
                columns, time_column, zone = _columns(headings, source), found, _zone(headings[found])
                clock = clock or _clock(source, time_column)
            elif clock and sheet.has_time(cells, time_column):
                time = clock.read(cells[time_column], zone)
                for column, cell in zip(columns, sheet.fitted(cells, len(columns)), strict=False):
                    if column:
                        yield Sample(*column, time, sheet.number(cell, column[1]))


def _time_column(cells: list[str]) -> int | None:
    """None unless the row is one of headings."""
    return next((column for column, cell in enumerate(cells) if _TIME_HEADING.match(cell)), None)


def _clock(source: Source, column: int) -> Clock:
    times = (cell_at(cells, column) for _, cells in Sheet(source, MARK).lines())
    order = find_date_order(time for time in times if time[:1].isdigit())
    return Clock(source, "dmy" if order == "dmy" else "mdy")


def _columns(headings: list[str], source: Source) -> list[tuple[str, str] | None]:
    """Each counter's stream and name. Other columns hold the time and the log's description."""
    paths = [_PATH.fullmatch(heading) for heading in headings]
    machines: dict[str, str] = {}  # Windows ignores the case of their names.
    for machine, _ in Counter(path["machine"] or "" for path in paths if path).most_common():
        machines.setdefault(machine.upper(), machine or source.stream)
    name = source.options.stream_name if len(machines) == 1 else None
    return [path and (name or machines[(path["machine"] or "").upper()], path["counter"]) for path in paths]


def _zone(heading: str) -> str:
    if not (bias := _BIAS.search(heading)):
        return ""
    hours, minutes = divmod(abs(int(bias[1])), 60)
    return f"{'-' if int(bias[1]) > 0 else '+'}{hours:02}{minutes:02}"
