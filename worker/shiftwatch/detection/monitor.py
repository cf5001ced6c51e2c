"""The public face of detection: checks what comes in, and dresses what an engine finds as alarms."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from shiftwatch.detection import clock_state
from shiftwatch.detection.alarm import Alarm, Band, Ending, Interval, alarm_id, fingerprint, to_datetime
from shiftwatch.detection.arrays import NO_TIME, Float32s, Ints, Rows
from shiftwatch.detection.config import MonitorConfig
from shiftwatch.detection.engine import Engine, Finding, Mark, Phase, ThresholdSource
from shiftwatch.detection.explanation import Explanation, OpenChange, Reading
from shiftwatch.detection.inputs import Times, as_names, as_rows, as_times
from shiftwatch.detection.paper.severity import by_magnitude
from shiftwatch.detection.rates import EXTRA_COLUMNS, NO_RATES
from shiftwatch.detection.rehearsal import rehearse
from shiftwatch.detection.snapshot import VERSION, SnapshotReader, config_to_store, stored_config
from shiftwatch.detection.sweep import UNTOUCHED, Stop
from shiftwatch.detection.told import Told
from shiftwatch.detection.wording.summary import Setting, summarise
from shiftwatch.errors import InputError


def _new_engine(config: MonitorConfig) -> Engine:
    """Imported only now: an engine loads numba, which takes a second, and most commands run none."""
    if config.mode == "paper":
        from shiftwatch.detection.paper.engine import PaperEngine

        return PaperEngine(config)
    from shiftwatch.detection.adaptive.engine import AdaptiveEngine

    return AdaptiveEngine(config)


def _interval(earliest: Mark, latest: Mark, *, timed: bool) -> Interval:
    return Interval(
        earliest_index=earliest[0],
        latest_index=latest[0],
        earliest_time=to_datetime(earliest[1]) if timed else None,
        latest_time=to_datetime(latest[1]) if timed else None,
    )


class Monitor:
    """Watches one stream of vectors for a change in their mean.

    >>> rows = np.random.default_rng(0).normal(size=(400, 500))
    >>> rows[300:, 7] += 12
    >>> [alarm] = Monitor(MonitorConfig(mode="paper")).update(rows)
    >>> alarm.change_index, alarm.metrics[0]["name"]
    (300, '7')

    Results depend only on the rows and their times, not on how they are batched. `origin` only goes into
    alarm ids, to keep apart streams of the same name. A monitor is for one thread at a time.

    Reference: Jun Li, "Max-Type and Sum-Type Procedures for Online Change-Point Detection in the Mean of
    High-Dimensional Data".
    """

    def __init__(self, config: MonitorConfig | None = None, *, stream: str = "", origin: str = "") -> None:
        self._config = MonitorConfig() if config is None else config
        self._stream = stream
        self._origin = origin
        self._engine = _new_engine(self._config)
        self._rows = 0
        self._checked_names: tuple[str, ...] | None = None
        self._last_names: tuple[str, ...] | None = None

    def update(
        self,
        x: ArrayLike,
        times: Times | None = None,
        names: Sequence[str] | None = None,
        *,
        rates: Float32s = NO_RATES,
    ) -> list[Alarm]:
        """Take a row of shape (p,) or rows of shape (n, p), and return the alarms that they raise.

        NaN and infinities are missing values. `times` are the rows' event times, as epoch nanoseconds or
        dates, and `names` the p metrics' names. Input that cannot be used raises `InputError` and changes
        nothing. `rates` is for the package's own use: see `rates.py`.
        """
        rows = as_rows(x, self._config.max_metrics)
        count = len(rows)
        stamps = as_times(times, count)
        if names is not None:
            if names is not self._checked_names:
                self._checked_names = as_names(names, self._checked_names)
            names = self._checked_names or ()
            if len(names) != rows.shape[1]:
                raise InputError(f"there are {len(names)} names for {rows.shape[1]} values")
        if len(rates) and rates.shape != (count, rows.shape[1] + EXTRA_COLUMNS):
            raise InputError("the rates do not fit the rows")
        if count == 0:
            return []
        findings = self._engine.update(rows, stamps, names, self._rows, rates)
        alarms = self._alarms(findings, rows, stamps, self._rows) if findings else []
        self._rows, self._last_names = self._rows + count, names
        return alarms

    @staticmethod
    def update_each(
        monitors: Sequence["Monitor"],
        counts: Sequence[int],
        rows: Rows,
        times: Ints,
        rates: Float32s = NO_RATES,
    ) -> dict[int, list[Alarm] | Exception]:
        """The same as `update` on each monitor in turn, with so many of the rows, in far less time.

        The monitors must be distinct and of one mode, and the rows have the names that each last had. The
        result has, by a monitor's place, the alarms or the error of those that raised any.
        """
        rows, engines = as_rows(rows, sys.maxsize), [monitor._engine for monitor in monitors]
        times, ends = as_times(times, len(rows)), list(accumulate(counts))
        if len(monitors) != len(ends) or min(counts, default=0) < 1 or ends[-1] != len(rows):
            raise InputError("the counts do not share out the rows among the monitors")
        if len(set(engines)) < len(engines) or len(set(map(type, engines))) > 1:
            raise InputError("the monitors must be distinct, and of one mode")
        runs = np.array([[engine.address for engine in engines], ends, [m._rows for m in monitors]], np.int64)
        for monitor, count in zip(monitors, counts, strict=True):  # Now, while they are in the CPU's cache.
            monitor._rows += count
        outcomes: dict[int, list[Alarm] | Exception] = {}
        for place, stop in engines[0].sweep(runs, rows, times, rates):
            run = slice(ends[place] - counts[place], ends[place])
            try:
                if alarms := monitors[place]._finish(rows[run], times[run], stop, rates[run]):
                    outcomes[place] = alarms
            except Exception as error:
                outcomes[place] = error
        return outcomes

    def _finish(self, rows: Rows, times: Ints, stop: Stop, rates: Float32s) -> list[Alarm]:
        first = self._rows - len(rows)
        if stop.row == UNTOUCHED:
            self._rows = first
            return self.update(rows, times, self._last_names, rates=rates)
        return self._alarms(self._engine.resume(rows, times, first, stop, rates), rows, times, first)

    def _alarms(self, findings: list[Finding], rows: Rows, times: Ints, first: int) -> list[Alarm]:
        alarms = []
        for finding in findings:
            index, time = first + finding.row, int(times[finding.row])
            change = finding.resolves or finding.fingerprint or fingerprint(index, time, rows[finding.row])
            alarms.append(self._alarm(finding, index, time, change))
        return alarms

    def accept(self, ending: Ending = "accepted") -> list[Alarm]:
        """Take the open changes for the new normal. Returns a recovery, with that `ending`, for each alarm.

        They have the newest row's index and time.
        """
        index, time = self._rows - 1, int(self._engine.clock[clock_state.LATEST])
        found = (replace(finding, ending=ending) for finding in self._engine.accept(index))
        return [self._alarm(finding, index, time, finding.resolves or "") for finding in found]

    def _alarm(self, finding: Finding, index: int, time: int, change: str) -> Alarm:
        if finding.severity is None:
            finding = by_magnitude(finding, self._config, to_datetime(time))
        cadence = finding.cadence if finding.cadence >= clock_state.LEAST_CREDIBLE_INTERVAL else None
        alarm = Alarm(
            id=alarm_id(self._origin, self._stream, finding.kind, change),
            kind=finding.kind,
            stream=self._stream,
            time=to_datetime(time),
            index=index,
            change_index=index - finding.rows_ago,
            change_time=to_datetime(finding.change_time),
            detectors=finding.detectors,
            magnitude=finding.magnitude,
            severity=finding.severity or "warning",
            metrics=finding.metrics,
            summary="",
            nature=finding.nature,
            worsens=finding.worsens and alarm_id(self._origin, self._stream, "change", finding.worsens),
            resolves=finding.resolves and alarm_id(self._origin, self._stream, "change", change),
            open_until=to_datetime(finding.open_until),
            ending=finding.ending if finding.resolves else None,
            change_interval=finding.interval and _interval(*finding.interval, timed=bool(cadence)),
            context_only=finding.context_only,
            reason=finding.reason,
            follows_spike=finding.follows_spike,
            rarity=finding.rarity and float(f"{finding.rarity:.2g}"),
        )
        onset = finding.onset and (finding.onset[0], to_datetime(finding.onset[1]))
        return replace(alarm, summary=summarise(alarm, Setting(self.names, self.units, cadence, onset)))

    def explain(self, metrics: Sequence[str] | None = None, nearest: int = 5) -> Explanation:
        """The open changes, and how these metrics are watched: or else the `nearest` to a new alarm.

        It changes nothing. Each metric takes some twenty trial runs, so ask for a few at a time.
        """
        engine, outlook = self._engine, self._engine.outlook()
        changes = self.open_changes
        known = {reading.name: (place, reading) for place, reading in enumerate(self.readings)}
        if metrics is None:
            alarmed = {metric["name"] for change in changes for metric in change.metrics}
            metrics = sorted(known, key=lambda name: (name in alarmed, -known[name][1].nearness))[:nearest]
        readings = [
            rehearse(engine, outlook, self._rows, *known[name])
            if name in known
            else Reading(name=name, read_as="ignored")
            for name in as_names(metrics, None)
        ]
        return Explanation(
            stream=self._stream,
            phase=self.phase,
            rows=self._rows,
            open_changes=changes,
            metrics=readings,
        )

    @property
    def readings(self) -> list[Reading]:
        """How every metric is read, without its level and the moves that would alarm: see `explain`."""
        return self._engine.readings()

    @property
    def open_changes(self) -> list[OpenChange]:
        """Oldest first. Paper mode keeps none."""
        return [
            replace(change, ids=[alarm_id(self._origin, self._stream, "change", one) for one in change.ids])
            for change in self._engine.open_changes()
        ]

    @property
    def units(self) -> Mapping[str, str]:
        """Such as `By`, `ms` or `By/s`, by a metric's name without its labels, from an agent."""
        return self._engine.units

    @units.setter
    def units(self, declared: Mapping[str, str]) -> None:
        self._engine.units = declared

    @property
    def config(self) -> MonitorConfig:
        return self._config

    @property
    def rows(self) -> int:
        """Rows taken so far, which is the next row's index."""
        return self._rows

    @property
    def names(self) -> tuple[str, ...]:
        return self._engine.names

    @property
    def phase(self) -> Phase:
        """Alarms come only while "watching"; "settling" is the wait after one."""
        return self._engine.phase

    @property
    def training_progress(self) -> float:
        """From 0 to 1."""
        return self._engine.training_progress

    @property
    def threshold_source(self) -> ThresholdSource:
        """It is "learned" while the stream's history sets a threshold higher than theory does."""
        return self._engine.threshold_source

    @property
    def cadence(self) -> float | None:
        """Seconds a row, or None while the rows' times keep no steady pace."""
        return clock_state.cadence(self._engine.clock)

    @property
    def arl(self) -> float:
        """The mean rows to a false alarm that the thresholds aim at, after all the settings for it."""
        return self._config.run_length(self.cadence)

    @property
    def irregularities(self) -> dict[str, int]:
        """How many of each of `IRREGULARITIES` the stream has had."""
        return clock_state.irregularities(self._engine.clock)

    @property
    def statistics(self) -> dict[str, float]:
        """Each detector's absolute standardised statistic at the newest row. Empty while training."""
        return self._engine.statistics

    @property
    def thresholds(self) -> dict[str, float]:
        """What each statistic must exceed for an alarm. Empty while training."""
        return self._engine.thresholds

    @property
    def expected(self) -> dict[str, Band]:
        """Where each metric with a daily or weekly pattern usually is at this hour. A counter's is a rate."""
        return self._engine.expected

    @property
    def nbytes(self) -> int:
        """About how much memory is held."""
        return self._engine.nbytes

    def reconfigure(self, config: MonitorConfig) -> bool:
        """Adopt new settings. Return True if what was learned does not fit them, so training starts again."""
        restart = config.mode != self._config.mode or self._engine.reconfigure(config)
        if restart:
            old, self._engine = self._engine, _new_engine(config)
            self._engine.clock, self._engine.units = old.clock, old.units
        self._config = config
        return restart

    def reconcile(self, raised: Sequence[Alarm], published: Sequence[Told]) -> list[Alarm] | None:
        """After taking rows again that another release first saw: go on from the alarms that it published.

        Returns those of `raised` that are still news, or None if the two agreed and nothing has changed.
        """
        ours, theirs = {alarm.id for alarm in raised}, {told.id for told in published}
        if ours == theirs:
            return None
        unheard = ours - theirs
        unseen = [told for told in published if told.id not in ours]
        open_ = self._engine.reconcile(
            unseen, unheard, partial(alarm_id, self._origin, self._stream, "change")
        )
        settled = unheard | {told.resolves for told in published}
        return [
            alarm
            for alarm in raised
            if alarm.id in unheard
            and (alarm.id in open_ if alarm.kind == "change" else alarm.resolves not in settled)
        ]

    def snapshot(self, *, packed: bool = False) -> dict[str, Any]:
        """The whole state, as arrays and JSON values. The arrays are valid until the next update.

        If `packed`, arrays of one type are joined, which is much quicker to store and to open.
        """
        return {
            "version": VERSION,
            "config": config_to_store(self._config),
            "stream": self._stream,
            "origin": self._origin,
            "rows": self._rows,
            **clock_state.snapshot_clock(self._engine.clock),
            **self._engine.snapshot(packed=packed),
        }

    @classmethod
    def from_snapshot(cls, snapshot: Mapping[str, Any]) -> Self:
        """A monitor that goes on exactly as the original would. A damaged snapshot raises `StateError`."""
        stored = SnapshotReader(snapshot)
        config = stored_config(stored.value("config", dict))
        monitor = cls(config, stream=stored.value("stream", str), origin=stored.value("origin", str))
        monitor._rows = stored.integer("rows")
        monitor._engine.clock = clock_state.restore_clock(stored)
        monitor._engine.restore(stored)
        return monitor


def warm_up(config: MonitorConfig) -> None:
    """Compile or load every kernel that `config` needs, so that no later call stalls."""
    quiet = max(config.training, config.window) + 1
    rows = np.random.default_rng(0).normal(size=(quiet + config.window, min(4, config.max_metrics)))
    rows[quiet:] += 100
    for dtype in (np.float32, np.float64):
        monitor = Monitor(config)
        monitor.update(rows.astype(dtype))
        Monitor.update_each([monitor], [1], rows[-1:].astype(dtype), np.array([NO_TIME]))
        Monitor.from_snapshot(monitor.snapshot())
