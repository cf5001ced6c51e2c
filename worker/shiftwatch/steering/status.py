"""Where one stream stands, for the person who asks why it has alarmed or has not."""

from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Literal

import msgspec

from shiftwatch.detection.alarm import Crossing, Kind, Severity, to_datetime
from shiftwatch.detection.explanation import OpenChange, Reading
from shiftwatch.formats.agents.digest import without_instance
from shiftwatch.formats.patterns import matching
from shiftwatch.formats.steering import Announcement, Mute
from shiftwatch.meaning.names import family, matches
from shiftwatch.steering.watch import Watch

NEAREST, MOST_METRICS, MOST_STREAMS = 5, 20, 20
"""Each metric that is explained takes some twenty trial runs of its stream's detector."""
_SILENT_STEPS = 10

Cause = Literal["settings", "digest"]
"""`include` or `exclude` leaves a metric out; or an agent sends it, and it is not among those watched."""


class Published(msgspec.Struct):
    id: str
    kind: Kind
    time: datetime | None
    severity: Severity
    summary: str
    announced: str | None
    context_only: bool
    reason: str | None


class Window(msgspec.Struct):
    id: str
    streams: str
    start: datetime | None = msgspec.field(name="from")
    until: datetime | None
    reason: str
    accept: bool


class Muting(msgspec.Struct):
    id: str
    streams: str
    metrics: str
    until: datetime | None
    reason: str
    matched: int
    """How many of the stream's metrics it covers."""


class ServiceStatus(msgspec.Struct, kw_only=True):
    """What a service has besides a stream's status."""

    members: int
    """In its last row."""
    step_seconds: int
    is_silent: bool
    compared: list[str]
    """The metrics in which its members have been alike, and so are compared."""
    outliers: list[str]
    """The summaries of the alarms on members that are unlike their peers."""


class Status(msgspec.Struct, kw_only=True):
    stream: str
    mode: str
    phase: str
    rows: int
    time: datetime | None
    """That of the last row."""
    silent_seconds: float | None = None
    """For how long no row has come, if that makes it silent. A replay leaves it out."""
    training_progress: float
    watched: int
    """How many metrics are."""
    detectors: dict[str, Crossing]
    open_changes: list[OpenChange]
    announced: dict[str, str]
    """By an open change's last id, the reason for which it does not page."""
    last_alarms: list[Published]
    announcements: list[Window]
    mutes: list[Muting]
    nearest: list[Reading]
    """Empty if metrics were asked for."""
    metrics: list[Reading]
    """Those that were asked for."""
    ignored: dict[str, Cause]
    """Why, for those of `metrics` that are."""
    more_metrics: int
    """Those that matched too, past `MOST_METRICS`."""
    unmatched: list[str]
    units: dict[str, str]
    """As an agent has declared them, for the metrics above."""
    service: ServiceStatus | None = None


def is_silent(idle: float, cadence: float | None, silent_after: float) -> bool:
    """All are in seconds."""
    return idle > silence_limit(cadence, silent_after)


def silence_limit(cadence: float | None, silent_after: float) -> float:
    return max(silent_after, _SILENT_STEPS * (cadence or 0))


def status_of(
    watch: Watch,
    announcements: Iterable[Announcement],
    patterns: Sequence[str] = (),
    *,
    mutes: Iterable[Mute] = (),
    given: Collection[str] = (),
    sent: Collection[str] = (),
    nearest: int = NEAREST,
    now: int | None = None,
) -> Status:
    """`given` names the last row's metrics, and `sent` the agent's series that it was made from.

    An announcement or a mute is in force if it covers the last row, or else the time `now`.
    """
    monitor = watch.monitor
    causes: dict[str, Cause] = {
        **dict.fromkeys(map(without_instance, sent), "digest"),
        **dict.fromkeys(given, "settings"),
    }
    known = dict.fromkeys([*monitor.names, *causes])
    found = {pattern: _find(pattern, known) for pattern in patterns}
    asked = list(dict.fromkeys(name for names in found.values() for name in names))
    metrics = monitor.explain(asked[:MOST_METRICS]).metrics if asked else []
    can_rank = monitor.phase != "training" and monitor.config.mode == "adaptive"
    changes, thresholds = monitor.open_changes, monitor.thresholds
    ranked = _rank(monitor.readings, changes) if can_rank and nearest and not patterns else []
    closest = monitor.explain(ranked[:nearest]).metrics if ranked else []
    shown = {family(reading.name) for reading in metrics + closest}
    shown |= {family(metric["name"]) for change in changes for metric in change.metrics}
    moments = [time for time in (watch.time, now) if time is not None]
    return Status(
        stream=watch.name,
        mode=monitor.config.mode,
        phase=monitor.phase,
        rows=monitor.rows,
        time=None if watch.time is None else to_datetime(watch.time),
        training_progress=monitor.training_progress,
        watched=len(monitor.names),
        detectors={
            name: Crossing(statistic=statistic, threshold=thresholds[name])
            for name, statistic in monitor.statistics.items()
        },
        open_changes=changes,
        announced={
            change.ids[-1]: entry.announced
            for change in changes
            for entry in watch.alarms.changes
            if entry.announced and entry.id in change.ids[-1:]
        },
        last_alarms=msgspec.convert(watch.alarms.recent, list[Published], from_attributes=True),
        announcements=[
            Window(one.id, one.subject, to_datetime(one.start), to_datetime(one.end), one.reason, one.accept)
            for one in announcements
            if one.is_about(watch.name) and any(map(one.holds_at, moments))
        ],
        mutes=[
            _muting(one, monitor.names)
            for one in mutes
            if one.is_about(watch.name) and (not moments or any(map(one.holds_at, moments)))
        ],
        nearest=closest,
        metrics=metrics,
        ignored={one.name: causes[one.name] for one in metrics if one.read_as == "ignored"},
        more_metrics=len(asked) - len(metrics),
        unmatched=[pattern for pattern, names in found.items() if not names],
        units={name: unit for name, unit in monitor.units.items() if name in shown},
    )


def _rank(readings: list[Reading], changes: list[OpenChange]) -> list[str]:
    """By nearness to an alarm, but those that can page come first, and of them those in no open change."""
    alarmed = {metric["name"] for change in changes for metric in change.metrics}

    def place(one: Reading) -> tuple[bool, bool, float]:
        role, page = (one.meaning.role, one.meaning.page) if one.meaning else (None, "auto")
        return page == "never" or (role, page) == ("context", "auto"), one.name in alarmed, -one.nearness

    return [one.name for one in sorted(readings, key=place)]


def _muting(mute: Mute, names: Collection[str]) -> Muting:
    until = None if mute.end is None else to_datetime(mute.end)
    matched = sum(matches(name, mute.metrics) for name in names)
    return Muting(mute.id, mute.streams, mute.metrics, until, mute.reason, matched)


def _find(pattern: str, names: Collection[str]) -> list[str]:
    """A summary drops labels from a name, so one that has only some of a metric's labels finds it too."""
    if found := matching(pattern, names):
        return found
    base, wanted = family(pattern), _labels(pattern)
    return [name for name in names if family(name) == base and wanted <= _labels(name)]


def _labels(name: str) -> set[str]:
    return set(name.partition("{")[2].removesuffix("}").split(",")) - {""}
