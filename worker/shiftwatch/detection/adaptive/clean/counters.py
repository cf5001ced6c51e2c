"""Tells counters from gauges by their names and by how they move, and turns their readings into rates."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.detection.arrays import NO_TIME, Flags, Float32s, Floats, Ints
from shiftwatch.detection.clock_state import COUNTER_RESET, LEAST_CREDIBLE_INTERVAL
from shiftwatch.detection.compiled import inner

UNDECIDED, GAUGE, COUNTER, DECLARED_COUNTER = range(4)

RISES_OF_A_COUNTER = 8
"""Rises on end that make a counter of a metric that never fell. Each fall makes it four times as many."""
FALLS_OF_A_GAUGE = 3
ON_TRIAL = FALLS_OF_A_GAUGE
"""The falls put down to a counter that has only ticked, so that any real one makes it a gauge."""
RISES_THAT_EXCUSE_A_FALL = 32
ROUNDING = 1e-15
"""A move of this share of a value is only the last bits of a float64."""


class Counters(NamedTuple):
    kind: NDArray[np.uint8]
    rises: Float32s
    """Since the last fall."""
    falls: NDArray[np.uint8]
    """Not counting resets."""
    reading: Floats
    """The last one, of a metric that is not known to be a gauge."""
    least_reading: Float32s
    elapsed: Floats
    """Paces since that reading."""
    switched: Flags
    """Whether the newest row showed the metric to be of the other kind."""
    interval: Floats
    """Seconds between the last two rows."""
    pace: Floats
    """The seconds that rates are given for: the first interval that could be believed, or 0."""


def new(width: int) -> Counters:
    return Counters(
        kind=np.zeros(width, np.uint8),
        rises=np.zeros(width, np.float32),
        falls=np.zeros(width, np.uint8),
        reading=np.full(width, np.nan),
        least_reading=np.full(width, np.inf, np.float32),
        elapsed=np.zeros(width),
        switched=np.zeros(width, bool),
        interval=np.zeros(1),
        pace=np.zeros(1),
    )


@inner
def paces_passed(counters: Counters, previous: int, time: int) -> float:
    """The time since the last row, or 1 if the times do not tell."""
    interval = 0.0 if previous == NO_TIME or time == NO_TIME else (float(time) - float(previous)) / 1e9
    credible = min(interval, counters.interval[0]) >= LEAST_CREDIBLE_INTERVAL
    counters.interval[0] = interval
    if not credible:
        return 1.0
    if counters.pace[0] == 0:
        counters.pace[0] = interval
    return interval / float(counters.pace[0])


@inner
def may_count(counters: Counters) -> bool:
    """Whether any metric is not known to be a gauge."""
    others = np.uint8(0)
    for j in range(len(counters.kind)):
        others = np.uint8(others | counters.kind[j] ^ GAUGE)
    return bool(others)


@inner
def to_rates(
    counters: Counters,
    row: Floats,
    last_row: Floats,
    still: Float32s,
    paces: float,
    training: bool,
    clock: Ints,
) -> bool:
    """Replace each counter's reading in `row` by its rise a pace, or by NaN where it fell.

    `still` counts the rows for which a metric has kept its value. Returns whether any metric switched kind:
    that one has no value in this row.
    """
    any_switched = False
    for j in range(len(row)):
        kind = counters.kind[j]
        if kind == GAUGE:
            continue
        reading, last = row[j], counters.reading[j]
        counters.elapsed[j] += paces
        if np.isnan(reading):
            continue
        reset = kind == COUNTER and counters.falls[j] != ON_TRIAL and 0 <= reading < last / 2
        if kind != DECLARED_COUNTER and not reset:
            _judge(counters, j, reading, still[j] > 0, training)
        if (counters.kind[j] == COUNTER) != (kind == COUNTER):
            any_switched = counters.switched[j] = True
            row[j] = np.nan
            if kind == COUNTER:
                continue
        elif kind >= COUNTER:
            clock[COUNTER_RESET] += reading < last
            rate = (reading - last) / counters.elapsed[j] if reading >= last else np.nan
            same = abs(rate - last_row[j]) * counters.elapsed[j] <= ROUNDING * abs(reading)
            row[j] = last_row[j] if same else rate
        counters.reading[j], counters.elapsed[j] = reading, 0
        counters.least_reading[j] = min(counters.least_reading[j], reading)
    return any_switched


@inner
def _judge(counters: Counters, j: int, reading: float, was_still: bool, training: bool) -> None:
    kind, rises, falls = counters.kind, counters.rises, counters.falls
    if reading > counters.reading[j]:
        rises[j] += 1
        if falls[j] == ON_TRIAL and rises[j] >= RISES_OF_A_COUNTER:
            falls[j] = 0
        # As a gauge, each tick of a count of rare events would be a lasting step. After training it takes a
        # third tick to say so, for the first may be news.
        ticks = was_still and falls[j] == 0 and reading % 1 == 0 and (training or rises[j] >= 3)
        if reading >= 0 and rises[j] >= RISES_OF_A_COUNTER * 4.0 ** falls[j]:
            kind[j] = COUNTER
        elif reading > 0 and ticks and kind[j] == UNDECIDED:
            kind[j], falls[j] = COUNTER, ON_TRIAL
    elif reading < counters.reading[j]:
        excused = kind[j] == COUNTER and rises[j] >= RISES_THAT_EXCUSE_A_FALL
        falls[j], rises[j] = 1 if excused else falls[j] + 1, 0
        if falls[j] >= FALLS_OF_A_GAUGE:
            kind[j] = GAUGE
