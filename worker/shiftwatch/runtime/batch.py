"""Rows of one form from many streams, as one table."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate, chain

import numpy as np
from confluent_kafka import Message

from shiftwatch.detection import Alarm, Monitor
from shiftwatch.runtime.state.shared import Rows
from shiftwatch.runtime.stream import Form, Stream
from shiftwatch.steering.announcements import Announcements

Queues = defaultdict[Stream, list[tuple[bytes | memoryview, int, int, Message]]]
"""Each stream's rows: their values, times, offsets and messages."""


class Batch:
    def __init__(self, form: Form, queues: Queues) -> None:
        self.streams = list(queues)
        self._counts = list(map(len, queues.values()))
        self.ends = list(accumulate(self._counts))
        data, self.times, self.offsets, self.messages = zip(
            *chain.from_iterable(queues.values()), strict=True
        )
        self.values = np.frombuffer(bytearray().join(data), form.dtype).reshape(-1, form.width)
        self._times = np.array(self.times, np.int64)

    def span(self, place: int) -> slice:
        """The rows of the stream at that place."""
        return slice(self.ends[place] - self._counts[place], self.ends[place])

    def spans_an_end(self, announcements: Announcements) -> bool:
        """Whether a window may end between two rows of one stream, which must then be taken apart."""
        several = len(self.times) > len(self.streams)
        return several and announcements.next_end(min(self.times)) <= max(self.times)

    def detect(self) -> dict[int, list[Alarm] | Exception]:
        monitors = [stream.monitor for stream in self.streams]
        return Monitor.update_each(monitors, self._counts, self.values, self._times)

    def uneventful(self, eventful: list[int]) -> Rows | None:
        """The rows of all but the streams at those places."""
        marks = np.repeat(np.array([stream.mark for stream in self.streams], np.int64), self._counts)
        rows = Rows(marks, np.array(self.offsets, np.int64), self._times, self.values)
        if not eventful:
            return rows
        kept = np.ones(len(self.streams), bool)
        kept[eventful] = False
        return rows.take(np.repeat(kept, self._counts)) if kept.any() else None

    def streams_but(self, places: list[int]) -> Iterable[Stream]:
        left_out = set(places)
        return (
            (s for place, s in enumerate(self.streams) if place not in left_out) if places else self.streams
        )
