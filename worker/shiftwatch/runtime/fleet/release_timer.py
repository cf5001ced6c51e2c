"""Decides when alarms have waited long enough for those of other partitions, and when incidents lapse.

Alarms are released once every partition that holds streams has passed their event time, or else after a short
wait. Old alarms are no news, so for those it also waits until the partitions have read their backlogs,
and the services have got as far.
"""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.runtime.fleet.records import Progress, Release
from shiftwatch.runtime.fleet.state import FleetState
from shiftwatch.runtime.task import Place

WAIT_SECONDS = 10.0
OLD_SECONDS = 300.0
"""An alarm is old if its event time is so far behind the wall clock."""
BACKLOG_SECONDS = 600.0
STALLED_SECONDS = 60.0
"""A backlog is waited for no longer than the first, nor a partition that has not moved for the second."""
_ASK_EVERY, _LAPSE_EVERY = 0.5, 1.0

Ends = Callable[[Collection[Place]], dict[Place, int]]
"""Asks Kafka where these partitions end."""


@dataclass
class _Wait:
    since: float
    time: float
    """The latest event time among what came then."""
    ends: dict[Place, int] | None = None
    """Where the partitions ended when the short wait was over."""


class ReleaseTimer:
    """It stores nothing: after a restore every wait starts again."""

    def __init__(self, sources: Collection[Place], ends: Ends) -> None:
        self._places, self._ask = set(sources), ends
        self._topics = {topic for topic, _ in sources}
        self._waits: list[_Wait] = []
        self._heard: dict[Place, float] = {}
        self._released = -math.inf
        self._next_question = self._next_lapse = 0.0

    def note(self, alarms: list[AlarmDigest]) -> None:
        now, times = time.monotonic(), [alarm.time for alarm in alarms]
        self._released = min(self._released, math.nextafter(min(times), -math.inf))
        if not self._waits or now - self._waits[-1].since >= _ASK_EVERY:
            self._waits.append(_Wait(now, -math.inf))
        self._waits[-1].time = max(self._waits[-1].time, *times)

    def hear(self, progress: Progress) -> None:
        self._heard[progress.topic, progress.partition] = time.monotonic()

    def decide(self, state: FleetState) -> Release | None:
        now, earliest = time.monotonic(), state.waiting.earliest
        if now < self._next_question or (not self._waits and now < self._next_lapse):
            return None
        self._places.update(place for place in state.sources if place[0] in self._topics)
        sources = {place: state.sources.get(place) for place in self._places}
        clock, lapse = _clock(sources.values()), state.teams.next_lapse
        if not self._waits:
            self._next_lapse = now + _LAPSE_EVERY
            if clock is None or lapse > clock:
                return None
            self._waits.append(_Wait(now, clock))
            self._released = -math.inf
        self._next_question = now + _ASK_EVERY
        ending = [wait for wait in self._waits if wait.ends is None and now - wait.since >= WAIT_SECONDS]
        is_unsure = any(not one or one.time is None or one.is_growing for one in sources.values())
        ends = self._ask(self._places) if is_unsure or any(map(_is_old, ending)) else {}
        for wait in ending:
            wait.ends = ends
        reached = {place: _reached(one, ends.get(place)) for place, one in sources.items()}
        passed = min(*reached.values(), max(wait.time for wait in self._waits))
        until = max([passed, *(w.time for w in self._waits if self._is_over(w, now, sources, reached))])
        if until < time.time() - OLD_SECONDS and now - self._waits[0].since < BACKLOG_SECONDS:
            until = min(until, math.nextafter(state.rollup.pending.earliest, -math.inf))
        waits, self._waits = self._waits, [wait for wait in self._waits if wait.time > until]
        has_work = len(waits) > len(self._waits) or (earliest is not None and earliest <= until)
        if until <= self._released or not has_work:
            return None
        self._released, self._next_lapse = until, now + WAIT_SECONDS
        return Release(until, clock)

    def _is_over(
        self, wait: _Wait, now: float, sources: dict[Place, Progress | None], reached: dict[Place, float]
    ) -> bool:
        if wait.ends is None:
            return False
        if not _is_old(wait) or now - wait.since >= BACKLOG_SECONDS:
            return True
        return not any(
            reached[place] < wait.time
            and (one.offset if one else 0) < wait.ends.get(place, math.inf)
            and now - max(wait.since, self._heard.get(place, 0.0)) < STALLED_SECONDS
            for place, one in sources.items()
        )


def _is_old(wait: _Wait) -> bool:
    return wait.time < time.time() - OLD_SECONDS


def _reached(progress: Progress | None, end: int | None) -> float:
    """Streams that a partition has yet to meet may bring alarms of any time."""
    has_read_all = end is not None and (progress.offset if progress else 0) >= end
    if progress is None or progress.time is None:
        return math.inf if has_read_all else -math.inf
    return -math.inf if progress.is_growing and not has_read_all else progress.time


def _clock(sources: Collection[Progress | None]) -> float | None:
    """The fleet's event time is that of the partition with its middle stream, and never in the future."""
    times = sorted((one.time, one.streams) for one in sources if one and one.time is not None)
    left = sum(streams for _, streams in times) / 2
    for reached, streams in times:
        if (left := left - streams) <= 0:
            return min(reached, time.time())
    return None
