"""How far a feed has got, kept in Kafka so that it needs no disk.

The bookmark is the committed offsets of a consumer group of the feed's own. Their metadata holds the next
time to read, and the offsets themselves are the topic's ends at that point. Whatever the feed sent after
that lies beyond them, where a later run finds it.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from hashlib import blake2b
from typing import TypeVar

import msgspec
from confluent_kafka import KafkaException, TopicPartition

from shiftwatch.errors import InputError
from shiftwatch.formats.native import NativeDecoder
from shiftwatch.kafka.clients import Clients, raise_if_refused
from shiftwatch.kafka.cluster import Cluster, unanswered
from shiftwatch.kafka.headers import read_headers
from shiftwatch.kafka.tail import read_tail

Answer = TypeVar("Answer")
_TIMEOUT = 30.0


class Mark(msgspec.Struct, order=True):
    next_time: int
    """Every row before it is on the topic."""
    history_end: int
    """Rows up to this time are sent as history."""
    is_exact: bool = False
    """Whether the feed stopped there, so that no later row is on the topic."""
    partitioner: str = ""


class Bookmark:
    """Raises `KafkaException` if the cluster does not answer. Make the topic first, and close this after."""

    def __init__(self, clients: Clients, cluster: Cluster, topic: str) -> None:
        settings, inputs = clients.settings, clients.settings.for_topic(topic)
        what = [settings.prometheus, settings.prometheus_tenant, sorted(settings.query), settings.step]
        identity = msgspec.json.encode([*what, inputs.stream_tags, settings.stream_name, topic])
        self.header = ("shiftwatch-feed", blake2b(identity, digest_size=6).hexdigest().encode())
        """On each of the feed's messages."""
        self.partitioner = ""
        """Saved with each mark."""
        self._cluster, self._topic = cluster, topic
        self._consumer = clients.consumer(
            **{"group.id": f"{settings.group_id}-feed-{self.header[1].decode()}"}
        )

    def close(self) -> None:
        self._consumer.close()

    def load(self) -> tuple[Mark | None, dict[bytes, int]]:
        """The mark, and the time of each stream's last row where that was sent after it."""
        return _patiently(self._load)

    def last_partitioner(self) -> str | None:
        """None for a new feed."""
        mark, _ = _patiently(lambda: self._committed(self._logs()))
        return mark.partitioner if mark else None

    def save(self, mark: Mark) -> None:
        """Call it only when all that was sent has been delivered."""
        _patiently(lambda: self._save(mark))

    def _committed(self, logs: dict[int, range]) -> tuple[Mark | None, list[TopicPartition]]:
        places = self._consumer.committed([TopicPartition(self._topic, number) for number in logs], _TIMEOUT)
        marks = []
        for place in places:
            if place.error:
                raise KafkaException(place.error)
            with suppress(ValueError):
                marks.append(msgspec.json.decode(place.metadata or "", type=Mark))
        return min(marks, default=None), places

    def _load(self) -> tuple[Mark | None, dict[bytes, int]]:
        logs = self._logs()
        mark, places = self._committed(logs)
        if mark is None or mark.is_exact:
            return mark, {}
        spans = {
            p.partition: range(max(p.offset, logs[p.partition].start), logs[p.partition].stop) for p in places
        }
        return mark, self._sent(spans)

    def _save(self, mark: Mark) -> None:
        text = msgspec.json.encode(msgspec.structs.replace(mark, partitioner=self.partitioner)).decode()
        ends = [TopicPartition(self._topic, number, log.stop, text) for number, log in self._logs().items()]
        for place in self._consumer.commit(offsets=ends, asynchronous=False):
            if place.error:
                raise KafkaException(place.error)

    def _logs(self) -> dict[int, range]:
        if (found := self._cluster.describe(self._topic)) is None:
            # The topic has been made, so this broker is behind. No partitions would read as no bookmark.
            raise unanswered(f"the topic {self._topic} does not show")
        return {n: range(*self._cluster.bounds(self._topic, n)) for n in range(found.partitions)}

    def _sent(self, spans: dict[int, range]) -> dict[bytes, int]:
        decoder, latest = NativeDecoder(), dict[bytes, int]()
        for message in read_tail(self._consumer, self._topic, spans):
            with suppress(InputError):
                if self.header in (read_headers(message) or ()):
                    key, row = message.key() or b"", decoder.decode(message.value() or b"", None, -1)
                    latest[key] = max(row.time // 10**6, latest.get(key, -(2**62)))
        return latest


def _patiently(request: Callable[[], Answer]) -> Answer:
    """A group's coordinator or a partition's leader may be moving, or not yet chosen."""
    deadline = time.monotonic() + _TIMEOUT
    while True:
        try:
            return request()
        except KafkaException as error:
            raise_if_refused(error.args[0])
            if time.monotonic() > deadline:
                raise
        time.sleep(0.25)
