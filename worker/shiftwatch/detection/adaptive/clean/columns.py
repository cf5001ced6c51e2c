"""A stream's metrics by name. They may come, go and change order."""

import re
from fnmatch import translate
from functools import lru_cache

import numpy as np

from shiftwatch.detection.adaptive.clean.counters import COUNTER, DECLARED_COUNTER, GAUGE, ON_TRIAL, Counters
from shiftwatch.detection.arrays import Float32s, Ints, Rows
from shiftwatch.detection.config import MonitorConfig
from shiftwatch.detection.inputs import positions
from shiftwatch.meaning.catalog import is_counter
from shiftwatch.meaning.names import family

_MOST_ABSENT = 2000
"""Absent metrics that are kept, or as many as are present if that is more. It bounds a churn of names."""
_COUNTER_NAME = re.compile(r"[^{]*[_.](total|count|sum|bucket|counter)(\{|$)")


class Columns:
    __slots__ = ("_config", "_given", "_sources", "names")

    def __init__(self, config: MonitorConfig, names: tuple[str, ...] = ()) -> None:
        self.names = names
        self._config = config
        self._given: tuple[str, ...] = ()
        self._sources: Ints | None = None

    def note(self, names: tuple[str, ...] | None, width: int) -> list[str]:
        """Expect rows of these metrics. Any that are new are returned, and must be given to `admit`."""
        given = names or positions(width)
        if given is self._given:
            return []
        same, self._given = given == self._given, given
        if same:
            return []
        config, known = self._config, set(self.names)
        new = [name for name in given if name not in known]
        if config.include:
            new = [name for name in new if matches(name, config.include)]
        if config.exclude:
            new = [name for name in new if not matches(name, config.exclude)]
        if not new:
            self._find_sources()
        return new

    def admit(self, new: list[str], absence: Float32s) -> Ints:
        """Returns the positions of the metrics that stay: all but the long absent, if there is room."""
        given = set(self._given)
        keep = np.array([name in given for name in self.names], bool)
        present = np.count_nonzero(keep) + len(new)
        room = min(max(_MOST_ABSENT, present), self._config.max_metrics - present)
        absent = np.flatnonzero(~keep & (absence <= self._config.window))
        keep[absent[np.argsort(absence[absent], kind="stable")[:room]]] = True
        kept = np.flatnonzero(keep)
        self.names = (*(self.names[k] for k in kept), *new)
        self._find_sources()
        return kept

    def align(self, rows: Rows) -> Rows:
        """The rows in the stream's order, with NaN where a name is absent."""
        if self._sources is None:
            return rows
        aligned = rows.take(self._sources, axis=1)
        aligned[:, self._sources < 0] = np.nan
        return aligned

    def put_back(self, aligned: Float32s, given: Float32s) -> None:
        """Undo `align`. Any columns after the metrics' are copied as they are."""
        assert self._sources is not None
        present = np.flatnonzero(self._sources >= 0)
        given[:, self._sources[present]] = aligned[:, present]
        given[:, len(self._given) :] = aligned[:, len(self.names) :]

    def _find_sources(self) -> None:
        if self.names == self._given:
            self.names, self._sources = self._given, None  # A fleet's streams then share one tuple.
        else:
            position = {name: k for k, name in enumerate(self._given)}
            self._sources = np.array([position.get(name, -1) for name in self.names], np.int64)


def declare(counters: Counters, new: list[str], config: MonitorConfig) -> None:
    """Set the kinds of the last metrics, which have these names. A name is only a presumption."""
    for metric, name in enumerate(new, len(counters.kind) - len(new)):
        if (kind := _declared_kind(name, config)) is not None:
            counters.kind[metric], counters.falls[metric] = kind, ON_TRIAL * (kind == COUNTER)


def is_named_as_counter(name: str, config: MonitorConfig) -> bool:
    return _declared_kind(name, config) in (COUNTER, DECLARED_COUNTER)


def _declared_kind(name: str, config: MonitorConfig) -> int | None:
    if matches(name, config.gauges):
        return GAUGE
    if matches(name, config.counters):
        return DECLARED_COUNTER
    if (listed := is_counter(family(name))) is False:
        return GAUGE
    return COUNTER if listed or _COUNTER_NAME.match(name) else None


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    return name in patterns or bool(patterns and _compile(patterns).match(name))


@lru_cache(maxsize=256)
def _compile(patterns: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(map(translate, patterns)))
