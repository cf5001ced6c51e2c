"""Arrays within entries, whose 16-bit codes are compressed."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from msgspec.structs import replace

from shiftwatch.errors import StateError
from shiftwatch.runtime.state.arrays import Array


def codes(seed):
    return np.random.default_rng(seed).integers(-300, 300, (700, 40), np.int16)


def test_a_compressed_array_that_is_cut_short_is_damage_and_spoils_no_later_one():
    stored = Array.of(codes(0))
    assert stored.compressed
    with pytest.raises(StateError):
        replace(stored, data=stored.data[:-500]).read()
    assert np.array_equal(stored.read(), codes(0))


def test_threads_store_and_read_arrays_at_the_same_time():
    def comes_back(seed):
        return np.array_equal(Array.of(codes(seed)).read(), codes(seed))

    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(comes_back, range(100)))
