"""Partitions whose streams are joined from pieces."""

from collections.abc import Callable
from functools import partial

from confluent_kafka import Message

from shiftwatch.errors import InputError
from shiftwatch.formats.agents.pieces import Piece
from shiftwatch.formats.labels import stream_name
from shiftwatch.formats.steering import is_steering
from shiftwatch.kafka.headers import read_headers
from shiftwatch.runtime.agents.arrivals import Arrival, open_reader, read_message
from shiftwatch.runtime.capacity import Capacity
from shiftwatch.runtime.intake import Intake
from shiftwatch.runtime.partition import Partition
from shiftwatch.runtime.state.position import Position
from shiftwatch.runtime.stream import Stream
from shiftwatch.settings import Settings


def payload(message: Message) -> bytes | None:
    """Its value, unless it steers."""
    return None if is_steering(read_headers(message)) else message.value()


class AgentPartition(Partition):
    def take(self, message: Message, offset: int) -> None:
        if offset < self.position:
            return
        try:
            self._take(message, offset)
        except InputError as error:
            self.outbox.reject(message, error)
        self.position = offset + 1
        self.unsaved_bytes += len(message.value() or b"")

    def end_batch(self) -> bool:
        return False

    def adopt(self, key: bytes, stream: Stream) -> None:
        super().adopt(key, stream)
        stream.intake = stream.intake or Intake()
        monitor = stream.monitor.config
        stream.intake.assembler.configure(self._settings.for_topic(self.input), monitor.max_metrics, monitor)

    def _take(self, message: Message, offset: int) -> None:
        """A steering message or a tombstone. A subclass takes what has a `payload`."""
        if is_steering(read_headers(message)):
            self._steer(message, offset)
        else:
            self._apply(message, offset, lambda key: self.remove(stream_name(key).encode(), "tombstone"))

    def _apply(self, message: Message, offset: int, act: Callable[[bytes], None]) -> None:
        """Act on the stream that the message's key names, unless it has had that message."""
        if self._is_behind(key := message.key() or b"", offset):
            try:
                act(key)
            except InputError as error:
                self.outbox.reject(message, error)
            self._note_applied(key, offset)

    def _is_behind(self, key: bytes, offset: int) -> bool:
        """An at-least-once commit that was cut off may have saved a stream beyond the position."""
        return key not in self.streams or offset > self.streams[key].offset

    def _note_applied(self, key: bytes, offset: int) -> None:
        if (stream := self._unsaved.get(key)) is not None:
            stream.offset, stream.seen = offset, self.clock

    def _join(self, key: bytes, input_id: str, arrival: Arrival, piece: Piece) -> None:
        stream = self.streams.get(key)
        if stream is None:
            origin = f"{self.input}/{input_id}/{arrival.partition}/{arrival.offset}"
            self.adopt(key, stream := self._new_stream(key, origin))
            self._capacity.streams += 1
        self._unsaved[key] = stream
        intake = stream.intake
        assert intake is not None
        if not intake.is_new(input_id, arrival.partition, (arrival.offset, arrival.index)):
            self.outbox.dropped["duplicate"] += len(piece.samples)
            return
        if widens := intake.assembler.widens(piece):
            self._capacity.check_growth()
        held = stream.nbytes if widens else 0
        try:
            self._detect(stream, intake, arrival, piece)
        except InputError:
            raise
        except Exception as error:
            raise self._abandon(key, error) from None
        if widens:
            self._capacity.bytes += stream.nbytes - held

    def _detect(self, stream: Stream, intake: Intake, arrival: Arrival, piece: Piece) -> None:
        if arrival.history:
            intake.note_history(piece.time)
        for values, time, names, labels in intake.assembler.add(piece, self.outbox.dropped):
            stream.relabel(labels or {})
            self._enrol(stream, stream.labels, names)
            is_history = [intake.is_history(time)].__getitem__
            for alarm in stream.watch(values[None], [time], names, self.announcements, is_history):
                self._publish(alarm, stream, arrival.partition, arrival.offset)
            self.outbox.rows += 1


class KeyedPartition(AgentPartition):
    """Of an input topic whose messages are keyed by their stream, and so are in their place already."""

    def __init__(self, topic: str, number: int, start: Position, settings: Settings, capacity: Capacity):
        super().__init__(topic, number, start, settings, capacity)
        self._reader = open_reader(settings, topic)

    def _take(self, message: Message, offset: int) -> None:
        if payload(message) is None:
            super()._take(message, offset)
        else:
            self._apply(message, offset, partial(self._read, message))

    def _read(self, message: Message, key: bytes) -> None:
        arrivals, fault = read_message(self._reader, message)
        self.outbox.decoded += 1
        for stream, _ in arrivals:
            if stream != key:
                raise InputError(
                    f"the message holds the stream {stream.decode()!r:.80} but is not keyed by it, "
                    "so the stream could be split between workers; set repartition to true",
                    "key",
                )
        for _, arrival in arrivals:
            assert arrival.piece is not None
            self._join(key, self._topic_id, arrival, arrival.piece)
        if fault:
            raise fault
