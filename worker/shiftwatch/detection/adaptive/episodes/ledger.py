"""The life of an alarm: a change opens, may get worse, and recovers when its metrics are well again."""

import math
from collections.abc import Iterator

import numpy as np

from shiftwatch.detection.adaptive import relearning, tuning
from shiftwatch.detection.adaptive.calibration import habits
from shiftwatch.detection.adaptive.clean import window
from shiftwatch.detection.adaptive.episodes import members, readings
from shiftwatch.detection.adaptive.episodes.announcing import (
    Event,
    announce,
    close,
    recover,
    remainder,
    remeasure,
)
from shiftwatch.detection.adaptive.episodes.attention import NEVER
from shiftwatch.detection.adaptive.episodes.change import Change
from shiftwatch.detection.adaptive.episodes.diagnosis import Shift, diagnose, onset_interval
from shiftwatch.detection.adaptive.episodes.evidence import Evidence
from shiftwatch.detection.adaptive.episodes.members import Members
from shiftwatch.detection.adaptive.episodes.review import PROGRESS, REVIEW_ROWS, Cases
from shiftwatch.detection.adaptive.episodes.severity import Assessment
from shiftwatch.detection.adaptive.episodes.triage import triage
from shiftwatch.detection.adaptive.signals import SIGNALS, scan
from shiftwatch.detection.arrays import Flags, Floats, Ints
from shiftwatch.detection.config import MonitorConfig

MOST_OPEN = 32
_REASSESS_SECONDS = 1800
NO_CASES = Cases(np.zeros(0, PROGRESS), np.zeros(0, members.MEMBER))


class Ledger:
    """A stream's open changes, oldest first. Between calls the kernel follows them, in `cases`."""

    __slots__ = ("_changes", "_dropped", "cases")

    def __init__(self, changes: list[Change]) -> None:
        self._changes = changes
        self._dropped: list[Change] = []
        self._pack()

    def __reduce__(self) -> tuple[type["Ledger"], tuple[list[Change]]]:
        return Ledger, (self.changes,)

    @property
    def changes(self) -> list[Change]:
        for change, rows in zip(self._changes, self.cases.progress["well_rows"].tolist(), strict=True):
            change.well_rows = rows
        return self._changes

    def attend(self, evidence: Evidence, config: MonitorConfig) -> list[Event]:
        """Deal with the newest row's crossings, and with what the kernel's review has found."""
        self._changes = self.changes
        self._take_crossings(evidence, config)
        events = [event for change in list(self._changes) for event in self._follow(evidence, change, config)]
        for change in self._changes:
            if change.may_worsen:  # Not by a metric that a later or a large change speaks for.
                spoken_for = self.metrics(evidence.state.width, change.row, large=True, but=change)
                unknown = [evidence.meanings[j].role is None for j in change.members["metric"].tolist()]
                members.never_critical(change.members, spoken_for[change.members["metric"]] & unknown)
            if change.notices:
                Assessment.of(evidence, change).prepare_review()
        self._pack()
        wakings = (_waking(evidence, change) for change in self._changes)
        evidence.state.attention.wake_at[0] = min(wakings, default=NEVER)
        return events

    def accept(self, evidence: Evidence) -> list[Event]:
        """End every change where its metrics now are."""
        events = [event for change in self.changes for event in close(evidence, change)]
        for change in self._changes:
            _take_for_normal(evidence, change)
        self._changes = []
        self._pack()
        evidence.state.attention.wake_at[0] = NEVER
        return events

    def take_dropped(self) -> list[Event]:
        """The ends of the alarms whose changes can no longer be followed, lest their alerts go on firing."""
        dropped, self._dropped = self._dropped, []
        return [
            Event(change, notice, change.members[:0], np.zeros(0), True)
            for change in dropped
            for notice in change.notices
            if notice.fingerprint
        ]

    def metrics(
        self, width: int, since: float = -np.inf, *, large: bool = False, but: Change | None = None
    ) -> Flags:
        """The clear members of the changes that began after that row, and if asked, of all large ones."""
        found = np.zeros(width, bool)
        for change in self._changes:
            if change is not but and (change.row > since or (large and change.large)):
                found[change.metrics] = True
        return found

    def renumber(self, kept: Ints, width: int) -> None:
        """Of so many metrics, only those at these positions stay."""
        numbers = np.full(width, -1)
        numbers[kept] = np.arange(len(kept))
        for change in self.changes:
            change.members["metric"] = numbers[change.members["metric"]]
            change.members = change.members[change.members["metric"] >= 0]
        self._drop_the_empty()

    def restate(self, metrics: Ints, rates: Floats) -> None:
        """These metrics' parts in open changes are now rises from 0 to those rates. At 0 they have none."""
        for change in self.changes:
            change.members = members.as_rates(change.members, metrics, rates)
        self._drop_the_empty()

    def hand_over(self, retired: Ints, heirs: Ints) -> None:
        """The heirs take the retired metrics' places. An absence is then over; any other fault is theirs."""
        for change in self.changes:
            _, here, there = np.intersect1d(change.members["metric"], retired, return_indices=True)
            change.members["metric"][here] = heirs[there]
            if change.nature == "absent":
                change.members["abnormal"][here] = False
            change.members = change.members[
                np.sort(np.unique(change.members["metric"], return_index=True)[1])
            ]
        self._pack()

    def _drop_the_empty(self) -> None:
        """Nothing can show that a change with no members is over."""
        self._dropped += [change for change in self._changes if not len(change.members)]
        self._changes = [change for change in self._changes if len(change.members)]
        self._pack()

    def _take_crossings(self, evidence: Evidence, config: MonitorConfig) -> None:
        state, starts = evidence.state, []
        signals = np.flatnonzero(evidence.crossed.any(axis=1)).tolist()
        for signal in [*signals, None] if evidence.pooled_crossed.any() else signals:
            shift = diagnose(evidence, signal)
            if (found := triage(evidence, shift, self._changes)) is not None:
                self._open(evidence, shift, found, config)
            if shift.nature == "shift" and (signal is None or not SIGNALS[signal].lasting):
                # The step may be later than it seems, and one old row left in would be a second step.
                starts.append(min(shift.row + shift.rows_after // 2, evidence.now - 1))
                window.expect(state.window, shift.moved, shift.after[shift.moved])
        if starts:
            scan.restart(state.scan, starts[-1])
        state.attention.muted[evidence.crossed] = True
        state.attention.pooled_muted[evidence.pooled_crossed] = True

    def _open(self, evidence: Evidence, shift: Shift, found: Members, config: MonitorConfig) -> None:
        state, faulty = evidence.state, self.metrics(evidence.state.width)
        change = Change.beginning_at(
            state.window,
            shift.row,
            nature=shift.nature,
            interval=onset_interval(evidence, shift),
            rows_before=shift.rows_before,
            rows_after=shift.rows_after,
            detectors=readings.crossings(state, evidence.plan, config),
            tame=not evidence.wild and not (found["abnormal"] & faulty[found["metric"]]).any(),
            budgeted=state.width <= tuning.WIDE or not evidence.plain[found["metric"]].any(),
            rarity=evidence.rarity,
            members=found,
        )
        if shift.signalled and evidence.wild and state.width > tuning.WIDE:
            change.hold, change.patience = tuning.WIDE_HOLD, tuning.WIDE_PATIENCE
        # A mild fault that keeps coming back is one incident, unless it comes back to stay.
        recovered = (state.habits.spell >= 0) & ~faulty
        if len(change.metrics) and recovered[change.metrics].all():
            change.patience = max(change.patience, evidence.now - shift.row + evidence.pace.recovery)
        for other in self._changes:
            if other.patience and not other.notices:  # It would tell of this fault a second time.
                other.members = other.members[~np.isin(other.members["metric"], change.metrics)]
        self._changes = [other for other in self._changes if len(other.members)]
        if len(self._changes) == MOST_OPEN:
            self._dropped.append(min(self._changes, key=_importance))
            self._changes.remove(self._dropped[-1])
        self._changes.append(change)

    def _follow(self, evidence: Evidence, change: Change, config: MonitorConfig) -> Iterator[Event]:
        if change.well_rows >= evidence.pace.recovery and self._is_in_another_fault(change):
            change.well_rows = 0
        if change.well_rows >= evidence.pace.recovery:
            self._changes.remove(change)
            # The way back may be too gentle for a crossing yet, and must not become one.
            scan.restart(evidence.state.scan, evidence.now - int(change.well_rows) + REVIEW_ROWS)
            if change.critical:
                habits.forget_spell(evidence.state.habits, Assessment.of(evidence, change).no_habit)
            yield from recover(evidence, change)
            if rest := remainder(evidence, change):
                self._changes.append(rest)
        elif evidence.now >= change.expiry(evidence.pace):
            self._changes.remove(change)
            _take_for_normal(evidence, change)
        elif change.undecided or evidence.state.taken % REVIEW_ROWS == 0:
            remeasure(evidence, change)
            yield from announce(evidence, change, config, self._spoken_for(evidence, change))

    def _spoken_for(self, evidence: Evidence, change: Change) -> Flags:
        found = np.zeros(evidence.state.width, bool)
        for other in self._changes:
            is_later = other.row > change.row
            if (other.critical and (is_later or change.notices)) or (other.undecided and is_later):
                found[other.metrics] = True
        return found

    def _is_in_another_fault(self, change: Change) -> bool:
        later = (
            other
            for other in self._changes
            if other.row > change.row and other.notices and not other.well_rows
        )
        awaited = change.members["metric"][~change.members["incidental"]]
        return any(np.isin(awaited, other.metrics).any() for other in later)

    def _pack(self) -> None:
        """From here on each change's members are a view of those that the kernel works on."""
        if not self._changes:
            self.cases = NO_CASES
            return
        everyone = np.concatenate([change.members for change in self._changes])
        ends = np.cumsum([len(change.members) for change in self._changes])
        for change, found in zip(self._changes, np.split(everyone, ends[:-1]), strict=True):
            change.members = found
        self.cases = Cases(np.array([change.progress() for change in self._changes], PROGRESS), everyone)


def _importance(change: Change) -> tuple[bool, bool, bool]:
    return bool(change.notices), change.critical, not all(notice.context_only for notice in change.notices)


def _take_for_normal(evidence: Evidence, change: Change) -> None:
    relearning.accept(evidence.state, evidence.plan, change.members["metric"][change.members["abnormal"]])


def _waking(evidence: Evidence, change: Change) -> int:
    """The count of rows at which a change must be looked at again, whatever the kernel finds."""
    taken = evidence.state.taken
    if change.undecided:
        return taken + 1
    # A fresh one is measured again, and one that has not been told of may yet grow into one that is.
    if not change.notices or taken - change.row < evidence.plan.settling + REVIEW_ROWS:
        return (taken // REVIEW_ROWS + 1) * REVIEW_ROWS
    if change.may_worsen and evidence.meanings.has_key_metrics and evidence.pace.cadence:
        # What is harm moves with the calendar, and with a limit that another series gives.
        rows = REVIEW_ROWS * math.ceil(_REASSESS_SECONDS / evidence.pace.cadence / REVIEW_ROWS)
        return min((taken // rows + 1) * rows, change.expiry(evidence.pace) + 1)
    return change.expiry(evidence.pace) + 1
