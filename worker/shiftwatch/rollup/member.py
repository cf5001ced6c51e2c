"""A stream as a member of its service.

A service has a row for each tick, a multiple of its step. A member's row stands for the ticks since its last
one, so each member counts once in each tick, whatever its phase and its jitter.
"""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from zlib import crc32

import numpy as np

from shiftwatch.detection.arrays import Float32s, Rows
from shiftwatch.detection.clock_state import LONG_GAP
from shiftwatch.detection.inputs import positions
from shiftwatch.detection.rates import INTERVAL
from shiftwatch.formats.rows import Names
from shiftwatch.incidents.digest import TEAM_LABEL
from shiftwatch.rollup import tuning
from shiftwatch.rollup.layout import Projection, project
from shiftwatch.rollup.partial import Partials
from shiftwatch.settings import Settings
from shiftwatch.steering.watch import Membership, Watch

_SLACK = 1.25
"""A member that is so much slower than a step still goes by it."""
_LONGEST_INTERVALS = [1000 * _SLACK * step for step in tuning.STEPS[:-1]]


def step_for(milliseconds: float) -> int:
    return tuning.STEPS[bisect_left(_LONGEST_INTERVALS, milliseconds)]


def key_of(name: str) -> int:
    """By which a row is known to be that member's. Multiplying spreads names that differ only at the end."""
    mixed = crc32(name.encode(errors="replace")) * 0x9E3779B97F4A7C15
    return (mixed >> 32) % 2**32


def enrol(watch: Watch, own: Mapping[str, str], names: Names, settings: Settings, sums: Partials) -> None:
    """Before a stream takes rows with these names and these labels of its `own`."""
    if not (settings.watches_services and watch.monitor.config.mode == "adaptive"):
        watch.member = None
        return
    member = watch.member
    if not (isinstance(member, Member) and member.own == own and member.names == names):
        labels = settings.labels_of(watch.name, own, names)
        service = next(filter(None, map(labels.get, settings.service_labels)), None)
        watch.member = Member(watch, service, labels, own, names, sums) if service else None


class Member:
    __slots__ = (
        "_basis",
        "_key",
        "_monitor",
        "_name",
        "_sums",
        "is_history",
        "labels",
        "names",
        "own",
        "projection",
        "service",
        "team",
    )

    def __init__(
        self,
        watch: Watch,
        service: str,
        labels: dict[str, str],
        own: Mapping[str, str],
        names: Names,
        sums: Partials,
    ) -> None:
        self.service, self.team, self.labels = service, labels.get(TEAM_LABEL, ""), labels
        self.own, self.names, self.is_history = own, names, False
        self._name, self._monitor = (
            watch.name,
            watch.monitor,
        )  # Not the watch, or a dead pod would be a cycle.
        self._sums, self._key = sums, key_of(watch.name).to_bytes(4, "little")
        self._basis: tuple[object, ...] = ()
        self.projection: Projection | None = None

    @property
    def has_traffic(self) -> bool:
        """Whether its service's totals can tell routine from harm."""
        return self._project(len(self._monitor.names)).layout.has_traffic

    def add(self, values: Rows, rates: Float32s, times: Sequence[int]) -> None:
        """Rows that its monitor has taken. New settings or units always come this way, and not in a batch."""
        self._project(values.shape[1])
        add_rows([self], [len(values)], values, rates, times)

    def add_row(self, row: bytes, time: int, interval: float, usual: float, later: int) -> None:
        """Times are milliseconds. Its monitor has taken so many `later` rows."""
        step = step_for(usual)
        tick = time // (1000 * step) * step
        reach = interval - (time - 1000 * tick)  # From the row before to this one's last tick.
        if not usual:  # A first row counts for its own time.
            self._add_to(row, 0, tick, later)
        elif reach > 0:
            if 1000 * step < reach <= 2000 * step:
                self._add_to(row, step, tick - step, later)
            self._add_to(row, step, tick, later)

    def _add_to(self, row: bytes, step: int, tick: int, later: int) -> None:
        assert self.projection
        partial = self._sums.add_row(
            (self.service, self.team, self.projection.layout, step, tick), self._key + row
        )
        partial.history += self.is_history
        if not step or tick // step % tuning.ROLL_CALL == 0:
            is_young = self._monitor.rows - later <= self._monitor.config.training
            partial.name({self._name: self.labels if is_young else None}, self.labels)

    def _project(self, width: int) -> Projection:
        basis = self._monitor.config, self._monitor.units, width
        if self.projection is None or basis != self._basis:
            self.projection = project(self.names or positions(width), tuple(basis[1].items()), basis[0])
            self._basis = basis[0], dict(basis[1]), width
        return self.projection


def add_rows(
    members: Sequence[Membership | None],
    counts: Sequence[int],
    values: Rows,
    rates: Float32s,
    times: Sequence[int],
) -> None:
    """Rows that monitors have just taken: so many of each stream in turn."""
    with np.errstate(over="ignore"):
        table = np.concatenate([values, rates], axis=1, dtype="<f4")
    intervals, end = rates[:, INTERVAL:].tolist(), 0
    usual_projection, data, size = None, b"", 0  # Most have the same, and are then projected at once.
    for member, count in zip(members, counts, strict=True):
        start, end = end, end + count
        if not isinstance(member, Member):
            continue
        projection = member.projection or member._project(values.shape[1])
        if usual_projection is None:
            usual_projection, size = projection, 4 * len(projection.places)
            data = table.take(projection.places, axis=1).tobytes()
        for place in range(start, end):
            interval, usual = intervals[place]
            if interval <= LONG_GAP * usual:  # Else it was refused, or its time may be stray.
                is_usual = projection is usual_projection
                row = (
                    data[place * size : (place + 1) * size]
                    if is_usual
                    else table[place].take(projection.places).tobytes()
                )
                member.add_row(row, int(times[place]) // 1_000_000, interval, usual, end - place - 1)
