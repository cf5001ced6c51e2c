"""The records of the fleet topic. schemas/state.md describes them."""

from collections.abc import Iterator
from typing import Annotated, ClassVar
from zlib import crc32

import msgspec

from shiftwatch.errors import StateError
from shiftwatch.formats.steering import Announcement, Mute
from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.incidents.population import Population
from shiftwatch.runtime.outbox import Outgoing
from shiftwatch.runtime.state import entries
from shiftwatch.runtime.state.entries import Entry, Offset

Seconds = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
"""An event time, since the epoch."""
_DIGEST_BYTES = 100_000


class FleetRecord(Entry):
    kind: ClassVar[str]
    version: ClassVar[int] = 1


class Digests(FleetRecord):
    kind = "digests"
    alarms: list[AlarmDigest]


class Progress(FleetRecord):
    """How far a partition that holds streams has got. All its alarms up to there come before this."""

    kind = "progress"
    topic: str
    partition: int
    offset: Offset
    streams: int
    """Those that are not silent."""
    time: Seconds | None
    """Each of them has had a row of this time, or a later one."""
    is_growing: bool = False
    """Whether it has met new streams since its last report."""
    summed: Offset = 0
    """It has handed over the partial sums of all its members' rows before this offset."""


class Populations(FleetRecord):
    """A partition's streams that are not silent, by team. It replaces the last of that partition."""

    kind = "populations"
    topic: str
    partition: int
    teams: dict[str, Population]


class Release(FleetRecord):
    """From the owner to itself: take the alarms that wait, up to this event time."""

    kind = "release"
    time: Seconds
    clock: Seconds | None
    """The fleet's event time. No incident lapses beyond it."""


class Sums(FleetRecord):
    """What a partition's members have sent since its last."""

    kind = "sums"
    topic: str
    partition: int
    offset: Offset
    """As `Progress.summed`; or 0, if more records follow."""
    partials: bytes


class Steered(FleetRecord):
    """What a partition has been told, which may be about a service. A list replaces its last."""

    kind = "steered"
    topic: str
    partition: int
    announcements: list[Announcement] | None = None
    mutes: list[Mute] | None = None
    accepts: list[str] | None = None


class Closing(FleetRecord):
    """From the owner to itself: take what is due of these services, each up to its event time."""

    kind = "closing"
    until: dict[str, Seconds]
    complete: bool = True
    """If not, it has given up waiting for a partition."""


class _Envelope(Entry):
    kind: str
    version: int
    body: msgspec.Raw


_KINDS: dict[str, type[FleetRecord]] = {
    one.kind: one for one in (Digests, Progress, Populations, Release, Sums, Steered, Closing)
}


def partition_of(team: str, partitions: int) -> int:
    return crc32(team.encode(errors="replace")) % partitions


def as_message(record: FleetRecord, topic: str, partition: int) -> Outgoing:
    value = entries.encode((record.kind, record.version, record))
    return Outgoing(topic, record.kind.encode(), value, [], partition)


def in_records(alarms: list[AlarmDigest]) -> Iterator[Digests]:
    start = size = 0
    for end, alarm in enumerate(alarms, 1):
        size += len(entries.encode(alarm))
        if size >= _DIGEST_BYTES or end == len(alarms):
            yield Digests(alarms[start:end])
            start, size = end, 0


def decode(value: bytes) -> FleetRecord | None:
    """None for a kind or a version of a later release. Raises `StateError`."""
    envelope = entries.decode(value, _Envelope)
    if (kind := _KINDS.get(envelope.kind)) is None or envelope.version > kind.version:
        return None
    record = entries.decode(bytes(envelope.body), kind)
    if isinstance(record, Digests) and not all(abs(alarm.time) <= 1e12 for alarm in record.alarms):
        raise StateError("an alarm's time is impossible")
    return record
