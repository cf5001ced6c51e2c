"""The last rows of a stream, with missing values filled and lone spikes replaced.

The newest row is there as it came. Only the row after it can tell a spike from the start of a step.
"""

from typing import NamedTuple

import numpy as np

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.adaptive.clean import counters
from shiftwatch.detection.adaptive.clean.noise import Noise
from shiftwatch.detection.arrays import Flags, Float32s, Floats, Ints
from shiftwatch.detection.clock_state import MISSING_VALUE, OUTLIER
from shiftwatch.detection.compiled import inner, vectorised

LARGEST = 1e17
"""Values are cut off here, so that a window's sum of squares fits float32."""
FAR = 2.0**14
"""A value so many times its noise from the centre moves the centre, before float32 rounds the noise away."""
ROUNDING = 2e-7
"""The share of the centre to which a stored value is exact."""
_LEVEL_WEIGHT = np.float32(1 / 16)


class Window(NamedTuple):
    values: Float32s
    """A ring of shape (rows, p), measured from the centre. Row n is in slot n % rows."""
    centre: Floats
    level: Float32s
    """A running mean, measured from the centre."""
    newest: Floats
    """The newest row as it came, with NaN where a value is missing."""
    previous: Floats
    """Each metric's last value before that row."""
    missing: Float32s
    """Rows on end without a value."""
    still: Float32s
    """Values on end that equal the one before."""
    indices: Ints
    """A ring of each row's index in the stream,"""
    times: Ints
    """and one of its time."""
    head: Ints
    """The newest row's slot. The row so many before it is at `head` less that, counted round the ring."""
    taken: Ints
    """Rows so far, less those that were late or doubled."""
    revision: Ints
    """It rises when older rows are rewritten, so that sums over them are taken again."""


def new(size: int, width: int) -> Window:
    rows = max(size + 1, 2 * tuning.LONG_HOLD + 8)
    return Window(
        values=np.zeros((rows, width), np.float32),
        centre=np.zeros(width),
        level=np.zeros(width, np.float32),
        newest=np.full(width, np.nan),
        previous=np.full(width, np.nan),
        missing=np.zeros(width, np.float32),
        still=np.zeros(width, np.float32),
        indices=np.zeros(rows, np.int64),
        times=np.zeros(rows, np.int64),
        head=np.zeros(1, np.int64),
        taken=np.zeros(1, np.int64),
        revision=np.zeros(1, np.int64),
    )


def recent(window: Window, count: int, metrics: Ints | slice = slice(None)) -> Floats:
    """The last rows in the metrics' own units, oldest first. A value within rounding of 0 is 0."""
    end, size = int(window.taken[0]), len(window.values)
    centre = window.centre[metrics]
    rows = centre + window.values[:, metrics][np.arange(end - min(count, size, end), end) % size]
    return np.where(np.abs(rows) > ROUNDING * np.abs(centre), rows, 0.0)


def mark(window: Window, row: int) -> tuple[int, int]:
    """A row's index in the stream and its time. For a row that has left the window, the oldest's."""
    slot = max(row, int(window.taken[0]) - len(window.times), 0) % len(window.times)
    return int(window.indices[slot]), int(window.times[slot])


def expect(window: Window, metrics: Flags, levels: Floats) -> None:
    """These metrics have stepped, so their missing values are filled from their new levels."""
    window.level[metrics] = levels - window.centre[metrics]


def level_out(window: Window, metrics: Ints | Flags, levels: Floats | float) -> None:
    """Forget these metrics' past, as if they had always been at these levels."""
    window.values[:, metrics] = window.level[metrics] = 0
    window.centre[metrics] = levels
    window.revision[0] += 1


@inner
def start_afresh(window: Window, j: int) -> None:
    """Forget a new metric's first rows, which may hold spikes, for the median of the last three."""
    ring, head = window.values, window.head[0]
    a, b, c = ring[head, j], ring[head - 1, j], ring[head - 2, j]
    _recentre(window, j, window.centre[j] + max(min(a, b), min(max(a, b), c)), 0.0)


@inner
def enter(
    window: Window, noise: Noise, row: Floats, index: int, time: int, clock: Ints, odd: Float32s
) -> None:
    """Settle the newest row, and add this one after it. `odd` is left holding the size of each spike."""
    slot = window.head[0] = window.taken[0] % len(window.values)
    window.indices[slot], window.times[slot] = index, time
    window.taken[0] += 1
    if _mark_leaps(window.newest, window.previous, window.centre, noise.step, odd):
        _settle(window, noise, row, clock, odd)
    _follow(window.values[slot - 1], window.level)
    if _store(row, window.centre, window.values[slot], window.newest, window.previous):
        for j in range(len(row)):
            if np.isnan(row[j]):
                window.values[slot, j] = _expected(window, noise, j, 1)
                clock[MISSING_VALUE] += window.missing[j] < len(window.values)
            elif np.isnan(window.previous[j]):
                _recentre(window, j, row[j], 0.0)
    _count_runs(row, window.previous, window.missing, window.still)


@inner
def _mark_leaps(newest: Floats, previous: Floats, centre: Floats, step: Float32s, odd: Float32s) -> int:
    """Mark the few values that are far from the one before, or from the centre."""
    count = 0
    for j in range(len(newest)):
        move = abs(newest[j] - previous[j])
        far = abs(newest[j] - centre[j]) > FAR * (step[j] if step[j] < np.inf else move)
        leap = far | (move > tuning.SPIKE * step[j])
        odd[j] = leap
        count += leap
    return count


@inner
def _settle(window: Window, noise: Noise, following: Floats, clock: Ints, odd: Float32s) -> None:
    row, spikes, outlier = window.values[window.head[0] - 1], 0, False
    for j in range(len(row)):
        if not odd[j]:
            continue
        value, previous, step = window.newest[j], window.previous[j], noise.step[j]
        expected = window.centre[j] + _expected(window, noise, j, 2)
        after = expected if np.isnan(following[j]) else following[j]
        nearest = min(max(value, min(previous, after)), max(previous, after))
        excess, bound, odd[j] = abs(value - nearest), tuning.SPIKE * step, 0
        if excess > bound and abs(value - expected) > tuning.UNEXPECTED * step:
            moved_on = abs(after - previous) > bound and abs(nearest - expected) > bound
            value, odd[j] = (nearest, 0.0) if moved_on else (expected, excess)
            spikes += step > 0 and not moved_on
            outlier |= excess > 2 * bound and not moved_on
        distance = abs(value - window.centre[j])
        if distance <= counters.ROUNDING * abs(value):
            value = window.centre[j]
        elif distance > FAR * (step if step < np.inf else abs(value - previous)):
            _recentre(window, j, value, 1.0)
        row[j] = value - window.centre[j]
    clock[OUTLIER] += outlier
    if spikes > 2 and 4 * spikes > _count_positive(noise.step):  # Then the rest of the row is suspect too.
        for j in range(len(row)):
            if abs(following[j] - window.previous[j]) <= 2 * tuning.SPIKE * noise.step[j] < np.inf:
                row[j] = _expected(window, noise, j, 2)


@inner
def _expected(window: Window, noise: Noise, j: int, back: int) -> float:
    """What follows that row: the mean for noise, the same value for a metric that wanders or has stepped."""
    level, last = window.level[j], window.values[window.head[0] - back, j]
    if abs(last - level) > tuning.UNEXPECTED * noise.step[j]:
        return float(last)
    return float(level + noise.persistence[j] * (last - level))


@inner
def _recentre(window: Window, j: int, centre: float, keep: float) -> None:
    """With `keep` at 0 there is no past to keep, and the window is filled with the new centre."""
    shift = centre - window.centre[j]
    for slot in range(len(window.values)):
        window.values[slot, j] = keep * (window.values[slot, j] - shift)
    window.level[j] = keep * (window.level[j] - shift)
    window.centre[j] = centre
    window.revision[0] += 1


@vectorised
def _follow(row: Float32s, level: Float32s) -> None:
    for j in range(len(row)):
        distance = row[j] - level[j]
        level[j] += _LEVEL_WEIGHT * distance if abs(distance) > np.float32(1e-30) else distance


@inner
def _store(row: Floats, centre: Floats, stored: Float32s, newest: Floats, previous: Floats) -> int:
    """Returns how many values are missing, or are their metric's first."""
    count = 0
    for j in range(len(row)):
        value, last, older = row[j], newest[j], previous[j]
        last = last if last == last else older
        stored[j], newest[j], previous[j] = value - centre[j], value, last
        count += (value != value) | (last != last)
    return count


@inner
def _count_runs(row: Floats, previous: Floats, missing: Float32s, still: Float32s) -> None:
    zero, one = np.float32(0), np.float32(1)
    for j in range(len(row)):
        absent, gap, run = row[j] != row[j], missing[j], still[j]
        missing[j] = gap + one if absent else zero
        still[j] = run if absent else (run + one if row[j] == previous[j] else zero)


@inner
def _count_positive(values: Float32s) -> int:
    count = 0
    for value in values:
        count += value > 0
    return count
