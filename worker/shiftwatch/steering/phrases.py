"""A stream's status in words. The terminal and the report lay out the same ones."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from shiftwatch.detection.alarm import AlarmNature, Band, MetricShift
from shiftwatch.detection.explanation import OpenChange, Reading
from shiftwatch.detection.rehearsal import HELD_ROWS
from shiftwatch.detection.wording.names import short_name
from shiftwatch.detection.wording.quantities import Unit, both, length, quantity, unit_of
from shiftwatch.meaning.names import matches
from shiftwatch.steering.meaning_phrases import judgement, move_size, understanding
from shiftwatch.steering.status import Cause, Muting, Published, ServiceStatus, Status

NATURES: dict[AlarmNature, str] = {
    "shift": "a step",
    "drift": "a drift out of its usual range",
    "calendar": "a break in its pattern",
    "missed": "a missed peak or dip",
    "spread": "a wider spread",
    "stuck": "a frozen value",
    "absent": "a lost metric",
    "spike": "a spike",
    "outlier": "a member unlike its peers",
}
_CAUSES: dict[Cause, str] = {
    "settings": "The setting include or exclude leaves it out.",
    "digest": "The agent sends it, but runtime, info and clock series are left out, and a histogram is "
    "watched by its count, mean and p95. Name it in the setting include to watch it.",
}
_MOST_MOVES = 5
LAST_ALARMS = "Last alarms"
LAST_CONTEXT_ALARMS = "Last alarms about context alone"


class Item(NamedTuple):
    title: str
    remark: str = ""
    lines: tuple[str, ...] = ()
    tone: str = ""
    """critical, warning, recovered or quiet."""


class Section(NamedTuple):
    heading: str
    items: list[Item]
    note: str = ""


def headline(status: Status) -> str:
    if status.service and status.service.is_silent:
        return f"its members have stopped sending; at its last row: {_standing(status)}"
    if status.silent_seconds is None:
        return _standing(status)
    return f"{silence(status.silent_seconds)}, so it cannot alarm; at its last row: {_standing(status)}"


def silence(seconds: float) -> str:
    return f"silent for {length(timedelta(seconds=seconds))}"


def _standing(status: Status) -> str:
    context = sum(change.context_only for change in status.open_changes)
    alarmed = sum(bool(change.ids) for change in status.open_changes) - context
    if status.phase == "training":
        return f"training, {status.training_progress:.0%} done, so it cannot alarm yet"
    if status.mode == "paper":
        return f"{status.phase}; paper mode does not follow a change after its alarm"
    besides = f", besides {context:,} about context alone" if context else ""
    return (count(alarmed, "open change") if alarmed else "no open change") + besides


def overview(status: Status) -> str:
    last = f", the last at {moment(status.time)}" if status.time else ""
    why = (
        "" if status.silent_seconds is None else " Its sender has stopped, or no worker is reading its rows."
    )
    if service := status.service:
        why = (
            f" It is a service of {count(service.members, 'member')}, with a row every "
            f"{length(timedelta(seconds=service.step_seconds))}. Requests and errors are their totals, "
            "shares their means, and other metrics their typical values."
        )
    return f"{count(status.watched, 'metric')}, {count(status.rows, 'row')}{last}.{why}"


def _peers(service: ServiceStatus) -> Section:
    items = [Item(summary, tone="warning") for summary in service.outliers]
    names = [short_name(name, service.compared) for name in service.compared]
    more = f" and {len(names) - _MOST_MOVES:,} more" if len(names) > _MOST_MOVES else ""
    note = (
        f"Members are compared in {', '.join(names[:_MOST_MOVES])}{more}."
        if names
        else "Members are too few, or have not been alike in any metric, so they are not compared."
    )
    return Section("Members unlike their peers", items or [Item("None", tone="quiet")], note)


def sections(status: Status) -> list[Section]:
    """Those that have something to say."""
    windows = [
        Item(one.reason, f"until {moment(one.until)}{', then accepted' * one.accept}", (f"id {one.id}",))
        for one in status.announcements
        if one.until
    ]
    asked = [_reading(one, status) for one in status.metrics]
    asked += [Item(pattern, "matches no metric of this stream", tone="quiet") for pattern in status.unmatched]
    crossings = [
        Item(name, f"{one['statistic']:.3g}, and alarms at {one['threshold']:.3g}")
        for name, one in status.detectors.items()
    ]
    held = f"A move is tried on one metric alone, and held for {HELD_ROWS} rows."
    more = f"{status.more_metrics:,} more match: narrow the pattern. " if status.more_metrics else ""
    tried = any(one.level is not None for one in status.metrics)
    changes = sorted(status.open_changes, key=lambda one: (one.severity != "critical", not one.ids))
    context = [_context(one, status) for one in changes if one.context_only]
    alarms = status.last_alarms[::-1]
    found = [
        Section("Open changes", [_change(one, status) for one in changes if not one.context_only]),
        *([_peers(status.service)] if status.service else []),
        Section(LAST_ALARMS, [_alarm(one) for one in alarms if not one.context_only]),
        Section("Announcements in force", windows),
        Section("Mutes in force", [_mute(one) for one in status.mutes]),
        Section("Statistics", crossings if status.mode == "paper" else []),
        Section("Nearest to an alarm", [_reading(one, status) for one in status.nearest], held),
        Section("Metrics", asked, (more + held * tried).strip()),
        Section("Open changes about context alone", context, "No key metric got worse, so none is critical."),
        Section(LAST_CONTEXT_ALARMS, [_alarm(one) for one in alarms if one.context_only]),
    ]
    return [section for section in found if section.items]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S} UTC"


def metric_name(name: str) -> str:
    """Whole, so that it can be copied into a setting or a query."""
    return short_name(name, ()) if name.isdigit() else name


def unit_for(name: str, rate: str | None, units: Mapping[str, str]) -> Unit:
    return unit_of(name, units, rate)


def _levels(metric: MetricShift, units: Mapping[str, str]) -> tuple[str, str]:
    return both(metric["before"], metric["after"], unit_for(metric["name"], metric.get("rate"), units))


def extent(band: Band, unit: Unit) -> str:
    low, high = both(band["low"], band["high"], unit._replace(per=""))
    return low if low == high else f"{low} to {high}"


def verdict(severity: str | None, reason: str) -> str:
    return f"{'Critical' if severity == 'critical' else 'Not critical'}: {reason}"


def _onset(change: OpenChange, status: Status) -> str:
    since = moment(change.change_time) if change.change_time else f"row {change.change_index:,}"
    if change.change_time and status.time and status.time > change.change_time:
        since += f" ({length(status.time - change.change_time)})"
    return f"{NATURES[change.nature]} since {since}"


def _moves(change: OpenChange, status: Status, most: int) -> Iterator[str]:
    for metric in change.metrics[:most]:
        judged = judgement(metric)
        yield _move(metric, change.nature, status) + (f" ({judged})" if judged else "")
    if more := len(change.metrics[most:]):
        yield f"and {more} more"


def _context(change: OpenChange, status: Status) -> Item:
    """Folded to its first metric. If that is context too, the reason would add nothing."""
    lines = [", ".join(_moves(change, status, 1))]
    if change.reason and not (change.metrics and change.metrics[0].get("role") == "context"):
        lines.append(change.reason)
    return Item(_onset(change, status), "", tuple(lines), "quiet")


def _change(change: OpenChange, status: Status) -> Item:
    title = change.severity if change.ids and change.severity else "no alarm"
    return Item(
        title,
        _onset(change, status),
        (*_moves(change, status, _MOST_MOVES), *_fate(change, status)),
        title if change.ids else "quiet",
    )


def _move(metric: MetricShift, nature: AlarmNature, status: Status) -> str:
    name, (before, now) = metric_name(metric["name"]), _levels(metric, status.units)
    if nature == "absent":
        return f"{name} was {before}"
    if swing := metric.get("swing"):
        return f"{name} swings from {extent(swing, unit_for(metric['name'], None, status.units))}"
    if metric["before"] == metric["after"]:
        return f"{name} is {'stuck' if nature == 'stuck' else 'back'} at {now}"
    return f"{name} was {before}, and is {now}"


def _fate(change: OpenChange, status: Status) -> Iterator[str]:
    if change.reason:
        yield verdict(change.severity, change.reason)
    if not change.ids:
        yield "It may be only a burst, or a setting such as min_effect or direction keeps it quiet."
    elif reason := status.announced.get(change.ids[-1]):
        yield f"It does not page, because it was announced: {reason}"
    if change.well_rows:
        yield f"Well again for {count(round(change.well_rows), 'row')}. It recovers if that lasts."
    elif change.open_until:
        yield f"If it stays, it is the new normal from {moment(change.open_until)}."


def _mute(mute: Muting) -> Item:
    until = f"until {moment(mute.until)}" if mute.until else "until it is cancelled"
    covered = f"covers {count(mute.matched, 'metric')}" if mute.matched else "matches no metric here"
    return Item(mute.metrics, f"{covered}, {until}", (mute.reason, f"id {mute.id}"))


def _alarm(alarm: Published) -> Item:
    title = alarm.severity if alarm.kind == "change" else "recovery"
    remarks = [moment(alarm.time) if alarm.time else "", alarm.announced and f"announced: {alarm.announced}"]
    tone = alarm.severity if alarm.kind == "change" else "recovered"
    lines = (alarm.summary, verdict(alarm.severity, alarm.reason)) if alarm.reason else (alarm.summary,)
    is_quiet = alarm.announced or alarm.context_only
    return Item(title, ", ".join(filter(None, remarks)), lines, "quiet" if is_quiet else tone)


def _reading(reading: Reading, status: Status) -> Item:
    name = metric_name(reading.name)
    if reading.read_as == "ignored":
        return Item(name, "ignored", (_CAUSES[status.ignored[reading.name]],), "quiet")
    kind = "counter, watched as a rate" if reading.read_as == "counter" else "gauge"
    kind += " with a calendar" if reading.expected else ""
    if reading.nearest_nature and reading.nearness >= 0.005:
        share = "past" if reading.nearness > 1 else f"at {reading.nearness:.0%} of"
        kind += f", {share} its limit for {NATURES[reading.nearest_nature]}"
    unit = unit_for(reading.name, reading.rate, status.units)
    is_muted = any(matches(reading.name, one.metrics) for one in status.mutes)
    is_open = any(one["name"] == reading.name for c in status.open_changes if c.ids for one in c.metrics)
    meaning = tuple(understanding(reading, unit, is_muted=is_muted, is_open=is_open))
    if reading.level is None:
        why = "It is still learning." if status.phase == "training" else "It has no recent value."
        return Item(name, kind, (why, *meaning) if status.mode == "adaptive" else ())
    now = [f"Now {quantity(reading.level, unit)}"]
    now += [f"usually {extent(reading.usual, unit)}"] if reading.usual else []
    now += [f"at this hour {extent(reading.expected, unit)}"] if reading.expected else []
    trigger = _trigger(reading, reading.level, unit, is_open=is_open)
    return Item(name, kind, ("; ".join(now) + ".", trigger, *meaning))


def _trigger(reading: Reading, level: float, unit: Unit, *, is_open: bool) -> str:
    bare = unit._replace(per="")
    moves = [
        f"a lasting {word} of {move_size(size, bare)} (to {both(level, level + sign * size, bare)[1]})"
        for word, sign, size in (("rise", 1, reading.rise), ("fall", -1, reading.fall))
        if size is not None
    ]
    opening = "It is in an open change. " if is_open else ""
    if not moves:
        return f"{opening}No move of this metric alone would alarm {'again' if is_open else 'now'}."
    missing = "" if len(moves) == 2 else f" No {'fall' if reading.fall is None else 'rise'} would."
    return f"{opening}Would alarm {'again ' * is_open}on {' or '.join(moves)}.{missing}"
