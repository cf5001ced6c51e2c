"""Gives many trained streams their rows in one compiled call."""

from typing import NamedTuple

import numpy as np

from shiftwatch.detection.arrays import Float32s, Floats, Ints, Rows
from shiftwatch.detection.caching import cached
from shiftwatch.detection.clock import tick
from shiftwatch.detection.clock_state import MISSING_VALUE
from shiftwatch.detection.lending import borrower
from shiftwatch.detection.paper import kernel
from shiftwatch.detection.sweep import ADDRESS, END, UNTOUCHED, Runs


class Handle(NamedTuple):
    """A stream's clock, and the arrays that `kernel.watch` takes."""

    clock: Ints
    window: Float32s
    times: Ints
    blocks: Floats
    anchors: Floats
    table: Floats
    state: Floats


_INTS, _FLOATS, _TABLE = np.empty(0, np.int64), np.empty(0), np.empty((0, 0))
_borrow = borrower(Handle(_INTS, _TABLE.astype(np.float32), _INTS, _FLOATS, _TABLE, _TABLE, _FLOATS))


@cached()
def count_irregularities(rows: Rows, times: Ints, clock: Ints) -> None:
    missing = 0
    for i in range(len(rows)):
        tick(clock, times[i])
        for k in range(rows.shape[1]):
            missing += not np.isfinite(rows[i, k])
    clock[MISSING_VALUE] += missing


@cached(nogil=True)
def sweep(runs: Runs, first: int, rows: Rows, times: Ints) -> tuple[int, int]:
    """From the run `first`, up to a row that alarms. Returns that run, or their count, and the row."""
    for run in range(first, runs.shape[1]):
        if not runs[ADDRESS, run] or _borrow(runs[ADDRESS, run]).window.shape[1] != rows.shape[1]:
            return run, UNTOUCHED
        own, begin, end = _borrow(runs[ADDRESS, run]), runs[END, run - 1] if run else 0, runs[END, run]
        count_irregularities(rows[begin:end], times[begin:end], own.clock)
        row = kernel.watch(
            rows[:end],
            times,
            begin,
            own.window,
            own.times,
            own.blocks,
            own.anchors,
            own.table,
            own.state,
            None,
        )
        if row < end:
            return run, row - begin
    return runs.shape[1], 0
