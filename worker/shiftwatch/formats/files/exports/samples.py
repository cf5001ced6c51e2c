"""An export's samples as rows, with one spelling for each series."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from shiftwatch.errors import InputError
from shiftwatch.formats.files.options import Notify
from shiftwatch.formats.files.pivot import Batch, pivot
from shiftwatch.formats.files.source import Source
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
    read: Callable[[], Iterable[Sample]],
    source: Source,
    labels: Labels | None = None,
    *,
    respell: bool = True,
) -> Iterator[tuple[str, Rows]]:
    """With `labels`, which are by stream, the metrics are an agent's and are sorted as the worker's are.

    `read` starts a pass. There is only one, unless two series are spelt nearly alike.
    Without `respell`, which suits a tool that tells such names apart, they only draw a note.
    """
    counts = Counter[Series]()
    blocks = pivot(_batches(read(), labels, counts), source, by_name=labels is not None)
    first = next(blocks)  # By now every sample has been counted.
    alike = _alike(counts)
    usual = _slips(alike, counts, read) if respell else {}
    _tell(alike, usual, source.notify)
    if not usual:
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


def _alike(counts: Counter[Series]) -> dict[Series, Series]:
    """Each series that is spelt nearly as a commoner one, with the commonest."""
    commonest: dict[Series, Series] = {}
    alike: dict[Series, Series] = {}
    for series, _ in counts.most_common():
        if (usual := commonest.setdefault((_folded(series[0]), _folded(series[1])), series)) != series:
            alike[series] = usual
    return alike


def _slips(
    alike: dict[Series, Series], counts: Counter[Series], read: Callable[[], Iterable[Sample]]
) -> dict[Series, Series]:
    """Rare spellings, each with the usual one. One that shares any time with another is a name of its own."""
    slips = {one: usual for one, usual in alike.items() if 2 * counts[one] < counts[usual]}
    if not slips:
        return {}
    places = defaultdict[tuple[Series, int], set[Series]](set)
    for sample in read():
        if (series := sample[:2]) in slips:
            places[slips[series], sample.time].add(series)
    for sample in read():
        if (place := (alike.get(sample[:2], sample[:2]), sample.time)) in places:
            places[place].add(sample[:2])
    sharing = {one for found in places.values() if len(found) > 1 for one in found if one in slips}
    distinct = {pair for one in sharing for pair in _differences(one, slips[one])}
    return {one: usual for one, usual in slips.items() if distinct.isdisjoint(_differences(one, usual))}


def _tell(alike: dict[Series, Series], slips: dict[Series, Series], notify: Notify) -> None:
    for one, usual in alike.items():
        for rare, common in _differences(one, usual):
            if one in slips:
                notify(f"{rare!r:.200} is read as {common!r:.200}, its usual spelling")
            else:
                notify(f"{rare!r:.200} and {common!r:.200} are spelt alike, but kept apart")


def _differences(one: Series, other: Series) -> list[tuple[str, str]]:
    return [(mine, theirs) for mine, theirs in zip(one, other, strict=True) if mine != theirs]


def _folded(name: str) -> str:
    """Without letter case, letter width, or a full stop at the end of any of its parts.

    >>> _folded("CPU..user{core=a.}")
    'cpu.user{core=a}'
    """
    return re.sub(r"\.(?=[.,{}]|$)", "", unicodedata.normalize("NFKC", name).casefold())
