"""Finds the move that would alarm, by playing moves of different sizes to copies of an engine.

So the answer takes in every signal, limit and setting, and cannot drift apart from the detector.
"""

import copy
import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from shiftwatch.detection.arrays import NO_TIME, Floats
from shiftwatch.detection.explanation import Reading
from shiftwatch.detection.rates import NO_RATES

if TYPE_CHECKING:
    from shiftwatch.detection.engine import Engine

HELD_ROWS = 30
_PRECISION = 1.03
_STRIDE, _FARTHEST = 8.0, 1e4


class Outlook(NamedTuple):
    """The next `HELD_ROWS` rows of a stream in which nothing changes. Arrays end in an axis of metrics."""

    levels: Floats
    """NaN for a metric that has no value."""
    noise: Floats
    counts: Floats
    """A counter's last reading, and NaN for a gauge."""
    seconds: Floats
    """That a counter's level is the rise in, and 1 for a gauge."""

    def rows(self, metric: int = 0, move: float = 0.0, luck: float = 1) -> Floats:
        """With one metric moved, and its noise multiplied by `luck`."""
        rows = self.levels + self.noise
        rows[:, metric] += move + (luck - 1) * self.noise[:, metric]
        if self.levels[metric] >= 0 and self.levels[metric] + move == 0:
            rows[:, metric] = 0
        return np.where(np.isnan(self.counts), rows, self.counts + np.maximum(rows, 0).cumsum(axis=0))


def noise_like(rows: Floats) -> Floats:
    """`HELD_ROWS` rows around 0 that usually move as much as these do."""
    deviation = 1.05 * np.median(np.abs(np.diff(rows, axis=0)), axis=0)
    noise: Floats = deviation * np.random.default_rng(0).standard_normal((HELD_ROWS, rows.shape[1]))
    return noise


def rehearse(engine: "Engine", outlook: Outlook | None, index: int, metric: int, reading: Reading) -> Reading:
    """The reading with its level, and the moves that would alarm. `index` is that of the next row."""
    if outlook is None or math.isnan(level := float(outlook.levels[metric])):
        return reading
    low, high = (reading.usual["low"], reading.usual["high"]) if reading.usual else (-math.inf, 0.0)
    seconds = float(outlook.seconds[metric])
    far = _FARTHEST * (max(abs(level), abs(high) * seconds, float(outlook.noise[:, metric].std())) or 1)
    depth = level if min(low, level) >= 0 else far
    room = (
        far if (ceiling := _ceiling(reading, level / seconds)) is None else max(ceiling * seconds - level, 0)
    )
    return replace(
        reading,
        level=level / seconds,
        rise=_least_move(engine, outlook, index, metric, room) if room else None,
        fall=_least_move(engine, outlook, index, metric, -depth) if depth else None,
    )


def _ceiling(reading: Reading, level: float) -> float | None:
    """The bound that it cannot pass. A load may pass its capacity, and so has a critical level beyond it."""
    bound = reading.meaning.bound if reading.meaning else None
    highest = max(level, reading.usual["high"] if reading.usual else level)
    if not bound or highest > bound * (1 + 1e-6):
        return None
    return (
        None
        if reading.meaning and reading.meaning.capacity and (reading.critical_above or 0) > bound
        else bound
    )


def _least_move(engine: "Engine", outlook: Outlook, index: int, metric: int, most: float) -> float | None:
    """The size of the least move, of the sign of `most` and no larger, whose alarm names the metric."""
    name, times = engine.names[metric], np.full(HELD_ROWS, NO_TIME)  # Without times, the hour stays as it is.

    def plays(size: float, luck: float) -> bool:
        rows = outlook.rows(metric, math.copysign(size, most), luck)
        found = copy.deepcopy(engine).update(rows, times, engine.names, index, NO_RATES)
        return any(
            one.kind == "change" and one.nature != "spike" and name in (m["name"] for m in one.metrics[:3])
            for one in found
        )

    def alarms(size: float) -> bool:
        """Whether the noise helps, hinders or is slight."""
        return all(plays(size, luck) for luck in (0.25, 1, -1))

    level, most_size = abs(float(outlook.levels[metric])), abs(most)
    start = min(float(outlook.noise[:, metric].std()) or 1e-3 * level or 1e-3, most_size)
    quiet, loud = start / 4, start
    while not alarms(loud):
        if loud >= most_size:
            return None
        quiet, loud = loud, min(loud * _STRIDE, most_size)
    while loud > _PRECISION * quiet:
        middle = math.sqrt(loud * quiet)
        quiet, loud = (quiet, middle) if alarms(middle) else (middle, loud)
    return loud / float(outlook.seconds[metric])
