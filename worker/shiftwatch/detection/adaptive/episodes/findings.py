"""Puts an event of the ledger into the user's names and units."""

import math
from collections.abc import Sequence

import numpy as np

from shiftwatch.detection.adaptive.clean import window
from shiftwatch.detection.adaptive.episodes.announcing import Event
from shiftwatch.detection.adaptive.episodes.change import Change
from shiftwatch.detection.adaptive.episodes.evidence import Evidence, rate_of, seconds_of
from shiftwatch.detection.adaptive.episodes.members import Members
from shiftwatch.detection.adaptive.pace import Pace
from shiftwatch.detection.adaptive.signals.spread import PART_ROWS
from shiftwatch.detection.adaptive.state import State
from shiftwatch.detection.alarm import Band, MetricShift
from shiftwatch.detection.arrays import NO_TIME, Floats
from shiftwatch.detection.engine import Finding
from shiftwatch.detection.locating import LARGEST_MAGNITUDE, LEAST_Z, MOST_METRICS
from shiftwatch.meaning.model import Verdict

_FILLED = 3
"""After so many rows without a value, a metric's level in the window is made up."""


def finding(evidence: Evidence, event: Event, names: tuple[str, ...], row: int, index: int) -> Finding:
    """`row` is the newest row's place in its batch, and `index` that in the stream."""
    change, notice = event.change, event.notice
    began = (
        window.mark(evidence.state.window, evidence.now - event.rows_ago)
        if event.over
        else (change.index, change.time)
    )
    earlier = change.notices[-2] if len(change.notices) > 1 and not event.over else None
    return Finding(
        kind="recovery" if event.over else "change",
        resolves=notice.fingerprint if event.over else None,
        worsens=(earlier and earlier.fingerprint) or None,
        follows_spike=bool(earlier and earlier.is_spike),
        rarity=None if event.over else change.rarity or None,
        fingerprint=notice.fingerprint,
        nature=change.nature,
        severity=notice.severity,
        row=row,
        rows_ago=index - began[0],
        change_time=began[1],
        detectors=notice.detectors,
        magnitude=notice.magnitude,
        metrics=shifts(evidence, change, event.members, event.levels, names, event.verdicts, over=event.over),
        context_only=notice.context_only,
        reason=None if event.over else notice.reason,
        cadence=evidence.pace.cadence,
        open_until=NO_TIME if event.over else time_of(evidence, change.expiry(evidence.pace)),
        interval=None if event.over else change.interval,
        onset=(change.index, change.time) if event.over else None,
    )


def time_of(evidence: Evidence, row: int) -> int:
    """When a later row is due, if the stream keeps its pace."""
    time, cadence = window.mark(evidence.state.window, evidence.now)[1], evidence.pace.cadence
    return (
        min(time + int((row - evidence.now) * cadence * 1e9), 2**63 - 1)
        if cadence and time != NO_TIME
        else NO_TIME
    )


def bands(state: State, pace: Pace) -> dict[int, Band]:
    """What the calendar expects now, of the metrics that have a pattern."""
    calendar, seconds = state.calendar, seconds_of(state, pace)
    return {
        metric: band(calendar.low[metric] / seconds[metric], calendar.high[metric] / seconds[metric])
        for metric in np.flatnonzero(np.isfinite(calendar.high)).tolist()
    }


def band(low: float, high: float) -> Band:
    """An end that is only a rounding error beside the other is 0."""
    low, high = (float(end) if abs(end) > 1e-6 * max(abs(low), abs(high)) else 0.0 for end in (low, high))
    return Band(low=low, high=high)


def shifts(
    evidence: Evidence,
    change: Change,
    members: Members,
    levels: Floats,
    names: tuple[str, ...],
    verdicts: Sequence[Verdict | None] = (),
    *,
    over: bool = False,
) -> list[MetricShift]:
    """Those members' moves to those levels: from normal, or from the fault if it is `over`."""
    state, pace = evidence.state, evidence.pace
    found, after = members[:MOST_METRICS], levels[:MOST_METRICS]
    sent = state.window.previous[found["metric"]]
    after = np.where((state.window.missing[found["metric"]] >= _FILLED) & np.isfinite(sent), sent, after)
    before = found["level" if over else "normal"]
    deviation = np.maximum(found["deviation"], np.abs(after - before) / LARGEST_MAGNITUDE + 1e-300)
    z = (after - before) / deviation / math.sqrt(1 / change.rows_before + 1 / change.rows_after)
    units, expected = evidence.seconds, {} if change.nature == "missed" else bands(state, pace)
    moves = state.spread.moves.max(axis=0) / (PART_ROWS - 1)
    swings, metrics = evidence.last(max(evidence.now - change.row, 2), found["metric"]), []
    for k, metric in enumerate(found["metric"].tolist()):
        if k and not found["clear"][k] and abs(z[k]) < LEAST_Z:
            continue
        old, new = float(before[k] / units[metric]), float(after[k] / units[metric])
        shift = MetricShift(name=names[metric], before=old, after=new, z=float(z[k]))
        if evidence.counting[metric]:
            shift["rate"] = rate_of(state, pace)
        meaning = evidence.meanings[metric]
        if meaning.unit:
            shift["unit"] = meaning.unit
        if meaning.role:
            shift["role"] = meaning.role
        if verdicts and (verdict := verdicts[k]):
            shift["verdict"] = verdict
        if metric in expected:
            shift["expected"] = expected[metric]
        # The window has no lone spikes, so it may not hold the swings that the signal has seen.
        if change.nature == "spread" and not over and np.ptp(swings[:, k]) > moves[metric]:
            low, high = swings[:, k].min() / units[metric], swings[:, k].max() / units[metric]
            shift["swing"] = Band(low=float(low), high=float(high))
        metrics.append(shift)
    return metrics
