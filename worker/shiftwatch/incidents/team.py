"""One team's incidents: they open, grow, may page, and resolve."""

from collections.abc import Callable, Iterable, Mapping
from hashlib import blake2b

from shiftwatch.incidents import correlation, paging
from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.incidents.event import MOST_ALARM_IDS, IncidentEnding, IncidentEvent, Kind
from shiftwatch.incidents.incident import GRAVE, WHOLE, Incident, signature
from shiftwatch.incidents.origin import find_origin, onset_for
from shiftwatch.incidents.population import Population
from shiftwatch.incidents.rarity import History
from shiftwatch.incidents.wording import as_event

MOST_OPEN = 1000
"""Past so many, the least of the incidents that have not paged is no longer followed."""
_MOST_ONSETS = 32


def _order(alarm: AlarmDigest) -> tuple[float, bool, float, bool, str]:
    return alarm.time, alarm.kind == "recovery", alarm.onset, not alarm.critical, alarm.stream


def team_of(alarm: AlarmDigest, teams: Mapping[str, "Team"]) -> str:
    """A recovery belongs to the team that awaits it, if one does."""
    if alarm.kind == "change" or (alarm.team in teams and teams[alarm.team].awaits(alarm)):
        return alarm.team
    return next((name for name, team in teams.items() if team.awaits(alarm)), alarm.team)


class Team:
    """What it returns depends only on its calls and their order.

    Its whole state is `history` and `incidents`. To store it, write `history` and the incidents whose ids are
    in `changed`, of which those that are no longer in `incidents` have ended; then clear `changed`.
    """

    def __init__(
        self,
        name: str,
        page_every: float,
        history: History | None = None,
        incidents: Iterable[Incident] = (),
        on_join: Callable[[str, AlarmDigest], None] | None = None,
    ) -> None:
        """`page_every` is in seconds. `on_join` is told of each alarm, with its incident's id."""
        self.name, self.page_every, self.history = name, page_every, history or History()
        self.incidents = {one.id: one for one in sorted(incidents, key=lambda one: (one.first_alarm, one.id))}
        self.changed: set[str] = set()
        self._on_join = on_join
        self._holders = {id: one for one in self.incidents.values() for id in one.members}
        """By the id of each alarm that is followed."""

    def take(self, alarms: Iterable[AlarmDigest], population: Population) -> list[IncidentEvent]:
        """Alarms that have become known together. An incident has at most one event, or two if it ends."""
        grown, endings, now = dict[str, Incident](), dict[str, IncidentEnding](), dict[str, float]()
        events = []
        for alarm in sorted(alarms, key=_order):
            if alarm.kind == "recovery":
                if (incident := self._release(alarm.resolves or "")) is None:
                    self.history.await_change(alarm.resolves or "")
                    continue
                endings[incident.id] = alarm.ending or "recovered"
            elif alarm.id in self._holders:
                continue
            else:
                incident = self._join(alarm)
                grown[incident.id] = incident
                if alarm.id in self.history.ended_early and self._release(alarm.id):
                    endings[incident.id] = "recovered"
            now[incident.id] = max(alarm.time, incident.last_alarm)
            if len(self.incidents) > 2 * MOST_OPEN:
                events += self._conclude(grown, endings, now, population)
        return events + self._conclude(grown, endings, now, population)

    def awaits(self, recovery: AlarmDigest) -> bool:
        """A stream may have gone to another team since its change."""
        return recovery.resolves in self._holders

    @property
    def next_lapse(self) -> float | None:
        """The event time at which `advance` next has work."""
        return min((incident.open_until for incident in self.incidents.values()), default=None)

    def advance(self, now: float, population: Population) -> list[IncidentEvent]:
        """End the incidents whose changes have become the new normal by this event time."""
        lapsed = [incident for incident in self.incidents.values() if incident.open_until <= now]
        lapsed.sort(key=lambda incident: (incident.open_until, incident.id))
        return [self._resolve(incident, "lapsed", incident.open_until, population) for incident in lapsed]

    def _conclude(
        self,
        grown: dict[str, Incident],
        endings: dict[str, IncidentEnding],
        now: dict[str, float],
        population: Population,
    ) -> list[IncidentEvent]:
        """Tell of the incidents that have grown or lost alarms, each at its time. It empties the tables."""
        self.changed |= now.keys()
        events = [self._tell(incident, now[id], population) for id, incident in grown.items()]
        over = [id for id in endings if self.incidents[id].is_over]
        events += [self._resolve(self.incidents[id], endings[id], now[id], population) for id in over]
        events += self._make_room(max(now.values(), default=0.0), population)
        for table in (grown, endings, now):
            table.clear()
        return events

    def _release(self, change: str) -> Incident | None:
        """The incident that followed that alarm."""
        if incident := self._holders.pop(change, None):
            del incident.members[change]
        return incident

    def _join(self, alarm: AlarmDigest) -> Incident:
        onset = correlation.onset_of(alarm)
        incident = correlation.find_incident(alarm, self.incidents.values()) or self._open(alarm, onset)
        incident.start, incident.latest_onset = min(incident.start, onset), max(incident.latest_onset, onset)
        incident.last_alarm, incident.step = (
            max(incident.last_alarm, alarm.time),
            min(incident.step, alarm.step),
        )
        incident.critical |= alarm.critical
        incident.context_only &= alarm.context_only
        if len(incident.alarm_ids) < MOST_ALARM_IDS:
            incident.alarm_ids.append(alarm.id)
        incident.routine &= alarm.routine
        is_new = alarm.stream not in incident.streams and not alarm.whole
        self.history.age(alarm, self.page_every)
        weight = self._add_symptoms(incident, alarm)
        incident.add_harm(alarm)
        self._holders[alarm.id] = incident
        self._holders.pop(incident.follow(alarm, weight) or "", None)
        if is_new and len(incident.onsets) < _MOST_ONSETS:
            incident.onsets.append(onset_for(alarm, weight))
        if self._on_join:
            self._on_join(incident.id, alarm)
        return incident

    def _open(self, alarm: AlarmDigest, onset: float) -> Incident:
        id = blake2b(f"{self.name}\0{alarm.id}".encode(), digest_size=8).hexdigest()
        self.incidents[id] = Incident(
            id=id,
            start=onset,
            latest_onset=onset,
            first_alarm=alarm.time,
            last_alarm=alarm.time,
            step=alarm.step,
            timed=alarm.timed,
        )
        return self.incidents[id]

    def _add_symptoms(self, incident: Incident, alarm: AlarmDigest) -> float:
        """Returns what the alarm counts for. A stream counts once in each symptom."""
        shown, telling, most = incident.add_stream(alarm), alarm.telling_moves, 0.0
        for place, move in enumerate(telling or alarm.moves[:1]):
            critical = move.is_critical or (alarm.critical and move.verdict is None and place == 0)
            if (symptom := incident.add_symptom(move, alarm, critical=critical)) is None:
                continue
            symptom.streams += signature(move) not in shown and not alarm.whole
            symptom.of_service |= bool(alarm.whole)
            is_grave = critical or (move.direction == "down" and move.after == 0)
            for key in [signature(move), *[GRAVE + signature(move)] * is_grave]:
                if key not in shown:
                    shown.append(key)
                    if telling:
                        most = max(most, weight := self.history.weigh(alarm, key, move))
                        key = WHOLE * bool(alarm.whole) + key
                        incident.sizes[key] = incident.sizes.get(key, 0.0) + weight
        return most

    def _tell(self, incident: Incident, now: float, population: Population) -> IncidentEvent:
        incident.origin = find_origin(incident, self.incidents.values())
        if not incident.harm and (reason := paging.plain_harm(incident, population)):
            incident.harm, incident.reason = True, reason
        self.history.note(incident)
        if incident.paged_at is None:
            pages = incident.harm
            if not pages:
                pages, incident.reason = paging.by_budget(incident, self.history, self.page_every)
            incident.paged_at = now if pages else None
        return self._event(incident, "updated" if incident.events else "opened", now, population)

    def _resolve(
        self, incident: Incident, ending: IncidentEnding, now: float, population: Population
    ) -> IncidentEvent:
        del self.incidents[incident.id]
        self.changed.add(incident.id)
        for id in incident.members:
            del self._holders[id]
        return as_event(incident, "resolved", now, self.name, population, ending)

    def _make_room(self, now: float, population: Population) -> list[IncidentEvent]:
        if len(self.incidents) <= MOST_OPEN:
            return []
        excess = len(self.incidents) - MOST_OPEN * 9 // 10  # So that it is not done at every alarm.
        least = sorted(
            self.incidents.values(),
            key=lambda one: (one.paged_at is not None, one.critical, one.stream_count, one.id),
        )
        return [self._resolve(incident, "dropped", now, population) for incident in least[:excess]]

    def _event(self, incident: Incident, kind: Kind, now: float, population: Population) -> IncidentEvent:
        event = as_event(incident, kind, now, self.name, population)
        incident.events += 1
        return event
