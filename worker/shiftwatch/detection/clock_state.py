"""The array that holds a stream's clock, and its stored form. `clock.py` ticks it."""

from typing import Any

import numpy as np

from shiftwatch.detection.arrays import NO_TIME, Ints
from shiftwatch.detection.snapshot import SnapshotReader

IRREGULARITIES = ("duplicate", "late", "gap", "missing_value", "counter_reset", "outlier")

# A clock is one int64 array, which starts with the count of each irregularity.
(
    DUPLICATE,
    LATE,
    GAP,
    MISSING_VALUE,
    COUNTER_RESET,
    OUTLIER,
    LATEST,  # The time of the last row taken.
    BEFORE_GAP,  # The time before the last gap, until steady rows have confirmed it.
    PACE,  # Nanoseconds a row, on trial or trusted.
    PACED_ROWS,  # Intervals averaged into the pace.
    CREDIT,  # Steady intervals less unsteady ones, since the pace was first tried.
    CADENCE,  # The pace once it is trusted, and otherwise 0.
    REFUSED,  # Rows on end that did not move time on.
    _SIZE,
) = range(14)

LONG_GAP = 10
"""In cadences."""
LEAST_CREDIBLE_INTERVAL = 0.5
"""Seconds. Times that are closer may only tell how fast a backlog was sent."""


def new_clock() -> Ints:
    clock = np.zeros(_SIZE, np.int64)
    clock[LATEST] = clock[BEFORE_GAP] = NO_TIME
    return clock


def cadence(clock: Ints) -> float | None:
    """Seconds a row, if the times are credible."""
    return int(clock[CADENCE]) / 1e9 or None


def irregularities(clock: Ints) -> dict[str, int]:
    return dict(zip(IRREGULARITIES, clock[:LATEST].tolist(), strict=True))


def snapshot_clock(clock: Ints) -> dict[str, Any]:
    return {"irregularities": clock[:LATEST], "clock": clock[LATEST:]}


def restore_clock(stored: SnapshotReader) -> Ints:
    counts = stored.array("irregularities", np.int64, (LATEST,))
    clock = np.concatenate([counts, stored.array("clock", np.int64, (_SIZE - LATEST,))])
    stored.require(counts.min() >= 0, "irregularities", "holds a negative count")
    stored.require(clock[PACE:].min() >= 0, "clock", "holds a negative count")
    return clock
