"""What a monitor reports."""

import hashlib
import json
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal, NotRequired, TypedDict

import numpy as np

from shiftwatch.detection.arrays import NO_TIME, Rows
from shiftwatch.meaning.model import Role, Verdict

Kind = Literal["change", "recovery"]
Severity = Literal["warning", "critical"]
Nature = Literal["shift", "drift", "calendar", "missed", "spread", "stuck", "absent", "spike"]
"""A step in the mean; a leak or a drain; a level that is wrong for the hour; a usual peak or dip that has not
come; a wider spread; a value that has frozen; a metric that has vanished; an excursion that is over, or
not yet known to last."""
AlarmNature = Literal[Nature, "outlier"]
"""The last is for a member of a service that is unlike its peers. No monitor raises it."""
Ending = Literal["recovered", "accepted", "reset", "expired", "dropped"]
"""Why a change is over: its metrics are well again; someone took it for the new normal; its stream was
reset, or silent for too long; or it can no longer be followed, as when a counter proves to be a gauge."""
ABOUT_LEVELS = ("shift", "drift", "calendar")
ADOPTED = "id:"
"""With an id after it, this stands for the fingerprint of a change that another release published."""
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Crossing(TypedDict):
    statistic: float
    threshold: float


class Band(TypedDict):
    low: float
    high: float


class MetricShift(TypedDict):
    """A metric's mean on each side of the change, in the user's units, and the z-score of the difference."""

    name: str
    before: float
    after: float
    z: float
    rate: NotRequired[Literal["second", "row"]]
    """For a counter: its levels are its rise in one of these."""
    expected: NotRequired[Band]
    """For a metric with a daily or weekly pattern: where it usually is at this hour."""
    swing: NotRequired[Band]
    """In a change of spread: its lowest and highest value since the change, unless those are lone spikes."""
    unit: NotRequired[str]
    """Where it is known: a code such as `By`, `ms`, `ratio` or `By/s`."""
    role: NotRequired[Role]
    """Where it is known."""
    verdict: NotRequired[Verdict]
    """In a change, if anything is known of the stream's metrics: what this move amounts to."""


class Interval(TypedDict):
    """The first row after a change is among these, 95 times in 100. Times need a steady pace."""

    earliest_index: int
    latest_index: int
    earliest_time: datetime | None
    latest_time: datetime | None


class Source(TypedDict):
    topic: str
    partition: int
    offset: int


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """One change in one stream.

    `index` and `time` are those of the row that raised it; `change_index` and `change_time` date the first
    row after the change. `magnitude` is the largest shift of a metric, in that metric's standard deviations.
    """

    schema_version: int = 1
    id: str
    kind: Kind
    stream: str
    time: datetime | None
    index: int
    change_index: int
    change_time: datetime | None
    detectors: dict[str, Crossing]
    magnitude: float
    severity: Severity
    labels: dict[str, str] = field(default_factory=dict)
    metrics: list[MetricShift]
    summary: str
    source: Source | None = None
    resolves: str | None = None
    nature: AlarmNature = "shift"
    worsens: str | None = None
    """For a warning that has become critical, or a spike that has lasted, the earlier alarm's id."""
    change_interval: Interval | None = None
    """For a change that is a step. A slow one has no first row to find."""
    open_until: datetime | None = None
    """For a change that awaits a recovery: when it will count as the new normal if none has come."""
    ending: Ending | None = None
    """For a recovery."""
    announced: str | None = None
    """The reason given for the deploy or maintenance during which it came. Such an alarm should not page."""
    context_only: bool = False
    """Whether no key metric got worse: all that moved is context, good news, a trifle, or muted."""
    reason: str | None = None
    """For a change: a sentence that says why it is critical, or is not."""
    follows_spike: bool = False
    """Whether what it `worsens` is a spike, so that it is the first word of a lasting change."""
    rarity: float | None = None
    """For a change in adaptive mode: about the highest `arl` at which it would still have been raised."""


def fingerprint(index: int, time: int, row: Rows, earlier: int = 0) -> str:
    """Stands for a change by its row, and the `earlier` ones there. Its values differ after a reset."""
    values = np.where(np.isfinite(row), row, np.nan).astype("<f8")
    return _digest(
        json.dumps([index, time, earlier] if earlier else [index, time]).encode() + values.tobytes()
    )


def alarm_id(origin: str, stream: str, kind: Kind, change: str) -> str:
    """The same for the same input. `change` is a change's fingerprint, also for the recovery that ends it."""
    if kind == "change" and change.startswith(ADOPTED):
        return change.removeprefix(ADOPTED)
    return _digest(json.dumps([origin, stream, kind, change]).encode())


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=16).hexdigest()


def to_datetime(nanoseconds: int) -> datetime | None:
    return None if nanoseconds == NO_TIME else EPOCH + timedelta(microseconds=nanoseconds // 1000)
