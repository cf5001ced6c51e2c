"""Notices critical alarms that the workers make no incident of. A route for incidents would miss those."""

import math
from threading import Lock

from shiftwatch.routing.incident_alert import as_incident
from shiftwatch.routing.notice import Record, epoch_seconds

_PATIENCE = 120.0
"""Seconds from reading an alarm until its incident is overdue. It outlasts a rebalance of the workers."""
_OLD, _BACKLOG_PATIENCE = 240.0, 780.0
"""The workers hold an alarm from a backlog for up to ten minutes, so one that is so old gets this long."""
_SKEW = 5.0
"""Seconds by which the clock of the worker that publishes an event may be behind that of the alarm's."""
_MOST_KEPT = 10_000

_Key = tuple[str, str | None]
"""A team and a stream. None stands for all the team's streams."""


class Coverage:
    """An alarm is covered by an event that is no older, and names its stream or too many to keep.

    It has no clock of its own.
    """

    def __init__(self, hold: float, stale_after: float) -> None:
        self._hold, self._stale_after, self._lock = hold, stale_after, Lock()
        self._last_events: dict[_Key, float] = {}
        """The oldest comes first."""
        self._waiting: dict[_Key, tuple[float, Record]] = {}
        """The first alarm of each stream that is not covered, and when it is overdue."""

    def note_alarm(self, record: Record, now: float) -> None:
        notice = record.notice
        team, age = (
            notice.labels.get("team", ""),
            record.published - epoch_seconds(notice.time, record.published),
        )
        if notice.severity != "critical" or age > self._stale_after:
            return
        with self._lock:
            last = max(self._last_events.get((team, stream), -math.inf) for stream in (notice.stream, None))
            if last < record.published - _SKEW and len(self._waiting) < _MOST_KEPT:
                due = now + (_BACKLOG_PATIENCE if age > _OLD else _PATIENCE)
                self._waiting.setdefault((team, notice.stream), (due, record))

    def note_event(self, record: Record) -> None:
        incident = as_incident(record)
        if incident.kind == "recovery":
            return
        is_whole = len(incident.streams) >= incident.stream_count
        keys: list[_Key] = [
            (incident.team, stream)
            for stream in ([*incident.streams, *incident.services] if is_whole else [None])
        ]
        with self._lock:
            for key in keys:
                self._last_events[key] = max(record.published, self._last_events.pop(key, 0.0))
            while len(self._last_events) > _MOST_KEPT:
                del self._last_events[next(iter(self._last_events))]
            for key in keys if is_whole else [key for key in self._waiting if key[0] == incident.team]:
                if key in self._waiting and record.published >= self._waiting[key][1].published - _SKEW:
                    del self._waiting[key]

    def overdue(self, now: float) -> list[Record]:
        """The alarms that have waited too long, each for one hold."""
        with self._lock:
            self._waiting = {key: one for key, one in self._waiting.items() if now < one[0] + self._hold}
            return [record for due, record in self._waiting.values() if now > due]
