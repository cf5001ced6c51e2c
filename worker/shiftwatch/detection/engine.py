"""What `Monitor` asks of a mode."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from shiftwatch.detection.alarm import Band, Crossing, Ending, Kind, MetricShift, Nature, Severity
from shiftwatch.detection.arrays import NO_TIME, Float32s, Ints, Rows
from shiftwatch.detection.config import MonitorConfig
from shiftwatch.detection.explanation import OpenChange, Reading
from shiftwatch.detection.rehearsal import Outlook
from shiftwatch.detection.snapshot import SnapshotReader
from shiftwatch.detection.sweep import Runs, Stop
from shiftwatch.detection.told import Told

Phase = Literal["training", "watching", "settling"]
ThresholdSource = Literal["theory", "learned"]
Mark = tuple[int, int]
"""A row's index in the stream, and its time."""


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The statistical half of an alarm. `row` counts within the batch, and `rows_ago` back from it."""

    row: int
    rows_ago: int
    change_time: int
    detectors: dict[str, Crossing]
    magnitude: float
    metrics: list[MetricShift]
    kind: Kind = "change"
    resolves: str | None = None
    """The fingerprint of the change that a recovery ends."""
    worsens: str | None = None
    """That of the warning that a critical change follows."""
    fingerprint: str | None = None
    """A change's own, where the engine has had to know it."""
    nature: Nature = "shift"
    severity: Severity | None = None
    """None leaves it to the magnitude."""
    cadence: float = 0.0
    """Seconds a row as of this row, or 0 if the times do not tell."""
    open_until: int = NO_TIME
    interval: tuple[Mark, Mark] | None = None
    """The earliest and the latest row at which a step may have begun."""
    ending: Ending = "recovered"
    onset: Mark | None = None
    """For a recovery, where its change began."""
    context_only: bool = False
    reason: str | None = None
    follows_spike: bool = False
    rarity: float | None = None


class Engine(Protocol):
    """One stream's detection in one mode. It is handed only input of a valid form."""

    clock: Ints
    """See `shiftwatch.detection.clock`. The engine ticks it, and counts irregularities in it."""
    address: int
    """By which `sweep` can give it more rows like its last, or 0."""
    units: Mapping[str, str]
    """See `Monitor.units`."""

    def update(
        self, rows: Rows, times: Ints, names: tuple[str, ...] | None, index: int, rates: Float32s
    ) -> list[Finding]:
        """Take one row or more, keeping no reference to them. Raise `InputError` before any change.

        `index` is the first row's position in the stream. Adaptive mode fills in `rates`, if it has rows.
        """

    @staticmethod
    def sweep(runs: Runs, rows: Rows, times: Ints, rates: Float32s) -> Iterator[tuple[int, Stop]]:
        """Give engines of this mode their runs. Yields each run that it left, to be resumed at once."""

    def resume(self, rows: Rows, times: Ints, index: int, stop: Stop, rates: Float32s) -> list[Finding]:
        """Finish, as `update` would have, a run that `sweep` has begun."""

    def accept(self, index: int) -> list[Finding]:
        """End the open changes after the row at `index`, and take their levels for normal."""

    def reconfigure(self, config: MonitorConfig) -> bool:
        """Adopt `config` and return False, or return True if only a new engine can serve it."""

    def snapshot(self, *, packed: bool) -> dict[str, Any]: ...

    def restore(self, stored: SnapshotReader) -> None:
        """Load a snapshot into an engine that has seen no rows."""

    def reconcile(self, unseen: list[Told], unheard: set[str], identify: Callable[[str], str]) -> set[str]:
        """Go on from published alarms that it has not raised, and return the ids of the changes now open.

        `unheard` are the ids of those that it raised instead. `identify` makes an id of a fingerprint.
        """

    def open_changes(self) -> list[OpenChange]:
        """With fingerprints for their ids."""

    def outlook(self) -> Outlook | None:
        """None while it trains."""

    def readings(self) -> list[Reading]:
        """Of every metric, but for its level and the moves that would alarm."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def phase(self) -> Phase: ...

    @property
    def training_progress(self) -> float: ...

    @property
    def threshold_source(self) -> ThresholdSource: ...

    @property
    def statistics(self) -> dict[str, float]: ...

    @property
    def thresholds(self) -> dict[str, float]: ...

    @property
    def expected(self) -> dict[str, Band]: ...

    @property
    def nbytes(self) -> int: ...
