"""Many streams' rows in one compiled call. A live fleet gives each a row at a time, and a call costs more."""

from typing import NamedTuple

from shiftwatch.detection.arrays import Float32s, Ints

Runs = Ints
"""Shape (3, n). A run is successive rows of one stream, and the runs lie one after another in the rows."""
ADDRESS, END, INDEX = range(3)
"""Of the stream's engine, or 0 if Python must take the run; the end of its rows; the first one's index."""

UNTOUCHED = -1
"""In place of a row: the kernel has taken none of the run."""


class Stop(NamedTuple):
    """Where a kernel has left a run, because Python has work after that row."""

    row: int
    """Counted within the run."""
    work: int = 0
    scores: Float32s | None = None
