"""One service: it gives its ticks' rows to a monitor, compares its members, and notices its own silence."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from heapq import nsmallest

import msgspec
import numpy as np

from shiftwatch.detection import Alarm
from shiftwatch.detection.alarm import Ending
from shiftwatch.incidents.digest import REPORTING, TEAM_LABEL
from shiftwatch.incidents.population import service_of
from shiftwatch.meaning.names import family, matches
from shiftwatch.meaning.stream import meanings_of
from shiftwatch.meaning.units import PER_SECOND
from shiftwatch.rollup import tuning
from shiftwatch.rollup.alarms import moment, silence_alarm
from shiftwatch.rollup.context import Context, Orders
from shiftwatch.rollup.counters import VOTING_TICKS, find_counters
from shiftwatch.rollup.layout import Layout
from shiftwatch.rollup.member import key_of
from shiftwatch.rollup.partial import Partial
from shiftwatch.rollup.routine import Totals
from shiftwatch.rollup.silence import Silence
from shiftwatch.rollup.suspects import Occasion, Roster, Suspects
from shiftwatch.rollup.tick import Tick
from shiftwatch.rollup.ticker import Ticker
from shiftwatch.steering.announcements import Announcements
from shiftwatch.steering.status import NEAREST, ServiceStatus, Status, silence_limit, status_of
from shiftwatch.steering.watch import Watch

PREFIX = "service:"
"""With its name after it, this is a service's name as a stream."""
_MOST_MEMBERS = 20_000
_POLLED = 20
"""So many of its members say which patterns apply to it."""


class ServiceState(msgspec.Struct, kw_only=True):
    """All but its monitor. A later release may add fields that have defaults."""

    ticker: Ticker = msgspec.field(default_factory=Ticker)
    ticks: int = 0
    """Those that had data."""
    members: int = 0
    """In the last of them."""
    looser: int = 1
    has_had_several: bool = False
    roster: Roster = {}
    has_young: bool = False
    polled: list[str] = []
    labels: dict[str, str] = {}
    """Those that its members share, and the team that most are in."""
    units: dict[str, str] = {}
    counters: dict[str, int] = {}
    totals: Totals = msgspec.field(default_factory=Totals)
    suspects: Suspects = msgspec.field(default_factory=Suspects)
    silence: Silence = msgspec.field(default_factory=Silence)


class Service:
    def __init__(self, name: str, context: Context, state: ServiceState, watch: Watch | None = None) -> None:
        self.name, self.stream, self.state, self._context = name, PREFIX + name, state, context
        self._basis: tuple[object, ...] = ()
        self._orders: Orders
        self.watch = watch or context.new_watch(self.stream, self.orders.config)

    @property
    def orders(self) -> Orders:
        context, state = self._context, self.state
        if (basis := (context.version, state.polled, state.looser)) != self._basis:
            self._basis = basis
            self._orders = context.orders_for(self.stream, state.polled, state.looser)
        return self._orders

    @property
    def is_trained(self) -> bool:
        return self.state.ticks >= VOTING_TICKS + self.watch.monitor.config.training

    @property
    def least_silence(self) -> float:
        return silence_limit(self.state.ticker.step, self._context.settings.silent_after.total_seconds())

    def gather(self, partials: list[Partial], *, complete: bool) -> Tick | None:
        """Those that are due together. Unless `complete`, a worker that lags may have more."""
        state, ticker = self.state, self.state.ticker
        for partial in partials:
            if partial.names and len(state.roster) < _MOST_MEMBERS + state.members:
                state.roster |= {name: (partial.due, labels) for name, labels in partial.names.items()}
                state.has_young |= any(labels is not None for labels in partial.names.values())
        state.has_had_several |= len(state.roster) > 1
        if not (own := ticker.take(partials, len(state.roster))):
            return None
        if self._tick // ticker.step % tuning.ROLL_CALL == 0 or not state.polled:
            self._call_roll(own, complete=complete)
        return Tick(own)

    def take(self, tick: Tick, elapsed: float, *, complete: bool) -> Iterator[Alarm]:
        state, time = self.state, self._tick
        if not tick.has_data:
            state.totals.note(time, 0, 0.0)
            return
        state.silence.hear(elapsed, time, is_history=tick.is_history)
        yield from self._end_silence()
        state.ticks += 1
        if complete:
            state.members = tick.members
            state.looser = max(
                [state.looser, *(n for least, n in tuning.LOOSER.items() if tick.members >= least)]
            )
        is_rate, was_wrong = find_counters(state.counters, tick)
        if was_wrong or self.watch.reconfigure(self.orders.config):
            yield from self.restart("reset")
        if state.ticks <= VOTING_TICKS or not tick.layout.columns:
            return
        levels, columns = tick.levels(is_rate), tick.columns
        row = levels.row if complete else np.where(columns.is_total, np.nan, levels.row)
        if tick.reporting < tuning.QUORUM * state.totals.members_before(time):
            row = np.where(columns.is_typical, np.nan, row)
        if complete:
            state.totals.note(time, tick.serving(levels), float(np.nansum(row[columns.is_traffic])))
        state.units, units = _units(tick.layout, is_rate.tobytes())
        monitor, orders = self.watch.monitor, self.orders
        monitor.units = state.units
        with np.errstate(over="ignore"):
            values = row[None].astype(np.float32)
        yield from self.watch.watch(
            values,
            [time * 10**9],
            columns.names,
            orders.announcements,
            lambda _: tick.is_history,
            self._is_news,
        )
        suspects = state.suspects
        # With nobody to compare, it only has to keep track of whether members are alike.
        if not (state.has_young or suspects.by_name or time // state.ticker.step % tuning.ROLL_CALL == 0):
            return
        meanings = meanings_of(columns.names, units, orders.config.rules_at(moment(time)), True)
        outliers = suspects.peers.compare(tick, levels, meanings, suspects.keys)
        yield from suspects.follow([] if tick.is_history else outliers, self.now, self._context.announcements)

    def check_silence(self, elapsed: float, tick: int) -> Iterator[Alarm]:
        """Under an announcement or a mute it is told of once that has ended, unless it was accepted."""
        silence, orders = self.state.silence, self.orders
        if (lasted := silence.lasted(elapsed, tick)) <= self.least_silence or not silence.last_tick:
            return
        silence.spell, since = lasted, silence.last_tick + self.state.ticker.step
        for name in list(self.state.suspects.by_name):
            yield from self.state.suspects.end(name, "expired", self.now)
        if (window := orders.announcements.covering(self.stream, since * 10**9)) and window.accept:
            silence.is_expected = False
        is_muted = any(
            rule.page == "never" and matches(REPORTING, rule.metrics)
            for rule in orders.config.rules_at(moment(tick))
        )
        is_quiet = is_muted or orders.announcements.covering(self.stream, tick * 10**9) or silence.alarm
        is_known = silence.is_expected and self.state.ticks >= tuning.ALIKE_TICKS
        if is_known and not is_quiet and lasted > silence.patience(self.least_silence):
            facts = self.state.members, self.watch.monitor.rows, since, tick
            alarm = silence_alarm(self.stream, *facts, is_critical=self.is_trained)
            silence.alarm = alarm.id
            yield from self.watch.record(alarm, orders.announcements)

    def end(self, ending: Ending) -> Iterator[Alarm]:
        """A recovery for each open alarm, its members' among them."""
        yield from self.watch.end(ending)
        for name in list(self.state.suspects.by_name):
            yield from self.state.suspects.end(name, ending, self.now)

    def restart(self, ending: Ending) -> Iterator[Alarm]:
        yield from self.end(ending)
        self.watch = self._context.new_watch(self.stream, self.orders.config)

    def status(self, patterns: Sequence[str] = (), nearest: int = NEAREST, now: int | None = None) -> Status:
        state, orders = self.state, self.orders
        status = status_of(
            self.watch, orders.announcements, patterns, mutes=orders.mutes, nearest=nearest, now=now
        )
        status.service = ServiceStatus(
            members=state.members,
            step_seconds=state.ticker.step,
            is_silent=state.silence.alarm is not None,
            compared=state.suspects.peers.compared,
            outliers=[one.alarms.recent[-1].summary for one in state.suspects.by_name.values()],
        )
        return status

    def labelled(self, alarm: Alarm) -> Alarm:
        own = self.state.roster.get(alarm.stream, (0, None))[1] or self.state.labels
        return replace(alarm, labels=own | self._context.settings.for_stream(alarm.stream).labels)

    @property
    def now(self) -> Occasion:
        ticker, index = self.state.ticker, max(self.watch.monitor.rows - 1, 0)
        return Occasion(self.name, index, self._tick, ticker.step, self.state.roster)

    @property
    def _tick(self) -> int:
        return self.state.ticker.tick or 0

    def _is_news(self, alarm: Alarm) -> bool:
        """An only member tells of its own changes, but takes lost traffic for routine after a while."""
        if alarm.kind == "recovery":
            return False  # That of a change that was news goes out all the same.
        lost = any((one.get("role"), one.get("verdict")) == ("traffic", "harm") for one in alarm.metrics)
        return lost or self.state.has_had_several

    def _end_silence(self) -> Iterator[Alarm]:
        entry, self.state.silence.alarm = self.watch.alarms.find(self.state.silence.alarm), None
        if entry:
            time = max(moment(self._tick), entry.time or moment(0))
            recovery = entry.recovery(self.stream, "recovered", self.watch.monitor.rows, time)
            yield from self.watch.record(
                replace(recovery, summary=f"{self.stream} sends data again."), Announcements()
            )

    def _call_roll(self, partials: list[Partial], *, complete: bool) -> None:
        state = self.state
        if not (named := [one.labels.items() for one in partials if one.labels is not None]):
            return
        if complete and any(one.names and one.step for one in partials):
            state.roster = dict(sorted(item for item in state.roster.items() if item[1][0] >= self._tick))
        state.has_young = any(labels is not None for _, labels in state.roster.values())
        labels, teams = dict(sorted(set(named[0]).intersection(*named[1:]))), Counter[str]()
        for partial in partials:
            teams[partial.team] += partial.members
        if team := min(teams, key=lambda team: (-teams[team], team)):
            labels[TEAM_LABEL] = team
        names = self._context.settings.service_labels
        state.labels = labels if service_of(labels, names) else labels | dict.fromkeys(names[:1], self.name)
        state.polled = nsmallest(_POLLED, state.roster, key=key_of)


@lru_cache(maxsize=4096)
def _units(layout: Layout, is_rate: bytes) -> tuple[dict[str, str], tuple[tuple[str, str], ...]]:
    """In two forms. A counter's is given a second, so that its monitor knows it for a rate."""
    units = {
        family(column.name): column.unit + PER_SECOND * counts
        for column, counts in zip(layout.columns, is_rate, strict=True)
        if column.unit or counts
    }
    return units, tuple(units.items())
