"""Brings a stream back: its snapshot's monitor is given the rows of the journals.

Detection is deterministic, so that makes the very same state. Another release's detector may find other
alarms in them, and is then squared with those that were published.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from shiftwatch.detection import Alarm, Monitor
from shiftwatch.detection.inputs import positions
from shiftwatch.detection.snapshot import stored_config
from shiftwatch.detection.told import Told
from shiftwatch.errors import ConfigError, NewerStateError, StateError
from shiftwatch.runtime.intake import Intake
from shiftwatch.runtime.state import entries
from shiftwatch.runtime.state.arrays import read_arrays
from shiftwatch.runtime.state.entries import Journal, Snapshot
from shiftwatch.runtime.state.ledger import Ledger, Slot
from shiftwatch.runtime.state.shared import Share, SharedRecords
from shiftwatch.runtime.stream import Stream

LookUp = Callable[[dict[int, int]], list[Told] | None]
"""Given rows' times by their index, the alarms that were published for them; None if that is unknown."""

_LAST_OFFSET = 2**62


def reopen(
    streams: Iterable[tuple[bytes, dict[Slot, bytes]]], shared: SharedRecords
) -> Iterator["Reopening"]:
    """Each with its share of the partition's journal. None is held on to once the next is asked for."""
    waiting = [Reopening(key, records) for key, records in streams][::-1]
    shares = shared.deal({mark for one in waiting if (mark := one.mark) is not None})
    while waiting:
        one = waiting.pop()
        if (mark := one.mark) is not None:
            one.shares, one.damaged_from = shares.pop(mark, []), shared.damaged_from
        yield one


class Reopening:
    def __init__(
        self, key: bytes, records: dict[Slot, bytes], units: Mapping[str, str] | None = None
    ) -> None:
        """`units` are for a stream that does not store its own."""
        self._units = units or {}
        self.key, self._records, self.ledger = key, records, Ledger(key)
        self.shares: list[Share] = []
        self.damaged_from: int | None = None
        """Where the shared journal is damaged. Its rows raised nothing, so a stream can do without some."""
        self._opened: Monitor | None = None

    @property
    def mark(self) -> int | None:
        with suppress(StateError, ConfigError):  # `finish` will raise it again.
            return self._entries[0].mark
        return None

    @property
    def names(self) -> tuple[str, ...]:
        """The metrics that it has had, without the cost of opening its monitor. Empty if it is damaged."""
        with suppress(StateError, ConfigError, TypeError):
            snapshot, _, journal = self._entries
            found = dict.fromkeys(map(str, snapshot.fields.get("names") or snapshot.names or ()))
            for block in (block for entry in journal for block in entry.blocks):
                if block.names or not found:
                    found |= dict.fromkeys(block.names or positions(block.values.read().shape[-1]))
            return tuple(found) or positions(snapshot.fields.get("width", 0))
        return ()

    @property
    def journal_bytes(self) -> int:
        return self.ledger.journal_bytes + self._shared_bytes

    @property
    def nbytes(self) -> int:
        return sum(map(len, self._records.values())) + self._shared_bytes

    @property
    def _shared_bytes(self) -> int:
        return sum(share.rows.values.nbytes for share in self.shares)

    @property
    def first_needed(self) -> int | None:
        """Of the shared records. A damaged one is kept too, for it explains the rows that are lacking."""
        numbers = [share.first_record for share in self.shares]
        return min(numbers if self.damaged_from is None else [*numbers, self.damaged_from], default=None)

    def open_ahead(self) -> None:
        """The first step of `finish`, which will raise whatever goes wrong in it."""
        with suppress(Exception):
            self._opened = self._open_monitor()

    def finish(self, look_up: LookUp | None = None) -> Stream:
        """Raises `StateError` if the records are damaged. `look_up` is for a journal of version 1."""
        snapshot, size, journal = self._entries
        stream, self._opened = Stream(self._opened or self._open_monitor(), self.ledger), None
        stream.take_up(snapshot, size)
        stream.monitor.units = self._units
        if assemblies := [one for one in (snapshot.assembly, *(entry.assembly for entry in journal)) if one]:
            stream.intake = Intake.restore(assemblies)
            stream.take_units()  # Before the rows, for units bear on what is critical.
        try:
            replayed = [
                self._replay_shared(stream, one.offset) + self._replay(stream, one) for one in journal
            ]
            later = self._replay_shared(stream, _LAST_OFFSET)
        except NewerStateError:
            raise
        except (ValueError, OverflowError) as error:
            raise StateError(f"the journal cannot be replayed: {error}".splitlines()[0]) from None
        _reconcile(stream, replayed, later, journal, look_up)
        if snapshot.fields.get("version") == 1:
            stream.log_open_changes(but={alarm.id for alarm in stream.owed})
        stream.start_entry()
        stream.counted = tuple(stream.monitor.irregularities.values())
        return stream

    def _open_monitor(self) -> Monitor:
        snapshot = self._entries[0]
        arrays = dict(zip(snapshot.arrays, read_arrays(snapshot.arrays.values()), strict=True))
        return Monitor.from_snapshot(snapshot.fields | arrays)

    @cached_property
    def _entries(self) -> tuple[Snapshot, int, list[Journal]]:
        self.ledger = Ledger(self.key)
        snapshot, journal = self.ledger.open(self._records)
        return (
            entries.decode(snapshot, Snapshot),
            len(snapshot),
            [entries.decode(e, Journal) for e in journal],
        )

    def _replay_shared(self, stream: Stream, last: int) -> list[Alarm]:
        """The rows up to that offset. A stream changes its width only in an entry of its own."""
        alarms: list[Alarm] = []
        for rows, _, seen in self.shares:
            start, end = np.searchsorted(rows.offsets, (stream.offset, last), "right").tolist()
            if start < end:
                alarms += stream.repeat(rows.values[start:end], rows.times[start:end])
                stream.offset, stream.seen = int(rows.offsets[end - 1]), seen
        return alarms

    def _replay(self, stream: Stream, entry: Journal) -> list[Alarm]:
        monitor, lost = stream.monitor, entry.first_row - stream.monitor.rows
        if lost and self.damaged_from is None:
            raise StateError(f"it goes on at row {entry.first_row}, not {monitor.rows}")

        def accept_again() -> list[Alarm]:
            return monitor.accept() if monitor.rows + lost in entry.accepts else []

        if entry.config is not None:
            stream.apply_config(stored_config(entry.config))
        alarms = accept_again()
        for block in entry.blocks:
            if block.names is not None:
                stream.names = block.names or None
            alarms += stream.repeat(block.values.read(), block.times) + accept_again()
        stream.offset, stream.seen = entry.offset, entry.seen
        if entry.labels is not None:
            stream.labels = entry.labels
        stream.alarms = entry.log or stream.alarms
        return alarms


def _reconcile(
    stream: Stream,
    replayed: list[list[Alarm]],
    later: list[Alarm],
    journal: list[Journal],
    look_up: LookUp | None,
) -> None:
    """Where it cannot be known what was published, it is taken to be what has been raised again."""
    published = [told for entry in journal for told in entry.alarms or ()]
    times = {
        entry.first_row + row: time
        for entry in journal
        if entry.alarms is None and stream.monitor.config.mode == "adaptive"
        for row, time in enumerate(time for block in entry.blocks for time in block.times)
    }
    found = look_up(times) if times and look_up else None
    raised = [
        alarm
        for entry, alarms in zip(journal, replayed, strict=True)
        if found is not None or entry.alarms is not None
        for alarm in alarms
    ]
    if (owed := stream.monitor.reconcile(raised + later, (found or []) + published)) is not None:
        stream.owed, stream.ledger.torn = owed, True
