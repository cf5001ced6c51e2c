"""One open incident, as it is kept and stored. However many alarms it takes in, its size is bounded."""

import math
from bisect import insort

import msgspec
from msgspec.structs import replace

from shiftwatch.incidents.digest import AlarmDigest, Move, Whole
from shiftwatch.incidents.event import MOST_STREAMS
from shiftwatch.meaning.names import family

GRAVE = "grave "
"""Before a signature, it stands for those of the symptom's moves that are critical, or that fall to 0."""
WHOLE = "whole "
"""Before that, it stands for the moves of services, which have habits of their own."""
MOST_SYMPTOMS = 20
_MOST_SERVICES, _MOST_EXAMPLES = 100, 15
_ACCOUNTING = 5
"""So many members with alarms of their own account for their service's, as do a quarter of them."""
_MOST_FOLLOWED = 1000
"""Alarms whose recoveries are awaited: so many of the first, and a sample of as many among the rest."""


def signature(move: Move) -> str:
    """Moves that have the same one are the same symptom, on whichever stream, disk or route."""
    return f"{move.direction} {family(move.name)}"


class Symptom(msgspec.Struct, array_like=True):
    """One metric that has gone one way, on some of an incident's streams."""

    nature: str
    first_stream: str
    streams: int = 0
    critical: bool = False
    examples: list[Move] = []
    """The first few, or the first few that are critical."""
    of_service: bool = False
    """Whether a service shows it as a whole."""

    def has(self, name: str) -> bool:
        return any(move.name == name for move in self.examples)


class Member(msgspec.Struct, array_like=True, gc=False):
    """An alarm that has not ended."""

    weight: float
    critical: bool
    open_until: float


class Onset(msgspec.Struct, array_like=True, gc=False):
    """A stream's first change in an incident."""

    stream: str
    time: float
    strength: float
    """As an origin. It grows with the magnitude, and with what the alarm counts for."""


class Service(msgspec.Struct, array_like=True, gc=False):
    """One that has raised an alarm as a whole."""

    label: str
    labels: dict[str, str]
    members: Whole
    shown: list[str]


class Incident(msgspec.Struct, kw_only=True):
    """Times are epoch seconds. A later release may add fields that have defaults."""

    id: str
    start: float
    """The earliest of its alarms' onsets,"""
    latest_onset: float
    first_alarm: float
    last_alarm: float
    step: float
    """Seconds a row, in its fastest stream."""
    timed: bool = True
    labels: dict[str, str] = {}
    """Those that all its streams share."""
    services: dict[str, int] = {}
    """How many of its streams each has, by the label as `name=value`."""
    streams: dict[str, list[str]] = {}
    """The first thousand, each with the signatures that it has shown."""
    stream_count: int = 0
    wholes: dict[str, Service] = {}
    """By their names as streams. They are not among `streams`."""
    failing_services: set[str] = set()
    """Those in which a member's own alarm is critical."""
    symptoms: dict[str, Symptom] = {}
    alarm_ids: list[str] = []
    members: dict[str, Member] = {}
    sample: list[str] = []
    """The lowest ids of the alarms past the first thousand. Ids are hashes, so this is a fair sample."""
    followed: int = 0
    followed_weight: float = 0.0
    onsets: list[Onset] = []
    """Of the first few streams."""
    sizes: dict[str, float] = {}
    """By signature: see `rarity`."""
    harms: set[str] = set()
    """The roles in which users are harmed, and `always` for a metric that is set always to page."""
    lost: dict[str, float] = {}
    """By service, how many streams' worth of traffic it has lost. A stream without one is under ""."""
    critical: bool = False
    context_only: bool = True
    routine: bool = True
    origin: str | None = None
    paged_at: float | None = None
    harm: bool = False
    """Whether it is plain harm to users, or a setting says that it always pages."""
    reason: str = ""
    events: int = 0

    @property
    def is_over(self) -> bool:
        """A few warnings may have joined by chance, and must not keep it open."""
        if any(member.critical for member in self.members.values()):
            return False
        left = sum(member.weight for member in self.members.values())
        return (
            self.harm or not self.members or (self.followed_weight > 0 and 4 * left <= self.followed_weight)
        )

    @property
    def open_until(self) -> float:
        return max((member.open_until for member in self.members.values()), default=self.last_alarm)

    def is_marked_by(self, key: str) -> bool:
        """Whether that symptom is one of its main ones. One that a few of its streams have is chance."""
        symptom = self.symptoms.get(key)
        return symptom is not None and (
            symptom.critical or symptom.of_service or 2 * symptom.streams >= self.stream_count
        )

    def holds(self, alarm: AlarmDigest) -> bool:
        """Whether it has that alarm's stream: itself, or a member of it, or its service."""
        if alarm.stream in self.streams or alarm.stream in self.wholes:
            return True
        if alarm.whole:
            return alarm.service in self.services
        return any(one.label == alarm.service for one in self.wholes.values())

    def with_members(self) -> "Incident":
        """As it is told of: a service's alarm stands for all its members, unless some account for it."""
        told = self
        for one in self.wholes.values():
            own, count = self.services.get(one.label, 0), one.members.count
            if one.label in self.failing_services or own >= min(_ACCOUNTING, count / 4):
                continue
            names = dict.fromkeys([*told.streams, *one.members.names])
            shared = told.labels.items() & one.labels.items() if told.stream_count else one.labels.items()
            told = replace(
                told,
                streams={name: [] for name in list(names)[:MOST_STREAMS]},
                stream_count=told.stream_count - own + max(count, len(one.members.names)),
                services=told.services | {one.label: count},
                labels=dict(sorted(shared)),
                symptoms={
                    key: replace(symptom, streams=symptom.streams - min(own, symptom.streams) + count)
                    if key in one.shown
                    else symptom
                    for key, symptom in told.symptoms.items()
                },
            )
        return told

    def follow(self, alarm: AlarmDigest, weight: float) -> str | None:
        """Await an alarm's recovery. Returns the id of one that is no longer awaited, to make room."""
        self.members[alarm.id] = Member(weight, alarm.critical, alarm.open_until)
        self.followed += 1
        self.followed_weight += weight
        if self.followed <= _MOST_FOLLOWED:
            return None
        insort(self.sample, (" " if alarm.critical else "") + alarm.id)  # Critical ones sort first.
        if len(self.sample) <= _MOST_FOLLOWED:
            return None
        dropped = self.sample.pop().lstrip()
        if member := self.members.pop(dropped, None):
            self.followed_weight -= member.weight
        return dropped

    def add_stream(self, alarm: AlarmDigest) -> list[str]:
        """Returns the signatures that it has shown so far, to be added to."""
        if alarm.whole:
            return self._add_whole(alarm, alarm.whole)
        if alarm.critical and alarm.service and len(self.failing_services) < _MOST_SERVICES:
            self.failing_services.add(alarm.service)
        if alarm.stream in self.streams:
            return self.streams[alarm.stream]
        shared = self.labels if self.stream_count else alarm.labels
        self.labels = {name: value for name, value in shared.items() if alarm.labels.get(name) == value}
        is_listed, service = len(self.streams) < MOST_STREAMS, alarm.service
        if is_listed or not alarm.worsens:
            self.stream_count += 1
            if service and (service in self.services or len(self.services) < _MOST_SERVICES):
                self.services[service] = self.services.get(service, 0) + 1
        return self.streams.setdefault(alarm.stream, []) if is_listed else []

    def _add_whole(self, alarm: AlarmDigest, members: Whole) -> list[str]:
        if alarm.stream not in self.wholes:
            if len(self.wholes) >= _MOST_SERVICES:
                return []
            room = MOST_STREAMS - sum(len(one.members.names) for one in self.wholes.values())
            members = replace(members, names=members.names[:room])
            self.wholes[alarm.stream] = Service(alarm.service or "", alarm.labels, members, [])
        return self.wholes[alarm.stream].shown

    def add_harm(self, alarm: AlarmDigest) -> None:
        for move in (move for move in alarm.moves if move.harms_users):
            self.harms.add("always" if move.verdict == "always" else move.role or "")
        losses = [move for move in alarm.moves if move.harms_users and move.role == "traffic"]
        service = alarm.service or ""
        if losses and (service in self.lost or len(self.lost) < _MOST_SERVICES):
            share = max(1 - move.after / move.before if move.before > 0 else 1.0 for move in losses)
            lost = math.inf if alarm.whole else min(max(share, 0.5), 1.0)  # A total is critical at a half.
            self.lost[service] = self.lost.get(service, 0.0) + lost

    def add_symptom(self, move: Move, alarm: AlarmDigest, *, critical: bool) -> Symptom | None:
        """None if there is no room. A critical one takes the place of the least of the others."""
        key = signature(move)
        if key not in self.symptoms and len(self.symptoms) >= MOST_SYMPTOMS:
            least = min(
                self.symptoms, key=lambda one: (self.symptoms[one].critical, self.symptoms[one].streams)
            )
            if self.symptoms[least].critical or not critical:
                return None
            del self.symptoms[least]
            self.sizes.pop(least, None)
        found = self.symptoms.setdefault(key, Symptom(alarm.nature, alarm.stream))
        if critical and not found.critical:
            found.critical, found.examples = True, []
        if len(found.examples) < _MOST_EXAMPLES and critical == found.critical:
            found.examples.append(move)
        return found
