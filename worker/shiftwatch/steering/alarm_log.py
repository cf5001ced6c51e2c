"""What has been published of one stream: its alarms that await a recovery, and its last few."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import msgspec

from shiftwatch.detection import Alarm
from shiftwatch.detection.alarm import AlarmNature, Ending, Kind, Severity, alarm_id
from shiftwatch.detection.explanation import OpenChange
from shiftwatch.formats.steering import Announcement

_RECENT, _RECENT_CONTEXT = 5, 3
"""Alarms about context alone are kept apart, so that they never push out the others."""
_MOST_OPEN = 128
_WITHOUT_OPEN_UNTIL = timedelta(days=1)
"""For how long such an alarm can still be ended by hand. Its alert's hold is far shorter, as a rule."""
_WHY: dict[Ending, str] = {
    "recovered": "has recovered",
    "accepted": "was accepted as the new normal",
    "reset": "is closed, because the stream trains afresh",
    "expired": "is closed, because the stream fell silent and was dropped",
    "dropped": "is no longer followed",
}


class Recent(msgspec.Struct, array_like=True, gc=False):
    id: str
    kind: Kind
    time: datetime | None
    severity: Severity
    summary: str
    announced: str | None = None
    context_only: bool = False
    reason: str | None = None


class Open(msgspec.Struct, array_like=True, gc=False):
    """A change alarm that has had no recovery."""

    id: str
    severity: Severity
    nature: AlarmNature
    magnitude: float
    index: int
    time: datetime | None
    began: datetime | None
    metric: str
    """The one that moved most."""
    open_until: datetime | None = None
    worsens: str | None = None
    announced: str | None = None
    held_by: str | None = None
    """The id of the announcement whose end it waits for."""
    withheld: Alarm | None = None
    """A critical alarm that is held, whole, since it may have to be raised again."""
    repeats: bool = False
    """Whether it is such a second raising. The monitor knows only the first, which it `worsens`."""
    context_only: bool = False
    settles_at: int | None = None
    """For a change in a member's share of its service's load: the row before which it is accepted."""
    is_spike: bool = False
    """Its `nature` then says `shift`, since an older release would take `spike` for damage."""

    @classmethod
    def of(cls, alarm: Alarm) -> "Open":
        metric = alarm.metrics[0]["name"] if alarm.metrics else ""
        is_spike = alarm.nature == "spike"
        what = alarm.id, alarm.severity, "shift" if is_spike else alarm.nature, alarm.magnitude
        when = alarm.index, alarm.time, alarm.change_time
        course = alarm.open_until, alarm.worsens, alarm.announced
        return cls(*what, *when, metric, *course, context_only=alarm.context_only, is_spike=is_spike)

    @classmethod
    def of_change(cls, id: str, change: OpenChange) -> "Open":
        metric = change.metrics[0]["name"] if change.metrics else ""
        when = change.change_index, change.change_time, change.change_time
        what = id, change.severity or "warning", change.nature, 0.0
        return cls(*what, *when, metric, change.open_until, context_only=change.context_only)

    def hold(self, announcement: Announcement | None) -> None:
        self.held_by = announcement.id if announcement else None
        if announcement is None:
            self.withheld = None

    def has_lapsed(self, now: datetime) -> bool:
        until = self.open_until or (self.time and self.time + _WITHOUT_OPEN_UNTIL)
        return until is not None and now >= until

    def recovery(self, stream: str, ending: Ending, index: int, time: datetime | None) -> Alarm:
        """For a change that the monitor does not know, or no longer."""
        return Alarm(
            id=alarm_id(self.id, stream, "recovery", ""),
            kind="recovery",
            stream=stream,
            time=time,
            index=index,
            change_index=index,
            change_time=time,
            detectors={},
            magnitude=self.magnitude,
            severity=self.severity,
            metrics=[],
            summary=f"{stream}: the change{f' in {self.metric}' if self.metric else ''} {_WHY[ending]}.",
            resolves=self.id,
            nature="spike" if self.is_spike else self.nature,
            ending=ending,
            announced=self.announced,
            context_only=self.context_only,
        )


class AlarmLog(msgspec.Struct, array_like=True, gc=False):
    """Both lists have the oldest first."""

    open: list[Open] = []
    recent: list[Recent] = []

    @property
    def changes(self) -> list[Open]:
        """The newest alarm of each open change that is known to last."""
        superseded = {entry.worsens for entry in self.open}
        return [entry for entry in self.open if entry.id not in superseded and not entry.is_spike]

    def find(self, id: str | None) -> Open | None:
        return next((entry for entry in self.open if entry.id == id), None)

    def add_change(self, alarm: Alarm, announcement: Announcement | None) -> Alarm:
        """Returns it as it is to be published."""
        published = replace(alarm, announced=announcement.reason) if announcement else alarm
        entry = Open.of(published)
        entry.withheld = alarm if alarm.severity == "critical" else None
        entry.hold(announcement)
        self.open = [*self.open, entry][-_MOST_OPEN:]
        return self._note(published)

    def add_recovery(self, alarm: Alarm) -> Iterator[Alarm]:
        """Yields it as it is to be published, and a copy if its change was raised twice."""
        entry = self.find(alarm.resolves)
        repeats = [one for one in self.open if one.repeats and one.worsens == alarm.resolves]
        self.open = [one for one in self.open if one is not entry and one not in repeats]
        yield self._note(replace(alarm, announced=entry.announced) if entry else alarm)
        for one in repeats:
            id = alarm_id(one.id, alarm.stream, "recovery", "")
            yield self._note(replace(alarm, id=id, resolves=one.id))

    def raise_again(self, entry: Open, index: int, time: datetime | None) -> Alarm:
        """A withheld alarm, under a new id, for a change that has outlasted its announcement."""
        first = entry.withheld
        assert first is not None
        entry.hold(None)
        id = alarm_id(first.id, first.stream, "change", "")
        summary = f"{first.summary} It has outlasted its announcement ({entry.announced})."
        alarm = self.add_change(
            replace(first, id=id, index=index, time=time, worsens=first.id, summary=summary), None
        )
        self.open[-1].repeats = True
        return alarm

    def close(self, stream: str, ending: Ending, index: int, time: datetime | None) -> Iterator[Alarm]:
        """A recovery for each that is left. A monitor that is lost gives no `index` and `time`."""
        while self.open:
            entry = self.open[0]
            recovery = entry.recovery(stream, ending, max(index, entry.index), time or entry.time)
            yield from self.add_recovery(recovery)

    def forget_lapsed(self, now: datetime) -> bool:
        """Returns whether there were any."""
        before, self.open = len(self.open), [entry for entry in self.open if not entry.has_lapsed(now)]
        return len(self.open) < before

    def _note(self, alarm: Alarm) -> Alarm:
        what = alarm.id, alarm.kind, alarm.time, alarm.severity, alarm.summary
        self.recent = [*self.recent, Recent(*what, alarm.announced, alarm.context_only, alarm.reason)]
        alike = [one for one in self.recent if one.context_only == alarm.context_only]
        if len(alike) > (_RECENT_CONTEXT if alarm.context_only else _RECENT):
            self.recent.remove(alike[0])
        return alarm
