"""One stream in the worker: its monitor, and how that is saved.

A stream is saved as a snapshot now and then, and in between as a journal of its rows. Rows that are like the
one before and raise nothing go in the journal that the partition shares. All else goes in entries of its own.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Self

import msgspec
import numpy as np

from shiftwatch.detection import Alarm, Monitor, MonitorConfig
from shiftwatch.detection.alarm import Ending
from shiftwatch.detection.arrays import Ints
from shiftwatch.detection.snapshot import config_to_store
from shiftwatch.detection.told import Told
from shiftwatch.formats.native import array_headers
from shiftwatch.formats.rows import Names, Values
from shiftwatch.runtime.intake import Intake
from shiftwatch.runtime.state import entries
from shiftwatch.runtime.state.arrays import Array, narrowed
from shiftwatch.runtime.state.entries import Block, Journal, Snapshot
from shiftwatch.runtime.state.ledger import Ledger
from shiftwatch.runtime.state.records import Record
from shiftwatch.steering.watch import Watch


class Form:
    """What rows must have in common to go through one call. Each mode has forms of its own."""

    __slots__ = ("dtype", "headers", "nbytes", "width")

    def __init__(self, _mode: str, width: int, dtype: np.dtype[Any], named: bool) -> None:
        self.width, self.dtype, self.nbytes = width, dtype, width * dtype.itemsize
        self.headers = () if named else array_headers(dtype)
        """Those of a message that is such a row as it stands. None has them if the row needs names."""


_form = lru_cache(maxsize=1024)(Form)


class Stream(Watch):
    __slots__ = (
        "_accepts",
        "_alarms",
        "_blocks",
        "_closed",
        "_last_row",
        "_new_config",
        "_new_labels",
        "_opening",
        "_snapshot_bytes",
        "counted",
        "form",
        "intake",
        "labels",
        "ledger",
        "mark",
        "names",
        "offset",
        "owed",
        "seen",
        "unsaved_bytes",
    )

    def __init__(self, monitor: Monitor, ledger: Ledger) -> None:
        super().__init__(ledger.name, monitor)
        self.ledger = ledger
        self.offset = -1
        """Of the last input message applied."""
        self.seen = 0.0
        """When that was, by the partition's clock."""
        self.mark: int | None = None
        """What the shared journal knows it by: the offset of one of its messages, new with each snapshot."""
        self.form: Form | None
        """That of its last row, if more such rows may go in the shared journal."""
        self.names: Names = None
        """Those of its last row."""
        self.labels: dict[str, str] = {}
        self.intake: Intake | None = None
        """Only where its vectors are joined from pieces."""
        self.counted: tuple[int, ...] = ()
        """The monitor's irregularities as the metrics last saw them."""
        self.owed: list[Alarm] = []
        """Found in the journal's rows by a restore, and never published."""
        self._alarms: list[Alarm]
        self._accepts: list[int]
        self._last_row: tuple[int, np.dtype[Any]] | None = None
        self._opening: bytes | None = None
        self._closed: list[bytes] = []
        """Unsaved entries of the journal that new settings have ended."""
        self._snapshot_bytes = 0
        self._blocks: list[tuple[Values, list[int], Names]]
        self._new_labels: dict[str, str] | None
        self._new_config: dict[str, Any] | None
        self.start_entry()

    @classmethod
    def create(cls, key: bytes, monitor: Monitor, mark: int | None = None) -> Self:
        """The first snapshot is of the empty monitor, so that a new fleet costs no more than its rows."""
        stream = cls(monitor, Ledger(key))
        if mark is not None:  # If only this snapshot gets written, it must not take an earlier life's rows.
            stream.mark, stream.offset = mark, mark - 1
        stream._opening = stream._snapshot()
        return stream

    def take_up(self, snapshot: Snapshot, size: int) -> None:
        """All of it but the monitor."""
        self.offset, self.seen, self.mark = snapshot.offset, snapshot.seen, snapshot.mark
        self.names, self.labels, self.time = snapshot.names, snapshot.labels, snapshot.time
        self.alarms = snapshot.log or self.alarms
        self._note_size(size)

    def update(self, values: Values, times: Sequence[int] | None, names: Names) -> list[Alarm]:
        assert times is not None
        self.take_units()
        alarms = super().update(values, times, names)
        self.note(values, times, names, alarms)
        return alarms

    def note(self, values: Values, times: Sequence[int], names: Names, alarms: list[Alarm]) -> None:
        """Put rows that the monitor has taken in its own journal."""
        self._blocks.append((values, list(times), None if names == self.names else names or ()))
        self.names, self.form, self._last_row = names, None, (values.shape[1], values.dtype)
        self._alarms += alarms
        self.unsaved_bytes += values.nbytes

    def repeat(self, values: Values, times: Sequence[int] | Ints) -> list[Alarm]:
        """Take rows from a journal, with the names of the last."""
        alarms = self.monitor.update(values, times, self.names)
        if len(times):
            self.time, self._last_row = int(times[-1]), (values.shape[-1], values.dtype)
        return alarms

    def accept(self, ending: Ending) -> list[Alarm]:
        self.take_units()
        alarms, self.form = self.monitor.accept(ending), None
        self._accepts.append(self.monitor.rows)
        self._alarms += alarms
        return alarms

    def relabel(self, labels: dict[str, str]) -> None:
        if labels != self.labels:
            self.labels = self._new_labels = labels
            self.form = None

    def reconfigure(self, config: MonitorConfig) -> bool:
        if config is self.monitor.config or config == self.monitor.config:
            return False
        if self._blocks or self._accepts:  # An entry's settings apply before all else in it.
            self._close_entry()
        self._new_config = config_to_store(config)
        return self.apply_config(config)

    def apply_config(self, config: MonitorConfig) -> bool:
        """Even the present ones: a journal has those if others came and went between two rows."""
        self.form = self._last_row = None
        return self.monitor.reconfigure(config)

    def form_of(self, width: int, dtype: np.dtype[Any]) -> Form:
        return _form(self.monitor.config.mode, width, dtype, self.names is not None)

    @property
    def nbytes(self) -> int:
        return self.monitor.nbytes + (self.intake.assembler.nbytes if self.intake else 0)

    @property
    def snapshot_bytes(self) -> int:
        """About what its next snapshot takes."""
        return self._snapshot_bytes or self.nbytes

    def save(self, *, whole: bool) -> list[Record]:
        """The records for all that is unsaved: a snapshot if `whole`, else an entry of the journal."""
        if whole or self.ledger.torn:
            self.mark = self.offset if self.offset >= 0 and not self.intake else None
            snapshot = self._snapshot()
            self._note_size(len(snapshot))
            records = self.ledger.write_snapshot(snapshot)
            if self.mark is not None:  # Its rows will be shared, and would seldom write over these.
                records += self.ledger.delete_journal()
        else:
            records = self.ledger.write_snapshot(self._opening) if self._opening else []
            for entry in (*self._closed, self._journal()):
                records += self.ledger.write_journal(entry)
        self._opening, self._closed = None, []
        self.start_entry()
        return records

    def take_units(self) -> None:
        if self.intake:
            self.monitor.units = self.intake.assembler.units

    def start_entry(self) -> None:
        self._blocks, self._alarms, self._accepts = [], [], []
        self.alarms_changed = False
        self._new_labels = self._new_config = None
        self.unsaved_bytes = 0
        may_share = self.mark is not None and not (self.intake or self.ledger.torn or self.awaits_a_window)
        self.form = self.form_of(*self._last_row) if may_share and self._last_row else None

    def _close_entry(self) -> None:
        unsaved = self.unsaved_bytes
        self._closed.append(self._journal())
        self.start_entry()
        self.unsaved_bytes = unsaved

    def _note_size(self, size: int) -> None:
        """A monitor in training is still growing, so its snapshot says nothing of the next one's size."""
        self._snapshot_bytes = 0 if self.monitor.phase == "training" else size

    def _snapshot(self) -> bytes:
        fields = self.monitor.snapshot(packed=True)
        names = [name for name, value in fields.items() if isinstance(value, np.ndarray)]
        arrays = {name: Array.of(fields.pop(name)) for name in names}
        entry = Snapshot(self.offset, self.seen, self.names, self.labels, fields, arrays, mark=self.mark)
        entry.assembly = self.intake.save(whole=True) if self.intake else None
        entry.log, entry.time = self.alarms if self.alarms.recent or self.alarms.open else None, self.time
        return entries.encode(entry)

    def _journal(self) -> bytes:
        blocks = [Block(Array.of(narrowed(values)), times, names) for values, times, names in self._blocks]
        first_row = self.monitor.rows - sum(len(block.times) for block in blocks)
        entry = Journal(self.offset, self.seen, first_row, blocks, self._new_labels, self._new_config)
        entry.assembly = self.intake.save(whole=False) if self.intake else None
        entry.alarms = msgspec.convert(self._alarms, list[Told], from_attributes=True) if self._alarms else []
        entry.accepts, entry.log = self._accepts, self.alarms if self.alarms_changed else None
        return entries.encode(entry)
