"""The end of a block of rows: each stage learns from it, in the order in which a row passes them."""

import numpy as np

from shiftwatch.detection.adaptive import blocks
from shiftwatch.detection.adaptive.baseline import usual
from shiftwatch.detection.adaptive.calibration import budget, habits, limits, pooled
from shiftwatch.detection.adaptive.clean import noise, window
from shiftwatch.detection.adaptive.handle import borrow
from shiftwatch.detection.adaptive.pace import Pace
from shiftwatch.detection.adaptive.plan import Plan
from shiftwatch.detection.adaptive.signals import MISSED, SCAN, UNTIMELY, variances
from shiftwatch.detection.adaptive.state import State
from shiftwatch.detection.arrays import Flags, Float32s
from shiftwatch.detection.compiled import entry, inner

_LEAST_SEEN = 150
"""Until it has so many rows, a metric learns its noise even during a fault: it has nothing to lose."""
_begin_block = inner(blocks.begin)


@entry
def end_block(address: int, ended: bool, scores: Float32s, wrong: Flags) -> int:
    """Learn from the block, if it has `ended`, and set every limit anew. Returns the blocks in its history.

    `wrong` has shape (3, p): the metrics of open changes; those of them that are no new normal yet; and those
    that the calendar must not take in.
    """
    handle, width = borrow(address), wrong.shape[1]
    state, plan, pace = handle.state, handle.plan, handle.pace
    flags, scratch = np.empty((6, width), np.bool_), np.empty((5, width), np.float32)
    if ended:
        rows = state.window.taken[0] - state.blocks.start[0]
        _begin_block(state.blocks, state.window.taken[0], plan)
        _learn(state, plan, pace, rows, scores, wrong[0], wrong[1], flags, scratch)
        for j in range(width if pace.cadence else 0):
            state.attention.long_faulty[j] = wrong[2, j]
    limits.set_all(state, plan, pace, flags[0], scratch)
    return int(state.pooled.blocks[0])


@inner
def _learn(
    state: State,
    plan: Plan,
    pace: Pace,
    rows: int,
    scores: Float32s,
    open_: Flags,
    faulty: Flags,
    flags: Flags,
    scratch: Float32s,
) -> None:
    taken, step, muted = state.window.taken[0], state.noise.step, state.attention.muted
    frozen, unready, verdict = flags[0], flags[1], habits.Verdict(flags[2], flags[3], flags[4], flags[5])
    for j in range(len(step)):
        unwell = faulty[j] or state.habits.spell[j] >= 0 or muted[SCAN, j]
        frozen[j] = unwell and state.variances.seen[j] >= _LEAST_SEEN
    span = min(taken - 1 - state.scan.start[0], plan.size + rows)
    variances.learn(state.variances, state.scan, state.noise, rows, span, frozen, scratch)
    noise.learn(state.noise, state.window.values, state.window.head[0], rows, frozen, unready)

    # A young stream has had no time for long spells, and must learn its habits soon.
    gap, longest = min(pace.spell_gap, taken / 8), min(pace.longest_spell, taken / 3)
    for j in range(len(step)):  # A step that a tame metric has taken for good says nothing of its noise.
        verdict.void[j] = open_[j] and variances.is_tame(state.variances, plan.lengths, j, step[j])
    habits.follow_spells(state.habits, rows, gap, longest, faulty, verdict)
    all_unready = True
    for j in range(len(step)):
        if unready[j]:  # Its step has only now become known.
            window.start_afresh(state.window, j)
            state.spread.newest[j] = 0
        unready[j] |= step[j] == np.inf
        all_unready &= unready[j]
        verdict.void[j] = unready[j] or (verdict.void[j] and verdict.over[j])
        verdict.incident[j] |= unready[j]
    if all_unready:
        state.scan.start[0] = taken

    for j in range(len(state.calendar.explained)):
        if state.calendar.explained[j]:
            for signal in range(UNTIMELY, MISSED + 1):
                habits.retract(state.habits, signal, j)
            state.calendar.explained[j] = scores[UNTIMELY, j] + scores[MISSED, j] > 0
    usual.learn(state.usual, verdict.due, verdict.incident, verdict.over, rows, state.noise.age)
    habits.record(
        state.habits, verdict, muted, scores, taken - rows, taken, taken > plan.training, pace.cadence
    )
    pooled.learn_typical(state.pooled, rows, state.noise.age, unready)
    pooled.end_block(state.pooled, taken > 3 * plan.block)  # Limits from fewer rows make wild scores.
    budget.repay(state.budget, rows, pace.arl)
