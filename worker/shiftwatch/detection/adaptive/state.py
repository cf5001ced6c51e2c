"""All the arrays of one stream, stage by stage: made and widened here."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.detection.adaptive import blocks
from shiftwatch.detection.adaptive.baseline import calendar, usual
from shiftwatch.detection.adaptive.calibration import budget, correlation, habits, pooled
from shiftwatch.detection.adaptive.clean import counters, noise, window
from shiftwatch.detection.adaptive.episodes import attention
from shiftwatch.detection.adaptive.signals import scan, spike, spread, variances
from shiftwatch.detection.arrays import Flags, Ints

MAY_BE_UNKNOWN = ("counters.", "window.newest", "window.previous", "noise.step", "usual.", "calendar.")
"""These are packed apart, for some use NaN or infinity for what has not been seen."""
_LARGEST = float(np.finfo(np.float64).max)
_LONGEST_SECONDS = 2**64 / 1e9


class Range(NamedTuple):
    """The values that a stored array may hold. Both ends belong to it, and NaN never does."""

    low: float
    high: float
    description: str


_FINITE = Range(-_LARGEST, _LARGEST, "a finite number")
_FLAG = Range(0, 1, "0 or 1")
_LISTED: dict[Range | None, str] = {
    None: "counters.reading window.newest window.previous",  # NaN is a missing value.
    Range(-math.inf, math.inf, "a number or infinity"): "counters.least_reading "
    "usual.low usual.high usual.settled_low usual.settled_high usual.new_low usual.new_high "
    "calendar.slot_low calendar.slot_high calendar.low calendar.high calendar.swing_low calendar.swing_high",
    Range(0, math.inf, "a size or infinity"): "noise.step",
    Range(0, _LARGEST, "a finite size"): "counters.rises counters.elapsed window.missing window.still "
    "noise.moves noise.age noise.calm noise.block_values noise.block_moves noise.block_sizes "
    "noise.block_squares calendar.error_below calendar.error_above scan.gain scan.block_rows "
    "variances.seen variances.split_rows habits.records habits.scale habits.quiet habits.weight "
    "correlation.samples pooled.typical pooled.unit pooled.history",
    Range(math.ulp(0), _LARGEST, "a positive number"): "budget.limit",
    Range(0, 2**53 - 1, "a count"): "window.taken window.revision pooled.blocks "
    "calendar.patterned calendar.slots",
    Range(0, counters.DECLARED_COUNTER, "a kind of metric"): "counters.kind",
    Range(0, _LONGEST_SECONDS, "a length of time"): "counters.pace",
    Range(-_LONGEST_SECONDS, _LONGEST_SECONDS, "a difference of times"): "counters.interval",
    Range(-(2**63) // calendar.SLOT, 2**63 // calendar.SLOT, "the slot of a time"): "calendar.slot",
}
RANGES = {name: allowed for allowed, names in _LISTED.items() for name in names.split()}
"""By the array's name. None allows any value. A sum that rounding can take below 0 is not a size here."""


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
    spikes: spike.Spikes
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
        spike.new(width),
        habits.new(width),
        correlation.new(),
        pooled.new(splits, width),
        budget.new(),
        attention.new(width),
    )


def arrays(state: State) -> dict[str, NDArray[Any]]:
    """By the name of the stage's state and of its field, as in `window.values`."""
    return dict(zip(_names(), (array for part in state for array in part), strict=True))


def range_of(name: str, dtype: np.dtype[Any]) -> Range | None:
    """A float that is not in `RANGES` must be finite, and a flag 0 or 1."""
    return RANGES.get(name, {"f": _FINITE, "b": _FLAG}.get(dtype.kind))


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
