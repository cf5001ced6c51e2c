"""Spans that are given in rows, for a stream whose rows may come slowly."""

from functools import lru_cache
from typing import NamedTuple

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.config import MonitorConfig


class Pace(NamedTuple):
    cadence: float
    """Seconds a row, or 0 if the times do not tell."""
    arl: float
    lasting: int
    """Rows that make a change more than a burst: an even number."""
    recovery: int
    """Rows for which a change's metrics must be well."""
    spell_gap: float
    longest_spell: float
    """Also the rows after which a mild change is a new normal."""
    open_rows: float
    """After so many, a change is forgotten."""


@lru_cache(maxsize=1024)
def make_pace(config: MonitorConfig, cadence: float) -> Pace:
    def rows(most: float, hours: float) -> float:
        # Always a float: a field of another type would compile the kernels a second time.
        return float(min(most, hours * 3600 / cadence) if cadence else most)

    return Pace(
        cadence=float(cadence),
        arl=float(config.run_length(cadence)),
        lasting=max(round(rows(tuning.SHORT_HOLD, 1) / 2), 1) * 2,
        recovery=max(round(rows(min(tuning.RECOVERY, config.window // 2), 1)), 16),
        spell_gap=rows(tuning.SPELL_GAP, 6),
        longest_spell=rows(tuning.LONGEST_SPELL, 30),
        open_rows=max(7 * 86_400 / cadence, 500.0) if cadence else 10_000.0,
    )
