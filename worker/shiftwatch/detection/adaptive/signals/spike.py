"""Brief excursions, down to one row, judged against the stream's own record of them.

An excursion is the distance of the last row, or of the last four rows' mean, from the median of the three
rows before. It is measured in the metric's usual moves, and then in its typical peak of a block. The
logarithms of all metrics' are added up, and that score is ranked among its own peaks in past blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.adaptive.clean.window import Window
from shiftwatch.detection.arrays import NO_TIME, Float32s, Floats, Ints
from shiftwatch.detection.compiled import greatest_of, inner, least_of, vectorised

LENGTHS = (1, 4)
BLOCK, BLOCKS_KEPT = 96, 150
_MOVES, _SPIKES_KEPT, _DAY = 6, 32, 86_400
_LONGEST_GAP = 3
"""Rows. A move over a longer one says nothing of the last row."""
_TINY, _LARGEST_RATIO = np.float32(1e-30), np.float32(1000)
_LEAST_PEAK = np.float32(2)
_FIRST_MOVE = 0.01
"""Of its level: the usual move of a metric that has had none."""
_RANK = 0.8
"""The share of the blocks' peaks that the limit starts from."""
_LEAST_BLOCKS = 2

HIGH, SLOPE, SCORE = range(3)
"""In `scale`: the score that one block in five reaches; a rise that is e times as rare; the newest score."""
TAKEN, CROSSED, COUNT, ENDS = range(4)
"""In `rows`: their count; that at the last crossing; how many began a spike; the count at which it ends."""


class Spikes(NamedTuple):
    """All zeros is a new one, so a state from before there were spikes needs nothing more."""

    moves: Float32s
    """A ring of the last rows' moves, spikes and all."""
    recent_move: Float32s
    usual_move: Float32s
    """Mean sizes of a move: over some tens of rows, and over some tens of blocks."""
    block_moves: Float32s
    last_block_moves: Float32s
    """The sum of this block's, and of the last block's that had any."""
    peak: Float32s
    typical_peak: Float32s
    """Each has a row for each of the `LENGTHS`."""
    blocks: Float32s
    """Those in which the metric has had a value."""
    ratios: Float32s
    """Each metric's newest excursion over its typical peak."""
    history: Float32s
    """A ring of the stream's highest score in each block. The newest is this block's so far."""
    scale: Floats
    rows: Ints
    past_scores: Float32s
    past_sizes: Float32s
    past_times: Ints
    """Rings, of the last spikes."""


def new(width: int) -> Spikes:
    def zeros(*shape: int) -> Float32s:
        return np.zeros((*shape, width), np.float32)

    return Spikes(
        moves=zeros(_MOVES),
        recent_move=zeros(),
        usual_move=zeros(),
        block_moves=zeros(),
        last_block_moves=zeros(),
        peak=zeros(len(LENGTHS)),
        typical_peak=zeros(len(LENGTHS)),
        blocks=zeros(),
        ratios=zeros(),
        history=np.zeros(BLOCKS_KEPT, np.float32),
        scale=np.zeros(3),
        rows=np.zeros(4, np.int64),
        past_scores=np.zeros(_SPIKES_KEPT, np.float32),
        past_sizes=np.zeros(_SPIKES_KEPT, np.float32),
        past_times=np.zeros(_SPIKES_KEPT, np.int64),
    )


@inner
def take(spikes: Spikes, window: Window, row: Floats, time: int, steps: int, arl: float) -> bool:
    """Before a row enters the window. Returns whether a spike begins with it."""
    count = spikes.rows[TAKEN] = spikes.rows[TAKEN] + 1
    newest, ratios = spikes.moves[count % _MOVES], spikes.ratios
    for j in range(len(row)):
        last = window.newest[j] if window.missing[j] == 0 else window.previous[j]
        move = row[j] - last
        newest[j] = move if move == move and window.missing[j] + steps <= _LONGEST_GAP else 0
    score = _measure(spikes, window.centre, count, ratios)
    slot, spikes.scale[SCORE] = (count - 1) // BLOCK % BLOCKS_KEPT, score
    is_rare = spikes.scale[SLOPE] > 0 and _log_rarity(spikes.scale) > math.log(arl)
    begins = is_rare and count - spikes.rows[CROSSED] > tuning.SPIKE_GAP
    if begins:
        lead = 0
        for j in range(len(ratios)):
            lead = j if ratios[j] > ratios[lead] else lead
        begins = not _is_habit(spikes, score, newest[lead], time)
        spikes.rows[COUNT] += 1
        place = spikes.rows[COUNT] % _SPIKES_KEPT
        spikes.past_scores[place], spikes.past_sizes[place], spikes.past_times[place] = (
            score,
            newest[lead],
            time,
        )
    if is_rare:
        spikes.rows[CROSSED] = count
    spikes.history[slot] = max(spikes.history[slot], score)
    if count % BLOCK == 0:
        _learn_metrics(spikes, window.missing)
        _learn_scale(spikes, count // BLOCK)
    return bool(begins)


def log_rarity_of(scale: Floats) -> float:
    """Of the strictest budget, in rows, under which the newest row's score is an alarm."""
    return float(
        math.log(BLOCK / (1 - _RANK) * tuning.SPIKE_SHARE) + (scale[SCORE] - scale[HIGH]) / scale[SLOPE]
    )


_log_rarity = inner(log_rarity_of)


@vectorised
def _measure(spikes: Spikes, levels: Floats, count: int, ratios: Float32s) -> float:
    ring, slot, zero, one = spikes.moves, count % _MOVES, np.float32(0), np.float32(1)
    a, b, c, d, e, f = (
        ring[slot],
        ring[slot - 1],
        ring[slot - 2],
        ring[slot - 3],
        ring[slot - 4],
        ring[slot - 5],
    )
    recent, usual, share = spikes.recent_move, spikes.usual_move, np.float32(tuning.RECENT_SHARE)
    short, long, typical = spikes.peak[0], spikes.peak[1], spikes.typical_peak
    for j in range(len(ratios)):
        unit = share * recent[j] + (one - share) * usual[j]
        unit = (unit if usual[j] > 0 else np.float32(_FIRST_MOVE * abs(levels[j]))) + np.float32(1e-30)
        one_row = least_of(abs(a[j] + _above_median(b[j], c[j])) / unit, np.float32(1e9))
        mean = (a[j] + np.float32(2) * b[j] + np.float32(3) * c[j]) * np.float32(0.25) + d[j]
        four_rows = least_of(abs(mean + _above_median(e[j], f[j])) / unit, np.float32(1e9))
        short[j], long[j] = greatest_of(short[j], one_row), greatest_of(long[j], four_rows)
        ratio = greatest_of(one_row / (typical[0, j] + _TINY), four_rows / (typical[1, j] + _TINY))
        ratios[j] = least_of(ratio, _LARGEST_RATIO) if typical[0, j] > 0 else zero
        size = abs(a[j])
        recent[j] += (
            least_of(size, np.float32(4) * recent[j] + usual[j] / np.float32(2)) - recent[j]
        ) / np.float32(40)
        recent[j] = recent[j] if recent[j] > _TINY else zero
        spikes.block_moves[j] += size
    total = np.float32(0)
    for j in range(len(ratios)):
        square = ratios[j] * ratios[j]
        fourth = square * square
        total += _log(one + fourth * fourth)  # So a ratio below 1 counts for next to nothing.
    return float(total) / 8


@vectorised
def _above_median(last: np.float32, earlier: np.float32) -> np.float32:
    """How far a row is above the median of itself and the two before, from its move and theirs."""
    return greatest_of(
        least_of(np.float32(0), last), least_of(greatest_of(np.float32(0), last), last + earlier)
    )


@vectorised
def _log(x: np.float32) -> np.float32:
    """To within 0.06, from the float's bits. The compiler has no vector form of the exact one."""
    return np.float32(np.float32(x).view(np.int32) - np.int32(0x3F800000)) * np.float32(math.log(2) / 2**23)


@inner
def _is_habit(spikes: Spikes, score: float, size: float, time: int) -> bool:
    """Whether as much has come at this time on other days, or just this size has come several times."""
    timely = alike = 0
    for slot in range(_SPIKES_KEPT):
        apart = (time - spikes.past_times[slot]) // 10**9 + tuning.TIMELY_SECONDS if time != NO_TIME else 0
        is_timely = apart >= _DAY and apart % _DAY <= 2 * tuning.TIMELY_SECONDS
        timely += is_timely and score < spikes.past_scores[slot] * (1 + tuning.ALIKE_SPIKES)
        alike += abs(size - spikes.past_sizes[slot]) < tuning.ALIKE_SIZES * abs(size)
    return timely >= tuning.TIMELY_SPIKES or alike >= tuning.HABITUAL_SPIKES


@inner
def _learn_metrics(spikes: Spikes, missing: Float32s) -> None:
    """One block can raise nothing by much, so an absurd value is soon forgotten."""
    for j in range(len(missing)):
        moves, usual = spikes.block_moves[j] / BLOCK, spikes.usual_move[j]
        if missing[j] < BLOCK:
            spikes.blocks[j] += 1
            weight = 1 / min(spikes.blocks[j], tuning.SPIKE_MEMORY)
            most = 5 * max(usual, spikes.last_block_moves[j] / BLOCK)
            spikes.usual_move[j] += (min(moves, most) - usual) / min(
                max(spikes.blocks[j] - 1, 1), 2 * tuning.SPIKE_MEMORY
            )
            for k in range(len(LENGTHS) * (spikes.blocks[j] > 2)):
                peak, typical = max(spikes.peak[k, j], _LEAST_PEAK), spikes.typical_peak[k, j]
                spikes.typical_peak[k, j] = (
                    typical + weight * (min(peak, 3 * typical) - typical) if typical else min(peak, 20)
                )
        if moves > 0:
            spikes.last_block_moves[j] = spikes.block_moves[j]
        spikes.block_moves[j] = spikes.peak[0, j] = spikes.peak[1, j] = 0


@inner
def _learn_scale(spikes: Spikes, blocks: int) -> None:
    history, width = spikes.history, len(spikes.blocks)
    history[blocks % BLOCKS_KEPT] = 0
    known = 0
    for peak in history:
        known += peak > 0
    if known >= _LEAST_BLOCKS:
        high, middle = _quantile(history, known, _RANK), _quantile(history, known, 0.5)
        spikes.scale[HIGH] = high + math.log(1 + tuning.SPIKE_YOUTH / known)
        spread = (high - middle) * (1 + tuning.SPIKE_CROWD * math.log(width))
        spikes.scale[SLOPE] = (tuning.SPIKE_TAIL + spread) / tuning.SPIKE_SLOPE


@inner
def _quantile(peaks: Float32s, known: int, share: float) -> float:
    """The lowest that has that share of the known ones at or below it. Compiled code here cannot sort."""
    found = np.inf
    for peak in peaks:
        if 0 < peak < found:
            below = 0
            for other in peaks:
                below += 0 < other <= peak
            found = peak if below >= share * known else found
    return found
