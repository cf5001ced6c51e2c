"""All the arrays of one stream, stage by stage: made and widened here."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from numpy.typing import NDArray

from shiftwatch.detection.adaptive import blocks
from shiftwatch.detection.adaptive.baseline import calendar, usual
from shiftwatch.detection.adaptive.calibration import budget, correlation, habits, pooled
from shiftwatch.detection.adaptive.clean import counters, noise, window
from shiftwatch.detection.adaptive.episodes import attention
from shiftwatch.detection.adaptive.signals import scan, spread, variances
from shiftwatch.detection.arrays import Flags, Ints

MAY_BE_UNKNOWN = ("counters.", "window.newest", "window.previous", "noise.step", "usual.", "calendar.")
"""These use NaN or infinity for what has not been seen."""


class State(NamedTuple):
    """In an array that has an entry for each metric, the metrics are the last axis."""

    blocks: blocks.Blocks
    counters: counters.Counters
    window: window.Window
    noise: noise.Noise
    usual: usual.Usual
    calendar: calendar.Calendar
    scan: scan.Scan
    variances: variances.Variances
    spread: spread.Spread
    habits: habits.Habits
    correlation: correlation.Correlation
    pooled: pooled.Pooled
    budget: budget.Budget
    attention: attention.Attention

    @property
    def taken(self) -> int:
        return int(self.window.taken[0])

    @property
    def width(self) -> int:
        return len(self.window.centre)

    @property
    def dated(self) -> bool:
        """Whether it keeps a calendar."""
        return len(self.calendar.low) > 0


def new(size: int, width: int, dated: bool = False) -> State:
    splits = len(scan.split_lengths(size))
    return State(
        blocks.new(),
        counters.new(width),
        window.new(size, width),
        noise.new(width),
        usual.new(width),
        calendar.new(width if dated else 0),
        scan.new(size, width),
        variances.new(splits, width),
        spread.new(width),
        habits.new(width),
        correlation.new(),
        pooled.new(splits, width),
        budget.new(),
        attention.new(width),
    )


def arrays(state: State) -> dict[str, NDArray[Any]]:
    """By the name of the stage's state and of its field, as in `window.values`."""
    return dict(zip(_names(), (array for part in state for array in part), strict=True))


def widened(state: State, size: int, kept: Ints, added: int) -> State:
    """With the metrics at these positions, and new ones after them."""
    wider = new(size, len(kept) + added, state.dated)
    for (name, old), fresh in zip(arrays(state).items(), arrays(wider).values(), strict=True):
        if name not in _by_metric():
            fresh[...] = old
        elif old.size:
            fresh[..., : len(kept)] = old[..., kept]
    return wider


def forget(
    state: State,
    size: int,
    metrics: Ints | Flags,
    *,
    only: tuple[str, ...] = ("",),
    but: tuple[str, ...] = (),
) -> None:
    """Make these metrics new again. `only` and `but` choose among the arrays by how their names start."""
    blank = arrays(new(size, 1, dated=True))
    for name, array in _columns(state):
        if name.startswith(only) and not name.startswith(but):
            array[..., metrics] = blank[name]
    state.window.revision[0] += 1


def inherit(state: State, heirs: Ints, metrics: Ints, *, only: tuple[str, ...]) -> None:
    """Copy what is known of some metrics to others, in the arrays whose names start so."""
    for name, array in _columns(state):
        if name.startswith(only):
            array[..., heirs] = array[..., metrics]


def _columns(state: State) -> Iterator[tuple[str, NDArray[Any]]]:
    return ((name, array) for name, array in arrays(state).items() if name in _by_metric() and array.size)


@lru_cache(maxsize=1)
def _names() -> tuple[str, ...]:
    parts: Any = zip(State._fields, new(4, 0), strict=True)
    return tuple(f"{stage}.{field}" for stage, part in parts for field in part._fields)


@lru_cache(maxsize=1)
def _by_metric() -> frozenset[str]:
    return frozenset(name for name, array in arrays(new(4, 0)).items() if array.shape[-1] == 0)
