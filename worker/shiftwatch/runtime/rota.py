"""Decides whose turn it is for a snapshot.

Each byte of journal earns a share of a byte of snapshots, and the stream that has waited longest goes first.
So snapshots come evenly, even from a fleet that began all at once, and what is written stays in proportion.
"""

from collections import OrderedDict
from collections.abc import Iterable, Iterator

from shiftwatch.runtime.stream import Stream

SNAPSHOTS_TO_JOURNAL = 0.75
"""Less writes less, and restores slower."""
MOST_RECORDS, _MOST_FORCED = 20_000, 2
"""A slow fleet fills many small shared records. Past so many, a few snapshots a commit need no credit."""
LONGEST_JOURNAL = 4
"""In snapshots. A fast stream among slow ones does not wait for its turn beyond that."""


class Rota:
    def __init__(self) -> None:
        self._waiting: OrderedDict[Stream, int] = OrderedDict()
        """Each stream that has a journal, with the first shared record that may hold rows of it."""
        self._credit = 0.0

    def resume(self, needs: dict[Stream, int], journal_bytes: int) -> None:
        """Credit is not stored. What is granted keeps a worker that often restarts from never earning one."""
        order = sorted(needs, key=lambda stream: (needs[stream], -stream.ledger.journal_bytes))
        self._waiting = OrderedDict((stream, needs[stream]) for stream in order)
        self._credit = min(SNAPSHOTS_TO_JOURNAL * journal_bytes, order[0].snapshot_bytes) if order else 0

    def join(self, streams: Iterable[Stream], record: int) -> None:
        for stream in streams:
            if stream not in self._waiting:
                self._waiting[stream] = record

    def leave(self, stream: Stream) -> None:
        self._waiting.pop(stream, None)

    def earn(self, journal_bytes: int) -> None:
        self._credit += SNAPSHOTS_TO_JOURNAL * journal_bytes

    def turns(self, record: int) -> Iterator[Stream]:
        """Each must be saved whole before the next is asked for. `record` is the next shared one."""
        forced = 0
        while self._waiting:
            stream, needed = next(iter(self._waiting.items()))
            if stream.snapshot_bytes <= self._credit:
                yield stream
                self._credit -= stream.snapshot_bytes
            elif record - needed > MOST_RECORDS and (forced := forced + 1) <= _MOST_FORCED:
                yield stream
            else:
                return
            del self._waiting[stream]
        self._credit = 0

    def first_needed(self, otherwise: int) -> int:
        return next(iter(self._waiting.values()), otherwise)
