"""The incidents of a replay. Streams may come one after another, so alarms are put in order first."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from shiftwatch.incidents.digest import TEAM_LABEL, AlarmDigest
from shiftwatch.incidents.event import IncidentEvent
from shiftwatch.incidents.population import Population
from shiftwatch.incidents.team import Team, team_of
from shiftwatch.settings import Settings


class Life(NamedTuple):
    """Of a stream, in epoch seconds: from its first row until it would count as silent."""

    start: float
    end: float
    labels: Mapping[str, str]


Members = dict[str, list[AlarmDigest]]
"""By an incident's id, all its change alarms in order. An event names only the first few."""


class IncidentReplay:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._alarms: list[AlarmDigest] = []

    def add(self, alarm: AlarmDigest) -> None:
        self._alarms.append(alarm)

    def events(
        self, lives: list[Life], end: float, budget_factor: float, members: Members
    ) -> Iterator[IncidentEvent]:
        """In order of time, up to the `end` of the input. Pages are `budget_factor` times as rare."""
        teams: dict[str, Team] = {}
        populations = _Populations(lives, self._settings.service_labels)
        for time, together in groupby(sorted(self._alarms, key=lambda one: one.time), lambda one: one.time):
            yield from _lapsed(teams, time, populations)
            by_team = defaultdict(list)
            for alarm in together:
                by_team[team_of(alarm, teams)].append(alarm)
            for name, alarms in by_team.items():
                if name not in teams:
                    every = self._settings.page_seconds(name) * budget_factor
                    teams[name] = Team(
                        name, every, on_join=lambda id, one: members.setdefault(id, []).append(one)
                    )
                yield from teams[name].take(alarms, populations.at(name, time))
        yield from _lapsed(teams, end, populations)


class _Populations:
    def __init__(self, lives: list[Life], service_labels: tuple[str, ...]) -> None:
        self._service_labels = service_labels
        self._lives = defaultdict(list)
        for life in lives:
            self._lives[life.labels.get(TEAM_LABEL, "")].append(life)
        self._known: dict[str, tuple[float, Population]] = {}
        """Each team's, with the time until which it holds."""

    def at(self, team: str, time: float) -> Population:
        """Times must not go back."""
        if team not in self._known or time >= self._known[team][0]:
            lives = self._lives[team]
            changes = (moment for life in lives for moment in (life.start, life.end) if moment > time)
            alive = Population.of(
                (life.labels for life in lives if life.start <= time < life.end), self._service_labels
            )
            self._known[team] = min(changes, default=float("inf")), alive
        return self._known[team][1]


def _lapsed(teams: dict[str, Team], time: float, populations: _Populations) -> list[IncidentEvent]:
    events = [
        event for name, team in teams.items() for event in team.advance(time, populations.at(name, time))
    ]
    return sorted(events, key=lambda event: event.time.timestamp() if event.time else 0)
