"""Takes the census a little at a time, for a large fleet's would hold up alarms for a second."""

import time
from collections.abc import Iterator

from shiftwatch.runtime.assignment import Assignment
from shiftwatch.runtime.capacity import Capacity
from shiftwatch.runtime.census import Census
from shiftwatch.runtime.metrics import Metrics
from shiftwatch.runtime.partition import Partition
from shiftwatch.runtime.patterns import PatternCheck
from shiftwatch.settings import Settings

_STREAMS_AT_A_TIME = 50
_RETIRE_SECONDS = 30.0
_LEAST_SECONDS, _SHARE_OF_A_TURN = 0.005, 0.1


class Survey:
    def __init__(
        self, settings: Settings, assignment: Assignment[Partition], capacity: Capacity, metrics: Metrics
    ):
        self._settings, self._assignment = settings, assignment
        self._capacity, self._metrics = capacity, metrics
        self.census = Census(settings)
        """The last that was finished."""
        self._patterns = PatternCheck(settings)
        self._steps: Iterator[None] | None = None
        self._due = self._started = self._spent = 0.0
        self._hurried = False
        self._retire_at, self._present = 0.0, 0

    def hurry(self) -> None:
        """The partitions have changed."""
        self._hurried = True
        self._weigh()

    def advance(self, turn: float) -> None:
        """`turn` is the seconds that the loop's last turn took."""
        now = time.monotonic()
        if now >= self._retire_at:
            self._retire_pods(now)
        if self._steps is None:
            if now < self._due and not self._hurried:
                return
            self._steps, self._started, self._spent, self._hurried = self._take(), now, 0.0, False
        for _ in self._steps:
            if (seconds := time.monotonic() - now) > max(_LEAST_SECONDS, _SHARE_OF_A_TURN * turn):
                self._spent += seconds
                return
        # However many streams there are, looking at them takes a hundredth of the time, up to a point.
        self._spent += time.monotonic() - now
        self._steps, self._due = None, self._started + min(30.0, max(0.5, 100 * self._spent))

    def _retire_pods(self, now: float) -> None:
        """At a pace of its own: a census slows down as dead pods pile up."""
        self._retire_at = now + min(self._settings.silent_after.total_seconds() / 2, _RETIRE_SECONDS)
        active = self._assignment.active.values()
        times = (stream.time or 0 for partition in active for stream in partition.streams.values())
        self._present = min(max(times, default=0), time.time_ns())
        for partition in active:
            partition.retire_pods(self._present)

    def _take(self) -> Iterator[None]:
        active = self._assignment.active
        census = Census(self._settings, self._present)
        for partition in active.values():
            partition.expire(self._settings.expire_after.total_seconds())
        for partition in list(active.values()):
            census.suppression.count_partition(partition)
            for number, (key, stream) in enumerate(list(partition.streams.items()), 1):
                census.count(partition, key, stream)
                if number % _STREAMS_AT_A_TIME == 0:
                    yield
        if not self._assignment.restoring:
            self._patterns.look(active.values())
        self._weigh()
        census.lags, census.bytes = self._assignment.lags(), self._capacity.bytes
        census.suppression.finish(self.census.suppression)
        self.census = census
        for kind, count in census.irregularities.items():
            self._metrics.irregularities.labels(kind).inc(count)

    def _weigh(self) -> None:
        """All at once, for streams come and go while a census is taken."""
        streams = [s for partition in self._assignment.active.values() for s in partition.streams.values()]
        self._capacity.streams, self._capacity.bytes = len(streams), sum(stream.nbytes for stream in streams)
