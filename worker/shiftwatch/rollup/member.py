"""A stream as a member of its service.

A service has a row for each tick, a multiple of its step. A member's row stands for the ticks since its last
one, so each member counts once in each tick, whatever its phase and its jitter.
"""

from collections.abc import Mapping, Sequence
from zlib import crc32

import numpy as np

from shiftwatch.detection.arrays import Float32s, Ints, Rows
from shiftwatch.detection.clock_state import LONG_GAP
from shiftwatch.detection.inputs import positions
from shiftwatch.detection.rates import EXTRA_COLUMNS, INTERVAL, USUAL_INTERVAL
from shiftwatch.formats.rows import Names
from shiftwatch.incidents.digest import TEAM_LABEL
from shiftwatch.rollup import tuning
from shiftwatch.rollup.layout import Projection, project
from shiftwatch.rollup.partial import Partials
from shiftwatch.settings import Settings
from shiftwatch.steering.watch import Membership, Watch

_SLACK = 1.25
"""A member that is so much slower than a step still goes by it."""
_STEPS = np.array(tuning.STEPS)
_LONGEST_INTERVALS = 1000 * _SLACK * _STEPS[:-1]


def step_for(milliseconds: float) -> int:
    return int(_STEPS[np.searchsorted(_LONGEST_INTERVALS, milliseconds)])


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
        "_projection",
        "_sums",
        "is_history",
        "labels",
        "names",
        "own",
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
        self._projection: Projection

    @property
    def has_traffic(self) -> bool:
        """Whether its service's totals can tell routine from harm."""
        return self._project(len(self._monitor.names)).layout.has_traffic

    def add(self, values: Rows, rates: Float32s, times: Sequence[int]) -> None:
        """Rows that its monitor has taken."""
        add_rows([self], [len(values)], values, rates, np.array(times, np.int64))

    def add_row(self, row: Float32s, step: int, tick: int, later: int) -> None:
        """`row` has its values, and then its rates. Its monitor has taken so many `later` rows."""
        layout, places = self._project((len(row) - EXTRA_COLUMNS) // 2)
        key = self.service, self.team, layout, step, tick
        partial = self._sums.add_row(key, self._key + row.take(places).tobytes())
        partial.history += self.is_history
        if not step or tick // step % tuning.ROLL_CALL == 0:
            is_young = self._monitor.rows - later <= self._monitor.config.training
            partial.name({self._name: self.labels if is_young else None}, self.labels)

    def _project(self, width: int) -> Projection:
        monitor = self._monitor
        basis = monitor.config, monitor.units, width
        if basis != self._basis:
            self._projection = project(self.names or positions(width), tuple(basis[1].items()), basis[0])
            self._basis = basis[0], dict(basis[1]), width
        return self._projection


def add_rows(
    members: Sequence[Membership | None], counts: Sequence[int], values: Rows, rates: Float32s, times: Ints
) -> None:
    """Rows that monitors have just taken: so many of each stream in turn."""
    interval, usual, now = rates[:, INTERVAL], rates[:, USUAL_INTERVAL], times // 1_000_000
    steps = _STEPS[np.searchsorted(_LONGEST_INTERVALS, usual)]
    ticks = now // (1000 * steps) * steps
    # The milliseconds from the row before to the row's last tick. A first row counts for its own time.
    reach = np.where(usual == 0, 1, interval - (now - 1000 * ticks))
    counted = np.flatnonzero(
        (reach > 0) & (interval <= LONG_GAP * usual)
    )  # After a gap, a time may be stray.
    if not len(counted):
        return
    with np.errstate(over="ignore"):
        table = np.concatenate([values[counted], rates[counted]], axis=1, dtype="<f4")
    spans_two = np.ceil(reach / (1000 * steps)) == 2
    owners = np.arange(len(counts)).repeat(counts)
    later = np.cumsum(counts)[owners] - np.arange(len(owners)) - 1
    steps *= usual != 0
    columns = (column[counted].tolist() for column in (owners, steps, ticks, later, spans_two))
    for row, owner, step, tick, rows_later, twice in zip(table, *columns, strict=True):
        if isinstance(member := members[owner], Member):
            if twice:
                member.add_row(row, step, tick - step, rows_later)
            member.add_row(row, step, tick, rows_later)
