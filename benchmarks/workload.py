"""The rows that every contestant is given: Gaussian noise that never repeats, at a steady cadence."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shiftwatch import Monitor, MonitorConfig

LEVEL = 50
"""The mean of every metric; the standard deviation is 1."""
STEP = 10**9
"""Nanoseconds between a stream's rows."""
_EPOCH = 1_767_225_600 * 10**9
_SHIFTED_METRICS = 10
_EIGHT_DAYS = 8 * 86_400


def noise(random: np.random.Generator, *shape: int) -> np.ndarray:
    values = random.standard_normal(shape, np.float32)
    values += LEVEL
    return values


def times(start: int, stop: int) -> np.ndarray:
    """In epoch nanoseconds. Timing starts at row 0, so a stream's past rows are negative."""
    return _EPOCH + np.arange(start, stop) * STEP


def aged(config: MonitorConfig, width: int, age: int, *, week: bool = False) -> Monitor:
    """A monitor that has seen the `age` rows before row 0, and if asked, a week before those."""
    monitor = Monitor(config)
    if week:
        earlier = times(-age, 1 - age) + np.arange(-_EIGHT_DAYS, 0, 300) * STEP
        monitor.update(noise(np.random.default_rng([5, age]), len(earlier), width), earlier)
    monitor.update(noise(np.random.default_rng(age), age, width), times(-age, 0))
    return monitor


def of_all_ages(config: MonitorConfig, width: int, age: int, *, week: bool = False) -> list[Monitor]:
    """Monitors to copy a fleet from. Their ages differ, so that its refits don't all fall together."""
    ages = np.random.default_rng(0).integers(age, age * 3 // 2, 1 if config.mode == "paper" else age // 100)
    return [aged(config, width, int(rows), week=week) for rows in ages]


def copy(monitor: Monitor, stream: str = "") -> Monitor:
    return Monitor.from_snapshot(monitor.snapshot(packed=True) | {"stream": stream})


@dataclass(frozen=True)
class Fleet:
    """In each range of rows in `changes`, the streams shift one after another, some faintly, some clearly."""

    streams: int
    width: int
    changes: tuple[range, ...] = ()
    every: int = 1
    """Only one stream in so many shifts."""

    @cached_property
    def names(self) -> list[str]:
        return [f"host-{number}" for number in range(self.streams)]

    def tick(self, row: int) -> np.ndarray:
        """That row of every stream, of shape (streams, width)."""
        values = noise(np.random.default_rng([1, row]), self.streams, self.width)
        numbers = np.arange(self.streams)
        for turn, span in enumerate(self.changes):
            shifted = (row >= span.start + numbers * len(span) // self.streams) & (numbers % self.every == 0)
            values[:, :_SHIFTED_METRICS] += ((-1) ** turn * shifted * (1 + numbers // self.every % 6))[
                :, None
            ]
        return values
