"""What is published of an incident. schemas/incident.schema.json describes the message."""

from datetime import datetime
from typing import Literal

import msgspec

from shiftwatch.detection.alarm import Ending, Severity
from shiftwatch.meaning.model import Role

MOST_STREAMS, MOST_ALARM_IDS = 1000, 100
MAX_EVENT_BYTES = 900_000

Kind = Literal["opened", "updated", "resolved"]
IncidentEnding = Ending | Literal["lapsed"]
"""That of its last alarm; or `lapsed`, if its changes have lasted so long that they are the new normal."""


class MovedMetric(msgspec.Struct, kw_only=True, omit_defaults=True):
    """One metric that went one way. Its levels are those of the stream that is typical of the rest."""

    name: str
    direction: Literal["up", "down", "other"]
    """`other` is for a metric that froze, vanished or became erratic."""
    streams: int
    before: float
    after: float
    rate: str | None = None
    unit: str = ""
    role: Role | None = None


class IncidentEvent(msgspec.Struct, kw_only=True):
    """All that is known of an incident at one time, so that its newest event needs no other."""

    schema_version: int = 1
    id: str
    sequence: int
    """0 for `opened`, and one more in each later event."""
    kind: Kind
    time: datetime | None
    """The event time at which this became known. Times are None only for rows that have none."""
    start: datetime | None
    page: bool
    """True from the event at which someone should be woken."""
    paged_at: datetime | None = None
    reason: str
    """Why it pages, or does not."""
    summary: str
    team: str = ""
    severity: Severity
    """The gravest of its alarms'."""
    context_only: bool = False
    """Whether all its alarms are."""
    origin: str | None = None
    streams: list[str]
    stream_count: int
    services: list[str] = []
    """Those that have raised alarms as wholes, by their names as streams."""
    out_of: int | None = None
    """How many streams its service has, or else its team."""
    labels: dict[str, str] = {}
    """Those that all its streams share."""
    metrics: list[MovedMetric] = []
    alarm_ids: list[str] = []
    """Of the first few."""
    open_until: datetime | None = None
    """When it lapses, if it has not resolved."""
    ending: IncidentEnding | None = None


def encode_event(event: IncidentEvent) -> bytes:
    """If long names would pass the limit, the last streams are left out."""
    while len(data := msgspec.json.encode(event)) > MAX_EVENT_BYTES and len(event.streams) > 1:
        event = msgspec.structs.replace(event, streams=event.streams[: len(event.streams) * 3 // 4])
    return data
