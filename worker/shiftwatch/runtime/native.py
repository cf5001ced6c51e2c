"""A partition of native messages, each of which is one vector of the stream that its key names."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from confluent_kafka import Message

from shiftwatch.detection import Alarm
from shiftwatch.errors import InputError
from shiftwatch.formats.labels import stream_name
from shiftwatch.formats.native import NativeDecoder, is_history
from shiftwatch.formats.rows import Names, Observation
from shiftwatch.formats.shapes import with_hint
from shiftwatch.formats.steering import is_steering
from shiftwatch.formats.times import LATEST
from shiftwatch.kafka.headers import read_headers
from shiftwatch.runtime.batch import Batch, Queues
from shiftwatch.runtime.capacity import Capacity
from shiftwatch.runtime.partition import Partition
from shiftwatch.runtime.state.position import Position
from shiftwatch.runtime.stream import Form, Stream
from shiftwatch.runtime.task import MACHINE_FAULTS
from shiftwatch.service.logs import log
from shiftwatch.settings import Settings

_LATEST = LATEST // 1_000_000
"""Of a record's time."""


@dataclass(slots=True)
class _Run:
    """Successive messages of one stream, with the same metrics and labels, waiting to be detected on."""

    first: Observation
    messages: list[Message]
    values: list[np.ndarray]
    times: list[int]

    def admits(self, observation: Observation) -> bool:
        return _is_like(observation, self.first.names, len(self.first.values), self.first.labels)


def _is_like(row: Observation, names: Names, width: int, labels: dict[str, str] | None) -> bool:
    return row.names == names and len(row.values) == width and row.labels in (None, labels)


def _run_of(batch: Batch, place: int) -> _Run:
    span, names = batch.span(place), batch.streams[place].names
    first = Observation(batch.values[span.start], batch.times[span.start], names)
    return _Run(first, list(batch.messages[span]), list(batch.values[span]), list(batch.times[span]))


class NativePartition(Partition):
    def __init__(self, topic: str, number: int, start: Position, settings: Settings, capacity: Capacity):
        super().__init__(topic, number, start, settings, capacity)
        self._decoder = NativeDecoder(settings.timezone)
        self._runs: dict[bytes, _Run] = {}
        self._batches: defaultdict[Form, Queues] = defaultdict(lambda: defaultdict(list))
        """Rows that are like their stream's last. They come before any run of the same stream."""

    def take(self, message: Message, offset: int) -> None:
        """Decode a message and queue it: detection is quicker on many rows at once."""
        if offset < self.position:
            return
        self.position = offset + 1
        key, value = message.key() or b"", message.value()
        stream = self.streams.get(key)
        try:
            headers, sent = read_headers(message), message.timestamp()[1]
            form = stream.form if stream is not None and offset > stream.offset else None
            is_bare_row = form and headers == form.headers and len(value or b"") == form.nbytes
            if is_bare_row and stream and form and value and 0 <= sent < _LATEST:
                self._batches[form][stream].append((value, sent * 1_000_000, offset, message))
                return
            if headers and is_steering(headers):
                self.end_batch()
                self._steer(message, offset)
                return
            if stream is not None and offset <= stream.offset:
                return  # Saved by an at-least-once commit that got no further.
            if stream is None:
                stream_name(key)
            if value is None:
                self._detect_now(key)
                self.remove(key, "tombstone")
                return
            observation = self._decoder.decode(value, headers, sent)
        except MACHINE_FAULTS:
            raise
        except Exception as error:
            self.outbox.reject(message, self._explain(error, value, offset))
            self.unsaved_bytes += len(value or b"")
            return
        if not (stream and form and self._join_batch(stream, form, observation, headers, message)):
            self._join_run(key, observation, message)

    def end_batch(self) -> bool:
        self._sweep_all()
        now = self.clock
        for key, run in self._runs.items():
            self._detect(key, run, now)
        self._runs.clear()
        return False

    def _join_batch(
        self, stream: Stream, form: Form, row: Observation, headers: Any, message: Message
    ) -> bool:
        """Only a row that is like its stream's last may."""
        if not _is_like(row, stream.names, form.width, stream.labels) or (headers and is_history(headers)):
            return False
        if row.values.dtype != form.dtype:
            if stream in self._batches.get(form, ()):
                return False
            form = stream.form = stream.form_of(form.width, row.values.dtype)
        self._batches[form][stream].append((row.values.data, row.time, message.offset() or 0, message))
        return True

    def _join_run(self, key: bytes, observation: Observation, message: Message) -> None:
        run = self._runs.get(key)
        if run is not None and run.admits(observation):
            run.messages.append(message)
            run.values.append(observation.values)
            run.times.append(observation.time)
            return
        if run is not None:
            self._detect_now(key)
        self._runs[key] = _Run(observation, [message], [observation.values], [observation.time])
        if stream := self.streams.get(key):
            stream.form = None  # Its later rows must wait behind this one.

    def _detect_now(self, key: bytes) -> None:
        if any(self.streams.get(key) in batch for batch in self._batches.values()):
            self._sweep_all()
        if key in self._runs:
            self._detect(key, self._runs.pop(key), self.clock)

    def _sweep_all(self) -> None:
        while self._batches:
            self._sweep(Batch(*self._batches.popitem()))

    def _sweep(self, batch: Batch) -> None:
        """One call for them all. The rows of a stream to which anything happens go in its own journal."""
        if batch.spans_an_end(self.announcements) or batch.outlasts_settling:
            for place, stream in enumerate(batch.streams):
                self._detect(stream.name.encode(), _run_of(batch, place), self.clock)
            return
        self._rota.join(batch.streams, self._journal.next)
        self.unsaved_bytes += batch.values.nbytes
        outcomes = sorted(batch.detect(self.clock).items())
        if rows := batch.rows_but(
            [place for place, outcome in outcomes if self._follow(batch, place, outcome)]
        ):
            self.outbox.rows += len(rows.values)
            self._journal.add(rows)

    def _follow(self, batch: Batch, place: int, outcome: list[Alarm] | Exception) -> bool:
        """Returns whether anything happened to that stream."""
        stream, span = batch.streams[place], batch.span(place)
        key, times = stream.name.encode(), batch.times[span]
        if isinstance(outcome, Exception):
            self._reject(_run_of(batch, place), self._abandon(key, outcome))
            return True
        alarms = [alarm for found in outcome for alarm in stream.record(found, self.announcements)]
        stream.pass_through(times)
        if stream.alarms_changed:
            stream.note(batch.values[span].copy(), times, stream.names, outcome)
            self._conclude(key, stream, batch.messages[span], alarms)
        return stream.alarms_changed

    def _detect(self, key: bytes, run: _Run, now: float) -> None:
        values = run.values[0][None] if len(run.values) == 1 else np.array(run.values)
        self.unsaved_bytes += values.nbytes
        stream, alarms = self.streams.get(key), list[Alarm]()
        try:
            if stream is None or values.shape[1] > len(stream.monitor.names):
                raised = self._grow(key, run, values)
            else:
                raised = self._watch(stream, run, values)
            for alarm in raised:
                alarms.append(alarm)
        except Exception as error:
            if stream is not None and stream.alarms_changed:  # A window ended just before these rows.
                self._publish_between_rows(alarms, stream)
                self._unsaved[key] = stream
            self._reject(run, error if isinstance(error, InputError) else self._abandon(key, error))
            return
        stream = self.streams[key]
        stream.offset, stream.seen = run.messages[-1].offset() or 0, now
        if run.first.labels is not None:
            stream.relabel(run.first.labels)
        self._conclude(key, stream, run.messages, alarms)

    def _conclude(self, key: bytes, stream: Stream, messages: Sequence[Message], alarms: list[Alarm]) -> None:
        self._unsaved[key] = stream
        self.outbox.rows += len(messages)
        for alarm in alarms:
            # The first row past a window sets off its accept, which has the index of the row before.
            message = messages[alarm.index + (alarm.ending == "accepted") - stream.monitor.rows]
            self._publish(alarm, stream, self.number, message.offset() or 0)

    def _watch(self, stream: Stream, run: _Run, values: np.ndarray) -> Iterator[Alarm]:
        def sent_as_history(row: int) -> bool:
            return is_history(read_headers(run.messages[row]))

        self._enrol(stream, stream.labels if run.first.labels is None else run.first.labels, run.first.names)
        return stream.watch(values, run.times, run.first.names, self.announcements, sent_as_history)

    def _explain(self, error: Exception, value: bytes | None, offset: int) -> InputError:
        """A fault of ours on one message must not stop the topic, at every restart."""
        if isinstance(error, InputError):
            return with_hint(error, value, "native")
        log.exception("decoding failed", topic=self.topic, partition=self.number, offset=offset)
        return InputError(f"decoding failed: {error!r}", "internal")

    def _reject(self, run: _Run, error: InputError) -> None:
        for message in run.messages:
            self.outbox.reject(message, error)

    def _grow(self, key: bytes, run: _Run, values: np.ndarray) -> Iterator[Alarm]:
        """Update a new stream, or one that may widen, if there is room."""
        stream = self.streams.get(key)
        if stream is None:
            first = run.messages[0].offset()
            origin = f"{self.topic}/{self._topic_id}/{self.number}/{first}"
            stream, held = self._new_stream(key, origin, first), 0
        else:
            self._capacity.check_growth()
            held = stream.nbytes
        yield from self._watch(stream, run, values)
        self._capacity.streams += key not in self.streams
        self._capacity.bytes += stream.nbytes - held
        self.streams[key] = stream
