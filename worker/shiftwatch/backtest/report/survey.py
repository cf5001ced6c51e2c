"""The first pass: a replay that also counts, keeps the gravest alarms, and tries other values of `arl`."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from pydantic import ValidationError

from shiftwatch.backtest.replay import Replay
from shiftwatch.backtest.report.gravity import gravity
from shiftwatch.backtest.report.incident_list import IncidentList
from shiftwatch.detection import Alarm, Monitor, MonitorConfig
from shiftwatch.formats.rows import RESET, Rows
from shiftwatch.formats.steering import Steering
from shiftwatch.settings import Settings
from shiftwatch.steering.status import MOST_STREAMS

MOST_ALARMS = 200
_FACTORS = (0.1, 0.3, 3, 10, 100)


class Trial(NamedTuple):
    """How many changes all streams would have raised with false alarms `factor` times as rare."""

    factor: float
    changes: int


class Survey(Replay):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.config = settings.monitor
        """That of streams which no pattern matches."""
        self.obeys_steering = settings.input_steering
        self.changes = Counter[str]()
        self.critical = Counter[str]()
        self.announced = Counter[str]()
        self.context_only = Counter[str]()
        self.resets = Counter[str]()
        self.recoveries: dict[str, Alarm | None] = {}
        """By the id of each change that is kept."""
        self._gravest: list[tuple[tuple[int, float], int, Alarm]] = []
        self._others: dict[float, dict[str, Monitor]] = {factor: {} for factor in _FACTORS}
        self._other_changes = Counter[float]()
        self._own_changes = 0
        """Those of the streams' monitors. No other budget is tried on services."""

    def _take_block(self, name: str, rows: Rows) -> Iterator[Alarm]:
        yield from super()._take_block(name, rows)
        if rows is RESET:
            self._forget(name)
        if not isinstance(rows, Steering):
            self._try_others(name, rows)

    def _publish(self, name: str, alarms: Iterable[Alarm]) -> Iterator[Alarm]:
        for alarm in super()._publish(name, alarms):
            if alarm.kind == "change":
                self._keep(alarm)
            elif alarm.resolves in self.recoveries:
                self.recoveries[alarm.resolves] = alarm
            yield alarm

    @cached_property
    def incident_list(self) -> IncidentList:
        """Once all rows are taken."""
        return IncidentList(self, self._settings)

    @property
    def trials(self) -> list[Trial]:
        others = [Trial(factor, self._other_changes[factor]) for factor in self._others]
        return sorted([Trial(1, self._own_changes), *others])

    @property
    def ranked(self) -> list[str]:
        """Streams: those with the gravest changes first, and quiet ones last."""
        gravest = {alarm.stream: rank for rank, _, alarm in sorted(self._gravest)}
        return sorted(
            self.monitors, key=lambda name: (gravest.get(name, (-2, 0)), self.changes[name]), reverse=True
        )

    @property
    def chosen(self) -> list[str]:
        """The streams that are drawn and explained."""
        return [name for name in self.ranked if self.monitors[name].rows][:MOST_STREAMS]

    def kept(self, stream: str) -> list[Alarm]:
        alarms = (alarm for _, _, alarm in self._gravest if alarm.stream == stream)
        return sorted(alarms, key=lambda alarm: alarm.index)

    def _count(self, alarm: Alarm) -> None:
        if alarm.kind == "change":
            self.changes[alarm.stream] += 1
            self.critical[alarm.stream] += alarm.severity == "critical"
            self.announced[alarm.stream] += alarm.announced is not None
            self.context_only[alarm.stream] += alarm.context_only

    def _keep(self, alarm: Alarm) -> None:
        self.recoveries[alarm.id] = None
        self._own_changes += 1
        heapq.heappush(self._gravest, (gravity(alarm), -self.changes.total(), alarm))
        if len(self._gravest) > MOST_ALARMS:
            self.recoveries.pop(heapq.heappop(self._gravest)[2].id, None)

    def _forget(self, stream: str) -> None:
        """Rows are numbered afresh after a reset, so only those since the last one can be drawn."""
        self.resets[stream] += 1
        for alarm in self.kept(stream):
            self.recoveries.pop(alarm.id, None)
        self._gravest = sorted(entry for entry in self._gravest if entry[2].stream != stream)
        for monitors in self._others.values():
            monitors.pop(stream, None)

    def _reconfigure(self, name: str, config: MonitorConfig) -> None:
        super()._reconfigure(name, config)
        for factor, monitors in self._others.items():
            if name in monitors and (scaled := _scaled(config, factor)):
                monitors[name].reconfigure(scaled)

    def _try_others(self, stream: str, rows: Rows) -> None:
        for factor, monitors in list(self._others.items()):
            if stream not in monitors:
                config = _scaled(self.monitors[stream].config, factor)
                if config is None:
                    del self._others[factor]
                    continue
                monitors[stream] = Monitor(config)
            alarms = monitors[stream].update(rows.values, rows.times, rows.names)
            self._other_changes[factor] += sum(alarm.kind == "change" for alarm in alarms)


def _scaled(config: MonitorConfig, factor: float) -> MonitorConfig | None:
    """None if no threshold gives such a run length."""
    with suppress(ValidationError, OverflowError):
        every = config.false_alarm_every and config.false_alarm_every * factor
        return MonitorConfig(**dict(config) | {"arl": config.arl * factor, "false_alarm_every": every})
    return None
