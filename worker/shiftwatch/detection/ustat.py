"""The windowed U-statistic, kept up to date in O(Hp) a row.

`window` is a float32 ring of shape (H, p), in which row number n has the slot n % H. For every run of
consecutive rows in it, `blocks` holds the sum of X_i'X_j over the run's pairs i < j. Each U_t needs three
of them: the run before it, the run after it and the whole.

Nothing is ever subtracted, so a wild row leaves no rounding error behind, and `blocks` is a function of the
window alone: `rebuild_blocks` gives the very bits that `add_row` gave.
"""

from functools import lru_cache

import numpy as np

from shiftwatch.detection.arrays import Float32s, Floats, aligned_bytes
from shiftwatch.detection.caching import cached
from shiftwatch.detection.variance import split_variances, within_weights


def new_window(size: int, width: int) -> Float32s:
    return aligned_bytes(4 * size * width).view(np.float32).reshape(size, width)


def new_blocks(size: int) -> Floats:
    return np.zeros(size * (size + 1) // 2)


@lru_cache(maxsize=256)
def split_table(size: int) -> Floats:
    """Shape (3, size - 3), shared by all streams: both `within_weights`, and 1/σ_t at tr(Σ²) = 1."""
    return np.stack([*within_weights(size), split_variances(size) ** -0.5])


@cached(inline="always")
def _block(first: int, last: int) -> np.uint64:
    """Where the run between two slots is kept. Only one of its two directions is in the window at a time."""
    high = max(first, last)
    return np.uint64((high * (high + 1) >> 1) + min(first, last))  # Unsigned spares a test for negatives.


@cached(fastmath={"reassoc", "contract"})
def _multiply(window: Float32s, slot: int, products: Floats) -> None:
    """`window @ window[slot]`, four rows at a time so that each load of the new row serves four."""
    size, width = window.shape
    groups = (size + 3) // 4
    for step in range(groups):
        # Turning round on every row starts with the part of the window that is still in the cache.
        a = 4 * (groups - 1 - step if slot & 1 else step)
        b, c, d = min(a + 1, size - 1), min(a + 2, size - 1), min(a + 3, size - 1)
        sum_a = sum_b = sum_c = sum_d = np.float32(0)
        for k in range(width):
            value = window[slot, k]
            sum_a += window[a, k] * value
            sum_b += window[b, k] * value
            sum_c += window[c, k] * value
            sum_d += window[d, k] * value
        products[a], products[b], products[c], products[d] = sum_a, sum_b, sum_c, sum_d


@cached()
def _wide_product(window: Float32s, first: int, second: int) -> float:
    product = 0.0
    for k in range(window.shape[1]):
        product += np.float64(window[first, k]) * np.float64(window[second, k])
    return product


@cached()
def add_row(window: Float32s, blocks: Floats, slot: int, earlier: int, products: Floats) -> None:
    """Sum the runs that end at the row just written to `slot` and start at the `earlier` rows before it.

    `products`, of length H, is left holding that row's product with each slot, its own included.
    """
    size = len(window)
    _multiply(window, slot, products)
    previous = first = slot - 1 if slot else size - 1
    with_new_row = 0.0
    for _ in range(earlier):
        if not np.isfinite(products[first]):  # float32 overflowed.
            products[first] = _wide_product(window, first, slot)
        with_new_row += products[first]
        blocks[_block(first, slot)] = blocks[_block(first, previous)] + with_new_row
        first = first - 1 if first else size - 1


@cached()
def rebuild_blocks(window: Float32s, blocks: Floats, newest: int) -> None:
    """Sum every run afresh, in O(H²p), after the window was restored or rewritten."""
    size = len(window)
    products = np.empty(size)
    for earlier in range(1, size):
        add_row(window, blocks, (newest + 1 + earlier) % size, earlier, products)


@cached()
def scan_splits(blocks: Floats, size: int, newest: int, table: Floats, scores: Floats) -> tuple[float, float]:
    """Return max_t |U_t|/σ_t and Σ_t U_t at tr(Σ²) = 1, and leave U_t/σ_t in `scores[t - 2]`.

    `table` is `split_table(m)` for the newest m <= `size` rows of the ring.
    """
    span = table.shape[1] + 3
    oldest = (newest + 1 - span + size) % size
    whole = blocks[_block(oldest, newest)]
    across_weight = 1 / span
    last_before = (oldest + 1) % size
    largest = total = 0.0
    for split in range(span - 3):
        first_after = last_before + 1 if last_before + 1 < size else 0
        before = blocks[_block(oldest, last_before)]
        after = blocks[_block(first_after, newest)]
        across = whole - before - after
        u = 2 * (table[0, split] * before + table[1, split] * after - across_weight * across)
        scores[split] = u * table[2, split]
        largest = max(largest, abs(scores[split]))
        total += u
        last_before = first_after
    return largest, total
