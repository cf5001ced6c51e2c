"""Finds the members that are unlike their peers, in metrics where members have been alike."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from shiftwatch.detection.arrays import Float32s, Floats, Ints
from shiftwatch.meaning import harm
from shiftwatch.meaning.model import USERS_FEEL, Meaning
from shiftwatch.meaning.stream import Meanings
from shiftwatch.rollup import tuning
from shiftwatch.rollup.tick import Levels, Tick

_LEAST_MEMBERS = 2
"""Two can show that they are alike, so that a third can be unlike them."""
_MOST_RUNS = 500
_MAD_TO_DEVIATION = 1.4826


class Outlier(NamedTuple):
    key: int
    metric: str
    meaning: Meaning
    level: float
    median: float
    deviations: float
    ticks: int
    is_critical: bool


class Peers(msgspec.Struct, array_like=True):
    ticks: int = 0
    likeness: dict[str, float] = {}
    """By metric, the share of recent ticks in which all members were alike."""
    runs: dict[str, dict[int, int]] = {}
    """By metric and member's key: the ticks in which it has stood out, less those in which it has not."""

    @property
    def compared(self) -> list[str]:
        """The metrics in which an outlier would be told of."""
        return [name for name in self.likeness if self._is_compared(name)]

    def compare(self, tick: Tick, levels: Levels, meanings: Meanings, known: set[int]) -> list[Outlier]:
        """Those that have stood out for long enough. The `known` have alarms, and spoil no likeness."""
        if tick.members < _LEAST_MEMBERS:
            return []
        self.ticks += 1
        names, weight = tick.columns.names, 1 / min(self.ticks, tuning.ALIKE_MEMORY)
        median = _median(levels.ranked, levels.counts)
        with np.errstate(all="ignore"):
            gaps = levels.members - median
        deviation = _MAD_TO_DEVIATION * _median(np.sort(np.abs(gaps[: tuning.SAMPLE]), axis=0), levels.counts)
        limit = tuning.PEER_DEVIATIONS * deviation
        far = ((gaps > limit) & tick.columns.rises) | ((gaps < -limit) & tick.columns.falls)
        is_alike = deviation <= tuning.ALIKE_SPREAD * np.abs(median)
        compared = (tick.columns.rises | tick.columns.falls) & (levels.counts >= _LEAST_MEMBERS)
        outliers, runs, alike = [], {}, is_alike.tolist()
        for j in np.flatnonzero(compared & (far.any(axis=0) | ~is_alike)).tolist():
            name, own = names[j], list[Outlier]()
            spread = _Spread(name, meanings[j], float(median[j]), float(deviation[j]))
            alike[j] |= spread.is_slight
            if alike[j]:
                own = list(
                    spread.outliers(
                        tick.keys[far[:, j]], levels.members[far[:, j], j], self.runs.get(name, {})
                    )
                )
            runs[name] = {one.key: one.ticks for one in own}
            lasting = [one for one in own if one.ticks >= tuning.OUTLIER_TICKS]
            if self._is_compared(name):
                outliers += lasting
            else:
                outliers += [one for one in lasting if one.key in known]
                alike[j] &= not lasting
        self._carry_runs(runs)
        self.likeness = {
            name: (before := self.likeness.get(name, 0.0)) + weight * counts * (is_so - before)
            for name, is_so, counts in zip(names, alike, compared.tolist(), strict=True)
        }
        return outliers

    def forgive(self, metrics: list[str]) -> None:
        """A member is to stay as it is, so they are no longer alike in these."""
        self.likeness |= dict.fromkeys(metrics, 0.0)

    def _is_compared(self, name: str) -> bool:
        return self.ticks >= tuning.ALIKE_TICKS and self.likeness.get(name, 0) >= tuning.ALIKE_SHARE

    def _carry_runs(self, runs: dict[str, dict[int, int]]) -> None:
        for name, old in self.runs.items():
            shortened = {
                key: min(ticks, tuning.CRITICAL_TICKS) - 1 for key, ticks in old.items() if ticks > 1
            }
            runs[name] = shortened | runs.get(name, {})
        self.runs = {name: dict(list(own.items())[:_MOST_RUNS]) for name, own in runs.items() if own}


class _Spread:
    """Of one metric among the members."""

    def __init__(self, name: str, meaning: Meaning, median: float, deviation: float) -> None:
        self._name, self._meaning, self._median, self._deviation = name, meaning, median, deviation
        low, high = median - deviation, median + deviation
        bound = meaning.bound or (harm.bound_of_share(high) if meaning.unit == "share" else None)
        self._baseline = harm.Baseline(median, low, high, low, high, bound, is_rate=False)
        self._least = harm.least_move(meaning, self._baseline)

    @property
    def is_slight(self) -> bool:
        """Near 0 a wide spread may be of no account, as with a few errors."""
        return self._deviation <= tuning.ALIKE_SPREAD * self._least

    def outliers(self, keys: Ints, levels: Floats, runs: dict[int, int]) -> Iterator[Outlier]:
        if self._meaning.page == "never":
            return
        rise, fall = self._least_gap(1), self._least_gap(-1)
        for key, level in zip(keys.tolist(), levels.tolist(), strict=True):
            gap, least = abs(level - self._median), rise if level > self._median else fall
            if gap > least:
                ticks = runs.get(key, 0) + 1
                is_harm = self._meaning.role in USERS_FEEL and gap >= tuning.CRITICAL_GAPS * least
                deviations = gap / max(self._deviation, gap / 1e6)
                is_critical = is_harm and ticks >= tuning.CRITICAL_TICKS
                yield Outlier(
                    key, self._name, self._meaning, level, self._median, deviations, ticks, is_critical
                )

    def _least_gap(self, sign: int) -> float:
        critical = abs(harm.critical_level(self._meaning, self._baseline, sign) - self._median)
        by_factor = abs(self._median) * abs(tuning.PEER_FACTOR**sign - 1)
        return min(critical, max(by_factor, self._least))


def _median(ranked: Float32s | Floats, counts: Ints) -> Floats:
    columns = np.arange(len(counts))
    middle: Floats = ranked[(counts - 1) // 2, columns] / 2 + ranked[counts // 2, columns] / 2
    return middle
