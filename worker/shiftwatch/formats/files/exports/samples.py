"""An export's samples as rows, with one spelling for each series."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from shiftwatch.errors import InputError
from shiftwatch.formats.files.options import Notify
from shiftwatch.formats.files.pivot import Batch, pivot
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.files.spellings import folded, is_slip
from shiftwatch.formats.rows import Rows

_BATCH_SAMPLES = 2**14
Series = tuple[str, str]
"""A stream and a metric."""
Labels = dict[str, dict[str, str]]


class Sample(NamedTuple):
    stream: str
    name: str
    time: int
    value: float


def as_rows(
    read: Callable[[], Iterable[Sample]], source: Source, labels: Labels | None = None
) -> Iterator[tuple[str, Rows]]:
    """With `labels`, which are by stream, the metrics are an agent's and are sorted as the worker's are.

    `read` starts a pass. There is only one, unless two series are spelt nearly alike.
    """
    counts = Counter[Series]()
    blocks = pivot(_batches(read(), labels, counts), source, by_name=labels is not None)
    first = next(blocks)  # By now every sample has been counted.
    if not (usual := _slips(counts, read, source.notify)):
        yield from chain([first], blocks)
        return
    respelt = (Sample(*usual.get(one[:2], one[:2]), one.time, one.value) for one in read())
    blocks = pivot(_batches(respelt, labels, Counter()), source, by_name=labels is not None)
    yield from blocks


def _batches(samples: Iterable[Sample], labels: Labels | None, counts: Counter[Series]) -> Iterator[Batch]:
    rest = iter(samples)
    while some := list(islice(rest, _BATCH_SAMPLES)):
        streams, names, times, values = zip(*some, strict=True)
        counts.update(zip(streams, names, strict=True))
        yield Batch(streams, names, times, values, {s: labels[s] for s in set(streams)} if labels else {})
    if not counts:
        raise InputError("there is no row of numbers")


def _slips(
    counts: Counter[Series], read: Callable[[], Iterable[Sample]], notify: Notify
) -> dict[Series, Series]:
    """Rare spellings, each with the usual one. Two that have a sample at one time are different series."""
    commonest: dict[Series, Series] = {}
    alike: dict[Series, Series] = {}
    for series, _ in counts.most_common():
        if (usual := commonest.setdefault((folded(series[0]), folded(series[1])), series)) != series:
            alike[series] = usual
    slips = {one: usual for one, usual in alike.items() if is_slip(counts[one], counts[usual])}
    if slips:
        times = {one[:2]: one.time for one in read() if one[:2] in slips}
        places = {(*slips[one], time) for one, time in times.items()}
        taken = {one[:3] for one in read() if one[:3] in places}
        slips = {one: usual for one, usual in slips.items() if (*usual, times[one]) not in taken}
    for one, usual in islice(slips.items(), 1):
        notify("{!r:.60} is read as {!r:.60}, its usual spelling".format(*_difference(one, usual)))
    for one in islice((one for one in alike if one not in slips), 1):
        notify("{!r:.60} and {!r:.60} are spelt alike, but kept apart".format(*_difference(one, alike[one])))
    return slips


def _difference(one: Series, other: Series) -> tuple[str, str]:
    return (one[1], other[1]) if one[0] == other[0] else (one[0], other[0])
