"""The partial sums that wait for their tick to close, and the members' alarms that wait for those."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.rollup.partial import Partial, Partials
from shiftwatch.rollup.services import due_time

MOST_BYTES = 128 * 2**20


class Due(NamedTuple):
    time: float
    partials: list[Partial]
    alarms: list[AlarmDigest]


class Queue:
    """One service's."""

    def __init__(self) -> None:
        self.partials = Partials()
        self.alarms: list[AlarmDigest] = []

    @property
    def dues(self) -> list[float]:
        return [*(one.due for one in self.partials), *map(due_time, self.alarms)]


class Pending:
    def __init__(self) -> None:
        self.by_service: dict[str, Queue] = {}
        self.changed: set[str] = set()

    @property
    def is_full(self) -> bool:
        return sum(queue.partials.nbytes for queue in self.by_service.values()) > MOST_BYTES

    @property
    def earliest(self) -> float:
        return min((min(queue.dues) for queue in self.by_service.values()), default=math.inf)

    def add(self, partials: list[Partial], alarms: list[AlarmDigest]) -> None:
        for partial in partials:
            self._queue(partial.service).partials.add(partial)
        for alarm in alarms:
            self._queue(alarm.service_name).alarms.append(alarm)

    def first_after(self, until: Mapping[str, float]) -> dict[str, float]:
        """By service, when its first partial is due that lies past its limit in `until`."""
        return {
            name: min(
                (one.due for one in queue.partials if one.due > until.get(name, -math.inf)), default=math.inf
            )
            for name, queue in self.by_service.items()
        }

    def pop(self, until: Mapping[str, float]) -> Iterator[Due]:
        """In order, all that is due by each service's limit. What is not asked for stays."""
        by_time = defaultdict[float, tuple[list[Partial], list[AlarmDigest]]](lambda: ([], []))
        for name in sorted(until.keys() & self.by_service.keys()):
            for partial in self.by_service[name].partials:
                if partial.due <= until[name]:
                    by_time[partial.due][0].append(partial)
            for alarm in self.by_service[name].alarms:
                if due_time(alarm) <= until[name]:
                    by_time[due_time(alarm)][1].append(alarm)
        for time, (partials, alarms) in sorted(by_time.items()):
            for partial in partials:
                self._queue(partial.service).partials.remove(partial)
            for alarm in alarms:
                self._queue(alarm.service_name).alarms.remove(alarm)
            for name in {*(one.service for one in partials), *(one.service_name for one in alarms)}:
                if not (self.by_service[name].partials or self.by_service[name].alarms):
                    del self.by_service[name]
            yield Due(time, partials, alarms)

    def _queue(self, service: str) -> Queue:
        self.changed.add(service)
        return self.by_service.get(service) or self.by_service.setdefault(service, Queue())
