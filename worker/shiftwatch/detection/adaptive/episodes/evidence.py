"""What the earlier stages say of the newest row, in the terms in which the episodes think."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.adaptive.calibration import budget, habits
from shiftwatch.detection.adaptive.clean import window
from shiftwatch.detection.adaptive.clean.counters import COUNTER
from shiftwatch.detection.adaptive.clean.noise import LEAST_DEVIATION
from shiftwatch.detection.adaptive.pace import Pace
from shiftwatch.detection.adaptive.plan import Plan
from shiftwatch.detection.adaptive.signals import EVERY, GAIN, JOLT, LOSS, SHORT_HOLD
from shiftwatch.detection.adaptive.state import State
from shiftwatch.detection.arrays import Flags, Float32s, Floats, Ints
from shiftwatch.detection.config import LONGEST_RUN
from shiftwatch.meaning.stream import Meanings


def seconds_of(state: State, pace: Pace) -> Floats:
    """What makes a counter's level its rise a second, or a row if the times do not tell."""
    return np.where(state.counters.kind >= COUNTER, state.counters.pace[0] or pace.cadence or 1, 1)


def rate_of(state: State, pace: Pace) -> Literal["second", "row"]:
    return "second" if state.counters.pace[0] or pace.cadence else "row"


class Evidence:
    """Valid until the next row. Each array has an entry for each metric."""

    def __init__(
        self, state: State, plan: Plan, pace: Pace, scores: Float32s, understand: Callable[[], Meanings]
    ) -> None:
        self.state, self.plan, self.pace, self._scores = state, plan, pace, scores
        self._understand = understand
        self.now = state.taken - 1
        """The newest row's number."""

    @cached_property
    def meanings(self) -> Meanings:
        return self._understand()

    @cached_property
    def counting(self) -> Flags:
        """The metrics that are watched by their rates."""
        return self.state.counters.kind >= COUNTER

    @cached_property
    def seconds(self) -> Floats:
        return seconds_of(self.state, self.pace)

    @cached_property
    def ratios(self) -> Floats:
        """Shape (signals, p): each score over its limit. 0 for a signal that is off, or is not due."""
        due = (self.state.taken % EVERY == 0) & self.plan.signals_on
        ratios: Floats = self._scores * (due / self.state.budget.limit)[:, np.newaxis]
        return ratios

    @cached_property
    def crossed(self) -> Flags:
        """Shape (signals, p)."""
        return (self.ratios > 1) & ~self.state.attention.muted

    @cached_property
    def plain(self) -> Flags:
        """The metrics that have a plain fault."""
        plain: Flags = self.crossed[GAIN] | self.crossed[LOSS]
        return plain

    @cached_property
    def pooled_ratios(self) -> Floats:
        pooled = self.state.pooled
        return np.divide(
            pooled.score, pooled.limit, out=np.zeros_like(pooled.score), where=self.plan.channels_on
        )

    @cached_property
    def pooled_crossed(self) -> Flags:
        return (self.pooled_ratios > 1) & ~self.state.attention.pooled_muted

    @property
    def rarity(self) -> float:
        """The budget at which the limits would have been as high as the highest score that has crossed."""
        ratio = max(
            (self.ratios * self.crossed).max(initial=1), (self.pooled_ratios * self.pooled_crossed).max()
        )
        return float(min(self.pace.arl * min(ratio, 1e6) ** (1 / tuning.BUDGET_EXPONENT), LONGEST_RUN))

    @property
    def channel(self) -> int:
        """The pooled statistic that is farthest over its limit."""
        return int(np.argmax(self.pooled_ratios * self.pooled_crossed))

    @cached_property
    def rows(self) -> Floats:
        """The window, oldest row first, less the newest row, which may be a spike."""
        return window.recent(self.state.window, len(self.state.window.values))[:-1]

    def last(self, count: int, metrics: Ints) -> Floats:
        """The last of those rows, for some metrics."""
        return window.recent(self.state.window, count + 1, metrics)[:-1]

    @cached_property
    def step(self) -> Floats:
        step = self.state.noise.step
        return np.where(np.isfinite(step), step, 0).astype(float)

    @cached_property
    def deviation(self) -> Floats:
        """Of one row; 0 for a metric that has been constant."""
        variance = self.state.variances.by_split[0]
        return np.where(variance > 0, np.sqrt(np.abs(variance)), self.step / 1.13)

    @cached_property
    def gain(self) -> Floats:
        """What makes shifts of different metrics comparable: 1 over the deviation, or less if it is wild."""
        state = self.state
        usual = habits.habit(state.habits)
        unit = np.maximum(self.deviation, LEAST_DEVIATION * self.step)
        unit = np.maximum(
            unit, np.maximum(usual[JOLT], 2 * usual[SHORT_HOLD]) / 3 * (state.habits.weight < 1)
        )
        with np.errstate(divide="ignore"):
            limit = 1 / state.habits.scale[SHORT_HOLD].astype(float)
            unit = np.where((state.habits.weight < 1) & np.isfinite(limit), np.maximum(unit, limit / 8), unit)
        # A metric that has had no scale so far has that of its first move.
        gain: Floats = 1 / np.where(unit > 0, unit, np.maximum(np.ptp(self.rows, axis=0) / 20, 1e-100))
        return gain

    @property
    def watched(self) -> Flags:
        """The metrics that have limits. One that is too new for them cannot have caused a crossing."""
        watched: Flags = self.state.habits.scale.any(axis=0) | (self.state.scan.gain[0] > 0)
        return watched

    @property
    def wild(self) -> bool:
        return budget.is_wild(self.state.budget)

    @property
    def tame(self) -> Flags:
        """The metrics that theory judges."""
        tame: Flags = (self.state.habits.weight == 1) & (not self.wild)
        return tame

    def will_be_plain(self, metrics: Ints, levels: Floats) -> Flags:
        """Whether these levels, if they hold for a few rows more, are plain faults of steady metrics."""
        low, high = self.state.usual.low[metrics], self.state.usual.high[metrics]
        factor = tuning.PLAIN_FACTOR
        found: Flags = (
            (low >= high / factor) & ((factor * levels < low) | (levels > factor * high)) & (low >= 0)
        )
        return found

    def band(self, metrics: Ints) -> tuple[Floats, Floats]:
        """What the calendar expects now. It is infinite for a metric that has no pattern."""
        if not self.state.dated:
            return np.full(len(metrics), -np.inf), np.full(len(metrics), np.inf)
        calendar = self.state.calendar
        return calendar.low[metrics].astype(float), calendar.high[metrics].astype(float)
