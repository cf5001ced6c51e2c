"""Which of a service's metrics are counters. Each member judges for itself, and the young may be wrong."""

import numpy as np

from shiftwatch.detection.arrays import Flags
from shiftwatch.rollup.layout import MOST_METRICS
from shiftwatch.rollup.tick import Tick

VOTING_TICKS = 12
"""Enough for a member to know a counter by its rises alone. After so many the majority's word stands."""
_PATIENCE = 30


def find_counters(votes: dict[str, int], tick: Tick) -> tuple[Flags, bool]:
    """Returns them, and whether one that was taken for a counter has proved to be a gauge.

    `votes` has the ticks that have spoken of each metric, as a negative number for a gauge.
    """
    names, (values, rates), sums = tick.columns.names, tick.counts.tolist(), tick.sums[0].tolist()
    counters, was_wrong = np.zeros(len(names), bool), False
    for j in tick.columns.countable:
        vote, most_count = votes.get(names[j], 0), 2 * rates[j] > values[j]
        if abs(vote) < VOTING_TICKS:
            counters[j] = most_count
            if sums[j]:  # Zeros tell nothing.
                votes[names[j]] = (abs(vote) + 1) * (1 if most_count else -1)
        elif vote > 0:
            if values[j]:
                vote = VOTING_TICKS + _PATIENCE if most_count else vote - 1
            counters[j] = vote >= VOTING_TICKS
            votes[names[j]] = vote if counters[j] else -VOTING_TICKS
            was_wrong |= not counters[j]
    if len(votes) > 2 * MOST_METRICS:
        for name in votes.keys() - names:
            del votes[name]
    return counters, was_wrong
