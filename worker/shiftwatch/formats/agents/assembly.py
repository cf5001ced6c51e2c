"""Joins the pieces of one stream into vectors.

The result depends only on the pieces and their order. A vector closes as soon as it has every metric that is
due, and otherwise once the stream's event time is `lateness` past it.
"""

import math
from collections import Counter
from collections.abc import Mapping
from datetime import timedelta
from itertools import pairwise
from statistics import median_low

import msgspec
import numpy as np

from shiftwatch.detection import MonitorConfig
from shiftwatch.formats.agents.config import InputConfig
from shiftwatch.formats.agents.digest import Digest, Rules, digest_for
from shiftwatch.formats.agents.pieces import Piece
from shiftwatch.formats.agents.points import Sample, Total
from shiftwatch.formats.agents.series import FORGET_AFTER, Series
from shiftwatch.formats.agents.units import units_for
from shiftwatch.formats.rows import Observation

DROP_REASONS = ("late", "duplicate", "too_many_metrics")
MAX_OPEN_TIMES = 4096
MAX_OPEN_SAMPLES = 2**19
"""Past either of these, the oldest vector closes without waiting."""
LONGEST_LATE_RUN = 100
"""After so many steps of nothing but late samples, it is the sender's clock that was set back."""
_STARTS_KEPT = 6
_BYTES_PER_SERIES, _BYTES_PER_SAMPLE = 250, 150


class Timeline(msgspec.Struct, array_like=True):
    """Where the closed vectors lie in time."""

    starts: list[int] = []
    """Of the last few."""
    end: int = 0
    """The time of the last one's last sample."""
    late_steps: int = 0
    late_time: int = 0


class AssemblyState(msgspec.Struct, array_like=True):
    """All that an `Assembler` holds but its names. A metric is known by its position among those."""

    timeline: Timeline
    series: list[Series]
    open: dict[int, dict[int, Sample]]
    labels: dict[str, str]


class Assembler:
    def __init__(self, config: InputConfig, max_metrics: int, monitor: MonitorConfig | None = None) -> None:
        self.configure(config, max_metrics, monitor)
        self._timeline = Timeline()
        self._series: dict[str, Series] = {}
        self._names: tuple[str, ...] | None = None
        self._labels: dict[str, str] = {}
        self._units: tuple[tuple[str, ...], Mapping[str, str]] | None = None
        self._open: dict[int, dict[str, Sample]] = {}
        self._oldest = self._held = 0
        self._look_ahead()

    def configure(self, config: InputConfig, max_metrics: int, monitor: MonitorConfig | None = None) -> None:
        """`monitor` holds the stream's detection settings, which have a say in what is watched."""
        self._rules = Rules.of(config.input_format, monitor)
        self._digested: tuple[tuple[str, ...], Digest] | None = None
        self._bucket = _nanoseconds(config.bucket) if config.bucket else 0
        self._wait = self._bucket + _nanoseconds(config.lateness)
        self._max_metrics = max_metrics

    @property
    def names(self) -> tuple[str, ...]:
        """Sorted, so that the order of arrival does not show in a vector."""
        if self._names is None:
            self._names = tuple(sorted(self._series))
        return self._names

    @property
    def digest(self) -> Digest:
        """How the series become a vector's metrics."""
        if self._digested is None or self._digested[0] is not self.names:
            self._digested = self.names, digest_for(self.names, self._rules)
        return self._digested[1]

    @property
    def units(self) -> Mapping[str, str]:
        """For `Monitor.units`."""
        names = self.names
        if self._units is None or self._units[0] is not names:
            self._units = names, units_for(names, tuple(self._series[name].unit for name in names))
        return self._units[1]

    @property
    def joined(self) -> list[str]:
        """The series that have been in a vector."""
        return [name for name in self.names if self._series[name].last_gap]

    @property
    def nbytes(self) -> int:
        return _BYTES_PER_SERIES * len(self._series) + _BYTES_PER_SAMPLE * self._held

    def widens(self, piece: Piece) -> bool:
        return not piece.samples.keys() <= self._series.keys()

    def add(self, piece: Piece, dropped: Counter[str]) -> list[Observation]:
        """The vectors that this piece closes. Samples that cannot be used are counted in `dropped`."""
        time = piece.time - piece.time % self._bucket if self._bucket else piece.time
        samples = self._admit(piece.samples, dropped) if self.widens(piece) else piece.samples
        if not samples:
            return []
        if self._is_late(time, samples) and not self._follow_clock_back(time, dropped):
            self._drop_late(time, samples, dropped)
            return []
        self._timeline.late_steps = 0
        if piece.labels != self._labels:
            self._labels = self._labels | piece.labels  # A label may come with only some metrics.
        for name in samples if piece.unit else ():
            if self._series[name].unit != piece.unit:
                self._series[name].unit, self._units = piece.unit, None
        self._hold(time, samples, dropped)
        vectors = []
        while times := self._ready(piece.time):
            vectors.append(self._close(times))
        return vectors

    def flush(self) -> list[Observation]:
        """Close every vector, at the end of a file."""
        vectors = []
        while self._open:
            vectors.append(self._close(self._first_round()))
        return vectors

    def state(self) -> AssemblyState:
        """Valid until the next piece is added."""
        place = {name: index for index, name in enumerate(self.names)} if self._open else {}
        held = {time: {place[name]: some[name] for name in some} for time, some in self._open.items()}
        return AssemblyState(self._timeline, [self._series[name] for name in self.names], held, self._labels)

    def restore(self, names: tuple[str, ...], state: AssemblyState) -> None:
        self._timeline, self._labels = state.timeline, state.labels
        self._series, self._names = dict(zip(names, state.series, strict=True)), names
        self._open = {time: {names[k]: some[k] for k in some} for time, some in state.open.items()}
        self._look_ahead()

    def _admit(self, samples: dict[str, Sample], dropped: Counter[str]) -> dict[str, Sample]:
        for name in samples:
            if name not in self._series and len(self._series) < self._max_metrics:
                self._series[name], self._names = Series(), None
                self._awaited.add(name)
        known = {name: sample for name, sample in samples.items() if name in self._series}
        dropped.update(["too_many_metrics"] * (len(samples) - len(known)))
        return known

    def _is_late(self, time: int, samples: dict[str, Sample]) -> bool:
        """Whether they belong to a closed vector: one that they follow closely, if it lacked them."""
        starts = self._timeline.starts
        if not starts or time <= self._timeline.end:
            return bool(starts)
        close_behind = not self._bucket and time < starts[-1] + self._step // 2
        return close_behind and not any(map(self._was_in_last_vector, samples))

    def _was_in_last_vector(self, name: str) -> bool:
        series = self._series[name]
        return series.absent == 0 and series.last_gap > 0

    def _follow_clock_back(self, time: int, dropped: Counter[str]) -> bool:
        timeline = self._timeline
        if not timeline.late_steps or time > timeline.late_time + self._step // 2:
            timeline.late_steps, timeline.late_time = timeline.late_steps + 1, time
        if timeline.late_steps <= LONGEST_LATE_RUN:
            return False
        dropped.update(["late"] * self._held)
        self._timeline, self._open = Timeline(), {}
        self._look_ahead()
        return True

    def _drop_late(self, time: int, samples: dict[str, Sample], dropped: Counter[str]) -> None:
        """A metric that just missed its vector is noted, so that the next one waits for it."""
        just_missed = time > self._timeline.starts[-1] - max(1, self._step // 2)
        for name in samples:
            repeated = self._was_in_last_vector(name)
            dropped["duplicate" if just_missed and repeated else "late"] += 1
            if just_missed and not repeated:
                self._series[name].note(max(1, self._series[name].absent))
                self._await(name)

    def _hold(self, time: int, samples: dict[str, Sample], dropped: Counter[str]) -> None:
        self._oldest = min(self._oldest, time) if self._open else time
        held = self._open.setdefault(time, {})
        if not held.keys().isdisjoint(samples):
            dropped["duplicate"] += len(held.keys() & samples.keys())
            samples = {name: sample for name, sample in samples.items() if name not in held}
        held.update(samples)
        self._held += len(samples)
        self._held_names.update(samples)
        if time <= self._horizon:
            self._awaited.difference_update(samples)

    def _ready(self, now: int) -> list[int]:
        """The times that make up the oldest vector, if it should close."""
        if not self._open:
            return []
        if self._oldest <= self._horizon and not self._awaited:
            return self._first_round(self._horizon)
        crowded = len(self._open) > MAX_OPEN_TIMES or self._held > MAX_OPEN_SAMPLES
        return self._first_round() if crowded or self._is_overdue(now) else []

    def _is_overdue(self, now: int) -> bool:
        """However widely a round is spread, it is not over until one of its metrics has come again."""
        if now <= self._oldest + self._wait:
            return False
        repeats = self._held > len(self._held_names)
        if self._timeline.starts:
            return repeats or bool(self._bucket)
        # A stream may be met in mid-round: the first vector waits for the second, to name every metric.
        overdue = [some for time, some in self._open.items() if now > time + self._wait] if repeats else []
        return len(overdue) > 1 and sum(map(len, overdue)) > len(set().union(*overdue))

    def _first_round(self, limit: float = math.inf) -> list[int]:
        """A round ends at the longest pause before a metric comes again, or before `limit` is passed."""
        times = sorted(self._open)
        if self._bucket:
            return times[:1]
        seen: set[str] = set()
        for count, time in enumerate(times):
            if time > limit or not seen.isdisjoint(self._open[time]):
                return times[: max(range(count, 0, -1), key=lambda k: times[k] - times[k - 1])]
            seen.update(self._open[time])
        return times

    def _close(self, times: list[int]) -> Observation:
        samples: dict[str, Sample] = {}
        for time in times:
            samples |= self._open.pop(time)
        names, digest, values = self.names, self.digest, []
        totals = [self._series[names[position]] for position in digest.totals]
        for name in names:
            series = self._series[name]
            if (sample := samples.get(name)) is not None:
                if series.absent or series.last_gap != 1:  # Most come every time, and nothing changes.
                    series.note(series.absent + 1)
                values.append(sample if isinstance(sample, float) else series.value(sample))
            else:
                series.absent += 1
                values.append(math.nan)
                if series.absent > FORGET_AFTER and name not in self._held_names:
                    del self._series[name]
                    self._names = None
        before, last = np.full(len(names), np.nan), self._timeline.starts[-1:]
        for position, series in zip(digest.totals, totals, strict=True):
            reading, series.reading = series.reading, Total(values[position], 0, times[0])
            if reading and [reading.time] == last:
                before[position] = reading.value
        self._timeline.starts = [*self._timeline.starts, times[0]][-_STARTS_KEPT:]
        self._timeline.end = times[-1]
        self._look_ahead()
        return Observation(digest.apply(np.array([values]), before)[0], times[0], digest.names, self._labels)

    def _look_ahead(self) -> None:
        """Work out when the next vector should come, and which metrics it still lacks."""
        starts = self._timeline.starts
        gaps = [later - earlier for earlier, later in pairwise(starts)]
        self._step: int = median_low(gaps) if gaps else 0
        # A complete vector beyond the horizon is not the next one, which may yet come.
        self._horizon: float = starts[-1] + self._step * 7 // 4 if starts else -math.inf
        self._oldest = min(self._open, default=0)
        self._held = sum(map(len, self._open.values()))
        self._held_names: set[str] = set().union(*self._open.values())
        self._awaited: set[str] = {name for name, series in self._series.items() if series.due}
        for time, some in self._open.items():
            if time <= self._horizon:
                self._awaited.difference_update(some)

    def _await(self, name: str) -> None:
        has_come = any(name in some for time, some in self._open.items() if time <= self._horizon)
        if self._series[name].due and not has_come:
            self._awaited.add(name)
        else:
            self._awaited.discard(name)


def _nanoseconds(span: timedelta) -> int:
    return span // timedelta(microseconds=1) * 1000
