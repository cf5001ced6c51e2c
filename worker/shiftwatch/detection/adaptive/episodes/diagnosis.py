"""What a crossing was: which metrics changed, when, and from what to what."""

import math
from dataclasses import dataclass

import numpy as np

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.adaptive.calibration import pooled
from shiftwatch.detection.adaptive.clean import window
from shiftwatch.detection.adaptive.episodes.evidence import Evidence
from shiftwatch.detection.adaptive.signals import (
    ABSENT,
    MISSED,
    SCAN,
    SIGNALS,
    SPREAD,
    STUCK,
    spread,
    turbulence,
)
from shiftwatch.detection.alarm import Nature
from shiftwatch.detection.arrays import Flags, Floats
from shiftwatch.detection.engine import Mark
from shiftwatch.detection.locating import LEAST_Z, start_interval

PART, _NEARLY = 0.3, 0.6
"""At these shares of its limit, a metric has a part in a step that another shows, and in any other change."""
_UNREST = {pooled.TURBULENCE: turbulence.ROWS, pooled.SPREADS: 2 * spread.PART_ROWS}
"""The pooled statistics of moves, with the rows that they are taken over."""


@dataclass(frozen=True, kw_only=True)
class Shift:
    """Every array has an entry for each metric."""

    nature: Nature
    row: int
    """The first row after it."""
    rows_before: int
    rows_after: int
    before: Floats
    after: Floats
    z: Floats
    """The step in its standard errors, with a wild metric's counted for less."""
    strength: Floats
    """1 at the limit of the signal that shows it best."""
    clear: Flags
    """The metrics that show it by themselves."""
    moved: Flags
    """Those, and if it is spread thinly, all the others."""
    signalled: bool
    """Whether a single metric crossed its limit, and not only a pooled statistic."""
    gradual: bool
    """Whether a slope fits the rows about as well as a step does."""


def diagnose(evidence: Evidence, signal: int | None) -> Shift:
    """The change behind a signal's crossing, or with None, behind that of a pooled statistic."""
    if signal in (MISSED, SPREAD, STUCK, ABSENT):
        return _other_than_a_step(evidence, signal, evidence.ratios[signal], SIGNALS[signal].rows)
    if signal is None and evidence.channel in _UNREST and (erratic := _erratic(evidence)):
        return erratic
    rows, after = _look_back(evidence, signal)
    gain = evidence.gain * evidence.watched
    crossed = evidence.crossed[signal] if signal is not None else np.zeros(len(gain), bool)
    moved = crossed if crossed.any() else _carriers(_z(rows, after, gain))[1]
    scaled = rows[:, moved] * gain[moved]
    after, by_step = locate(scaled, 2 * after + 2)
    ticks = np.arange(len(rows)) - (len(rows) - 1) / 2
    by_slope = np.square((ticks[:, np.newaxis] * scaled).sum(axis=0)).sum() / np.square(ticks).sum()

    z = _z(rows, after, gain)
    strength = evidence.ratios[:MISSED].max(axis=0)
    clear, moved = _carriers(z)
    if crossed.any():
        thin = moved.sum() > clear.sum() and evidence.pooled_ratios.max() > _NEARLY
        clear = crossed | clear & (strength > PART)
        # Those that left their range sooner show no step here.
        if signal is not None and SIGNALS[signal].lasting:
            clear |= (evidence.ratios[signal] > PART) & ~evidence.state.attention.muted[signal]
        moved = clear | moved & thin
    elif evidence.channel >= pooled.MAX_SHORT and not evidence.wild:
        moved = z != 0  # In a few rows, one metric may stand out from a thin shift by chance.
    # Medians, so that a row that is half way there does not blur a level.
    before, now = (
        np.where(clear, np.median(part, axis=0), part.mean(axis=0)) for part in np.split(rows, [-after])
    )
    nature, gradual = "shift" if signal is None else SIGNALS[signal].nature, bool(by_slope > 0.8 * by_step)
    if signal is not None and SIGNALS[signal].lasting:
        now = np.where(clear, np.median(rows[-min(after, tuning.SHORT_HOLD) :], axis=0), now)
        nature, before, gradual = _against_the_baseline(evidence, nature, crossed, before, now, gradual)
        z = (now - before) * gain / math.sqrt(1 / after + 1 / (len(rows) - after))
    return Shift(
        nature=nature,
        row=evidence.now - after,
        rows_before=len(rows) - after,
        rows_after=after,
        before=before,
        after=now,
        z=z,
        strength=strength if crossed.any() else np.maximum(strength, np.abs(z) / 5),
        clear=clear,
        moved=moved,
        signalled=signal is not None,
        gradual=gradual,
    )


def onset_interval(evidence: Evidence, shift: Shift) -> tuple[Mark, Mark] | None:
    """The earliest and the latest row at which a step may have begun."""
    if shift.nature != "shift":
        return None
    rows = evidence.rows[-(shift.rows_before + shift.rows_after) :, shift.moved]
    first = evidence.now - len(rows)
    earliest, latest = (
        window.mark(evidence.state.window, first + at) for at in start_interval(rows, shift.rows_before)
    )
    return earliest, latest


def _erratic(evidence: Evidence) -> Shift | None:
    """The metrics that have moved to and fro. None if they have moved one way, which is a shift."""
    count = _UNREST[evidence.channel]
    rows, unit = evidence.rows[-count:], evidence.state.pooled.unit[evidence.channel]
    moves = np.abs(np.diff(rows, axis=0)).mean(axis=0)
    weights = np.minimum(moves * unit, pooled.CAP) ** 2
    if (weights * np.abs(rows[-1] - rows[0]) / ((count - 1) * moves + 1e-300)).sum() > 0.7 * weights.sum():
        return None
    if evidence.channel == pooled.SPREADS:  # It reads the spikes too, which the window does not have.
        moves = np.maximum(moves, np.sort(evidence.state.spread.moves, axis=0)[-2] / spread.PART_ROWS)
    scores = moves * unit
    return _other_than_a_step(evidence, SPREAD, scores / min(scores.max() / 1.01, pooled.CAP), count)


def _look_back(evidence: Evidence, signal: int | None) -> tuple[Floats, int]:
    """The rows to look for the step in, and about how many of them come after it."""
    channel = evidence.channel
    if signal == SCAN or (signal is None and channel >= pooled.MAX_SHORT):
        rows = evidence.rows[-min(evidence.plan.size, evidence.now - int(evidence.state.scan.start[0])) :]
        gains = evidence.state.scan.gain * (
            evidence.crossed[SCAN] if signal == SCAN else evidence.state.habits.weight
        )
        splits = [
            split for split, after in enumerate(evidence.plan.lengths) if split and 2 * after <= len(rows)
        ]
        if splits:
            best = max(
                splits,
                key=lambda split: np.square(_z(rows, int(evidence.plan.lengths[split]), gains[split])).sum(),
            )
            return rows, int(evidence.plan.lengths[best])
    if signal is not None and SIGNALS[signal].lasting:
        return evidence.rows[-2 * tuning.LONG_HOLD :], tuning.LONG_HOLD // 2
    after = max(SIGNALS[channel if signal is None else signal].rows - 1, 1)
    if signal is None and channel in _UNREST:
        after = _UNREST[channel] // 2
    return evidence.rows[-(after + max(2 * after, 8)) :], after


def _against_the_baseline(
    evidence: Evidence, nature: Nature, crossed: Flags, before: Floats, now: Floats, gradual: bool
) -> tuple[Nature, Floats, bool]:
    """A level may have become wrong with no step in the window. Then what it left is the baseline."""
    usual = evidence.state.usual
    low, high = (
        evidence.band(np.arange(len(now)))
        if nature == "calendar"
        else (usual.settled_low, usual.settled_high)
    )
    with np.errstate(invalid="ignore"):
        beyond = np.maximum(now - high, low - now)
        crept = (np.abs(now - before) < 0.75 * beyond) & np.isfinite(beyond)
        before = np.where(crept, (low + high) / 2, before)
    slow = bool(crept[crossed].all())
    return nature if nature == "calendar" else "drift" if slow else "shift", before, gradual or slow


def _other_than_a_step(evidence: Evidence, signal: int, strength: Floats, rows: int) -> Shift:
    state = evidence.state
    crossed = (strength > 1) & ~state.attention.muted[signal]
    runs = {STUCK: state.window.still, ABSENT: state.window.missing}.get(signal)
    after = rows if runs is None else int(runs[crossed].max())
    older, newer = np.split(evidence.rows, [-min(after, len(evidence.rows) - 1)])
    before, now = older.mean(axis=0), np.median(newer, axis=0)
    if signal == MISSED:
        before = now + state.calendar.shortfall
    clear = crossed | (strength > _NEARLY) & ~state.attention.muted[signal]
    return Shift(
        nature=SIGNALS[signal].nature,
        row=max(evidence.now - after, 0),
        rows_before=len(older),
        rows_after=len(newer),
        before=before,
        after=now,
        z=(now - before) * evidence.gain * evidence.watched,
        strength=strength,
        clear=clear,
        moved=clear,
        signalled=True,
        gradual=signal == MISSED,
    )


def _carriers(z: Floats) -> tuple[Flags, Flags]:
    """The metrics that stand out; and those that carry the step, which is all if it is spread thinly."""
    squares, count = np.square(z), max(int(np.count_nonzero(z)), 1)
    clear = squares > max(LEAST_Z**2, 2 * math.log(count) + 6)
    # They are the whole of it unless the rest hold more than noise would, and more than they do.
    rest = squares[~clear].sum() - (count - np.count_nonzero(clear)) - 4 * math.sqrt(2 * count)
    return clear, clear if clear.any() and squares[clear].sum() > rest else z != 0


def _z(rows: Floats, after: int, gain: Floats) -> Floats:
    steps: Floats = rows[-after:].mean(axis=0) - rows[:-after].mean(axis=0)
    return steps * gain * math.sqrt(after * (len(rows) - after) / len(rows))


def locate(rows: Floats, most: int) -> tuple[int, float]:
    """How many of the rows came after the change, by least squares, and the squares that it explains."""
    n = len(rows)
    after = np.arange(1, min(most, n - 1) + 1)
    drift = (rows - rows.mean(axis=0))[::-1].cumsum(axis=0)[after - 1]
    explained = np.square(drift).sum(axis=1) * n / (after * (n - after))
    return int(after[explained.argmax()]), float(explained.max())
