"""What a monitor can tell of the rows that it takes, for those who add up the rows of many streams.

The array has a row for each row. Its first columns are the metrics', and hold a counter's rise a second. The
last two are milliseconds. What does not apply stays NaN, as does all of a row that is a duplicate or late.
"""

import numpy as np

from shiftwatch.detection.arrays import Float32s, Rows

INTERVAL, USUAL_INTERVAL = -2, -1
"""Since the row before, and between the stream's rows as a rule. Both are 0 in its first row."""
EXTRA_COLUMNS = 2
NO_RATES: Float32s = np.empty((0, 0), np.float32)


def new_rates(rows: Rows) -> Float32s:
    return np.full((len(rows), rows.shape[1] + EXTRA_COLUMNS), np.nan, np.float32)
