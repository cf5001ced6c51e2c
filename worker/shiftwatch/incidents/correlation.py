"""Which open incident an alarm belongs to."""

from collections.abc import Iterable

from shiftwatch.incidents import tuning
from shiftwatch.incidents.digest import AlarmDigest, Move
from shiftwatch.incidents.incident import Incident, signature


def near(step: float) -> float:
    """Seconds within which changes are at about the same time, at so many seconds a row."""
    return max(tuning.NEAR_ROWS * step, tuning.NEAR_SECONDS)


def onset_of(alarm: AlarmDigest) -> float:
    """A change that has got worse is news from about when it did so."""
    return max(alarm.onset, alarm.time - tuning.ALARM_ROWS * alarm.step) if alarm.worsens else alarm.onset


def find_incident(alarm: AlarmDigest, incidents: Iterable[Incident]) -> Incident | None:
    """Of several that fit, one that has paged comes first, and then the largest."""
    moves = {signature(move): move for move in alarm.telling_moves or alarm.moves[:1]}
    is_harm, signatures = any(move.harms_users for move in alarm.moves), set(moves)
    related = (
        one
        for one in incidents
        if one.holds(alarm) or (is_harm and one.critical) or not signatures.isdisjoint(one.symptoms)
    )
    fitting = (incident for incident in related if _fits(alarm, moves, is_harm, incident))
    return max(fitting, key=lambda one: (one.paged_at is not None, one.stream_count, one.id), default=None)


def _fits(alarm: AlarmDigest, moves: dict[str, Move], is_harm: bool, incident: Incident) -> bool:
    step, onset = min(alarm.step, incident.step), onset_of(alarm)
    age = abs(alarm.time - (incident.paged_at or incident.first_alarm))
    apart = min(
        max(incident.start - onset, onset - incident.latest_onset),
        max(incident.first_alarm - alarm.time, alarm.time - incident.last_alarm),
    )
    shared = [key for key in moves if incident.is_marked_by(key)]
    is_kin = incident.holds(alarm) or alarm.service in incident.services
    if is_kin and any(incident.symptoms[key].has(moves[key].name) for key in shared):
        return apart <= max(near(step), tuning.ROLLOUT_SECONDS) and age <= max(
            near(step), tuning.LONGEST_ROLLOUT
        )
    if age > max(tuning.LONGEST_ROWS * step, tuning.LONGEST_SECONDS):
        return False
    if shared:
        return apart <= max(near(step), tuning.SAME_SYMPTOM_SECONDS)
    # A fault shows in different ways on one stream, and on those that depend on it.
    if incident.holds(alarm):
        return apart <= near(step)
    is_grave = incident.harms or (incident.critical and incident.paged_at is not None)
    return is_harm and bool(is_grave) and abs(onset - incident.start) <= near(step)
