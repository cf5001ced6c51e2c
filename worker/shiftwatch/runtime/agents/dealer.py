"""Cuts the merged input into bundles, numbers them, and says which partition is to decode each."""

import time

from shiftwatch.runtime.agents.merge import Merge
from shiftwatch.runtime.agents.records import Bundle, Original
from shiftwatch.runtime.state.position import Routing, Serial

BUNDLE_BYTES = 2**18
WINDOW = 32
"""Bundles that may be dealt beyond the last that partition 0 has applied. That bounds what partition 0 holds
while it waits for a share. Another, if only its own share is lost, holds all until the next roll call."""
_LIGHT_BYTES = 2**16
"""A smaller bundle is not worth a trip to another worker."""


class Dealer:
    def __init__(self, start: Routing, partitions: int, interval: float) -> None:
        """`interval` is the seconds between bundles that are not full."""
        self.era = max(start.era + 1, time.time_ns() // 10**6)
        """Above that of any dealer before, by the clock if the position is lost."""
        self.dealt: Serial = start.dealt or (self.era, 0)
        """The last bundle's. If that is not known, one that only a roll call can get past."""
        self.next_offsets = start.next_offsets
        """Of what has not been dealt."""
        self._input_id, self._naming = start.topic_id, start.naming
        self._partitions, self._interval = partitions, interval
        self._messages: list[Original] = []
        self._size = self._count = self._turn = 0
        self._due_at = 0.0

    @property
    def routing(self) -> Routing:
        return Routing(self._input_id, self.next_offsets, self._naming, self.era, self.dealt)

    @property
    def is_full(self) -> bool:
        """Whether the bundle on offer is."""
        return self._size >= BUNDLE_BYTES

    def has_room(self, applied: Serial) -> bool:
        era, count = applied
        return self._count - (count if era == self.era else 0) < WINDOW

    def offer(self, merge: Merge) -> tuple[Bundle, int] | None:
        """The next bundle and its partition, if one is due. It stays on offer until `confirm`."""
        while not self.is_full and (messages := merge.next()):
            self._messages += messages
            for message in messages:
                self._size += message.size
        if not self._messages:
            self.next_offsets = merge.positions  # They also step over transaction markers.
            return None
        if not self.is_full and time.monotonic() < self._due_at:
            return None
        serial = self.era, self._count + max(1, self._size // BUNDLE_BYTES)  # A huge one counts for several.
        bundle = Bundle(serial, self.dealt, self._input_id, self._partitions, self._naming, self._messages)
        return bundle, 0 if self._size < _LIGHT_BYTES else self._turn

    def confirm(self, bundle: Bundle, merge: Merge) -> None:
        if self._size >= _LIGHT_BYTES:
            self._turn = (self._turn + 1) % self._partitions
        if not self.is_full:
            self._due_at = time.monotonic() + self._interval
        self.dealt, self._count, self.next_offsets = bundle.serial, bundle.serial[1], merge.positions
        self._messages, self._size = [], 0
