"""One sentence for the person who is paged, under 500 characters whatever the names."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from shiftwatch.detection.alarm import Alarm, MetricShift
from shiftwatch.detection.wording.names import short_name, shorten
from shiftwatch.detection.wording.quantities import both, length, quantity, unit_of
from shiftwatch.meaning.names import family

_OPENINGS = {
    "shift": "changed",
    "drift": "drifted out of its usual range",
    "calendar": "left its pattern",
    "missed": "missed a part of its pattern",
    "spread": "became erratic",
    "stuck": "froze",
    "absent": "lost a metric",
    "spike": "had a spike",
}
_RECOVERIES = {"spread": "has calmed down", "stuck": "moves again", "absent": "is back"}
_ENDINGS = {
    "recovered": "recovered",
    "accepted": "had its change accepted as normal",
    "reset": "was reset",
    "expired": "fell silent",
    "dropped": "has a change that is no longer followed,",
}


class Setting(NamedTuple):
    """What the wording needs to know besides the alarm."""

    names: Sequence[str]
    """All of the stream's metrics."""
    units: Mapping[str, str]
    cadence: float | None
    """None if the rows' times may only tell how fast they were sent. Then rows are counted."""
    onset: tuple[int, datetime | None] | None = None
    """For a recovery, the index and the time at which its change began."""


def summarise(alarm: Alarm, setting: Setting) -> str:
    opening = _opening(alarm, setting) if alarm.kind == "change" else _closing(alarm, setting)
    groups = _related(alarm.metrics)
    for count in (3, 2, 1):
        moves = [_describe(group[0], alarm, setting) + _likewise(group, setting) for group in groups[:count]]
        if others := sum(map(len, groups[count:])):
            moves.append(f"{others} more {'moved' if alarm.kind == 'change' else 'as well'}")
        summary = (
            f"{shorten(alarm.stream) or 'The stream'} {opening}{': ' if moves else ''}{'; '.join(moves)}."
        )
        if len(summary) < 500:
            return summary
    return summary[:498] + "…"


def _opening(alarm: Alarm, setting: Setting) -> str:
    opening = (
        f"has got worse since it {_OPENINGS[alarm.nature]}"
        if alarm.worsens and not alarm.follows_spike
        else _OPENINGS[alarm.nature]
    )
    if not (setting.cadence and alarm.time and alarm.change_time):
        rows = alarm.index - alarm.change_index
        return f"{opening} {_rows(rows)} ago" if rows else f"{opening} just now"
    clock = f"{alarm.change_time:%H:%M:%S}" if setting.cadence < 30 else f"{alarm.change_time:%H:%M}"
    day = f" on {alarm.change_time:%Y-%m-%d}" if alarm.change_time.date() != alarm.time.date() else ""
    return f"{opening} at {clock} UTC{day}"


def _closing(alarm: Alarm, setting: Setting) -> str:
    if (alarm.nature, alarm.ending) == ("spike", "recovered"):
        return "had no lasting change after its spike"
    index, time = setting.onset or (alarm.change_index, None)
    timed = setting.cadence and time and alarm.change_time and alarm.change_time > time
    lasted = length(alarm.change_time - time) if timed else _rows(max(alarm.change_index - index, 1))  # type: ignore[operator]
    return f"{_ENDINGS[alarm.ending or 'recovered']} after {lasted}"


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"


def _related(metrics: list[MetricShift]) -> list[list[MetricShift]]:
    """Those of one family that went the same way are said once, and so are those with the same two levels."""
    groups: list[list[MetricShift]] = []
    for metric in metrics:
        if group := next((group for group in groups if _are_alike(group[0], metric)), None):
            group.append(metric)
        else:
            groups.append([metric])
    return groups


def _are_alike(one: MetricShift, other: MetricShift) -> bool:
    if one.get("role") != other.get("role"):
        return False
    if family(one["name"]) == family(other["name"]):
        return (one["after"] > one["before"]) == (other["after"] > other["before"])
    near = abs(one["after"] - one["before"]) / 100
    return math.hypot(one["before"] - other["before"], one["after"] - other["after"]) < near


def _likewise(group: list[MetricShift], setting: Setting) -> str:
    if len(group) == 2 and family(group[0]["name"]) != family(group[1]["name"]):
        return f", and {short_name(group[1]['name'], setting.names)} likewise"
    return f", and {len(group) - 1} more like it" if len(group) > 1 else ""


def _describe(metric: MetricShift, alarm: Alarm, setting: Setting) -> str:
    name, unit = (
        short_name(metric["name"], setting.names),
        unit_of(metric["name"], setting.units, metric.get("rate")),
    )
    if "rate" in metric:
        name = f"the rate of {name}"
    before, after, nature = metric["before"], metric["after"], alarm.nature
    old, new = both(before, after, unit)
    now = quantity(after, unit)
    if alarm.kind == "recovery":
        if alarm.ending != "recovered" or nature == "spike":
            return f"{name} {'has no value' if nature == 'absent' else f'is {now}'}"
        if nature in _RECOVERIES:
            return f"{name} {_RECOVERIES[nature]}"
        if now == quantity(before, unit) and (before == after or nature not in ("shift", "drift")):
            return f"{name} is {now}, which is usual now"
        return (
            f"{name} is back at {new}, from {old}"
            if nature in ("shift", "drift")
            else f"{name} is back at {now}"
        )
    if nature == "calendar" and (band := metric.get("expected")):
        low, high = both(band["low"], band["high"], unit._replace(per=""))
        return f"{name} is {now}, and at this hour it is usually {low if low == high else f'{low} to {high}'}"
    if nature == "missed":
        return f"{name} is {now}, and by this hour it has usually been at {quantity(before, unit)}"
    if nature == "spread" and (swing := metric.get("swing")):
        return "{} swings between {} and {}".format(name, *both(swing["low"], swing["high"], unit))
    if nature == "spread":
        return f"{name} swings far more than usual around {now}"
    if nature == "stuck":
        return f"{name} is stuck at {quantity(after, unit, 6)}"
    if nature == "absent":
        return f"{name} has no value"
    return f"{name} {'rose' if after > before else 'fell'} from {old} to {new}"
