"""The compiled loop that every row passes through, however rows are batched."""

from typing import NamedTuple

import numpy as np

from shiftwatch.detection.adaptive import signals, tuning
from shiftwatch.detection.adaptive.baseline import calendar, usual
from shiftwatch.detection.adaptive.calibration import habits, pooled
from shiftwatch.detection.adaptive.clean import counters, gaps, noise, window
from shiftwatch.detection.adaptive.codes import Codes
from shiftwatch.detection.adaptive.episodes import review
from shiftwatch.detection.adaptive.handle import SATURATION, TRAFFIC, Handle, borrow
from shiftwatch.detection.adaptive.plan import Plan
from shiftwatch.detection.adaptive.signals import (
    EVERY,
    absent,
    drift,
    held,
    missed,
    plain,
    scan,
    spike,
    spread,
    stuck,
    turbulence,
    untimely,
)
from shiftwatch.detection.adaptive.state import State
from shiftwatch.detection.arrays import NO_TIME, Flags, Float32s, Floats, Ints, Rows
from shiftwatch.detection.clock import LATEST, tick
from shiftwatch.detection.clock_state import PACE
from shiftwatch.detection.compiled import entry, inlined, inner
from shiftwatch.detection.rates import INTERVAL, USUAL_INTERVAL
from shiftwatch.detection.sweep import ADDRESS, END, INDEX, UNTOUCHED, Runs

EPISODES, SWITCH, BLOCK_END, SPIKE_BEGINS, SPIKE_ENDS = 1, 2, 4, 8, 16
"""Python's work after a row, as bits. `SWITCH` is for a counter that was taken for a gauge."""


class Batch(NamedTuple):
    doubles: Floats
    singles: Float32s
    """The rows are in one of the two, and the other is empty. One variant for both is compiled sooner."""
    times: Ints
    rates: Float32s
    """To be filled in, unless it is empty: see `rates.py`."""


class Scratch(NamedTuple):
    row: Floats
    floats: Float32s
    codes: Codes


@entry
def watch(
    runs: Runs,
    first: int,
    start: int,
    doubles: Floats,
    singles: Float32s,
    times: Ints,
    rates: Float32s,
    scores: Float32s,
) -> tuple[int, int, int]:
    """From the row `start` of the run `first`, take rows up to one after which Python has work.

    Returns that run, or their count; the row's place in it; and the work. `scores` is left with that row's.
    """
    width = scores.shape[1]
    codes = np.empty((2, calendar.RANKING_ROWS, width), np.int16)
    scratch = Scratch(np.empty(width), np.empty((6, width), np.float32), codes)
    return _sweep(runs, first, start, Batch(doubles, singles, times, rates), scores, scratch)


@inner
def _sweep(
    runs: Runs, first: int, start: int, batch: Batch, scores: Float32s, scratch: Scratch
) -> tuple[int, int, int]:
    """Apart from `watch`, which would count a reference to every array at every step."""
    for run in range(first, runs.shape[1]):
        if not runs[ADDRESS, run] or len(borrow(runs[ADDRESS, run]).state.window.centre) != len(scratch.row):
            return run, UNTOUCHED, 0
        for signal in range(len(scores)):
            for j in range(len(scratch.row)):
                scores[signal, j] = 0
        handle, begin = borrow(runs[ADDRESS, run]), runs[END, run - 1] if run else 0
        for i in range(begin + start * (run == first), runs[END, run]):
            work = _take(handle, batch, i, runs[INDEX, run] + i - begin, scores, scratch)
            if work:
                return run, i - begin, work
    return runs.shape[1], 0, 0


@inlined
def _take(handle: Handle, batch: Batch, i: int, index: int, scores: Float32s, scratch: Scratch) -> int:
    state, plan, pace, cases, clock = handle.state, handle.plan, handle.pace, handle.cases, handle.clock
    previous = clock[LATEST]
    steps = tick(clock, batch.times[i])
    if steps == 0:
        return 0
    training = state.window.taken[0] < plan.training
    switched = _read(state, clock, batch, i, previous, training, scratch)
    spiked = plan.spikes_on > 0 and spike.take(
        state.spikes, state.window, scratch.row, batch.times[i], steps, pace.arl
    )
    _enter(state, clock, batch.times[i], index, steps, training, scratch)
    taken = state.window.taken[0]
    if taken % 2:
        usual.observe(state.usual, state.window)
    if len(state.calendar.low) and batch.times[i] != NO_TIME:
        calendar.observe(
            state.calendar,
            state.window,
            state.usual,
            state.noise.step,
            batch.times[i],
            state.attention.long_faulty,
            scratch.codes,
        )
    _measure(state, plan, pace.lasting, handle.roles, scores, scratch.floats)
    woken = _calibrate(state, plan, scores, scratch.floats) and not training
    if taken % review.REVIEW_ROWS == 0 and not training:
        review.unmute(state.attention, scores, state.budget.limit, state.pooled.score, state.pooled.limit)
        woken |= review.review(cases, state.window, state.noise.step, state.calendar, state.attention, pace)
    woken |= taken >= state.attention.wake_at[0]
    work = woken * EPISODES + switched * SWITCH + (taken >= state.blocks.end[0]) * BLOCK_END
    return int(
        work
        + (spiked and not training) * SPIKE_BEGINS
        + (taken == state.spikes.rows[spike.ENDS]) * SPIKE_ENDS
    )


@inlined
def _read(
    state: State, clock: Ints, batch: Batch, i: int, previous: int, training: bool, scratch: Scratch
) -> bool:
    """Put a row in `scratch`, with counters as rates. Returns whether a metric has switched its kind."""
    rows, row = state.window, scratch.row
    huge = _load(batch.doubles[i], row) if len(batch.doubles) else _load(batch.singles[i], row)
    paces = counters.paces_passed(state.counters, previous, batch.times[i])
    counting = counters.may_count(state.counters)
    switched = counting and counters.to_rates(
        state.counters, row, rows.newest, rows.still, paces, training, clock
    )
    if huge or counting:
        _bound(row)
    if len(batch.rates):
        _tell_rates(state.counters, row, previous, batch.times[i], clock[PACE], batch.rates[i])
    return switched


@inlined
def _enter(
    state: State, clock: Ints, time: int, index: int, steps: int, training: bool, scratch: Scratch
) -> None:
    rows, row, spikes = state.window, scratch.row, scratch.floats[0]
    gaps.bridge(rows, state.noise, state.usual.low, state.usual.high, row, steps)
    window.enter(rows, state.noise, row, index, time, clock, spikes)
    noise.observe(state.noise, rows.values[rows.head[0] - 1], rows.values[rows.head[0] - 2], rows.missing)
    habits.note_bursts(state.habits.peak[signals.JOLT], spikes, habits.SPIKE_SHARE)
    if training:
        scan.leave_out_leaps(state.scan, state.noise.calm)


@inlined
def _measure(
    state: State, plan: Plan, lasting: int, roles: Flags, values: Float32s, scratch: Float32s
) -> None:
    """Every signal that is due at this row."""
    rows, least, most, weight = state.window, scratch[0], scratch[1], scratch[4]
    ring, head, taken, centre = rows.values, rows.head[0], rows.taken[0], rows.centre
    held.measure_jolt(ring, head, values[signals.JOLT])
    if taken % EVERY[signals.SHORT_HOLD] == 0:
        held.extremes(ring, head, tuning.SHORT_HOLD, least, most)
        held.measure(ring, head, tuning.SHORT_HOLD, 3, scratch, values[signals.SHORT_HOLD])
        gains, losses = values[signals.GAIN], values[signals.LOSS]
        if taken % tuning.SHORT_HOLD == 0:  # Swapped, the extremes show the bursts in the same rows.
            plain.measure(state.usual, centre, most, least, gains, losses)
            for signal in range(signals.GAIN, signals.LOSS + 1):
                habits.note_bursts(state.habits.peak[signal], values[signal], habits.BURST_SHARE)
        if lasting < tuning.SHORT_HOLD:
            held.extremes(ring, head, lasting, least, most)
        plain.measure(state.usual, centre, least, most, gains, losses)
        plain.measure_collapse(roles[TRAFFIC], state.usual, centre, most, values[signals.SHORT_HOLD], losses)
        untimely.measure(state.calendar, centre, least, most, values[signals.UNTIMELY])
        if taken % EVERY[signals.DRIFT] == 0:
            drift.measure(state.usual, centre, least, most, values[signals.DRIFT])
    spread.observe(state.spread, rows)
    if taken % EVERY[signals.LONG_HOLD] == 0:
        held.extremes(ring, head, tuning.LONG_HOLD, least, most)
        held.measure(
            ring,
            head,
            tuning.LONG_HOLD + held.LONG_GAP,
            tuning.LONG_HOLD // 4,
            scratch,
            values[signals.LONG_HOLD],
        )
        held.weigh_clipping(
            roles[SATURATION],
            least,
            most,
            centre,
            state.usual.high,
            state.noise.step,
            values[signals.LONG_HOLD],
        )
        missed.measure(state.calendar, values[signals.MISSED])
        spread.measure(state.spread, values[signals.SPREAD])
        stuck.measure(rows, values[signals.STUCK])
        absent.measure(rows, values[signals.ABSENT])
    scan.weigh(state.scan, rows, state.habits.weight, state.attention.muted[signals.SCAN], weight)
    scan.measure(state.scan, rows, plan.size, plan.lengths, weight, scratch[:4], values[signals.SCAN])


@inlined
def _calibrate(state: State, plan: Plan, values: Float32s, scratch: Float32s) -> bool:
    """Pool the signals' values, turn them into scores, and return whether any is over its limit."""
    taken, together = state.window.taken[0], state.pooled
    pooled.pool(together, pooled.JOLTS, values[signals.JOLT])
    if taken % EVERY[signals.SHORT_HOLD] == 0:
        pooled.pool(together, pooled.HOLDS, values[signals.SHORT_HOLD])
    if taken % turbulence.EVERY == 0:
        turbulence.measure(state.window.values, state.window.head[0], scratch[1], scratch[0])
        pooled.pool(together, pooled.TURBULENCE, scratch[0])
    if taken % spread.PART_ROWS == 0:
        spread.measure_briefly(state.spread, taken, scratch[0])
        pooled.pool(together, pooled.SPREADS, scratch[0])
    pooled.score_u(together, state.scan, plan.lengths, taken - 1 - state.scan.start[0] >= plan.size)

    crossed, surprise, highest = False, 0.0, state.budget.highest
    for signal in range(len(values)):
        if taken % EVERY[signal] == 0:
            peak, scale = state.habits.peak[signal], state.habits.scale[signal]
            highest[signal] = habits.score(values[signal], peak, scale, state.attention.muted[signal])
            if signals.JOINT[signal] and highest[signal] > tuning.AGREEMENT * state.budget.limit[signal]:
                highest[signal] *= habits.corroborate(values[signal], state.budget.limit[signal])
            crossed |= plan.signals_on[signal] and highest[signal] > state.budget.limit[signal]
            if signals.BUDGETED[signal] and signal != signals.SCAN:
                surprise = max(surprise, highest[signal])
    together.score[pooled.HIGHEST] = surprise
    for channel in range(pooled.CHANNELS):
        together.peak[channel] = max(together.peak[channel], together.score[channel])
        heard = plan.channels_on[channel] and not state.attention.pooled_muted[channel]
        crossed |= heard and together.score[channel] > together.limit[channel]
    return crossed


@inner
def _load(source: Rows, row: Floats) -> bool:
    """Returns whether any value is too large to keep."""
    huge = 0
    for j in range(len(row)):
        size = abs(source[j])
        row[j] = source[j] if size < np.inf else np.nan
        huge += size > np.float32(window.LARGEST / 2)
    return huge > 0


@inner
def _tell_rates(
    kinds: counters.Counters, row: Floats, previous: int, time: int, pace: int, rates: Float32s
) -> None:
    for j in range(len(row)):
        if kinds.kind[j] >= counters.COUNTER:
            rates[j] = row[j] / (kinds.pace[0] or kinds.interval[0])  # No pace is known at first.
    rates[INTERVAL] = 0 if previous == NO_TIME else time // 1_000_000 - previous // 1_000_000
    rates[USUAL_INTERVAL] = pace // 1_000_000


@inner
def _bound(row: Floats) -> None:
    for j in range(len(row)):
        value = window.LARGEST if row[j] > window.LARGEST else row[j]
        row[j] = -window.LARGEST if value < -window.LARGEST else value
