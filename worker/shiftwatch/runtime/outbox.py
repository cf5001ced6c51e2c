"""What a partition has to publish at the next commit, besides its state."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

from confluent_kafka import Message

from shiftwatch.detection import Alarm
from shiftwatch.errors import InputError
from shiftwatch.formats.alarms import alarm_headers, encode_alarm
from shiftwatch.formats.steering import Command
from shiftwatch.kafka.headers import read_headers
from shiftwatch.runtime.state.records import PART_BYTES
from shiftwatch.settings import Settings

_ROOM_FOR_KEY = _ROOM_FOR_HEADERS = 4096


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, Any]]
    partition: int = -1
    """-1 leaves it to the producer."""


class Rejection(NamedTuple):
    message: Message
    reason: str
    detail: str


class Outbox:
    def __init__(self) -> None:
        self.alarms: list[Alarm] = []
        self.fleet: list[Outgoing] = []
        """What the incident stage is told."""
        self.digested = 0
        """How many of the alarms that covers."""
        self.is_fleet_refused = False
        self.rejections: list[Rejection] = []
        self.brief = False
        """Whether dead letters go without the message's key, value and headers."""
        self.rows = 0
        self.decoded = 0
        """Messages of an agent's."""
        self.steered: list[Command] = []
        self.accepts: list[str] = []
        """The streams of those that the services' owners have yet to be told of."""
        self.removed: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()
        """Samples that joined no vector, by reason."""

    def reject(self, message: Message, error: InputError) -> None:
        self.rejections.append(Rejection(message, error.reason, str(error)))

    def messages(self, settings: Settings) -> Iterator[Outgoing]:
        for alarm in self.alarms:
            headers = alarm_headers(alarm, settings.group_id)
            yield Outgoing(settings.alerts_topic, alarm.stream.encode(), encode_alarm(alarm), headers)
        yield from self.fleet
        for rejection in self.rejections:
            yield from (_pointer if self.brief else _dead_letters)(settings.dead_letters, rejection)


def _dead_letters(topic: str, rejection: Rejection) -> Iterator[Outgoing]:
    """The message as it came, in as many parts as the broker's default size limit calls for."""
    key, value = rejection.message.key(), rejection.message.value()
    headers = [*_own_headers(rejection.message), *_added_headers(rejection)]
    key = key and key[:_ROOM_FOR_KEY]
    if value is None or len(value) <= PART_BYTES:
        yield Outgoing(topic, key, value, headers)
        return
    starts = range(0, len(value), PART_BYTES)
    for number, start in enumerate(starts, 1):
        part = ("shiftwatch-part", f"{number}/{len(starts)}")
        yield Outgoing(topic, key, value[start : start + PART_BYTES], [*headers, part])


def _pointer(topic: str, rejection: Rejection) -> Iterator[Outgoing]:
    """Small, and with a key of its own, so that any topic takes it."""
    message = rejection.message
    key = f"{message.topic()}/{message.partition()}/{message.offset()}".encode()
    yield Outgoing(topic, key, b"", [*_added_headers(rejection), ("shiftwatch-omitted", "true")])


def _added_headers(rejection: Rejection) -> list[tuple[str, Any]]:
    message, reason, detail = rejection
    return [
        ("shiftwatch-reason", reason),
        ("shiftwatch-error", detail[:1000].encode(errors="backslashreplace")),
        ("shiftwatch-topic", message.topic()),
        ("shiftwatch-partition", str(message.partition())),
        ("shiftwatch-offset", str(message.offset())),
        ("shiftwatch-timestamp", str(message.timestamp()[1])),
    ]


def _own_headers(message: Message) -> list[tuple[str, Any]]:
    try:
        headers = read_headers(message) or []
    except InputError:
        return []
    size = sum(len(name) + len(value or b"") + 8 for name, value in headers)
    return headers if size <= _ROOM_FOR_HEADERS else []
