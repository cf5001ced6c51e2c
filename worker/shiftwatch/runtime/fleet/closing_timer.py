"""Decides when services' ticks are closed.

A tick is ripe once its service has begun a later one, or has sent nothing more for a step. It is closed once
every partition has then handed over all that it had, or has at least got past that tick. So a worker that
lags or is restoring holds the services up, and does not make them look smaller.
"""

import math
import time
from collections.abc import Collection
from dataclasses import dataclass, field

from shiftwatch.rollup.partial import Partial
from shiftwatch.runtime.fleet.pending import Pending, Queue
from shiftwatch.runtime.fleet.records import Closing, Progress, Sums
from shiftwatch.runtime.fleet.release_timer import BACKLOG_SECONDS, Ends
from shiftwatch.runtime.fleet.sums import HISTORY_SECONDS, LONGEST_HOLD
from shiftwatch.runtime.task import Place

WAIT_SECONDS = 5.0
"""For rows that are on their way to Kafka."""
_LOOK_EVERY, _PARTLY_OVER_SECONDS = 2.0, 120.0


@dataclass
class _Wait:
    since: float
    until: dict[str, float]
    """By service, what was ripe then."""
    ends: dict[Place, int] | None = None
    """Where the partitions ended when the short wait was over."""
    lowest: dict[Place, float] = field(default_factory=dict)
    """Of what each partition has handed over since, the first that is due."""


class ClosingTimer:
    """It stores nothing: after a restore every wait starts again."""

    def __init__(self, sources: Collection[Place], ends: Ends) -> None:
        self._places, self._ask = set(sources), ends
        self._topics = {topic for topic, _ in sources}
        self._summed: dict[Place, int] = {}
        self._heard: dict[str, float] = {}
        self._waits: list[_Wait] = []
        self._next_look = 0.0

    @property
    def held_seconds(self) -> float:
        return time.monotonic() - self._waits[0].since if self._waits else 0.0

    def note(self, record: Sums, partials: list[Partial]) -> None:
        self._heard |= dict.fromkeys({one.service for one in partials}, time.monotonic())
        self._advance((record.topic, record.partition), record.offset, min(one.due for one in partials))

    def hear(self, progress: Progress) -> None:
        """A partition without members hands over nothing, and has only its progress to show."""
        if progress.summed > self._summed.get(place := (progress.topic, progress.partition), 0):
            self._advance(place, progress.summed, math.inf if progress.time is None else progress.time)

    def decide(self, pending: Pending) -> Closing | None:
        if (now := time.monotonic()) < self._next_look:
            return None
        self._next_look = now + _LOOK_EVERY
        self._heard = {name: self._heard.get(name, now) for name in pending.by_service}
        ripe = {name: _ripe(queue, now - self._heard[name]) for name, queue in pending.by_service.items()}
        firsts = {name: min(queue.dues) for name, queue in pending.by_service.items()}
        if pending.is_full:
            self._waits = []
            return Closing({name: max(ripe[name], first) for name, first in firsts.items()}, complete=False)
        if not (ripe := {name: until for name, until in ripe.items() if firsts[name] <= until}):
            self._waits = []
            return None
        self._waits.append(_Wait(now, ripe))
        if ending := [wait for wait in self._waits if wait.ends is None and now - wait.since >= WAIT_SECONDS]:
            ends = self._ask(self._places)
            for wait in ending:
                wait.ends = ends
        closing = self._close(now)
        if until := {n: t for n, t in closing.until.items() if firsts.get(n, math.inf) <= t}:
            return Closing(until, closing.complete)
        return None

    def _advance(self, place: Place, offset: int, due: float) -> None:
        if place[0] in self._topics:
            self._places.add(place)
        self._summed[place] = offset or self._summed.get(place, 0)
        for wait in self._waits:
            wait.lowest[place] = min(wait.lowest.get(place, math.inf), due)

    def _close(self, now: float) -> Closing:
        """As far as any wait allows. One that is only partly over stays, for it may soon allow more."""
        until, kept = dict[str, float](), list[_Wait]()
        for wait in self._waits:
            ends = wait.ends or {}
            behind = [one for one in self._places if self._summed.get(one, 0) < ends.get(one, math.inf)]
            if wait.ends is None or not wait.lowest.keys() >= set(behind):
                kept.append(wait)
                continue
            for name, reach in _within_reach(wait, behind).items():
                until[name] = max(reach, until.get(name, reach))
            if not behind:
                kept = []  # The earlier ones can allow no more than this.
            elif now - wait.since < _PARTLY_OVER_SECONDS:
                kept.append(wait)
        self._waits = kept
        if kept and now - kept[0].since >= BACKLOG_SECONDS:
            return Closing(kept.pop(0).until, complete=False)
        return Closing(until)


def _within_reach(wait: _Wait, behind: list[Place]) -> dict[str, float]:
    """History may be sent one stream after another, so none of it is closed while earlier history comes."""
    passed = min((wait.lowest[place] - 1 for place in behind), default=math.inf)
    earliest, past = min(wait.lowest.values(), default=math.inf) - 1, time.time() - HISTORY_SECONDS
    return {name: min(until, earliest if until < past else passed) for name, until in wait.until.items()}


def _ripe(queue: Queue, idle: float) -> float:
    """What is dated in the future waits for its time."""
    now = time.time()
    steps = {(one.due, one.step) for one in queue.partials if one.tick <= now}
    newest, step = (
        max((due for due, _ in steps), default=-math.inf),
        max((one for _, one in steps), default=0),
    )
    if idle >= step + LONGEST_HOLD or -math.inf < newest < now - HISTORY_SECONDS:
        return max(newest, *(due for due in queue.dues if due <= now + 3 * step), -math.inf)
    return max((due - step for due, step in steps if step), default=-math.inf)
