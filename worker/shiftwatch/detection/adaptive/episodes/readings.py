"""A stream's statistics and thresholds as users see them: one of each for a detector."""

from shiftwatch.detection.adaptive.calibration.pooled import HIGHEST, MAX_SHORT, SUM
from shiftwatch.detection.adaptive.plan import Plan
from shiftwatch.detection.adaptive.state import State
from shiftwatch.detection.alarm import Crossing
from shiftwatch.detection.arrays import Flags, Floats
from shiftwatch.detection.config import MonitorConfig


def thresholds(state: State, config: MonitorConfig) -> dict[str, float]:
    """In standard deviations: of U at its shortest split, of the sum, and of one tame metric's shift."""
    limits, levels = state.pooled.limit.tolist(), state.pooled.u_level.tolist()
    found = {
        "max": levels[1] * limits[MAX_SHORT] ** 2,
        "sum": levels[0] * limits[SUM] ** 2,
        "sparse": float(state.budget.z_level[0]),
    }
    return {name: found[name] for name in config.detectors}


def statistics(state: State, plan: Plan, config: MonitorConfig) -> dict[str, float]:
    """Each is its threshold times the share of its limit that the detector's highest score has reached."""
    pooled = _shares(state.pooled.score[:HIGHEST], state.pooled.limit, plan.channels_on)
    single = max(_shares(state.budget.highest, state.budget.limit, plan.signals_on))
    shares = {"max": max(pooled[:SUM]) ** 2, "sum": pooled[SUM] ** 2, "sparse": single}
    return {name: shares[name] * level for name, level in thresholds(state, config).items()}


def _shares(scores: Floats, limits: Floats, on: Flags) -> list[float]:
    """For so few, lists are quicker, and a census asks it of every stream."""
    return [a / b * c for a, b, c in zip(scores.tolist(), limits.tolist(), on.tolist(), strict=False)]


def crossings(state: State, plan: Plan, config: MonitorConfig) -> dict[str, Crossing]:
    levels = thresholds(state, config)
    return {
        name: Crossing(statistic=statistic, threshold=levels[name])
        for name, statistic in statistics(state, plan, config).items()
        if statistic > levels[name]
    }
