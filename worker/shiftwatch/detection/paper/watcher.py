"""A trained stream: its window, and the state that the kernel works on."""

import math
from typing import Any, Self

import numpy as np

from shiftwatch.detection.alarm import Crossing
from shiftwatch.detection.arrays import Float32s, Floats, Ints, Rows
from shiftwatch.detection.engine import Finding
from shiftwatch.detection.locating import blame, locate_change, start_interval
from shiftwatch.detection.paper import kernel
from shiftwatch.detection.paper.training import Baseline
from shiftwatch.detection.rehearsal import Outlook, noise_like
from shiftwatch.detection.snapshot import SnapshotReader
from shiftwatch.detection.ustat import new_blocks, new_window, rebuild_blocks, split_table
from shiftwatch.detection.variance import sum_variance

_LEAST_TRACE = 1e-48
"""Stands in for tr(Σ²) = 0: a standard deviation of 1e-12 units, so that any lasting move is a change."""


class Watcher:
    """Both stopping rules on a full window. It raises nothing until it is given thresholds."""

    def __init__(self, baseline: Baseline, rows: Floats | Float32s, times: Ints, newest: int) -> None:
        """`rows` and `times` are rings of H entries, with the newest in the slot `newest`."""
        size, width = rows.shape
        self._unit, self._trace = baseline.unit, baseline.trace
        self._window = new_window(size, width)
        self._window[:] = rows
        self._times = times.copy()
        self._blocks = new_blocks(size)
        self._anchors = np.stack([baseline.centre, baseline.centre])
        self._table = split_table(size)

        trace = max(baseline.trace, _LEAST_TRACE)
        self._state = state = np.zeros(kernel.REGISTERS)
        state[kernel.NEWEST] = newest
        state[kernel.SINCE_CHANGE] = size
        state[kernel.GAIN] = 1 / baseline.unit
        state[kernel.NOISE] = math.sqrt(width * trace)
        state[kernel.MAX_SCALE] = 1 / math.sqrt(trace)
        state[kernel.SUM_SCALE] = 1 / math.sqrt(trace * sum_variance(size))
        self.set_thresholds({})
        rebuild_blocks(self._window, self._blocks, newest)
        kernel.standardise(self._blocks, size, self._table, state, np.empty(size))

    def set_thresholds(self, thresholds: dict[str, float]) -> None:
        self.thresholds = thresholds
        self._state[kernel.MAX_THRESHOLD] = thresholds.get("max", math.inf)
        self._state[kernel.SUM_THRESHOLD] = thresholds.get("sum", math.inf)

    def watch(self, rows: Rows, times: Ints, start: int, history: Floats | None = None) -> int:
        """Take rows from `start` on; see `kernel.watch`. Call `explain` if one raised an alarm."""
        return kernel.watch(rows, times, start, *self.arrays, history)

    @property
    def arrays(self) -> tuple[Float32s, Ints, Floats, Floats, Floats, Floats]:
        return self._window, self._times, self._blocks, self._anchors, self._table, self._state

    def explain(self, row: int, index: int, names: tuple[str, ...]) -> Finding:
        """Describe the alarm that the newest row raised, and stay quiet until that row leaves the window."""
        size, slots = len(self._window), self._slots()
        rows = self._window[slots].astype(np.float64)
        split = locate_change(rows)
        magnitude, metrics = blame(rows, split, names, self._anchors[0], self._unit)
        earliest, latest = (
            (index - size + 1 + at, int(self._times[slots[at]])) for at in start_interval(rows, split)
        )
        self._state[kernel.SETTLING] = size - 1
        self._state[kernel.SINCE_CHANGE] = size - split
        return Finding(
            row=row,
            rows_ago=size - 1 - split,
            change_time=int(self._times[slots[split]]),
            detectors={
                name: Crossing(statistic=statistic, threshold=self.thresholds[name])
                for name, statistic in self.statistics.items()
                if statistic > self.thresholds[name]
            },
            magnitude=magnitude,
            metrics=metrics,
            interval=(earliest, latest),
            cadence=float(np.median(np.diff(self._times[slots].astype(float)))) / 1e9,
        )

    def outlook(self) -> Outlook:
        rows = self._window[self._slots()].astype(np.float64)
        # The mean of about a third of the window is as far from the rest as the true mean would be.
        newest = rows[-min(int(self._state[kernel.SINCE_CHANGE]), len(rows) // 3) :].mean(axis=0)
        levels, noise = self._anchors[0] + self._unit * newest, self._unit * noise_like(rows)
        return Outlook(levels, noise, np.full_like(levels, np.nan), np.ones_like(levels))

    def _slots(self) -> Ints:
        """Oldest first."""
        return (np.arange(1, len(self._window) + 1) + int(self._state[kernel.NEWEST])) % len(self._window)

    @property
    def statistics(self) -> dict[str, float]:
        registers = {"max": kernel.MAX_STATISTIC, "sum": kernel.SUM_STATISTIC}
        return {name: float(self._state[registers[name]]) for name in self.thresholds}

    @property
    def settling(self) -> bool:
        return bool(self._state[kernel.SETTLING])

    @property
    def knows_noise(self) -> bool:
        return self._trace > _LEAST_TRACE

    @property
    def nbytes(self) -> int:
        return self._window.nbytes + self._times.nbytes + self._blocks.nbytes + self._anchors.nbytes

    def snapshot(self) -> dict[str, Any]:
        state = self._state
        return {
            "window": self._window,
            "window_times": self._times,
            "newest_slot": int(state[kernel.NEWEST]),
            "centre": self._anchors[0],
            "unit": self._unit,
            "trace": self._trace,
            "settling_rows": int(state[kernel.SETTLING]),
            "rows_since_change": int(state[kernel.SINCE_CHANGE]),
            "holding_row": bool(state[kernel.HOLDING]),
        } | ({"held_row": self._anchors[1]} if state[kernel.HOLDING] else {})

    @classmethod
    def restore(cls, stored: SnapshotReader, size: int, width: int) -> Self:
        baseline = Baseline(
            centre=stored.array("centre", np.float64, (width,), missing_ok=True),
            unit=stored.number("unit", 2.0**-1000, 2.0**1000),
            trace=stored.number("trace", 0, 1e200),
        )
        watcher = cls(
            baseline,
            stored.array("window", np.float32, (size, width)),
            stored.array("window_times", np.int64, (size,)),
            stored.integer("newest_slot", 0, size - 1),
        )
        watcher._state[kernel.SETTLING] = stored.integer("settling_rows", 0, size - 1)
        watcher._state[kernel.SINCE_CHANGE] = stored.integer("rows_since_change", 1, size)
        if stored.value("holding_row", bool):
            watcher._anchors[1] = stored.array("held_row", np.float64, (width,), missing_ok=True)
            watcher._state[kernel.HOLDING] = 1
        return watcher
