"""A stream's monitor, with its alarms passed through the announcements.

What comes out depends only on the rows' event times and on the announcements, not on how rows are batched.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import Protocol

from shiftwatch.detection import Alarm, Monitor, MonitorConfig
from shiftwatch.detection.alarm import Ending, to_datetime
from shiftwatch.detection.arrays import Float32s
from shiftwatch.detection.clock_state import LONG_GAP
from shiftwatch.detection.rates import new_rates
from shiftwatch.formats.rows import Names, Values
from shiftwatch.formats.times import to_nanoseconds
from shiftwatch.meaning.model import CRITICAL, USERS_FEEL, WORSENED
from shiftwatch.meaning.stream import meanings_of
from shiftwatch.steering.alarm_log import AlarmLog, Open
from shiftwatch.steering.announcements import NEVER, Announcements

SETTLING_ROWS = 60
"""A member's share of the load is not its to keep, so a new one is accepted after so many rows."""


class Membership(Protocol):
    """A stream's part in its service."""

    is_history: bool
    """Whether the rows that are added next were sent as history."""

    @property
    def has_traffic(self) -> bool: ...

    def add(self, values: Values, rates: Float32s, times: Sequence[int]) -> None: ...


class Watch:
    __slots__ = ("alarms", "alarms_changed", "member", "monitor", "name", "time")

    def __init__(self, name: str, monitor: Monitor) -> None:
        self.name, self.monitor = name, monitor
        self.alarms = AlarmLog()
        self.alarms_changed = False
        self.time: int | None = None
        """That of the last row."""
        self.member: Membership | None = None

    def watch(
        self,
        values: Values,
        times: Sequence[int] | None,
        names: Names,
        announcements: Announcements,
        is_history: Callable[[int], bool],
        is_news: Callable[[Alarm], bool] = lambda _: True,
    ) -> Iterator[Alarm]:
        """Take rows, and yield the alarms to publish. `is_history` is asked of a row's place among them.

        What it has yielded before an `InputError` must still be published.
        """
        first, start, count = self.monitor.rows, 0, len(values)
        while start < count:
            stop = count
            if times is not None:
                overdue = self._overdue(announcements, times[start]) if self.alarms.open else None
                if overdue and not self._may_be_stray(times[start]):
                    yield from self._settle(overdue, announcements, int(times[start]))
                stop = start + 1 if overdue else _first_past_an_end(times, start, announcements)
            if self.alarms.open:
                yield from self._settle_load()
            stop = min(stop, start + self._rows_to_settling(count))
            if self.member:
                self.member.is_history = is_past = is_history(start)
                stop = next((row for row in range(start + 1, stop) if is_history(row) != is_past), stop)
            own = None if times is None else times[start:stop]
            for alarm in self.update(values[start:stop], own, names):
                # An alert that is firing must end, even by rows that are sent as history.
                if (is_news(alarm) and not is_history(alarm.index - first)) or self.alarms.find(
                    alarm.resolves
                ):
                    yield from self.record(alarm, announcements)
            if self.member:
                self.member.is_history = False
            if own is not None:
                self.pass_through(own)
            start = stop

    def pass_through(self, times: Sequence[int]) -> None:
        """The monitor has taken rows of these times, and their alarms are recorded."""
        if self.alarms.open:  # By a time that two rows on end have reached.
            pairs = pairwise([self.time or times[0], *times])
            self._forget_lapsed(to_datetime(int(max(map(min, pairs)))))
        self.time = int(times[-1])

    @property
    def awaits_a_window(self) -> bool:
        """Whether an alarm awaits an announcement's end or its own accept, so that any row may settle it."""
        return any(one.held_by is not None or one.settles_at is not None for one in self.alarms.open)

    def record(self, alarm: Alarm, announcements: Announcements) -> Iterator[Alarm]:
        """Note an alarm of the monitor's, and yield what is to be published for it."""
        self._forget_lapsed(alarm.time)
        self.alarms_changed = True
        if alarm.kind == "recovery":
            yield from self.alarms.add_recovery(alarm)
        else:
            time = alarm.time
            covering = announcements.covering(self.name, to_nanoseconds(time, UTC)) if time else None
            published = self.alarms.add_change(alarm, covering)
            if (
                self.member
                and alarm.nature != "spike"
                and _may_follow_load(alarm)
                and self.member.has_traffic
            ):
                self.settle_soon(alarm.id)
            yield published

    def settle_soon(self, id: str) -> None:
        """Have that open alarm accepted in a while, unless something else is wrong by then."""
        if entry := self.alarms.find(id):
            entry.settles_at, self.alarms_changed = entry.index + SETTLING_ROWS, True

    def end(self, ending: Ending) -> list[Alarm]:
        """Take the open changes for normal, and return a recovery for every alarm that awaits one."""
        newest = None if self.time is None else to_datetime(self.time)
        recoveries = [alarm for found in self.accept(ending) for alarm in self.alarms.add_recovery(found)]
        recoveries += self.alarms.close(self.name, ending, self.monitor.rows - 1, newest)
        self.alarms_changed |= bool(recoveries)
        return recoveries

    def update(self, values: Values, times: Sequence[int] | None, names: Names) -> list[Alarm]:
        """Only this, `reconfigure` and `accept` change the monitor, for a subclass that keeps a journal."""
        if self.member is None or times is None:
            return self.monitor.update(values, times, names)
        alarms = self.monitor.update(values, times, names, rates=(rates := new_rates(values)))
        self.member.add(values, rates, times)
        return alarms

    def reconfigure(self, config: MonitorConfig) -> bool:
        """Returns whether the stream must train again."""
        return config is not self.monitor.config and self.monitor.reconfigure(config)

    def accept(self, ending: Ending) -> list[Alarm]:
        return self.monitor.accept(ending)

    def log_open_changes(self, but: Container[str]) -> None:
        """For a monitor from a release that kept no log of its alarms."""
        for change in self.monitor.open_changes:
            unknown = [id for id in change.ids if id not in but and not self.alarms.find(id)]
            self.alarms.open += [Open.of_change(id, change) for id in unknown]

    def _rows_to_settling(self, most: int) -> int:
        """A member takes few enough at a time that no change can both begin and settle among them."""
        rows = self.monitor.rows
        waits = [one.settles_at - rows for one in self.alarms.open if one.settles_at is not None]
        return min([SETTLING_ROWS if self.member else most, *waits])

    def _settle_load(self) -> Iterator[Alarm]:
        """A monitor accepts all its changes or none, so any other that matters keeps this one open too."""
        rows, entries = self.monitor.rows, self.alarms.open
        if not (due := [one for one in entries if one.settles_at is not None and one.settles_at <= rows]):
            return
        for entry in due:
            entry.settles_at, self.alarms_changed = None, True
        others = (
            one
            for one in entries
            if one not in due and one.settles_at is None and not (one.context_only or one.is_spike)
        )
        if all(
            one.severity != "critical" and abs(one.index - due[0].index) < SETTLING_ROWS for one in others
        ):
            yield from self.end("accepted")

    def _may_be_stray(self, time: int) -> bool:
        """A sender's clock can leap ahead for one row. Only the next row shows that a gap was real."""
        cadence = self.monitor.cadence
        return bool(cadence and self.time is not None and time - self.time > LONG_GAP * cadence * 1e9)

    def _overdue(self, announcements: Announcements, time: int) -> list[Open]:
        """The held alarms whose window is over, or was put off. A row from before an alarm tells neither."""

        def is_covered(entry: Open, window: str) -> bool:
            latest = max(time, to_nanoseconds(entry.time, UTC)) if entry.time else time
            return bool((one := announcements.get(window)) and one.covers(self.name, latest))

        held = ((entry, entry.held_by) for entry in self.alarms.open if entry.held_by is not None)
        return [entry for entry, window in held if not is_covered(entry, window)]

    def _settle(self, overdue: list[Open], announcements: Announcements, time: int) -> Iterator[Alarm]:
        """Before the first row past a window, so that a fault in that row is not accepted with the rest."""
        accepting = {
            one.id for one in announcements if one.accept and one.start <= time and one.is_about(self.name)
        }
        # A monitor accepts all its changes or none, and a fault from outside the window must stay open.
        if any(entry.held_by in accepting for entry in overdue) and all(
            entry.announced and entry.held_by in (None, *accepting) for entry in self.alarms.open
        ):
            yield from self.end("accepted")
            return
        successor, well_rows = announcements.covering(self.name, time), _well_rows(self.monitor)
        for entry in overdue:
            if entry.held_by in accepting:
                entry.hold(None)
            elif successor or entry.withheld is None or entry.id not in well_rows:
                entry.hold(successor)
            elif well_rows[entry.id]:
                continue  # Its metrics are back, and its recovery only waits to see that they stay.
            elif _is_muted(entry.withheld, self.monitor, time):
                continue  # It pages if the mute ends first.
            else:
                yield self.alarms.raise_again(entry, self.monitor.rows, to_datetime(time))
            self.alarms_changed = True

    def _forget_lapsed(self, now: datetime | None) -> None:
        if now is not None:
            self.alarms_changed |= self.alarms.forget_lapsed(now)


def _first_past_an_end(times: Sequence[int], start: int, announcements: Announcements) -> int:
    """Of the rows after `start`, the first before which a window may have to be settled."""
    earliest = times[start]
    end = announcements.next_end(earliest)
    if end == NEVER and announcements.next_end(min(times)) == NEVER:
        return len(times)
    for row in range(start + 1, len(times)):
        if times[row] >= end:
            return row
        if times[row] < earliest:
            earliest = times[row]
            end = announcements.next_end(earliest)
    return len(times)


def _may_follow_load(alarm: Alarm) -> bool:
    """Whether its traffic has moved or it is a step that users do not feel, and only traffic is critical."""
    roles = [(one.get("role"), one.get("verdict")) for one in alarm.metrics]
    if any(role != "traffic" and verdict in CRITICAL for role, verdict in roles):
        return False
    is_felt = any(role in USERS_FEEL and verdict in WORSENED for role, verdict in roles)
    is_mild = alarm.nature == "shift" and alarm.severity != "critical" and not is_felt
    return is_mild or any(role == "traffic" for role, _ in roles)


def _is_muted(alarm: Alarm, monitor: Monitor, time: int) -> bool:
    """Whether all that got worse in it has since been set never to page."""
    if not (rules := monitor.config.rules_at(to_datetime(time))):
        return False
    names = tuple(one["name"] for one in alarm.metrics if one.get("verdict", "worse") in WORSENED)
    meanings = meanings_of(names, (), rules, False)
    return {meanings[place].page for place in range(len(names))} == {"never"}


def _well_rows(monitor: Monitor) -> dict[str, float]:
    """By the id of each alarm whose change is open, the rows for which its metrics have been well."""
    return {id: change.well_rows for change in monitor.open_changes for id in change.ids}
