"""Reads every partition of an input topic as one sequence, in the order that its messages were sent.

Keyless producers scatter a stream over the partitions. A consumer with a backlog gets megabytes of one and
then of the next, which would make most of the stream's samples hours late.
"""

import heapq
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from threading import Thread

import msgspec
from confluent_kafka import KafkaError, Message, TopicPartition

from shiftwatch.kafka.clients import Clients, check_consumer_error
from shiftwatch.runtime.agents.records import Original
from shiftwatch.service.logs import log

LINGER = 1.0
"""Seconds that a message waits for an earlier one on a partition that seems to have none."""
_SILENCE = 3.0
"""Seconds without an answer after which a partition's leader counts as away. It owes one to each fetch."""
_CATCH_UP = 5.0
"""Seconds that producers get, once a partition has a leader again, to send what they have kept back."""
_PATIENCE = 120.0
"""Seconds that the others wait for a partition without a leader. By then a Java producer has given up."""
_FETCH = 4000
_BUFFER_BYTES, _BYTES_PER_MESSAGE = 64 * 2**20, 300
_TIE_BYTES = 4 * 2**20
"""More than this with one record time is taken evenly from its partitions, a part at a time."""


@dataclass(slots=True)
class _Lane:
    """One partition."""

    number: int
    fetched: int
    """The offset after the last that was fetched."""
    queue: deque[tuple[Original, float, int]] = field(default_factory=deque)
    """Each with the moment at which it was fetched, and the memory that it takes."""
    size: int = 0
    at_end: bool = False
    paused: bool = False
    leader: int | None = None
    heard_at: float = field(default_factory=lambda: time.monotonic())
    """When its leader last answered. Being at the end says nothing of what was sent since."""
    is_away: bool = False
    doubted_until: float = 0.0

    @property
    def position(self) -> int:
        return self.queue[0][0].offset if self.queue else self.fetched

    def count_until(self, rank: int, room: int) -> tuple[int, bool]:
        """How many messages come before one of a later rank, or fill `room`; and whether more may follow."""
        for count, (message, _, size) in enumerate(self.queue):
            if message.rank > rank or room <= 0:
                return count, False
            room -= size
        return len(self.queue), room > 0

    def pop(self) -> Original:
        message, _, size = self.queue.popleft()
        self.size -= size
        return message

    def has_nothing_before(self, moment: float, now: float) -> bool:
        if self.is_away:
            return now - self.heard_at > _PATIENCE
        return self.at_end and self.heard_at >= moment and now >= self.doubted_until

    def hear(self, leader: int, silence: float | None, now: float) -> None:
        """`silence` is for how long the leader has not answered; None if it is not connected."""
        was_away, is_new = self.is_away, self.leader not in (None, leader)
        if silence is not None:
            self.heard_at, self.leader = max(self.heard_at, now - silence), leader
            if self.paused:  # Nothing is asked for it.
                self.heard_at = now
        self.is_away = now - self.heard_at > _SILENCE
        if silence is not None and not self.is_away and (was_away or is_new):
            self.doubted_until = now + _CATCH_UP


class _Broker(msgspec.Struct):
    nodeid: int
    state: str
    rxidle: int
    """Microseconds since it last sent anything, or -1."""


class _Partition(msgspec.Struct):
    broker: int


class _Topic(msgspec.Struct):
    partitions: dict[int, _Partition]


class _Statistics(msgspec.Struct):
    brokers: dict[str, _Broker]
    topics: dict[str, _Topic]


class Merge:
    def __init__(self, clients: Clients, topic: str, offsets: list[int]) -> None:
        self.outdated = False
        """Whether the topic has gained partitions, or an offset has left its log."""
        self._topic = topic
        self._lanes = [_Lane(number, offset) for number, offset in enumerate(offsets)]
        self._lane_bytes = _BUFFER_BYTES // len(offsets)
        self._heads: list[tuple[int, int]] = []
        """A heap of the rank of each lane's first message, and the lane's number."""
        self._headless = set(range(len(offsets)))
        self._drained_at = 0.0
        self._consumer = clients.consumer(stats_cb=self._read_statistics, **{"statistics.interval.ms": 500})
        self._consumer.assign([TopicPartition(topic, lane.number, lane.fetched) for lane in self._lanes])

    @property
    def positions(self) -> list[int]:
        return [lane.position for lane in self._lanes]

    def lags(self, offsets: list[int]) -> Iterator[int]:
        """How far each partition's end is past its offset."""
        for number, offset in enumerate(offsets):
            _, end = self._consumer.get_watermark_offsets(TopicPartition(self._topic, number), cached=True)
            yield max(0, end - offset)

    def fetch(self) -> bool:
        """Returns whether there may be more."""
        started = time.monotonic()
        messages = self._consumer.consume(_FETCH, 0)
        now, clock = time.monotonic(), int(1000 * time.time())
        for message in messages:
            if (error := message.error()) is not None:
                self._on_event(message, error)
                continue
            original = Original.of(message, clock)
            lane, size = self._lanes[original.partition], len(message) + _BYTES_PER_MESSAGE
            if original.offset >= lane.fetched:
                lane.queue.append((original, now, size))
                lane.fetched, lane.at_end = original.offset + 1, False
                lane.size += size
        if len(messages) < _FETCH:
            self._drained_at = started
        self._pace()
        return bool(messages)

    def next(self) -> list[Original]:
        """The earliest message, once no partition can have an earlier one; until then, none.

        If several partitions have messages of that time, it gives them all, for only decoding can order them.
        """
        for number in [number for number in self._headless if self._lanes[number].queue]:
            heapq.heappush(self._heads, (self._lanes[number].queue[0][0].rank, number))
            self._headless.remove(number)
        if not self._heads:
            return []
        rank, number = self._heads[0]
        fetched_at = self._lanes[number].queue[0][1]
        if self._headless and not self._has_waited(fetched_at, self._headless):
            return []
        if any(other == rank for other, _ in self._heads[1:3]):
            return self._take_tie(rank, fetched_at)
        heapq.heappop(self._heads)
        self._headless.add(number)
        return [self._lanes[number].pop()]

    def close(self) -> None:
        Thread(target=self._consumer.close, daemon=True).start()  # It can hang while the broker is away.

    def _take_tie(self, rank: int, fetched_at: float) -> list[Original]:
        tied = [number for other, number in self._heads if other == rank]
        room = min(_TIE_BYTES // len(tied), self._lane_bytes // 2)  # A paused lane holds more than that.
        counts = {number: self._lanes[number].count_until(rank, room) for number in tied}
        unfinished = [number for number, (_, may_go_on) in counts.items() if may_go_on]
        if unfinished and not self._has_waited(fetched_at, unfinished):
            return []
        for _ in tied:
            self._headless.add(heapq.heappop(self._heads)[1])
        return [self._lanes[number].pop() for number, (count, _) in counts.items() for _ in range(count)]

    def _has_waited(self, fetched_at: float, numbers: Iterable[int]) -> bool:
        return self._drained_at - fetched_at >= LINGER and all(
            self._lanes[number].has_nothing_before(fetched_at, self._drained_at) for number in numbers
        )

    def _on_event(self, message: Message, error: KafkaError) -> None:
        if error.code() == KafkaError._PARTITION_EOF:
            lane = self._lanes[message.partition() or 0]
            lane.fetched, lane.at_end = max(lane.fetched, message.offset() or 0), True
        elif error.code() == KafkaError._AUTO_OFFSET_RESET:
            self.outdated = True
        else:
            check_consumer_error(error)

    def _pace(self) -> None:
        """Stop fetching for a partition that is far ahead of the others."""
        for lane in self._lanes:
            full = lane.size > (self._lane_bytes // 2 if lane.paused else self._lane_bytes)
            if full != lane.paused:
                change = self._consumer.pause if full else self._consumer.resume
                change([TopicPartition(self._topic, lane.number)])
                lane.paused, lane.at_end = full, lane.at_end and not full

    def _read_statistics(self, report: str) -> None:
        """Only these tell a consumer outside the group of new partitions, and of leaders that are away."""
        statistics, now = msgspec.json.decode(report, type=_Statistics), time.monotonic()
        partitions = statistics.topics.get(self._topic, _Topic({})).partitions
        self.outdated |= len(self._lanes) in partitions
        silences = {
            broker.nodeid: broker.rxidle / 1e6
            for broker in statistics.brokers.values()
            if broker.state == "UP" and broker.nodeid >= 0 and broker.rxidle >= 0
        }
        for lane in self._lanes:
            leader, was_away = partitions.get(lane.number, _Partition(-1)).broker, lane.is_away
            lane.hear(leader, silences.get(leader), now)
            if lane.is_away and not was_away:
                log.warning("input is waiting for a leader", topic=self._topic, partition=lane.number)
