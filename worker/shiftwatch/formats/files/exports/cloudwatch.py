"""The JSON of `aws cloudwatch get-metric-data` and `get-metric-statistics`, of one page or several."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from shiftwatch.errors import InputError
from shiftwatch.formats.agents.points import numbers
from shiftwatch.formats.files.exports.samples import Sample, as_rows
from shiftwatch.formats.files.exports.sheet import Clock
from shiftwatch.formats.files.headings import tidy
from shiftwatch.formats.files.jsonfile import read_items
from shiftwatch.formats.files.numbers import NumberReader
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.rows import Rows

MARK = re.compile(r'"MetricDataResults"\s*:\s*\[|"Datapoints"\s*:\s*\[\s*[\]{]')


def read(source: Source) -> Iterator[tuple[str, Rows]]:
    has_results = any('"MetricDataResults"' in line for line in source.first_lines())
    return as_rows(lambda: _results(source) if has_results else _statistics(source), source, respell=False)


def _results(source: Source) -> Iterator[Sample]:
    """A metric is named by its label, and by its query's id too where several queries share that label."""
    queries, unfinished = defaultdict(set), set()
    for label, query, result in _checked_results(source):
        queries[label].add(query)
        unfinished.discard((label, query))
        if result.get("StatusCode", "Complete") != "Complete":
            unfinished.add((label, query))
    for label, _ in sorted(unfinished)[:1]:
        source.notify(f"CloudWatch did not give all of {label!r:.60}; see its StatusCode")
    clock, reader = Clock(source), NumberReader(source.options.decimal_mark)
    for label, query, result in _checked_results(source):
        name = f"{label}{{id={query}}}" if len(queries[label]) > 1 else label
        for time, value in zip(result["Timestamps"], result["Values"], strict=True):
            yield Sample(source.stream, name, clock.read(str(time)), reader.read(str(value), name))


def _checked_results(source: Source) -> Iterator[tuple[str, str, Any]]:
    for number, result in read_items(source, "MetricDataResults.item"):
        match result:
            case {"Timestamps": [*times], "Values": [*values]} if len(times) == len(values):
                query = str(result.get("Id", number))
                yield tidy(str(result.get("Label") or "")) or query, query, result
            case _:
                raise InputError(f"result {number}: should have as many Timestamps as Values")


def _statistics(source: Source) -> Iterator[Sample]:
    clock = Clock(source)
    for _, reply in read_items(source, ""):
        points = reply.get("Datapoints") if isinstance(reply, dict) else None
        for point in points if isinstance(points, list) else [None]:
            if not isinstance(point, dict) or "Timestamp" not in point:
                raise InputError("each of the Datapoints should be an object with a Timestamp")
            time, percentiles = clock.read(str(point.pop("Timestamp"))), point.get("ExtendedStatistics")
            statistics = point | (percentiles if isinstance(percentiles, dict) else {})
            label = tidy(str(reply.get("Label") or "")) or "value"
            for name, value in numbers(statistics, f"{label}.").items():
                yield Sample(source.stream, name, time, value)
