"""A team's past, and how large an incident must be against it to earn a page.

An incident's size is the number of streams that show one symptom, where slight moves count for less, as do
streams that are young or often show it. Its score is that size over the symptom's habit across the fleet.
The limit is the score that incidents have reached about once in `page_every`.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple
from zlib import crc32

import msgspec

from shiftwatch.incidents import tuning
from shiftwatch.incidents.digest import AlarmDigest, Move
from shiftwatch.incidents.incident import GRAVE, Incident

DAY = 86_400.0
_MOST_EARLY = 200
_BUCKETS = 2**15
_MOST_SYMPTOMS, _MOST_SIZES = 100, 64


class Peak(NamedTuple):
    time: float
    size: float
    critical: bool


Peaks = dict[str, Peak]
"""A symptom's largest few, by the incident's id."""


class Standing(NamedTuple):
    """Of an incident among the team's past ones."""

    score: float
    seconds: float
    """How far back those go."""
    as_large: int
    """How many of them scored as much."""
    limit: float


class History(msgspec.Struct, kw_only=True):
    """Its size is bounded, and a later release may add fields that have defaults."""

    since: float | None = None
    witnesses: list[tuple[str, float]] = []
    """The last two streams that alarmed, and when."""
    ended_early: list[str] = []
    """The last few changes whose recoveries came while they were unknown, as when a clock steps back."""
    repeats: dict[int, float] = {}
    """How often a stream has shown a symptom, by a hash of the two."""
    faded_at: float = 0.0
    sizes: dict[str, Peaks] = {}
    """By symptom."""

    def await_change(self, id: str) -> None:
        self.ended_early = [*self.ended_early[1 - _MOST_EARLY :], id]

    def age(self, alarm: AlarmDigest, every: float) -> None:
        """Forget what is old, at most once a day. It takes two streams to move the clock far, either way."""
        self.witnesses = [
            *(one for one in self.witnesses if one[0] != alarm.stream),
            (alarm.stream, alarm.time),
        ][-2:]
        now, latest = min(time for _, time in self.witnesses), max(time for _, time in self.witnesses)
        if self.since is None or latest < self.since - DAY:
            self.since = self.faded_at = latest
        if now - self.faded_at < DAY:
            return
        kept, self.faded_at = 0.5 ** (1 / tuning.REPEAT_DAYS), now
        self.repeats = {bucket: count * kept for bucket, count in self.repeats.items() if count * kept > 0.2}
        oldest = now - _memory(every)
        self.sizes = {key: kept for key, peaks in self.sizes.items() if (kept := _since(peaks, oldest))}

    def weigh(self, alarm: AlarmDigest, symptom: str, move: Move) -> float:
        """What a stream's move adds to that symptom's size. It is remembered against the stream."""
        bucket = crc32(f"{alarm.stream}\0{symptom}".encode(errors="replace")) % _BUCKETS
        repeats = self.repeats.get(bucket, 0.0)
        self.repeats[bucket] = repeats + 1
        maturity = alarm.rows / (alarm.rows + tuning.YOUTH_ROWS)
        size = 1.0 if symptom.startswith(GRAVE) else depth(move, 0.0 if alarm.whole else tuning.LEAST_DEPTH)
        return size * (alarm.whole.count if alarm.whole else 1) * maturity / (1 + repeats)

    def note(self, incident: Incident) -> None:
        """Its sizes, in place of those that it had. Plain harm is outside the budget, and raises no limit."""
        for symptom, size in incident.sizes.items():
            peaks = self.sizes.setdefault(symptom, {})
            peaks[incident.id] = Peak(incident.first_alarm, 0.0 if incident.harm else size, incident.critical)
            if len(peaks) > _MOST_SIZES:
                del peaks[min(peaks.items(), key=lambda item: item[1].size)[0]]
        while len(self.sizes) > _MOST_SYMPTOMS:
            del self.sizes[
                min(self.sizes, key=lambda one: max(peak.size for peak in self.sizes[one].values()))
            ]

    def standing(self, incident: Incident, every: float) -> Standing:
        """The past is scored by today's habits, which were unknown when it was new."""
        seconds = self._seconds(incident.last_alarm, every)
        rank, past, score = int(seconds / DAY / tuning.HABIT_DAYS), dict[str, float](), 0.0
        criticals = set[str]()
        for symptom in self.sizes.keys() | incident.sizes.keys():
            others = {id: peak for id, peak in self.sizes.get(symptom, {}).items() if id != incident.id}
            least = tuning.LEAST_GRAVE_HABIT if symptom.startswith(GRAVE) else tuning.LEAST_HABIT
            habit = max(_ranked((peak.size for peak in others.values()), rank), least)
            score = max(score, incident.sizes.get(symptom, 0.0) / habit)
            past |= {id: max(peak.size / habit, past.get(id, 0.0)) for id, peak in others.items()}
            criticals |= {id for id, peak in others.items() if peak.critical and peak.size}
        budgets, latest = seconds / every, incident.last_alarm - tuning.RECENT_BUDGETS * every
        recent = {id for peaks in self.sizes.values() for id, peak in peaks.items() if peak.time >= latest}
        limit = max(
            _ranked(past.values(), int(budgets) + 1) * (1 + tuning.DOUBT / (1 + budgets)),
            _ranked((past[id] for id in recent & past.keys()), tuning.MOST_RECENT),
        )
        if incident.critical and len(criticals) <= budgets / 2:  # Much context must not outvote a full disk.
            return Standing(score, seconds, sum(past[id] >= score for id in criticals), 0.0)
        return Standing(score, seconds, sum(other >= score for other in past.values()), limit)

    def _seconds(self, now: float, every: float) -> float:
        return min(max(now - (now if self.since is None else self.since), 0.0), _memory(every))


def depth(move: Move, least: float) -> float:
    """Up to 1: how plain a move is, by the factor between its two levels."""
    return max(math.log(factor_of(move)) / math.log(tuning.FULL_FACTOR), least)


def factor_of(move: Move) -> float:
    small, large = sorted((abs(move.before), abs(move.after)))
    return 1.0 if move.direction == "other" or not large else large / max(small, large / tuning.FULL_FACTOR)


def _memory(every: float) -> float:
    return min(max(tuning.MEMORY_BUDGETS * every, tuning.LEAST_MEMORY_DAYS * DAY), (_MOST_SIZES - 2) * every)


def _since(peaks: Peaks, oldest: float) -> Peaks:
    return {id: peak for id, peak in peaks.items() if peak.time >= oldest}


def _ranked(values: Iterable[float], rank: int) -> float:
    """The value that so many others are above, or 0 if there are not that many."""
    ranked = sorted(values, reverse=True)
    return ranked[rank] if rank < len(ranked) else 0.0
