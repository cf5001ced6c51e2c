"""nmon's recording: a line for each section and snapshot, and a ZZZZ line that gives the snapshot's time."""

import re
from collections.abc import Iterator
from functools import lru_cache

from shiftwatch.errors import InputError
from shiftwatch.formats.files.exports.samples import Sample, as_rows
from shiftwatch.formats.files.exports.sheet import Clock, Sheet, at_line
from shiftwatch.formats.files.headings import key
from shiftwatch.formats.files.numbers import is_missing, is_number
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.rows import Rows

MARK = re.compile(r'^\W*AAA[" ]*([,;\t|])[" ]*(?:progname|command|version|host|build|AIX|OS)\b', re.MULTILINE)
_SNAPSHOT = re.compile(r"T\d+")
_NOT_SERIES = re.compile(r"aaa|bbb.*|top|uarg|summary|error")
"""The configuration, and lists of processes."""
_section = lru_cache(maxsize=1024)(key)


def read(source: Source) -> Iterator[tuple[str, Rows]]:
    return as_rows(lambda: _samples(source), source)


class _Recording:
    """What the lines of samples refer to."""

    def __init__(self, source: Source) -> None:
        self.host = source.stream
        self.times: dict[str, int] = {}
        self.headings: dict[str, list[str]] = {}
        self._clock = Clock(source)

    def note(self, cells: list[str]) -> bool:
        """Returns whether the line is one of samples, from which there is nothing to note."""
        section, tag, rest = _section(cells[0]), cells[1], cells[2:]
        if (section, tag) == ("aaa", "host"):
            self.host = rest[0]
        elif section == "zzzz":
            if len(rest) < 2 or not all(rest[:2]):
                raise InputError("a ZZZZ line should have a time of day and a date")
            self.times[tag] = self._clock.read(" ".join(reversed(rest[:2])))
        elif "ZZZZ" in cells and not _NOT_SERIES.fullmatch(section):
            raise InputError("ZZZZ is not in the first column; nmon's columns must keep their order")
        elif not _NOT_SERIES.fullmatch(section):
            if _SNAPSHOT.fullmatch(tag):
                return True
            self.headings[section] = rest
        return False


def _samples(source: Source) -> Iterator[Sample]:
    """A sorted file has its times last, so they are read ahead. A joined one numbers its snapshots anew."""
    sheet, recording = Sheet(source, MARK), _Recording(source)
    for is_ahead in (True, False):
        for number, cells in sheet.lines():
            with at_line(number):
                if len(cells) > 2 and recording.note(cells) and not is_ahead:
                    yield from _line(cells, recording, sheet, source)


def _line(cells: list[str], recording: _Recording, sheet: Sheet, source: Source) -> Iterator[Sample]:
    section, snapshot, *values = cells
    if snapshot not in recording.times:
        raise InputError(f"no ZZZZ line gives the time of {snapshot:.20}")
    headings = recording.headings.get(_section(section), [])
    if len(values) > len(headings):
        source.notify(f"{section!r:.40} has more values than headings, so its lines are left out")
        return
    stream = source.options.stream_name or recording.host
    for heading, cell in zip(headings, values, strict=False):
        name = f"{section}.{heading}"
        if cell and (cell[-1].isdigit() or is_number(cell) or is_missing(cell)):
            yield Sample(stream, name, recording.times[snapshot], sheet.number(cell, name))
        elif cell:
            source.notify(f"{name!r:.60} has text, which is left out")
