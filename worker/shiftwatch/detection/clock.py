"""A stream's cadence, judged from its event times alone, and what that makes of each row.

Times may be no more than the moments at which a bulk sender got rows out, so they count for nothing until
they have kept a steady pace.
"""

from shiftwatch.detection.arrays import NO_TIME, Ints
from shiftwatch.detection.caching import cached
from shiftwatch.detection.clock_state import (
    BEFORE_GAP,
    CADENCE,
    CREDIT,
    DUPLICATE,
    GAP,
    LATE,
    LATEST,
    LEAST_CREDIBLE_INTERVAL,
    LONG_GAP,
    PACE,
    PACED_ROWS,
    REFUSED,
)

__all__ = ["LATEST", "LONG_GAP", "tick"]

TRUSTED_CREDIT, FULL_CREDIT = 12, 32
TOLERANCE = 0.25
SHORTEST_CADENCE = 5_000_000
"""Kafka's own times are whole milliseconds, which makes any bulk send look steady at 1 or 2."""
SHORTEST_POLICED_CADENCE = int(LEAST_CREDIBLE_INTERVAL * 1e9)
"""Faster than this, a hiccup in the sender is enough to repeat a time or to leave a gap."""
LONGEST_LATE_RUN = 100
"""After so many late rows on end, it is the sender's clock that was set back."""


@cached()
def tick(clock: Ints, time: int) -> int:
    """How many cadences after the last row this one comes: 0 if it is a duplicate or late, 1 if unknown."""
    latest = clock[LATEST]
    if time == NO_TIME or latest == NO_TIME:
        clock[LATEST] = time
        return 1
    policed = clock[CADENCE] >= SHORTEST_POLICED_CADENCE
    if time < latest and NO_TIME < clock[BEFORE_GAP] < time:  # The gap was a stray time in the future.
        latest, clock[BEFORE_GAP] = clock[BEFORE_GAP], NO_TIME
    if time <= latest:
        clock[REFUSED] += 1
        # Two senders may each send every row, but a longer run at one time is a burst.
        if not policed or (time == latest and clock[REFUSED] > 1):
            _doubt(clock, 0 if clock[REFUSED] == 1 else 4)
        if policed and clock[REFUSED] <= LONGEST_LATE_RUN:
            clock[DUPLICATE if time == latest else LATE] += 1
            return 0
        clock[LATEST] = time
        return 1
    interval = min(float(time) - float(latest), 2.0**62)
    steps = max(1, int(interval / clock[CADENCE] + 0.5)) if policed else 1
    if steps > LONG_GAP:
        clock[GAP] += 1
        clock[BEFORE_GAP] = latest
    clock[LATEST], clock[REFUSED] = time, 0
    _learn_pace(clock, time - latest if interval < 2.0**62 else 2**62)
    return steps


@cached(inline="always")
def _doubt(clock: Ints, cost: int) -> None:
    clock[CREDIT] = max(0, clock[CREDIT] - cost)
    if clock[CREDIT] == 0:
        clock[CADENCE] = 0


@cached(inline="always")
def _learn_pace(clock: Ints, interval: int) -> None:
    if abs(interval - clock[PACE]) > TOLERANCE * clock[PACE]:
        _doubt(clock, 1)
        if clock[CREDIT] == 0:
            clock[PACE], clock[PACED_ROWS], clock[CREDIT] = interval, 1, 1
        return
    clock[BEFORE_GAP] = NO_TIME
    clock[PACED_ROWS] = min(max(clock[PACED_ROWS], 0), 255) + 1
    clock[PACE] += (interval - clock[PACE]) // clock[PACED_ROWS]
    clock[CREDIT] = min(clock[CREDIT] + 1, FULL_CREDIT)
    if clock[CADENCE] or (clock[CREDIT] >= TRUSTED_CREDIT and clock[PACE] >= SHORTEST_CADENCE):
        clock[CADENCE] = clock[PACE]
