"""The services of a replay. Streams may come one after another, so partials wait on disk for the last."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby
from weakref import finalize

import msgspec

from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.rollup.partial import Partials, pack, unpack
from shiftwatch.rollup.services import Output, Services, due_time

_MOST_BYTES = 32 * 2**20
_PARTIALS, _ALARM, _ACCEPT = range(3)


class ServiceReplay:
    def __init__(self) -> None:
        self.sums = Partials()
        self._store = sqlite3.connect("")  # A temporary file, which is made only once memory is short.
        self._store.execute("CREATE TABLE queue (due REAL, kind INTEGER, data BLOB)")
        finalize(self, self._store.close)

    def spill(self, *, whole: bool = False) -> None:
        if whole or self.sums.nbytes > _MOST_BYTES:
            by_due = defaultdict(list)
            for partial in self.sums.drain():
                by_due[partial.due].append(partial)
            for due, partials in by_due.items():
                self._put(due, _PARTIALS, pack(partials))

    def add_alarm(self, alarm: AlarmDigest) -> None:
        """A member's, which awaits its service's totals."""
        self._put(due_time(alarm), _ALARM, msgspec.msgpack.encode(alarm))

    def add_accept(self, stream: str, time: float) -> None:
        self._put(time, _ACCEPT, stream.encode())

    def run(self, services: Services, horizon: float) -> Iterator[Output]:
        """Once all rows are taken. Ticks past the `horizon` are of a stray clock, and are left out."""
        self.spill(whole=True)
        queue = self._store.execute("SELECT due, kind, data FROM queue ORDER BY due, rowid")
        for due, entries in groupby(queue, lambda entry: entry[0]):
            by_kind = defaultdict(list)
            for _, kind, data in entries:
                by_kind[kind].append(data)
            partials = [
                partial for data in by_kind[_PARTIALS] for partial in unpack(data) if partial.tick <= horizon
            ]
            alarms = [msgspec.msgpack.decode(data, type=AlarmDigest) for data in by_kind[_ALARM]]
            yield services.take(due, partials, alarms)
            yield from (services.accept(data.decode()) for data in by_kind[_ACCEPT])
        self._store.execute("DELETE FROM queue")

    def _put(self, due: float, kind: int, data: bytes) -> None:
        self._store.execute("INSERT INTO queue VALUES (?, ?, ?)", (due, kind, data))
