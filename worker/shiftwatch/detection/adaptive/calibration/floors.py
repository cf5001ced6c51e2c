"""Theory's thresholds for one stream. They are costly, so they are not redone at every block."""

import numpy as np

from shiftwatch.detection.adaptive.calibration import correlation, theory
from shiftwatch.detection.adaptive.state import State

_YOUNG_BLOCKS, _EVERY = 10, 10


def are_due(blocks: int) -> bool:
    return blocks < _YOUNG_BLOCKS or blocks % _EVERY == 0


def sample_correlation(state: State, size: int) -> None:
    taken, ring = state.taken, state.window.values
    count = min(correlation.SAMPLE_ROWS, size, taken - 1 - int(state.scan.start[0]))
    gain = state.scan.gain[0] * state.habits.weight * (state.noise.calm >= count)
    correlation.learn(state.correlation, ring[np.arange(taken - 1 - count, taken - 1) % len(ring)], gain)


def solve(state: State, size: int, detectors: tuple[str, ...], arl: float) -> None:
    parts = np.square(state.scan.gain[0] * state.habits.weight, dtype=float) * state.variances.by_split[0]
    energy, squares = float(parts.sum()), float(np.square(parts).sum())
    metrics = max(energy * energy / squares, 1.0) if squares else 1.0
    rates = {name: theory.budget(name, detectors, metrics, arl) for name in theory.SHARES}
    state.budget.z_level[0] = theory.z_level(size, int(np.count_nonzero(parts)), rates["sparse"])
    second, third = state.correlation.moments.tolist()
    sums = metrics, metrics * min(max(second, 1.0), metrics), metrics * third
    state.pooled.u_level[:] = theory.u_levels(size, sums, rates["max"], rates["sum"])
