"""The stream's one false-alarm budget, as a caution by which the limits of all its metrics are raised."""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.adaptive.signals import BUDGETED, BURSTY, SIGNALS, WARY
from shiftwatch.detection.arrays import Floats
from shiftwatch.detection.compiled import inner

TUNED_ARL = 7000
"""The signals' margins are those for this budget, in a mature stream of up to 30 metrics."""
_MOST_DEBT, _DEBT_MEMORY = 12, 12_000
"""In alarms and in rows, so that a storm leaves no lasting deafness."""


class Budget(NamedTuple):
    limit: Floats
    """For each signal, the score that is an alarm."""
    highest: Floats
    """For each signal, the newest row's highest score."""
    debt: Floats
    """Recent incidents, less those that the budget has since allowed."""
    z_level: Floats
    """The scan's threshold in theory."""
    wild_share: Floats
    """Of the metrics that move, those that are not tame."""


def new() -> Budget:
    return Budget(np.ones(len(SIGNALS)), np.zeros(len(SIGNALS)), np.zeros(1), np.ones(1), np.zeros(1))


def is_wild(budget: Budget) -> bool:
    """Whether the stream is judged by its history, and not by theory."""
    return bool(budget.wild_share[0] > 0.2)


def spend(budget: Budget) -> None:
    budget.debt[0] = min(budget.debt[0] + 1, _MOST_DEBT)


@inner
def repay(budget: Budget, rows: int, arl: float) -> None:
    budget.debt[0] = max(budget.debt[0] - rows * max(1 / arl, budget.debt[0] / _DEBT_MEMORY), 0)


@inner
def caution(arl: float) -> float:
    return math.pow(arl / TUNED_ARL, tuning.BUDGET_EXPONENT)


@inner
def narrowness(moving: int) -> float:
    """A few metrics have the whole budget to themselves."""
    return math.pow(min(max(moving, tuning.NARROWEST) / tuning.NARROW, 1), tuning.NARROW_EXPONENT)


@inner
def set_limits(budget: Budget, arl: float, moving: int, surprise: float) -> None:
    """`surprise` is the highest score of a usual block. Above 1, the habits are not to be trusted."""
    crowd = math.pow(max(moving / tuning.WIDE, 1), tuning.CROWD_EXPONENT)
    limit = caution(arl) * narrowness(moving) * math.pow(max(moving / 30, 1), tuning.WIDTH_EXPONENT) * crowd
    feedback = math.pow(1 + tuning.FEEDBACK, budget.debt[0])
    for signal in range(len(budget.limit)):
        budgeted = limit * (feedback if WARY[signal] else 1) * (max(surprise, 1) if BURSTY[signal] else 1)
        budget.limit[signal] = budgeted if BUDGETED[signal] else min(crowd, 1.5)
