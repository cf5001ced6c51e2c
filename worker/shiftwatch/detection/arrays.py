"""The arrays that detection passes around: their types, and where they lie."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Float32s = NDArray[np.float32]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rows = NDArray[np.floating[Any]]
"""Shape (n, p), float32 or float64, C-contiguous, aligned and writeable: a kernel has two variants only."""

NO_TIME = int(np.iinfo(np.int64).min)
"""The event time of a row that has none. It is also numpy's NaT."""
CACHE_LINE = 64


def address_of(array: NDArray[Any]) -> int:
    return int(array.__array_interface__["data"][0])


def aligned_bytes(count: int) -> NDArray[np.uint8]:
    """Zeros that start on a cache line, so that fewer vector loads straddle two."""
    spare = np.zeros(count + CACHE_LINE, np.uint8)
    return spare[-address_of(spare) % CACHE_LINE :][:count]
