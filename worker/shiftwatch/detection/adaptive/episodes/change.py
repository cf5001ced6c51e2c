"""One open change, and the alarms that have told of it."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from shiftwatch.detection.adaptive.clean import window
from shiftwatch.detection.adaptive.episodes.members import MEMBER, Members, weigh
from shiftwatch.detection.adaptive.pace import Pace
from shiftwatch.detection.alarm import Crossing, Nature, Severity
from shiftwatch.detection.arrays import Ints
from shiftwatch.detection.engine import Mark


@dataclass(kw_only=True)
class Notice:
    """A change alarm that awaits its recovery."""

    fingerprint: str
    """Empty if it needs no recovery, as when another release has already told of that."""
    severity: Severity
    magnitude: float
    detectors: dict[str, Crossing]
    large: bool = False
    """Whether its size alone would have made it critical."""
    context_only: bool = False
    reason: str | None = None
    is_spike: bool = False
    """Whether it was told of before the change was known to last."""


@dataclass(kw_only=True, eq=False)
class Story:
    """All of a change but its members."""

    nature: Nature
    row: int
    """The first row after it."""
    index: int
    time: int
    """That row's place in the stream, and its time."""
    interval: tuple[Mark, Mark] | None = None
    """The earliest and the latest row at which it may have begun, if it is a step."""
    last_row: int
    """Where its latest step began, the way back included."""
    rows_before: int
    rows_after: int
    """Its members' levels are means of so many rows."""
    detectors: dict[str, Crossing]
    notices: list[Notice] = field(default_factory=list)
    """None while it may be only a burst, or while the settings keep it quiet. A second says it got worse."""
    undecided: bool = True
    """Whether it is large, and has yet to show whether it lasts."""
    tame: bool = False
    """Whether the stream was. Its metrics do not wander, so they must come back to where they were."""
    rarity: float = 0
    """See `Alarm.rarity`. 0 if an older release opened it."""
    budgeted: bool = True
    """Whether its alarms count against the stream's budget. A wide stream always has some plain fault."""
    hold: int = 0
    """Rows for which it must last to be critical, where that is more than usual."""
    patience: int = 0
    """Rows for which it must last to be told of, unless it is critical."""
    may_worsen: bool = False
    """Whether it was told of as a warning, and would be told of again if it became critical."""
    well_rows: float = 0
    """For how long its members have been well."""


@dataclass(kw_only=True, eq=False)
class Change(Story):
    members: Members = field(default_factory=lambda: np.zeros(0, MEMBER))

    @classmethod
    def beginning_at(cls, rows: window.Window, row: int, **facts: Any) -> Self:
        index, time = window.mark(rows, row)
        return cls(row=row, last_row=row, index=index, time=time, **facts)

    @property
    def critical(self) -> bool:
        return any(notice.severity == "critical" for notice in self.notices)

    @property
    def large(self) -> bool:
        """Whether it is too large to learn from, whatever it means."""
        return self.critical or any(notice.large for notice in self.notices)

    @property
    def metrics(self) -> Ints:
        """Those that show it by themselves."""
        metrics: Ints = self.members["metric"][self.members["clear"]]
        return metrics

    def expiry(self, pace: Pace) -> int:
        """The row at which it is the new normal: soon, for a mild change in wild metrics' usual range."""
        mild = self.nature == "shift" and not self.large and not self.members["abnormal"].any()
        return self.row + int(pace.longest_spell if mild and not self.tame else pace.open_rows)

    def progress(self) -> tuple[Any, ...]:
        """As the kernel follows it: see `review.PROGRESS`."""
        found = self.members
        awaited = found[~found["incidental"]]
        faint = self.nature == "shift" and len(awaited) > 0 and (self.tame or not awaited["abnormal"][0])
        weighed = weigh(awaited, self.rows_before, self.rows_after)
        natures = self.nature == "spread", self.nature in ("calendar", "missed"), self.nature == "missed"
        return self.row, len(found), faint, *weighed, self.may_worsen, *natures, self.well_rows
