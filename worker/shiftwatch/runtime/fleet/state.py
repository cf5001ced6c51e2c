"""All that the owner of a partition of the fleet topic keeps, and the entries that it is stored as."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any
from urllib.parse import quote, unquote

import msgspec

from shiftwatch.errors import StateError
from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.incidents.event import IncidentEvent
from shiftwatch.incidents.incident import Incident
from shiftwatch.incidents.rarity import History
from shiftwatch.incidents.team import Team
from shiftwatch.runtime.fleet import rollup
from shiftwatch.runtime.fleet.duplicates import DuplicateFilter
from shiftwatch.runtime.fleet.records import Populations, Progress
from shiftwatch.runtime.fleet.rollup import Rollup, StoredServices
from shiftwatch.runtime.fleet.store import HEAD, Store
from shiftwatch.runtime.fleet.teams import Teams, lost_event
from shiftwatch.runtime.fleet.waiting import Waiting
from shiftwatch.runtime.state import entries
from shiftwatch.runtime.state.entries import Entry
from shiftwatch.runtime.state.ledger import Slot
from shiftwatch.runtime.state.position import Position
from shiftwatch.runtime.state.records import Record
from shiftwatch.runtime.task import Place
from shiftwatch.settings import Settings


class Head(Entry):
    position: Position
    sources: list[Progress]
    elapsed: float = 0.0
    """The services' clock."""


class TeamEntry(Entry):
    history: History
    last_alarm: float


_KINDS: dict[str, Any] = {
    HEAD.decode(): Head,
    "team": TeamEntry,
    "incident": Incident,
    "populations": Populations,
    "waiting": Annotated[list[AlarmDigest], msgspec.Meta(min_length=1)],
    "seen": list[str],
    **rollup.KINDS,
}
_DAMAGE = (msgspec.DecodeError, StateError, ValueError, IndexError, RecursionError)


class FleetState:
    def __init__(self, settings: Settings) -> None:
        self.notices: Counter[str] = Counter()
        """Those that have yet to be reported."""
        self.teams = Teams(settings, self.notices)
        self.waiting, self.duplicates = Waiting(), DuplicateFilter()
        self.rollup = Rollup(StoredServices(settings), 0.0, self.notices)
        self.sources: dict[Place, Progress] = {}
        self.paging: set[str] = set()
        """The ids of the open incidents that have paged."""
        self.position: Position | None = None
        """That which was stored."""
        self.owed: list[IncidentEvent] = []
        """The ends of the incidents that could not be restored."""
        self._settings, self._store = settings, Store()
        self._unsaved: dict[bytes, Any] = {}

    def count(self, populations: Populations) -> None:
        self.teams.count(populations)
        self._unsaved[_name("populations", populations.topic, populations.partition)] = populations

    def save(self, position: Position) -> list[Record]:
        """The records for all that has changed."""
        changes, self._unsaved = self._unsaved, {}
        for name, ids in self.teams.changed.items():
            team = self.teams.by_name.get(name)
            changes[_name("team", name)] = team and TeamEntry(team.history, self.teams.last_alarms[name])
            changes |= {_name("incident", name, id): team and team.incidents.get(id) for id in sorted(ids)}
        changes |= {_name("waiting", n): self.waiting.batches.get(n) for n in self.waiting.changed}
        changes |= {_name("seen", n): self.duplicates.blocks.get(n) for n in self.duplicates.changed}
        changes |= {_name(*name): entry for name, entry in self.rollup.changes().items()}
        for changed in (self.teams.changed, self.waiting.changed, self.duplicates.changed):
            changed.clear()
        encoded = {name: None if entry is None else entries.encode(entry) for name, entry in changes.items()}
        head = Head(position, list(self.sources.values()), self.rollup.services.elapsed)
        return self._store.write(encoded, entries.encode(head))

    def load(self, stored: Mapping[bytes, Mapping[Slot, bytes]]) -> None:
        """Damage costs only the entry that it is in."""
        teams: dict[str, TeamEntry] = {}
        incidents: defaultdict[str, list[Incident]] = defaultdict(list)
        found, elapsed = StoredServices(self._settings), 0.0
        for name, data in self._store.load(stored).items():
            kind, *words = _words(name)
            if kind not in _KINDS:  # A later release's.
                continue
            try:
                entry = msgspec.msgpack.decode(data or b"", type=_KINDS[kind])
                if kind == "team":
                    teams[words[0]] = entry
                elif kind == "incident":
                    incidents[words[0]].append(entry)
                elif kind in rollup.KINDS:
                    found.add(kind, words, entry)
                else:
                    self._put_back(name, kind, words, entry)
                    elapsed = entry.elapsed if isinstance(entry, Head) else elapsed
            except _DAMAGE:
                self.notices["damaged_state"] += 1
                if name != HEAD:
                    self._unsaved[name] = None
                if kind == "incident" and len(words) == 2:
                    self.owed.append(lost_event(*words))
        self.rollup = Rollup(found, elapsed, self.notices)
        for team in sorted(teams.keys() | incidents.keys()):
            history, last_alarm = msgspec.structs.astuple(teams.get(team) or TeamEntry(History(), 0.0))
            self.teams.put_back(
                Team(team, self._settings.page_seconds(team), history, incidents[team]), last_alarm
            )
            self.paging.update(one.id for one in incidents[team] if one.paged_at is not None)

    def _put_back(self, name: bytes, kind: str, words: list[str], entry: Any) -> None:
        topics = self._settings.stream_topics
        if kind == "waiting":
            self.waiting.put_back(int(words[0]), entry)
        elif kind == "seen":
            self.duplicates.put_back(int(words[0]), entry)
        elif isinstance(entry, Head):
            self.position = entry.position
            self.sources = {(one.topic, one.partition): one for one in entry.sources if one.topic in topics}
        elif entry.topic in topics:
            self.teams.count(entry)
        else:
            self._unsaved[name] = None


def stored_services(stored: Mapping[bytes, Mapping[Slot, bytes]], settings: Settings) -> StoredServices:
    """For a reader that is not their owner. What is damaged is left out."""
    found = StoredServices(settings)
    for name, data in Store().load(stored).items():
        kind, *words = _words(name)
        if kind in rollup.KINDS:
            with suppress(*_DAMAGE):
                found.add(kind, words, msgspec.msgpack.decode(data or b"", type=_KINDS[kind]))
    return found


def _words(name: bytes) -> list[str]:
    return list(map(unquote, name.decode(errors="replace").split("/")))


def _name(*words: object) -> bytes:
    return "/".join(quote(str(word), safe="") for word in words).encode()
