"""An incident in one sentence, and as an event."""

from datetime import UTC, datetime, timedelta

from shiftwatch.detection.wording.names import short_name, shorten
from shiftwatch.detection.wording.quantities import both, length, quantity, unit_from
from shiftwatch.incidents.digest import REPORTING, TEAM_LABEL, Move
from shiftwatch.incidents.event import IncidentEnding, IncidentEvent, Kind, MovedMetric
from shiftwatch.incidents.incident import Incident, Symptom
from shiftwatch.incidents.population import Population
from shiftwatch.meaning.model import ROLES
from shiftwatch.meaning.names import family

_MOST_METRICS, _MOST_SAID, _MOST_LABELS = 10, 2, 2
_LATEST = 253_402_214_400.0
"""The last day that a date can have."""
_OTHER_MOVES = {"stuck": "froze", "absent": "vanished", "spread": "became erratic"}
_ENDINGS = {
    "recovered": "Recovered",
    "accepted": "Accepted as normal",
    "reset": "Closed by a reset",
    "expired": "Fell silent",
    "dropped": "No longer followed",
    "lapsed": "The new normal",
}


def as_event(
    incident: Incident,
    kind: Kind,
    time: float,
    team: str,
    population: Population,
    ending: IncidentEnding | None = None,
) -> IncidentEvent:
    def moment(seconds: float | None) -> datetime | None:
        if seconds is None or not incident.timed:
            return None
        return datetime.fromtimestamp(0, UTC) + timedelta(seconds=min(seconds, _LATEST))

    incident = incident.with_members()
    if incident.wholes:  # A service knows its members better: a population counts the dead for a while.
        known = {one.label: one.members.count for one in incident.wholes.values()}
        population = Population(population.streams, population.by_label | known)
    symptoms = sorted(incident.symptoms.values(), key=_gravity)[:_MOST_METRICS]
    out_of = population.having(_service(incident))
    summary = _summary(incident, symptoms, population, moment(incident.start), moment(time))
    if ending:
        lasted = f" after {length(timedelta(seconds=max(time - incident.start, 0)))}" * incident.timed
        summary = f"{_ENDINGS[ending]}{lasted}: {summary}"
    return IncidentEvent(
        id=incident.id,
        sequence=incident.events,
        kind=kind,
        time=moment(time),
        start=moment(incident.start),
        page=incident.paged_at is not None,
        paged_at=moment(incident.paged_at),
        reason=incident.reason,
        summary=summary,
        team=team,
        severity="critical" if incident.critical else "warning",
        context_only=incident.context_only,
        origin=incident.origin,
        streams=list(incident.streams),
        stream_count=incident.stream_count,
        services=list(incident.wholes),
        out_of=max(out_of, incident.stream_count) if out_of else None,
        labels=incident.labels,
        metrics=[_metric(symptom) for symptom in symptoms],
        alarm_ids=list(incident.alarm_ids),
        open_until=None if ending else moment(incident.open_until),
        ending=ending,
    )


def _service(incident: Incident) -> str | None:
    """The label of the one that all its streams are in."""
    shared = {f"{name}={value}" for name, value in incident.labels.items()}
    return next((label for label in incident.services if label in shared), None)


def _gravity(symptom: Symptom) -> tuple[bool, int, bool, int]:
    """Harm first, in the order of the roles. Then what most streams show, with key metrics before context."""
    move = _typical(symptom)
    role = ROLES.index(move.role or "context") if symptom.critical else 0
    return not symptom.critical, role, move.verdict in ("muted", "harmless", "trifle"), -symptom.streams


def _typical(symptom: Symptom) -> Move:
    moves = sorted(symptom.examples, key=lambda move: abs(move.after - move.before))
    return moves[len(moves) // 2]


def _metric(symptom: Symptom) -> MovedMetric:
    move = _typical(symptom)
    return MovedMetric(
        name=move.name if len({one.name for one in symptom.examples}) == 1 else family(move.name),
        direction=move.direction,
        streams=symptom.streams,
        before=move.before,
        after=move.after,
        rate=move.rate,
        unit=move.unit,
        role=move.role,
    )


def _summary(
    incident: Incident,
    symptoms: list[Symptom],
    population: Population,
    start: datetime | None,
    now: datetime | None,
) -> str:
    """As in "latency rose from 50 ms to 140 ms on 30 of 40 web streams, all in zone-b, since 10:02 UTC."."""
    count, lead = incident.stream_count, symptoms[0] if symptoms else None
    is_typical = lead is None or lead.of_service or 2 * lead.streams >= count
    alike = [
        one
        for one in symptoms[1:]
        if lead and one.critical == lead.critical and 2 * one.streams >= lead.streams
    ]
    what = " and ".join(map(_move, [lead, *alike][:_MOST_SAID])) if lead else "Many metrics moved a little"
    where, others = _where(incident, population), ""
    if lead and not is_typical:
        where = shorten(lead.first_stream) if lead.streams == 1 else f"{lead.streams:,} streams"
        others = f" With other symptoms it is on {_where(incident, population)}."
    since = ""
    if start and now:
        since = f", since {start:%H:%M} UTC" + f" on {start:%Y-%m-%d}" * (start.date() != now.date())
    if lost := sum(one.members.lost for one in incident.wholes.values()):
        others += f" Of them, {lost:,} stopped serving."
    origin = f" {shorten(incident.origin)} changed first." if incident.origin else ""
    return f"{what} on {where}{since}.{others}{origin}"


def _move(symptom: Symptom) -> str:
    metric = _metric(symptom)
    if metric.name == REPORTING:
        return "Data stopped"
    name = ("the rate of " if metric.rate else "") + short_name(metric.name, ())
    unit = unit_from(metric.unit, metric.rate)
    if metric.direction == "other":
        return f"{name} {_OTHER_MOVES.get(symptom.nature, f'is {quantity(metric.after, unit)}')}"
    before, after = both(metric.before, metric.after, unit)
    if symptom.nature == "outlier" and not symptom.of_service:
        return f"{name} is {after}, against the peers' {before},"
    return f"{name} {'rose' if metric.direction == 'up' else 'fell'} from {before} to {after}"


def _where(incident: Incident, population: Population) -> str:
    service, count = _service(incident), incident.stream_count
    called = service.partition("=")[2] if service else ""
    if count == 1 and len(incident.streams) == 1:
        [name] = incident.streams
        return shorten(name) + (f" of {shorten(called)}" if called not in name else "")
    whole = population.having(service)
    share = f"{count:,} of {whole:,}" if whole > count else f"all {count:,}" if whole else f"{count:,}"
    where = f"{share} {shorten(called)} streams" if service else f"{share} streams{_services(incident)}"
    shared = [
        shorten(value if name in value else f"{name} {value}")
        for name, value in incident.labels.items()
        if f"{name}={value}" != service
        and name != TEAM_LABEL
        and population.having(f"{name}={value}") < population.streams
    ]
    return where + (f", all in {' and '.join(shared[:_MOST_LABELS])}" if shared else "")


def _services(incident: Incident) -> str:
    ranked = sorted(incident.services.items(), key=lambda item: -item[1])
    parts = [f"{count:,} {shorten(label.partition('=')[2])}" for label, count in ranked[:3]]
    return f" ({', '.join(parts)}{', …' * (len(ranked) > 3)})" if parts else ""
