"""Which of a member's metrics its service watches, under what names, and how each is combined."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import accumulate
from typing import Literal, NamedTuple

import msgspec
import numpy as np

from shiftwatch.detection import MonitorConfig
from shiftwatch.detection.arrays import Ints
from shiftwatch.formats.labels import names_in_service, text_size
from shiftwatch.formats.patterns import matching
from shiftwatch.meaning.model import Meaning
from shiftwatch.meaning.names import family
from shiftwatch.meaning.stream import Meanings, meanings_of
from shiftwatch.meaning.units import PER_SECOND, scale_of

MOST_METRICS, _MOST_NAME_BYTES = 500, 100_000

Statistic = Literal["total", "mean", "typical"]
"""The typical value is the mean of the middle half, which a few members cannot move."""


class Column(msgspec.Struct, array_like=True, frozen=True, gc=False):
    name: str
    statistic: Statistic
    worse: Literal["up", "down", "either", "neither"]
    """The way in which a member may be unlike its peers. Its share of the traffic says nothing."""
    may_count: bool
    """Whether it is watched as a rate if the members' monitors take it for a counter."""
    is_traffic: bool
    unit: str = ""
    """As an agent has declared it."""


class Layout(msgspec.Struct, array_like=True, frozen=True, cache_hash=True):
    columns: tuple[Column, ...]

    @property
    def nbytes(self) -> int:
        return _size_of(self)

    @property
    def has_traffic(self) -> bool:
        return any(column.is_traffic for column in self.columns)


class Projection(NamedTuple):
    layout: Layout
    places: Ints
    """In a member's row followed by its rates: those of the columns' values, and then of their rates."""


@lru_cache(maxsize=4096)
def _size_of(layout: Layout) -> int:
    return len(msgspec.msgpack.encode(layout))


def is_liveness(meaning: Meaning) -> bool:
    """Whether it says that a member is up, and not what share of its requests succeed."""
    return meaning.role == "availability" and not _is_share(meaning)


@lru_cache(maxsize=1024)
def project(names: tuple[str, ...], units: tuple[tuple[str, str], ...], config: MonitorConfig) -> Projection:
    """The key metrics and their limits; or all, if none is known."""
    meanings = meanings_of(names, units, config.rules_at(None), True)
    watched = _watched(names, config)
    if meanings.has_key_metrics:
        watched = [j for j in watched if meanings[j].is_key and not is_liveness(meanings[j])]
    limits = {k: j for j in watched if (found := meanings.capacity(j)) for k in found.metrics}
    shared_names, declared = names_in_service(names), dict(units)
    wanted = [*watched, *limits.keys() - watched][:MOST_METRICS]
    sizes = accumulate(text_size(shared_names[j]) for j in wanted)
    fitting = (j for j, size in zip(wanted, sizes, strict=True) if size <= _MOST_NAME_BYTES)
    places = sorted(fitting, key=shared_names.__getitem__)
    columns = (_column(meanings, j, limits.get(j, j), shared_names[j], declared, config) for j in places)
    return Projection(Layout(tuple(columns)), np.array([*places, *(j + len(names) for j in places)], np.intp))


def _watched(names: tuple[str, ...], config: MonitorConfig) -> list[int]:
    included = {name for pattern in config.include for name in matching(pattern, names)}
    excluded = {name for pattern in config.exclude for name in matching(pattern, names)}
    return [
        j for j, name in enumerate(names) if (name in included or not config.include) and name not in excluded
    ]


def _column(
    meanings: Meanings, metric: int, limited: int, name: str, units: Mapping[str, str], config: MonitorConfig
) -> Column:
    """A limit is combined as the metric that it has `limited` is."""
    from shiftwatch.detection.adaptive.clean.columns import is_named_as_counter  # It loads numba.

    meaning, unit = meanings[metric], units.get(family(name), "")
    statistic = _statistic(meaning if meaning.is_key else meanings[limited])
    # Memory that grows from a pod's birth looks like a counter for a while.
    may_count = meaning.role in ("traffic", "errors", None) or is_named_as_counter(name, config)
    is_compared = meaning.role not in ("traffic", "context")
    return Column(
        name,
        statistic,
        meaning.harmful if is_compared else "neither",
        may_count and not (meaning.unit.endswith(PER_SECOND) or _is_share(meaning)),
        meaning.role == "traffic",
        unit,
    )


def _statistic(meaning: Meaning) -> Statistic:
    if meaning.role in ("traffic", "errors", "availability"):
        return "mean" if _is_share(meaning) else "total"
    return "typical"


def _is_share(meaning: Meaning) -> bool:
    return meaning.unit == "share" or scale_of(meaning.unit).dimension == "share"
