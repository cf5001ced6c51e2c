"""Rows of one form from many streams, as one table."""

from collections import defaultdict
from itertools import accumulate, chain

import numpy as np
from confluent_kafka import Message

from shiftwatch.detection import Alarm, Monitor
from shiftwatch.detection.rates import NO_RATES, new_rates
from shiftwatch.rollup.member import add_rows
from shiftwatch.runtime.state.shared import Rows
from shiftwatch.runtime.stream import Form, Stream
from shiftwatch.steering.announcements import Announcements
from shiftwatch.steering.watch import SETTLING_ROWS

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
        marks = np.array([stream.mark for stream in self.streams], np.int64).repeat(self._counts)
        self._rows = Rows(
            marks, np.array(self.offsets, np.int64), np.array(self.times, np.int64), self.values
        )

    def span(self, place: int) -> slice:
        """The rows of the stream at that place."""
        return slice(self.ends[place] - self._counts[place], self.ends[place])

    def spans_an_end(self, announcements: Announcements) -> bool:
        """Whether a window may end between two rows of one stream, which must then be taken apart."""
        several = len(self.times) > len(self.streams)
        return several and announcements.next_end(min(self.times)) <= max(self.times)

    @property
    def outlasts_settling(self) -> bool:
        """Whether a member has so many rows that a change could both begin and settle among them."""
        return max(self._counts) > SETTLING_ROWS and any(stream.member for stream in self.streams)

    def detect(self, now: float) -> dict[int, list[Alarm] | Exception]:
        """Returns, by their place, the streams that have raised something or have open alarms.

        The others are done with. That comes first, because detection drives them out of the CPU's cache.
        """
        monitors, times_before, alarmed = list[Monitor](), [], []
        for stream, end in zip(self.streams, self.ends, strict=True):
            if stream.alarms.open:
                alarmed.append(len(monitors))
            monitors.append(stream.monitor)
            times_before.append(stream.time)
            stream.offset, stream.time, stream.seen = self.offsets[end - 1], self.times[end - 1], now
        outcomes: dict[int, list[Alarm] | Exception] = {place: [] for place in alarmed}
        rates = new_rates(self.values) if any(stream.member for stream in self.streams) else NO_RATES
        outcomes |= Monitor.update_each(monitors, self._counts, self.values, self._rows.times, rates)
        if len(rates):
            members = [stream.member for stream in self.streams]
            add_rows(members, self._counts, self.values, rates, self.times)
        for place in outcomes:
            self.streams[place].time = times_before[place]
        return outcomes

    def rows_but(self, places: list[int]) -> Rows | None:
        """Those of all the other streams."""
        if not places:
            return self._rows
        kept = np.ones(len(self.streams), bool)
        kept[places] = False
        return self._rows.take(np.repeat(kept, self._counts)) if kept.any() else None
