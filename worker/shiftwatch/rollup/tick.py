"""All that a service's members have sent for one tick, and the service's row that is made of it."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from shiftwatch.detection.arrays import Flags, Float32s, Floats, Ints
from shiftwatch.rollup import tuning
from shiftwatch.rollup.layout import MOST_METRICS, Layout
from shiftwatch.rollup.partial import Partial, read_rows, select, sums_of


class Columns(NamedTuple):
    """A layout as arrays."""

    names: tuple[str, ...]
    is_total: Flags
    is_typical: Flags
    is_traffic: Flags
    rises: Flags
    falls: Flags
    """Whether a member is compared with its peers in that direction."""
    countable: list[int]


@lru_cache(maxsize=4096)
def columns_of(layout: Layout) -> Columns:
    def flags(field: str, *values: object) -> Flags:
        return np.array([getattr(column, field) in values for column in layout.columns], bool)

    return Columns(
        tuple(column.name for column in layout.columns),
        flags("statistic", "total"),
        flags("statistic", "typical"),
        flags("is_traffic", True),
        flags("worse", "up", "either"),
        flags("worse", "down", "either"),
        np.flatnonzero(flags("may_count", True)).tolist(),
    )


class Levels(NamedTuple):
    """Counters are rates here."""

    row: Floats
    """The service's."""
    members: Float32s
    """A row for each of the tick's `keys`."""
    ranked: Float32s
    """The sample's values, with each column in rising order and its NaN last."""
    counts: Ints
    """How many of those are not NaN."""


class Tick:
    def __init__(self, partials: list[Partial]) -> None:
        by_layout = defaultdict(list)
        for partial in partials:
            by_layout[partial.layout].append(partial)
        parts = {layout: _join(layout, same) for layout, same in by_layout.items()}
        self.layout, (keys, values, sums) = next(iter(parts.items())) if len(parts) == 1 else _align(parts)
        self.columns, self.members = columns_of(self.layout), sum(partial.members for partial in partials)
        self.is_history = 2 * sum(partial.history for partial in partials) > self.members
        chosen = select(values, self.layout)
        self.keys, self._values = keys[chosen], values[chosen]
        self.sums, self.counts = sums.reshape(2, 2, -1)
        """Each has a row for the values, and one for the rates."""

    @property
    def has_data(self) -> bool:
        """Members that only say that they are down have sent none."""
        return bool(len(self.keys)) and (bool(self.counts[0].any()) or not self.layout.columns)

    @property
    def reporting(self) -> int:
        return int(self.counts[0].max(initial=0))

    def levels(self, is_rate: Flags) -> Levels:
        width = len(is_rate)
        members = np.where(is_rate, self._values[:, width:], self._values[:, :width])
        ranked = np.sort(members[: tuning.SAMPLE], axis=0)
        counts = len(ranked) - np.isnan(ranked).sum(axis=0)
        ranks, trimmed = np.arange(len(ranked))[:, None], counts // 4
        middle = (ranks >= trimmed) & (ranks < counts - trimmed)
        with np.errstate(all="ignore"):
            typical = ranked.sum(axis=0, dtype=np.float64, where=middle) / (counts - 2 * trimmed)
            means = self.sums / self.counts
            mean = np.where(is_rate, means[1], means[0])
            # A counter that is new or has been reset has no rate yet, and is taken to be like the others.
            total = mean * self.counts[0]
        row = np.where(self.columns.is_typical, typical, np.where(self.columns.is_total, total, mean))
        return Levels(row, members, ranked, counts)

    def serving(self, levels: Levels) -> int:
        """About how many members have traffic; or any value, where no metric is traffic."""
        if not self.layout.has_traffic:
            return self.reporting
        traffic = levels.members[: tuning.SAMPLE, self.columns.is_traffic]
        idle = (~(traffic > 0)).all(axis=1)
        return self.members - self.members * int(idle.sum()) // len(traffic)


_Part = tuple[Ints, Float32s, Floats]


def _join(layout: Layout, partials: list[Partial]) -> _Part:
    keys, values = read_rows(b"".join(partial.rows for partial in partials), layout)
    return keys, values, sum((one.sums_of_rest() for one in partials if one.rest), sums_of(values))


def _align(parts: dict[Layout, _Part]) -> tuple[Layout, _Part]:
    """Members of two versions, or with other routes, have other metrics."""
    layout, places = _union(frozenset(parts))
    keys, width = np.concatenate([part[0] for part in parts.values()]), 2 * len(layout.columns)
    # The last column takes the metrics that there is no room for.
    values, sums, start = np.full((len(keys), width + 1), np.nan, np.float32), np.zeros((2, width + 1)), 0
    for own, (_, own_values, own_sums) in parts.items():
        values[start : start + len(own_values), places[own]] = own_values
        sums[:, places[own]] += own_sums
        start += len(own_values)
    order = np.argsort(keys, kind="stable")
    return layout, (keys[order], values[order, :width], sums[:, :width])


@lru_cache(maxsize=1024)
def _union(layouts: frozenset[Layout]) -> tuple[Layout, dict[Layout, Ints]]:
    columns = {one.name: one for one in sorted({c for layout in layouts for c in layout.columns}, key=repr)}
    names = sorted(sorted(columns, key=lambda name: not columns[name].is_traffic)[:MOST_METRICS])
    place, spare = {name: j for j, name in enumerate(names)}, 2 * len(names)

    def places(layout: Layout) -> Ints:
        own = [place.get(column.name, spare) for column in layout.columns]
        return np.array([*own, *(min(j + len(names), spare) for j in own)], np.intp)

    return Layout(tuple(columns[name] for name in names)), {layout: places(layout) for layout in layouts}
