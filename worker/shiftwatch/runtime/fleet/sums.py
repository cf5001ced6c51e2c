"""When a partition hands over its members' partial sums. Until then they are stored with its position."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator

from shiftwatch.rollup import tuning
from shiftwatch.rollup.partial import Partial, Partials, pack
from shiftwatch.runtime.fleet.records import FleetRecord, Steered, Sums, partition_of
from shiftwatch.runtime.partition import Partition

HISTORY_SECONDS = 3600.0
"""Rows that are so far behind the wall clock are history. Nobody waits for more of their tick."""
LONGEST_HOLD = 30.0
_RECORD_BYTES = 600_000
"""Of a record's sums before they are compressed. Those that are held must fit one too."""


class SumsSender:
    """For one partition."""

    def __init__(self) -> None:
        self._held_since: float | None = None
        self._steered = Steered("", 0, [], [])

    def records(self, partition: Partition, partitions: int) -> Iterator[tuple[FleetRecord, int]]:
        """Those that are due, each with the number of its partition of the fleet topic."""
        for record in self._steering(partition):
            yield from ((record, number) for number in range(partitions))
        if partition.sums and not self._is_due(partition):
            return
        by_number, self._held_since, partition.summed = defaultdict(list), None, partition.settled
        latest = time.time() + HISTORY_SECONDS  # What is dated later would only pile up.
        for partial in (one for one in partition.sums.drain() if one.tick <= latest):
            by_number[partition_of(partial.team, partitions)].append(partial)
        for number, partials in by_number.items():
            *first, last = _in_groups(partials)
            for group in first:  # Only the last may say how far the partition has got.
                yield Sums(partition.topic, partition.number, 0, pack(group)), number
            yield Sums(partition.topic, partition.number, partition.summed, pack(last)), number

    def _is_due(self, partition: Partition) -> bool:
        now, sums = time.monotonic(), partition.sums
        self._held_since = now if self._held_since is None else self._held_since
        if sums.nbytes > _RECORD_BYTES:
            sums.condense()
        first = next(iter(sums))
        hold = min(first.step or tuning.STEPS[0], LONGEST_HOLD)
        is_history = first.tick < time.time() - HISTORY_SECONDS
        return is_history or now - self._held_since >= hold or _size_of(sums) > _RECORD_BYTES

    def _steering(self, partition: Partition) -> Iterator[Steered]:
        """Each list has a record to itself, for it may fill one."""
        place, sent = (partition.topic, partition.number), self._steered
        announcements, mutes = list(partition.announcements), list(partition.mutes)
        if announcements != sent.announcements:
            yield Steered(*place, announcements=announcements)
        if mutes != sent.mutes:
            yield Steered(*place, mutes=mutes)
        self._steered = Steered(*place, announcements, mutes)
        accepts, partition.outbox.accepts = partition.outbox.accepts, []
        for start in range(0, len(accepts), 500):
            yield Steered(*place, accepts=accepts[start : start + 500])


def _size_of(partials: Collection[Partial] | Partials) -> int:
    return sum(one.nbytes for one in partials) + sum(one.nbytes for one in {one.layout for one in partials})


def _in_groups(partials: list[Partial]) -> Iterator[list[Partial]]:
    """Each fits a record."""
    if _size_of(partials) <= _RECORD_BYTES:
        yield partials
        return
    whole = partials if len(partials) > 1 else list(partials[0].halves())
    yield from _in_groups(whole[: len(whole) // 2])
    yield from _in_groups(whole[len(whole) // 2 :])
