"""What each metric does at this time of the day and of the week.

The calendar keeps the last week: each half hour's lowest and highest value. The band that is expected now
comes from the hour either side of now on each of those days, which allows for jobs that start late and for
summer time. The two most extreme days on each side are left out, so an incident is no part of it, and an
event that has come on three days is. A half hour that has differed from the other days in the same way two
weeks running, as a weekend's does, is expected to be as it was a week ago.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shiftwatch.detection.adaptive import tuning
from shiftwatch.detection.adaptive.baseline.usual import Usual
from shiftwatch.detection.adaptive.clean.window import Window
from shiftwatch.detection.adaptive.codes import NO_HIGH, NO_LOW, Codes, decode, encode
from shiftwatch.detection.arrays import Flags, Float32s, Floats, Ints
from shiftwatch.detection.clock_state import LEAST_CREDIBLE_INTERVAL
from shiftwatch.detection.compiled import inner

SLOT = 1800 * 10**9
DAY, WEEK = 48, 7 * 48
"""In slots."""
TOLERANCE = 2
"""Slots by which an event may be early or late."""
LEAST_DAYS = 3
LONGEST_INCIDENT = 2 * 86_400
"""Seconds. A fault that has lasted longer is kept out of the week, or it would be on three days of it."""
_DIFFERENT, _LEAST_SWING = 0.7, 1.6
"""In a metric's usual widths of the band: a weekday's difference from the others, and a pattern's swing."""
_RECENT = 2 * TOLERANCE + 1
_OTHER_HOUR = 16
"""Slots away, where the calendar should foretell worse if the metric has a pattern."""
_LOW, _HIGH, _DAYS = range(3)
RANKING_ROWS = 9
"""Of the scratch space in which days are ranked."""


class Calendar(NamedTuple):
    """A stream whose times tell nothing has one of width 0."""

    week: Codes
    """Shape (WEEK, 2, p): each slot's lowest and highest value, as `codes`."""
    recent: Codes
    """The same for the last few slots, which enter `week` once no band looks back at their week-old twins."""
    repeats: NDArray[np.uint16]
    """Shape (DAY, p), two bits a weekday: the weeks, up to 2, for which a slot's difference recurred."""
    slot_low: Float32s
    slot_high: Float32s
    low: Float32s
    """The band that is expected now. It is infinite for a metric that has no pattern."""
    high: Float32s
    shortfall: Float32s
    """By how much the last hours have missed a usual peak, or a usual dip if negative."""
    usual_width: Float32s
    """Of the values over as long a time as a band covers."""
    skill: Float32s
    """By how much, on average, past days at the same hour foretell a slot better than at another hour,"""
    stakes: Float32s
    """and the mean size of that difference."""
    error_below: Float32s
    """The root mean square of how far the last week's slots have been below their bands,"""
    error_above: Float32s
    """and above. A calendar that often errs so is trusted less."""
    swing_low: Float32s
    """The lowest that the band has lately been, and the highest."""
    swing_high: Float32s
    explained: Flags
    """Whether a slot of this block has proved to be as it was a week ago, and so no surprise after all."""
    patterned: Ints
    """How many metrics have a band."""
    slot: Ints
    """The newest row's, counted from the epoch."""
    slots: Ints
    """How many have ended."""


def new(width: int) -> Calendar:
    def empty(slots: int) -> Codes:
        return np.tile(np.array([[NO_LOW], [NO_HIGH]], np.int16), (slots, 1, width))

    def full(value: float) -> Float32s:
        return np.full(width, value, np.float32)

    return Calendar(
        week=empty(WEEK),
        recent=empty(_RECENT),
        repeats=np.zeros((DAY, width), np.uint16),
        slot_low=full(np.inf),
        slot_high=full(-np.inf),
        low=full(-np.inf),
        high=full(np.inf),
        shortfall=full(0),
        usual_width=full(0),
        skill=full(0),
        stakes=full(0),
        error_below=full(0),
        error_above=full(0),
        swing_low=full(np.inf),
        swing_high=full(-np.inf),
        explained=np.zeros(width, bool),
        patterned=np.zeros(1, np.int64),
        slot=np.zeros(1, np.int64),
        slots=np.zeros(1, np.int64),
    )


def suits(cadence: float) -> bool:
    """Seconds a row."""
    return LEAST_CREDIBLE_INTERVAL <= cadence <= 3700


@inner
def observe(
    calendar: Calendar,
    window: Window,
    usual: Usual,
    step: Float32s,
    time: int,
    ignored: Flags,
    scratch: Codes,
) -> None:
    """Take the row before the newest, which is settled, and move on to the newest row's time.

    `scratch` has the shape (2, RANKING_ROWS, p).
    """
    _widen(
        window.values[window.head[0] - 1],
        window.centre,
        window.missing,
        calendar.slot_low,
        calendar.slot_high,
    )
    slot, last = time // SLOT, calendar.slot[0]
    if slot == last:
        return
    for ended in range(last, last + (slot - last if 0 < slot - last < _RECENT else _RECENT)):
        _close(calendar, ended)
        ripe = ended - TOLERANCE
        _rank(calendar.week, ripe, 0, 1, scratch[0])
        _rank(calendar.week, ripe + (_OTHER_HOUR if ripe % 2 else DAY - _OTHER_HOUR), 0, 1, scratch[1])
        _file(calendar, ripe, scratch[0], scratch[1], ignored)
    calendar.slot[0] = slot
    _rank(calendar.week, slot - TOLERANCE - 1, 0, -1, scratch[0])
    _look_back(calendar, scratch[0], scratch[1])
    _rank(calendar.week, slot, TOLERANCE, 1, scratch[0])
    _note_errors(calendar, usual, step, slot, scratch[0], scratch[1, 0])
    _expect(calendar, slot, scratch[0], scratch[1])


@inner
def _widen(row: Float32s, centre: Floats, missing: Float32s, low: Float32s, high: Float32s) -> None:
    for j in range(len(row)):
        value, lowest, highest = np.float32(centre[j] + row[j]), low[j], high[j]
        low[j] = value if (missing[j] == 0) & (value < lowest) else lowest
        high[j] = value if (missing[j] == 0) & (value > highest) else highest


@inner
def _close(calendar: Calendar, slot: int) -> None:
    calendar.slots[0] += 1
    ended, lows, highs = calendar.recent[slot % _RECENT], calendar.slot_low, calendar.slot_high
    for j in range(len(lows)):
        seen = lows[j] <= highs[j]
        ended[_LOW, j] = encode(lows[j], False) if seen else NO_LOW
        ended[_HIGH, j] = encode(highs[j], True) if seen else NO_HIGH
        lows[j], highs[j] = np.inf, -np.inf


@inner
def _file(calendar: Calendar, slot: int, same_hour: Codes, other_hour: Codes, ignored: Flags) -> None:
    """Put a slot in the week, and note how well it was foretold. One odd week displaces no recurring one."""
    new, old = calendar.recent[slot % _RECENT], calendar.week[slot % WEEK]
    counts, place = calendar.repeats[slot % DAY], 2 * (slot // DAY % 7)
    for j in range(len(ignored)):
        if new[_LOW, j] == NO_LOW or ignored[j]:
            continue
        repeats, recurs, gain = counts[j] >> place & 3, False, np.float32(0)
        for side in range(_HIGH + 1 if same_hour[_DAYS, j] else 0):
            seen, usual, then = decode(new[side, j]), decode(same_hour[side, j]), decode(old[side, j])
            if other_hour[_DAYS, j]:
                gain += abs(seen - decode(other_hour[side, j])) - abs(seen - (then if repeats else usual))
            smaller, larger = (
                min(abs(seen - usual), abs(then - usual)),
                max(abs(seen - usual), abs(then - usual)),
            )
            recurs |= (seen > usual) == (then > usual) and smaller > max(
                _DIFFERENT * calendar.usual_width[j], larger / 2
            )
        calendar.skill[j] += (gain - calendar.skill[j]) / WEEK
        calendar.stakes[j] += (abs(gain) - calendar.stakes[j]) / WEEK
        recurs &= same_hour[_DAYS, j] >= LEAST_DAYS and old[_LOW, j] != NO_LOW
        calendar.explained[j] |= recurs and not repeats
        if recurs or repeats < 2:
            old[_LOW, j], old[_HIGH, j] = new[_LOW, j], new[_HIGH, j]
        counts[j] += (min(repeats + 1, 2) - repeats if recurs else -min(repeats, 1)) << place


@inner
def _look_back(calendar: Calendar, extremes: Codes, found: Codes) -> None:
    """Learn from the recent slots how wide a band is, and see whether they have missed a peak or a dip.

    `extremes` are the dip and the peak that nearly every day has had in their middle. `found` is scratch.
    """
    lows, highs, gaps = found[_LOW], found[_HIGH], found[_DAYS]
    for j in range(len(lows)):
        lows[j], highs[j], gaps[j] = NO_LOW, NO_HIGH, 0
    for back in range(_RECENT):
        slot, before = calendar.recent[back], calendar.recent[back - 1]
        for j in range(len(lows)):
            lows[j], highs[j] = min(lows[j], slot[_LOW, j]), max(highs[j], slot[_HIGH, j])
        for j in range(len(lows)):  # Hourly rows leave every other slot empty.
            gaps[j] |= (slot[_LOW, j] == NO_LOW) & (before[_LOW, j] == NO_LOW)
    weight, young = 1 / min(max(calendar.slots[0] - _RECENT, 1), DAY), calendar.slots[0] <= DAY
    for j in range(len(lows)):
        least, most, usual = decode(lows[j]), decode(highs[j]), calendar.usual_width[j]
        if lows[j] != NO_LOW:
            width = min(most - least, 2 * usual + (most - least) * (1 if young and not usual else 0.02))
            calendar.usual_width[j] += (width - usual) * weight
        above, below = decode(extremes[_HIGH, j]) - most, decode(extremes[_LOW, j]) - least
        shortfall = above if above > 0 and above > -below else below * (below < 0)
        calendar.shortfall[j] = 0 if gaps[j] or extremes[_DAYS, j] < LEAST_DAYS else shortfall


@inner
def _expect(calendar: Calendar, slot: int, band: Codes, scratch: Codes) -> None:
    """`band` is that of the days. `scratch` has five rows."""
    week_low, week_high, weeks, weeks_now, weeks_past = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    _repeats_near(calendar.repeats, slot, TOLERANCE, weeks)
    _repeats_near(calendar.repeats, slot, 0, weeks_now)
    _repeats_near(calendar.repeats, slot - TOLERANCE - 1, TOLERANCE, weeks_past)
    for j in range(len(weeks)):
        week_low[j], week_high[j] = NO_LOW, NO_HIGH
    for near in range(slot - TOLERANCE, slot + TOLERANCE + 1):
        then = calendar.week[near % WEEK]
        for j in range(len(weeks)):
            week_low[j], week_high[j] = min(week_low[j], then[_LOW, j]), max(week_high[j], then[_HIGH, j])
    calendar.patterned[0] = 0
    for j in range(len(weeks)):
        shortfall, skill = calendar.shortfall[j], calendar.skill[j]
        calendar.low[j], calendar.high[j], calendar.shortfall[j] = -np.inf, np.inf, 0
        if band[_DAYS, j] < LEAST_DAYS:
            continue
        skilled = skill > tuning.SKILL * calendar.stakes[j] or weeks[j] == 2
        low, high = decode(band[_LOW, j]), decode(band[_HIGH, j])
        if skilled and weeks[j]:
            low = decode(week_low[j]) if weeks_now[j] else min(low, decode(week_low[j]))
            high = decode(week_high[j]) if weeks_now[j] else max(high, decode(week_high[j]))
        calendar.swing_low[j] = low - max(low - calendar.swing_low[j], 0) * (1 - 1 / WEEK)
        calendar.swing_high[j] = high + max(calendar.swing_high[j] - high, 0) * (1 - 1 / WEEK)
        if (
            skilled
            and calendar.swing_high[j] - calendar.swing_low[j] > _LEAST_SWING * calendar.usual_width[j]
        ):
            calendar.low[j], calendar.high[j] = low, high
            calendar.shortfall[j] = 0 if weeks_past[j] else shortfall
            calendar.patterned[0] += 1


@inner
def _note_errors(
    calendar: Calendar, usual: Usual, step: Float32s, slot: int, band: Codes, weekly: Codes
) -> None:
    """Hold the `band` against the day before, and not against today, or a slow fault would excuse itself.

    An error counts up to the metric's usual range, so that an incident deafens it little. It is at least a
    part of a step, for the band of a small count may be narrow by chance.
    """
    then = calendar.week[(slot - DAY) % WEEK]
    _repeats_near(calendar.repeats, slot - DAY, TOLERANCE, weekly)
    for j in range(len(weekly)):
        if then[_LOW, j] != NO_LOW:
            most = 0 if weekly[j] else max(usual.high[j] - usual.low[j], 0)
            least = step[j] / 4 if step[j] < np.inf else 0
            below = decode(band[_LOW, j]) - decode(then[_LOW, j])
            above = decode(then[_HIGH, j]) - decode(band[_HIGH, j])
            calendar.error_below[j] = _blend(calendar.error_below[j], max(min(below, most), least))
            calendar.error_above[j] = _blend(calendar.error_above[j], max(min(above, most), least))


@inner
def _blend(mean: float, error: float | np.float32) -> float:
    return math.sqrt(mean * mean + (error * error - mean * mean) / WEEK)


@inner
def _rank(week: Codes, slot: int, reach: int, sign: int, found: Codes) -> None:
    """Rank the seven days, each by its slots within `reach` of this time.

    The first rows of `found` get the third lowest low, the third highest high, and the days that have values.
    With fewer than five days it is the second, and with fewer than three the first. With `sign` at -1 it is
    among the highest lows and the lowest highs.
    """
    near, days, ranks = found[:_DAYS], found[_DAYS], found[_DAYS + 1 :]
    for j in range(len(days)):
        days[j] = 0
    for rank in range(len(ranks)):
        for j in range(len(days)):
            ranks[rank, j] = NO_LOW
    for day in range(7):
        for side in range(_HIGH + 1):
            # Highs are negated, so that both sides look for the lowest.
            value, turn = near[side], np.int16(-1 if side == _HIGH else 1)
            for j in range(len(days)):
                value[j] = NO_LOW
            for other in range(slot + day * DAY - reach, slot + day * DAY + reach + 1):
                stored = week[other % WEEK, side]
                for j in range(len(days)):
                    value[j] = min(value[j], np.int16(turn * stored[j]))
            first, second, third = ranks[3 * side], ranks[3 * side + 1], ranks[3 * side + 2]
            for j in range(len(days)):
                code = value[j] if value[j] == NO_LOW else np.int16(sign * value[j])
                a, b = first[j], second[j]
                first[j], second[j], third[j] = (
                    min(a, code),
                    min(b, max(a, code)),
                    min(third[j], max(b, code)),
                )
        for j in range(len(days)):
            days[j] += near[_LOW, j] != NO_LOW
    for side in range(_HIGH + 1):
        first, second, third = ranks[3 * side], ranks[3 * side + 1], ranks[3 * side + 2]
        for j in range(len(days)):
            a, b, c = first[j], second[j], third[j]
            near[side, j] = (c if days[j] >= 5 else b if days[j] >= 3 else a) * (
                -sign if side == _HIGH else sign
            )


@inner
def _repeats_near(repeats: NDArray[np.uint16], slot: int, reach: int, most: Codes) -> None:
    """The most weeks for which any slot so near has recurred."""
    for j in range(len(most)):
        most[j] = 0
    for near in range(slot - reach, slot + reach + 1):
        counts, place = repeats[near % DAY], 2 * (near // DAY % 7)
        for j in range(len(most)):
            most[j] = max(most[j], np.int16(np.int64(counts[j]) >> place & 3))
