"""A spike's life. It is a warning at once, and then either ends or proves to be the start of a change."""

import math
from dataclasses import dataclass, replace

import numpy as np

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.adaptive.clean import window
from shiftwatch.detection.adaptive.episodes import findings, members
from shiftwatch.detection.adaptive.episodes.change import Change, Notice
from shiftwatch.detection.adaptive.episodes.evidence import Evidence
from shiftwatch.detection.adaptive.episodes.severity import Assessment
from shiftwatch.detection.adaptive.episodes.wishes import wanted
from shiftwatch.detection.adaptive.signals import spike
from shiftwatch.detection.alarm import Ending, MetricShift
from shiftwatch.detection.arrays import Flags, Floats, Ints
from shiftwatch.detection.config import LONGEST_RUN, MonitorConfig
from shiftwatch.detection.engine import Finding
from shiftwatch.detection.locating import LARGEST_MAGNITUDE

_REASON = "It is over already, or has yet to show that it lasts."


@dataclass(frozen=True, kw_only=True)
class Spike:
    """One that has been told of. It knows its metrics by name, so it needs no renumbering."""

    fingerprint: str
    row: int
    index: int
    time: int
    """Those of its first row."""
    metrics: list[MetricShift]
    magnitude: float
    context_only: bool

    def has_become(self, change: Change, names: tuple[str, ...], settling: int) -> bool:
        own = {metric["name"] for metric in self.metrics}
        return abs(change.row - self.row) <= settling and any(
            names[j] in own for j in change.members["metric"]
        )

    def as_notice(self) -> Notice:
        return Notice(
            fingerprint=self.fingerprint,
            severity="warning",
            magnitude=self.magnitude,
            detectors={},
            context_only=self.context_only,
            is_spike=True,
        )

    def opening(self, evidence: Evidence, row: int, index: int) -> Finding:
        """`row` is the newest row's place in its batch, and `index` that in the stream."""
        scale = evidence.state.spikes.scale
        rarity = math.exp(min(spike.log_rarity_of(scale), math.log(LONGEST_RUN)))
        found = self._finding(evidence, row, index - self.index, self.time)
        until = findings.time_of(evidence, self.row + int(evidence.pace.open_rows))
        return replace(found, reason=_REASON, open_until=until, rarity=rarity)

    def closing(
        self, evidence: Evidence, names: tuple[str, ...], row: int, index: int, ending: Ending
    ) -> Finding:
        now = dict(
            zip(
                names,
                (np.median(evidence.last(3, np.arange(len(names))), axis=0) / evidence.seconds).tolist(),
                strict=True,
            )
        )
        metrics = [_back_at(one, now[one["name"]]) for one in self.metrics if one["name"] in now]
        ago = min(
            int(evidence.state.spikes.rows[spike.TAKEN] - evidence.state.spikes.rows[spike.CROSSED]),
            evidence.now - self.row,
        )
        ended = window.mark(evidence.state.window, evidence.now - ago)
        found = self._finding(evidence, row, index - ended[0], ended[1])
        onset = self.index, self.time
        return replace(
            found, kind="recovery", resolves=self.fingerprint, metrics=metrics, ending=ending, onset=onset
        )

    def _finding(self, evidence: Evidence, row: int, rows_ago: int, time: int) -> Finding:
        return Finding(
            fingerprint=self.fingerprint,
            nature="spike",
            severity="warning",
            row=row,
            rows_ago=rows_ago,
            change_time=time,
            detectors={},
            magnitude=self.magnitude,
            metrics=self.metrics,
            context_only=self.context_only,
            cadence=evidence.pace.cadence,
        )


def find_spike(
    evidence: Evidence,
    names: tuple[str, ...],
    config: MonitorConfig,
    changes: list[Change],
    last: Spike | None,
) -> Spike | None:
    """That of the newest row, with no fingerprint yet. None if it is no news, or not what the user wants."""
    ratios = evidence.state.spikes.ratios * (evidence.state.window.missing == 0)
    metrics = np.argsort(-ratios, kind="stable")[
        : np.count_nonzero(ratios > tuning.SPIKE_PART * ratios.max())
    ]
    if not len(metrics):
        return None
    count, before, level = _excursions(window.recent(evidence.state.window, 7, metrics))
    is_news = (level != before) & ~_are_accounted_for(evidence, metrics, before, level, changes)
    if not is_news[0] or (last and _undoes(last, names[metrics[0]], level[0] - before[0])):
        return None
    found = members.enrol(evidence, metrics, before, level, np.ones(len(metrics), bool))[is_news]
    start = evidence.now + 1 - count
    facts = {"nature": "shift", "rows_before": 3, "rows_after": count, "detectors": {}}
    change = Change.beginning_at(evidence.state.window, start, members=found, **facts)
    if not len(found := found[wanted(change, found["level"], count, config)]):
        return None
    assessment, none = Assessment(evidence, found, "shift", start), np.zeros(len(found), bool)
    verdicts = assessment.verdicts(found["level"], none)
    order = assessment.order(verdicts, none, none)
    steps = np.abs(found["level"] - found["normal"])
    return Spike(
        fingerprint="",
        row=start,
        index=change.index,
        time=change.time,
        metrics=findings.shifts(
            evidence, change, found[order], found["level"][order], names, [verdicts[k] for k in order]
        ),
        magnitude=float((steps / np.maximum(found["deviation"], steps / LARGEST_MAGNITUDE)).max()),
        context_only=not assessment.worsened(verdicts).any(),
    )


def _excursions(rows: Floats) -> tuple[int, Floats, Floats]:
    """The length that shows the first metric's best; and each one's level before it, and during it."""
    choices = [(n, np.median(rows[-n - 3 : -n], axis=0), rows[-n:].mean(axis=0)) for n in spike.LENGTHS]
    return max(choices, key=lambda choice: abs(choice[2][0] - choice[1][0]))


def _are_accounted_for(
    evidence: Evidence, metrics: Ints, before: Floats, level: Floats, changes: list[Change]
) -> Flags:
    """Those of a change that was told of, if it is fresh or erratic, or if they are on their way back."""
    found = np.zeros(len(metrics), bool)
    for change in (change for change in changes if change.notices):
        _, here, there = np.intersect1d(metrics, change.members["metric"], return_indices=True)
        normal = change.members["normal"][there]
        is_unsettled = (
            change.nature == "spread" or evidence.now - change.last_row < 2 * evidence.plan.settling
        )
        found[here] |= is_unsettled | (np.abs(level[here] - normal) < np.abs(before[here] - normal))
    return found


def _undoes(last: Spike, name: str, move: float) -> bool:
    return any(one["name"] == name and (one["after"] - one["before"]) * move < 0 for one in last.metrics)


def _back_at(metric: MetricShift, level: float) -> MetricShift:
    back = metric.copy()
    back.pop("verdict", None)
    back["before"], back["after"], back["z"] = metric["after"], level, -metric["z"]
    return back
