"""A stream in adaptive mode: the kernel takes the rows, and what it stops for is dealt with here."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from shiftwatch.detection import clock_state
from shiftwatch.detection.adaptive import (
    blocks,
    explaining,
    kernel,
    learning,
    relearning,
    state,
    storage,
    succession,
    tuning,
)
from shiftwatch.detection.adaptive.arena import Arena
from shiftwatch.detection.adaptive.baseline import calendar
from shiftwatch.detection.adaptive.calibration import budget, floors, habits
from shiftwatch.detection.adaptive.clean import window
from shiftwatch.detection.adaptive.clean.columns import Columns, declare
from shiftwatch.detection.adaptive.episodes import readings
from shiftwatch.detection.adaptive.episodes.evidence import Evidence
from shiftwatch.detection.adaptive.episodes.findings import bands, finding
from shiftwatch.detection.adaptive.episodes.ledger import Ledger
from shiftwatch.detection.adaptive.episodes.reconciliation import reconcile
from shiftwatch.detection.adaptive.episodes.review import REVIEW_ROWS
from shiftwatch.detection.adaptive.episodes.spikes import Spike, find_spike
from shiftwatch.detection.adaptive.handle import lend
from shiftwatch.detection.adaptive.pace import Pace, make_pace
from shiftwatch.detection.adaptive.plan import Plan, make_plan
from shiftwatch.detection.adaptive.signals import SIGNALS
from shiftwatch.detection.adaptive.signals.spike import ENDS
from shiftwatch.detection.adaptive.state import State
from shiftwatch.detection.adaptive.upgrade import Version1
from shiftwatch.detection.alarm import Band, Ending, fingerprint, to_datetime
from shiftwatch.detection.arrays import NO_TIME, Float32s, Ints, Rows
from shiftwatch.detection.config import MonitorConfig
from shiftwatch.detection.engine import Finding, Phase, ThresholdSource
from shiftwatch.detection.explanation import OpenChange, Reading
from shiftwatch.detection.lending import Loan
from shiftwatch.detection.rates import NO_RATES, new_rates
from shiftwatch.detection.rehearsal import Outlook
from shiftwatch.detection.snapshot import SnapshotReader
from shiftwatch.detection.sweep import ADDRESS, END, INDEX, Runs, Stop
from shiftwatch.detection.told import Told
from shiftwatch.meaning.stream import Meanings, meanings_of

_NO_DOUBLES, _NO_SINGLES = np.empty((0, 0)), np.empty((0, 0), np.float32)
_SPIKE_NUMBER = -1
"""Among the alarms of one row, which keeps its id apart from a change's."""
_RETRAINING = ("window", "training", "include", "exclude", "counters", "gauges")


@lru_cache(maxsize=256)
def _beginning(config: MonitorConfig) -> tuple[Plan, Pace, Arena]:
    plan, empty = make_plan(config), state.new(config.window, 0)
    blocks.begin(empty.blocks, 0, plan)
    return plan, make_pace(config, 0.0), Arena.holding(empty, plan.size)


def _watch(
    runs: Runs, first: int, start: int, rows: Any, times: Ints, rates: Float32s
) -> tuple[int, Stop] | None:
    """The run at which the kernel has stopped, and where in it; None if it has taken all the rows."""
    scores = np.empty((len(SIGNALS), rows.shape[1]), np.float32)
    doubles, singles = (_NO_DOUBLES, rows) if rows.itemsize == 4 else (rows, _NO_SINGLES)
    run, row, work = kernel.watch(runs, first, start, doubles, singles, times, rates, scores)
    return (run, Stop(row, work, scores)) if run < runs.shape[1] else None


class AdaptiveEngine:
    __slots__ = (
        "_arena",
        "_cases",
        "_columns",
        "_config",
        "_ledger",
        "_loan",
        "_pace",
        "_plan",
        "_run",
        "_spike",
        "address",
        "clock",
        "units",
    )

    def __init__(self, config: MonitorConfig) -> None:
        self.clock, self.address = clock_state.new_clock(), 0
        self.units: Mapping[str, str] = {}
        self._plan, self._pace, empty = _beginning(config)
        self._config, self._columns, self._arena = config, Columns(config), empty.copy()
        self._ledger, self._run = Ledger([]), np.zeros((3, 1), np.int64)
        self._spike: Spike | None = None
        self._loan: Loan | None = None
        """It must be dropped whenever the arena, the plan or the pace is replaced."""
        self._cases = self._ledger.cases
        """Those that are lent."""

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        """A copy must not point at the original's arrays."""
        return None, {name: getattr(self, name) for name in self.__slots__} | {"_loan": None, "address": 0}

    def update(
        self, rows: Rows, times: Ints, names: tuple[str, ...] | None, index: int, rates: Float32s
    ) -> list[Finding]:
        if new := self._columns.note(names, rows.shape[1]):
            self._widen(new)
            return self._tell_of_dropped(0, index) + self.update(rows, times, names, index, rates)
        aligned, self.address = self._columns.align(rows), 0
        own = rates if aligned is rows or not len(rates) else new_rates(aligned)
        stop = self._watch(aligned, times, own, index, 0)
        findings = self._take_rest(rows, aligned, times, own, index, stop) if stop else []
        if own is not rates:
            self._columns.put_back(own, rates)
        self.address = self._lend().address if aligned is rows else 0
        return findings

    @staticmethod
    def sweep(runs: Runs, rows: Rows, times: Ints, rates: Float32s) -> Iterator[tuple[int, Stop]]:
        stopped = _watch(runs, 0, 0, rows, times, rates)
        while stopped:
            yield stopped
            stopped = _watch(runs, stopped[0] + 1, 0, rows, times, rates)

    def resume(self, rows: Rows, times: Ints, index: int, stop: Stop, rates: Float32s) -> list[Finding]:
        self.address = 0
        findings = self._take_rest(rows, rows, times, rates, index, stop)  # Swept rows need no aligning.
        self.address = self._lend().address
        return findings

    def _take_rest(
        self, rows: Rows, aligned: Rows, times: Ints, rates: Float32s, index: int, stop: Stop | None
    ) -> list[Finding]:
        findings: list[Finding] = []
        while stop:
            row, work, scores = stop
            assert scores is not None
            if work & kernel.SWITCH:
                self._ledger.restate(*relearning.switch_kinds(self._state, self._plan))
            if work & kernel.EPISODES:
                findings += self._attend(scores, row, index + row, int(times[row]), rows[row])
            if work & (kernel.SWITCH | kernel.EPISODES):
                findings += self._tell_of_dropped(row, index + row)
            if work & kernel.SPIKE_ENDS:
                findings += self._end_spike(row, index + row, "recovered")
            if work & kernel.SPIKE_BEGINS:
                findings += self._begin_spike(row, index + row, int(times[row]), rows[row])
            if work & kernel.BLOCK_END:
                self._end_block(scores)
            stop = self._watch(aligned, times, rates, index, row + 1) if row + 1 < len(rows) else None
        return findings

    def _watch(self, aligned: Rows, times: Ints, rates: Float32s, index: int, start: int) -> Stop | None:
        run, loan = self._run, self._lend()  # Held, so that no other thread can free it under the kernel.
        run[ADDRESS, 0], run[END, 0], run[INDEX, 0] = loan.address, len(times), index
        stopped = _watch(run, 0, start, aligned, times, rates)
        return stopped and stopped[1]

    def _attend(self, scores: Float32s, row: int, index: int, time: int, values: Rows) -> Iterator[Finding]:
        now, evidence = self._state, self._evidence(scores)
        succession.hand_over(evidence, self.names, self._ledger)
        # An incident is charged once, however many alarms it takes to tell of it.
        charged = any(
            c.notices and now.taken - c.row < tuning.ONE_INCIDENT * self._plan.size
            for c in self._ledger.changes
        )
        events = self._ledger.attend(evidence, self._config)
        for earlier, event in enumerate(event for event in events if not event.over):
            event.notice.fingerprint = fingerprint(index, time, values, earlier)
            change, spike = event.change, self._spike
            if (
                spike
                and len(change.notices) == 1
                and spike.has_become(change, self.names, self._plan.settling)
            ):
                change.notices.insert(0, spike.as_notice())
                self._spike = None
            if change.budgeted and not charged:
                budget.spend(now.budget)
        for change in self._ledger.changes:
            if change.well_rows == 0 and now.taken - change.row < self._plan.size:
                habits.note_alarm(now.habits, change.metrics, change.large)
        return (finding(evidence, event, self.names, row, index) for event in events)

    def _begin_spike(self, row: int, index: int, time: int, values: Rows) -> list[Finding]:
        evidence = self._evidence()
        if not (found := find_spike(evidence, self.names, self._config, self._ledger.changes, self._spike)):
            return []
        ended = self._end_spike(row, index, "recovered")
        self._spike = replace(found, fingerprint=fingerprint(index, time, values, _SPIKE_NUMBER))
        self._state.spikes.rows[ENDS] = self._taken + self._pace.recovery
        return [*ended, self._spike.opening(evidence, row, index)]

    def _end_spike(self, row: int, index: int, ending: Ending) -> list[Finding]:
        spike, self._spike = self._spike, None
        return [spike.closing(self._evidence(), self.names, row, index, ending)] if spike else []

    def _tell_of_dropped(self, row: int, index: int) -> list[Finding]:
        found = (
            finding(self._evidence(), event, self.names, row, index) for event in self._ledger.take_dropped()
        )
        return [replace(one, ending="dropped") for one in found]

    def accept(self, index: int) -> list[Finding]:
        self.address, evidence = 0, self._evidence()
        ended = [finding(evidence, event, self.names, 0, index) for event in self._ledger.accept(evidence)]
        return self._end_spike(0, index, "accepted") + ended

    def open_changes(self) -> list[OpenChange]:
        evidence = self._evidence()
        return [explaining.open_change(evidence, change, self.names) for change in self._ledger.changes]

    def outlook(self) -> Outlook | None:
        return None if self.phase == "training" or not self.names else explaining.outlook(self._evidence())

    def readings(self) -> list[Reading]:
        """No scores are kept, so a copy goes on as it is until all its signals are due."""
        twin, scores, outlook = copy.deepcopy(self), self._no_scores(), self.outlook()
        for row in (
            outlook.rows()[: REVIEW_ROWS - self._state.taken % REVIEW_ROWS, np.newaxis] if outlook else ()
        ):
            run = np.array([[twin._lend().address], [1], [0]])
            kernel.watch(run, 0, 0, row, _NO_SINGLES, np.array([NO_TIME]), NO_RATES, scores)
        return explaining.readings(twin._evidence(scores), self.names)

    def _end_block(self, scores: Float32s) -> None:
        cadence = self._cadence()
        if cadence != self._pace.cadence or self._needs_calendar(cadence) != self._arena.layout.dated:
            self._keep_pace(cadence)
        wrong = np.zeros((3, len(self.names)), bool)
        if len(self._ledger.cases.progress):
            width, taken, metrics = len(self.names), self._taken, self._ledger.metrics
            wrong[0] = metrics(width)
            wrong[1] = metrics(width, taken - self._pace.longest_spell, large=True)
            wrong[2] = cadence and wrong[0] & ~metrics(width, taken - calendar.LONGEST_INCIDENT / cadence)
        if floors.are_due(learning.end_block(self._lend().address, True, scores, wrong)):
            floors.sample_correlation(self._state, self._plan.size)
            self._set_limits()

    def _cadence(self) -> float:
        return float(f"{clock_state.cadence(self.clock) or 0:.3g}")

    def _keep_pace(self, cadence: float) -> None:
        self._pace, self._loan = make_pace(self._config, cadence), None
        if (dated := self._needs_calendar(cadence)) != self._arena.layout.dated:
            self._hold(self._state._replace(calendar=calendar.new(self._state.width * dated)))

    def _needs_calendar(self, cadence: float) -> bool:
        """From when its cadence first suits one."""
        return self._config.keeps_calendar and (self._arena.layout.dated or calendar.suits(cadence))

    def _set_limits(self) -> None:
        floors.solve(self._state, self._plan.size, self._config.detectors, self._pace.arl)
        learning.end_block(
            self._lend().address, False, self._no_scores(), np.zeros((3, len(self.names)), bool)
        )

    def _widen(self, new: list[str]) -> None:
        old = self._state
        kept = self._columns.admit(new, np.where(self._ledger.metrics(old.width), 0, old.window.missing))
        self._hold(state.widened(old, self._plan.size, kept, len(new)))
        declare(self._state.counters, new, self._config)
        self._ledger.renumber(kept, old.width)

    def _hold(self, arrays: State) -> None:
        self._arena, self._loan, self.address = Arena.holding(arrays, self._plan.size), None, 0

    def _lend(self) -> Loan:
        if self._loan is None or self._cases is not self._ledger.cases:
            self._cases = self._ledger.cases
            self._loan = lend(self._arena, self._config, self._pace, self._cases, self.clock, self.names)
        return self._loan

    @property
    def _state(self) -> State:
        return self._arena.state

    @property
    def _taken(self) -> int:
        return int(self._arena.array("window.taken")[0])

    def _no_scores(self) -> Float32s:
        return np.zeros(self._state.habits.scale.shape, np.float32)

    def _evidence(self, scores: Float32s | None = None) -> Evidence:
        """Between rows, no signal has a score."""
        scores = self._no_scores() if scores is None else scores
        return Evidence(self._state, self._plan, self._pace, scores, self._meanings)

    def _meanings(self) -> Meanings:
        time = window.mark(self._state.window, self._taken - 1)[1]
        rules, by_name = self._config.rules_at(to_datetime(time)), self._config.severity_rule == "harm"
        return meanings_of(self.names, tuple(self.units.items()), rules, by_name)

    @property
    def statistics(self) -> dict[str, float]:
        return {} if self.phase == "training" else readings.statistics(self._state, self._plan, self._config)

    @property
    def thresholds(self) -> dict[str, float]:
        return {} if self.phase == "training" else readings.thresholds(self._state, self._config)

    @property
    def names(self) -> tuple[str, ...]:
        return self._columns.names

    @property
    def phase(self) -> Phase:
        taken = self._taken
        if taken < self._plan.training:
            return "training"
        settling = any(taken - change.row <= self._plan.settling for change in self._ledger.changes)
        return "settling" if settling else "watching"

    @property
    def training_progress(self) -> float:
        return min(1.0, self._state.taken / self._plan.training)

    @property
    def threshold_source(self) -> ThresholdSource:
        return "learned" if budget.is_wild(self._state.budget) and self.phase != "training" else "theory"

    @property
    def expected(self) -> dict[str, Band]:
        return {self.names[metric]: band for metric, band in bands(self._state, self._pace).items()}

    @property
    def nbytes(self) -> int:
        return self._arena.layout.nbytes

    def reconfigure(self, config: MonitorConfig) -> bool:
        changed = any(getattr(config, name) != getattr(self._config, name) for name in _RETRAINING)
        if changed or len(self.names) > config.max_metrics:
            return True
        if self._ledger.changes:  # Their metrics may now mean something else.
            wake_at = self._state.attention.wake_at
            wake_at[0] = min(wake_at[0], (self._taken // REVIEW_ROWS + 1) * REVIEW_ROWS)
        if config.model_copy(update={"meanings": self._config.meanings}) == self._config:
            self._config = config
            return False
        self._config, self._plan, self.address = config, make_plan(config), 0
        self._columns = Columns(config, self.names)
        self._keep_pace(self._cadence())
        if self._state.blocks.start[0]:
            self._set_limits()
        return False

    def snapshot(self, *, packed: bool) -> dict[str, Any]:
        return (
            {"names": list(self.names), "cadence": self._pace.cadence}
            | storage.save(self._arena, self._ledger, packed=packed)
            | storage.save_spike(self._spike)
        )

    def restore(self, stored: SnapshotReader) -> None:
        names = stored.names("names")
        stored.require(len(names) <= self._config.max_metrics, "names", "has more than max_metrics")
        self._columns = Columns(self._config, names)
        if stored.version > 1:
            self._arena, self._ledger = storage.load(stored, self._plan.size, len(names))
            self._spike = storage.load_spike(stored, self._taken)
            self._pace = make_pace(self._config, stored.number("cadence", 0, 1e10))
            return
        old = Version1(stored, self._plan, len(names))
        self._hold(old.state(clock_state.cadence(self.clock) or 0.0))
        self._keep_pace(self._cadence())
        for _ in range(2):  # Theory needs the gains, and the limits need theory.
            self._set_limits()
        self._ledger = Ledger(old.changes(self._evidence(), self._config))
        for change in self._ledger.changes:
            habits.note_alarm(self._state.habits, change.metrics, change.large)

    def reconcile(self, unseen: list[Told], unheard: set[str], identify: Callable[[str], str]) -> set[str]:
        if self._spike and identify(self._spike.fingerprint) in unheard:
            self._spike = None
        unseen = [told for told in unseen if told.nature != "spike"]
        changes = reconcile(self._evidence(), self.names, self._ledger.changes, unseen, unheard, identify)
        self._ledger, self.address = Ledger(changes), 0
        return {identify(notice.fingerprint) for change in changes for notice in change.notices}
