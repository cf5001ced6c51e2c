"""Looks at a partition's streams now and then, for the event time that they have reached and who is alive."""

import time
from collections import defaultdict
from collections.abc import Iterator
from heapq import nlargest

from shiftwatch.incidents.digest import TEAM_LABEL
from shiftwatch.incidents.population import Population
from shiftwatch.runtime.fleet.records import FleetRecord, Populations, Progress, partition_of
from shiftwatch.runtime.fleet.teams import MOST_TEAMS
from shiftwatch.runtime.partition import Partition
from shiftwatch.runtime.state import entries
from shiftwatch.runtime.state.records import PART_BYTES
from shiftwatch.runtime.stream import Stream
from shiftwatch.settings import Settings
from shiftwatch.steering.status import is_silent

_BUSY_SECONDS, _IDLE_SECONDS = 2.0, 30.0
"""Between looks, while messages come and while none do."""
_REPEAT_SECONDS = 600.0
"""While messages come, populations are sent again so often, for an owner that has lost its state."""
_STREAMS_A_SECOND, _BYTES_A_SECOND = 2000, 20_000
"""The most that reports may cost."""


class Reporter:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._silent_after = settings, settings.silent_after.total_seconds()
        self._last: Progress | None = None
        self._looked_at = self._next_look = self._next_count = self._repeat_at = 0.0
        self._newest: bytes | None = None
        self._counted: tuple[list[str], list[dict[str, str]]] | None = None
        self._sent: dict[int, Populations] = {}

    def reports(self, partition: Partition, partitions: int) -> Iterator[tuple[FleetRecord, int]]:
        """Those that are due, each with the number of its partition of the fleet topic."""
        now, last = time.monotonic(), self._last
        has_read = last is None or (last.offset, last.summed) != (partition.position, partition.summed)
        if now < (self._next_look if has_read else self._looked_at + _IDLE_SECONDS):
            return
        self._looked_at = now
        self._next_look = now + max(_BUSY_SECONDS, len(partition.streams) / _STREAMS_A_SECOND)
        live = self._live(partition)
        if has_read and now >= self._repeat_at:
            self._counted, self._sent, self._repeat_at = None, {}, now + _REPEAT_SECONDS
        if now >= self._next_count:
            yield from self._populations(partition, live, partitions, now)
        reached = min((stream.time or 0 for stream in live), default=None)
        newest = next(reversed(partition.streams), None)
        progress = Progress(
            partition.topic,
            partition.number,
            partition.position,
            len(live),
            None if reached is None else reached // 1000 / 1e6,  # Rounded as an alarm's time is.
            is_growing=newest != self._newest,
            summed=partition.summed,
        )
        self._last, self._newest = progress, newest
        if has_read or (last and last.streams != progress.streams):
            yield from ((progress, number) for number in range(partitions))

    def _live(self, partition: Partition) -> list[Stream]:
        """On a backlog only event time shows that a stream is silent. No one stream's clock sets that."""
        streams = [stream for stream in partition.streams.values() if stream.time is not None]
        times = [stream.time or 0 for stream in streams]
        present = min([time.time_ns(), *nlargest(2, times)])
        clock, patience = partition.clock, self._silent_after
        since, seen_since = present - int(patience * 1e9), clock - patience
        return [
            stream
            for stream, own in zip(streams, times, strict=True)
            if (own >= since and stream.seen >= seen_since)
            or not is_silent(
                max(clock - stream.seen, (present - own) / 1e9), stream.monitor.cadence, patience
            )
        ]

    def _populations(
        self, partition: Partition, live: list[Stream], partitions: int, now: float
    ) -> Iterator[tuple[Populations, int]]:
        counted = [stream.name for stream in live], [stream.labels for stream in live]
        if counted == self._counted:
            return
        self._counted, by_team = counted, defaultdict(list)
        for stream in live:
            labels = self._settings.labels_of(stream.name, stream.labels, stream.names)
            by_team[labels.get(TEAM_LABEL, "")].append(labels)
        records = [Populations(partition.topic, partition.number, {}) for _ in range(partitions)]
        teams, size = nlargest(MOST_TEAMS, sorted(by_team), key=lambda team: len(by_team[team])), 0
        # Every team's count comes first, and then its labels if there is room.
        for has_labels in (False, True):
            for team in teams:
                labelled = by_team[team]
                population = (
                    Population.of(labelled, self._settings.service_labels)
                    if has_labels
                    else Population(len(labelled))
                )
                if size + (more := len(entries.encode((team, population)))) <= PART_BYTES:
                    records[partition_of(team, partitions)].teams[team] = population
                    size += more
        self._next_count = now + max(size / _BYTES_A_SECOND, 10 * len(live) / _STREAMS_A_SECOND)
        for number, record in enumerate(records):
            if record != self._sent.get(number):
                self._sent[number] = record
                yield record, number
