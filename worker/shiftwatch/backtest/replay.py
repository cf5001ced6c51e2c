"""Runs recorded rows through the same monitors that the worker would give them."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import nlargest

import numpy as np

from shiftwatch.backtest.incidents import IncidentReplay, Life, Members
from shiftwatch.backtest.service_replay import ServiceReplay
from shiftwatch.detection import Alarm, Monitor, MonitorConfig
from shiftwatch.detection.clock_state import LONG_GAP
from shiftwatch.detection.inputs import positions
from shiftwatch.errors import InputError
from shiftwatch.formats.rows import RESET, Described, History, Rows
from shiftwatch.formats.steering import Accept, Announcement, Cancel, Command, Mute, Steering, Unmute
from shiftwatch.incidents.event import IncidentEvent
from shiftwatch.rollup.churn import end_alarms, gone_at, is_pod
from shiftwatch.rollup.context import Context
from shiftwatch.rollup.member import enrol
from shiftwatch.rollup.routine import digest_of
from shiftwatch.rollup.service import PREFIX
from shiftwatch.rollup.services import Services
from shiftwatch.settings import Settings
from shiftwatch.settings.patterns import Unmatched
from shiftwatch.steering.announcements import Announcements
from shiftwatch.steering.mutes import Mutes
from shiftwatch.steering.status import Status, status_of
from shiftwatch.steering.watch import Watch


class Replay:
    def __init__(self, settings: Settings) -> None:
        self.monitors: dict[str, Monitor] = {}
        self.rows = 0
        self.unmatched = Unmatched(settings)
        self.announcements = Announcements()
        self._incidents = IncidentReplay(settings)
        self.mutes = Mutes()
        self.refusals: list[InputError] = []
        """Of the steering messages in a dump that a worker would have made dead letters of."""
        self.configs: dict[str, dict[int, MonitorConfig]] = {}
        """Each stream's detection settings, by the row from which they hold. Mutes change them."""
        self.spans: dict[str, tuple[int, int]] = {}
        """The first and the last time of each stream whose rows have times."""
        self._settings = settings
        self._watches: dict[str, Watch] = {}
        self._labels: dict[str, dict[str, str]] = {}
        self._names: dict[str, tuple[Sequence[str], Sequence[str]]] = {}
        """Of each stream's last row, and of the agent's series that it was made from."""
        self.services = Services(Context(settings, _new_watch))
        self._service_replay = ServiceReplay()
        self._statuses: dict[tuple[str, ...], Status] = {}

    def plan(self, commands: Sequence[Command]) -> None:
        """Before the first row: the user's own announcements and mutes, to which no limit applies."""
        self.announcements = Announcements(one for one in commands if isinstance(one, Announcement | Cancel))
        self.mutes = Mutes(one for one in commands if isinstance(one, Mute | Unmute))

    def alarms(self, blocks: Iterable[tuple[str, Rows]]) -> Iterator[Alarm]:
        """Each stream's as its rows come. Then the services', which need all their members' rows."""
        for block in blocks:
            yield from self._take_block(*block)
        yield from self._end_pods()
        self.services.context.steer(self.announcements, self.mutes)
        for output in self._service_replay.run(self.services, self._horizon):
            for digest in output.digests:
                self._incidents.add(digest)
            for alarm in output.alarms:
                self._count(alarm)
                yield alarm

    def incidents(self, budget_factor: float = 1, members: Members | None = None) -> Iterator[IncidentEvent]:
        """Once all rows are taken. Pages that the budget decides are `budget_factor` times as rare.

        No detector runs again. `members` is filled in as the events are taken.
        """
        lives, patience = [], self._settings.silent_after.total_seconds()
        for name, monitor in self.monitors.items():
            first, last = (moment / 1e9 for moment in self.spans.get(name, (-math.inf, math.inf)))
            lives.append(
                Life(first, last + max(patience, LONG_GAP * (monitor.cadence or 0)), self._labels_of(name))
            )
        return self._incidents.events(
            lives, self._end / 1e9, budget_factor, {} if members is None else members
        )

    @property
    def _end(self) -> int:
        return max((last for _, last in self.spans.values()), default=0)

    @property
    def _horizon(self) -> float:
        """In epoch seconds. No one stream's clock takes the others into the future."""
        lasts = nlargest(2, (last / 1e9 for _, last in self.spans.values()))
        return max(time.time(), min(lasts, default=0.0))

    def _count(self, alarm: Alarm) -> None:
        """For a subclass. It is told of every alarm, a service's too."""

    def _labels_of(self, name: str) -> dict[str, str]:
        given, _ = self._names.get(name, ((), ()))
        return self._settings.labels_of(name, self._labels.get(name, {}), tuple(given))

    def status(self, name: str, patterns: Sequence[str] = ()) -> Status:
        """Where the stream stands once all rows are taken."""
        if name not in self._watches:
            return self.services.by_name[name.removeprefix(PREFIX)].status(patterns)
        if (key := (name, *patterns)) not in self._statuses:
            given, sent = self._names.get(name, ((), ()))
            self._statuses[key] = status_of(
                self._watches[name], self.announcements, patterns, mutes=self.mutes, given=given, sent=sent
            )
        return self._statuses[key]

    def _take_block(self, name: str, rows: Rows) -> Iterator[Alarm]:
        if isinstance(rows, Steering):
            return self._publish(name, self._steer(rows.command))
        return self._publish(name, self._reset(name) if rows is RESET else self._take(name, rows))

    def _publish(self, name: str, alarms: Iterable[Alarm]) -> Iterator[Alarm]:
        for alarm in alarms:
            labelled = replace(alarm, labels=self._labels_of(name))
            if digest := digest_of(labelled, self._watches.get(name), self._settings):
                (self._service_replay.add_alarm if digest.awaits_totals else self._incidents.add)(digest)
            self._count(labelled)
            yield labelled

    def _end_pods(self) -> Iterator[Alarm]:
        """The alarms of those that are gone end, as in the worker."""
        end, silent_after = min(self._end, self._horizon * 1e9), self._settings.silent_after.total_seconds()
        for name, watch in self._watches.items():
            if watch.alarms.open and is_pod(watch) and end > gone_at(watch, silent_after):
                yield from self._publish(name, end_alarms(watch, silent_after))

    def _take(self, name: str, rows: Rows) -> list[Alarm]:
        watch = self._watches.get(name) or self._start(name, "")
        if rows.labels is not None:
            self._labels[name] = rows.labels
        declared = rows.declared if isinstance(rows, Described) else None
        if declared:
            watch.monitor.units = declared.units
        enrol(watch, self._labels.get(name, {}), rows.names, self._settings, self._service_replay.sums)
        is_history = isinstance(rows, History)
        try:
            raised = list(
                watch.watch(rows.values, rows.times, rows.names, self.announcements, lambda _: is_history)
            )
        except InputError as error:
            raise InputError(f"stream {name!r}, row {watch.monitor.rows}: {error}", error.reason) from None
        self.rows += len(rows.values)
        self._service_replay.spill()
        given = rows.names or positions(np.shape(rows.values)[-1])
        self._names[name] = given, declared.series if declared else ()
        self.unmatched.see(name, given)
        if rows.times is not None and len(rows.times):
            self.spans[name] = self.spans.get(name, rows.times)[0], rows.times[-1]
        return raised

    def _steer(self, command: Command) -> list[Alarm]:
        try:
            self._settings.check_steering(command, on_input=True)
            if isinstance(command, Announcement | Cancel):
                self.announcements.apply(command)
            elif isinstance(command, Mute | Unmute):
                changed = self.mutes.apply(command)
                for name in self.monitors:
                    if any(one.is_about(name) for one in changed):
                        self._reconfigure(name, self._config_of(name))
        except InputError as error:
            self.refusals.append(error)
            return []
        if not isinstance(command, Accept):
            return []
        self._service_replay.add_accept(command.stream, self._end / 1e9)
        watch = self._watches.get(command.stream)
        return watch.end("accepted") if watch else []

    def _reconfigure(self, name: str, config: MonitorConfig) -> None:
        self.monitors[name].reconfigure(config)
        self.configs[name][self.monitors[name].rows] = config

    def _config_of(self, name: str) -> MonitorConfig:
        return self.mutes.added_to(self._settings.for_stream(name).monitor, name)

    def _reset(self, name: str) -> Iterator[Alarm]:
        if name in self._watches:
            yield from self._watches[name].end("reset")
        self._start(name, str(self.rows))
        self._labels[name] = {}

    def _start(self, name: str, origin: str) -> Watch:
        self.configs[name] = {0: self._config_of(name)}
        self.monitors[name] = Monitor(self.configs[name][0], stream=name, origin=origin)
        self._watches[name] = Watch(name, self.monitors[name])
        return self._watches[name]


def _new_watch(name: str, config: MonitorConfig) -> Watch:
    return Watch(name, Monitor(config, stream=name))
