"""An incident's event as the forwarder reads it from the incidents topic."""

from datetime import datetime
from typing import Annotated, ClassVar, Literal

import msgspec

from shiftwatch.errors import InputError
from shiftwatch.routing.notice import Moved, Notice
from shiftwatch.settings import Settings

_MOST_STREAMS = 20


class _Event(msgspec.Struct):
    """It asks for less than the event's schema does, so that no page is lost for want of a detail."""

    id: Annotated[str, msgspec.Meta(min_length=1)]
    kind: Literal["opened", "updated", "resolved"]
    page: bool
    sequence: int = 0
    time: datetime | None = None
    start: datetime | None = None
    open_until: datetime | None = None
    summary: str = ""
    reason: str | None = None
    team: str = ""
    context_only: bool = False
    origin: str | None = None
    streams: list[str] = []
    stream_count: int = 0
    services: list[str] = []
    out_of: int | None = None
    labels: dict[str, str] = {}
    metrics: list[Moved] = []


class IncidentNotice(Notice, kw_only=True):
    """Its `stream` is the origin, or else the first. The event that resolves it is a `recovery`."""

    has_updates: ClassVar[bool] = True

    sequence: int
    page: bool
    team: str
    origin: str | None
    streams: list[str]
    """The first few."""
    stream_count: int
    services: list[str]
    out_of: int | None


def decode_incident(settings: Settings, value: bytes | None) -> IncidentNotice:
    try:
        event = msgspec.json.decode(value or b"", type=_Event)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"not an incident's event: {error}") from None
    is_over = event.kind == "resolved"
    return IncidentNotice(
        id=event.id,
        kind="recovery" if is_over else "change",
        resolves=event.id if is_over else None,
        stream=event.origin or next(iter(event.streams), ""),
        time=event.time,
        change_time=event.start,
        open_until=event.open_until,
        summary=event.summary,
        reason=event.reason,
        context_only=event.context_only,
        labels=event.labels,
        metrics=event.metrics,
        sequence=event.sequence,
        page=event.page and not _is_demoted(settings, event),
        team=event.team,
        origin=event.origin,
        streams=event.streams[:_MOST_STREAMS],
        stream_count=max(event.stream_count, len(event.streams)),
        services=event.services,
        out_of=event.out_of,
    )


def _is_demoted(settings: Settings, event: _Event) -> bool:
    """Whether patterns give all its streams a severity that keeps their alarms off the pager."""
    severities = (settings.for_stream(stream).labels.get("severity") for stream in event.streams)
    are_all_listed = len(event.streams) >= max(1, event.stream_count)
    return are_all_listed and all(severity and severity != "critical" for severity in severities)
