"""The life of a stream in paper mode: train once, then watch, and settle for a window after each alarm."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from shiftwatch.detection.alarm import Band
from shiftwatch.detection.arrays import Float32s, Ints, Rows
from shiftwatch.detection.clock_state import new_clock
from shiftwatch.detection.config import MonitorConfig
from shiftwatch.detection.engine import Finding, Phase, ThresholdSource
from shiftwatch.detection.explanation import OpenChange, Reading
from shiftwatch.detection.lending import Loan
from shiftwatch.detection.paper import sweeping
from shiftwatch.detection.paper.columns import Columns
from shiftwatch.detection.paper.training import Sample, learn
from shiftwatch.detection.paper.watcher import Watcher
from shiftwatch.detection.rehearsal import Outlook
from shiftwatch.detection.snapshot import SnapshotReader
from shiftwatch.detection.sweep import Runs, Stop
from shiftwatch.detection.theory import solve_threshold
from shiftwatch.detection.told import Told


class PaperEngine:
    """Takes rows in the order of arrival; times only date its findings."""

    def __init__(self, config: MonitorConfig) -> None:
        self._config = config
        self.clock, self.address = new_clock(), 0
        self.units: Mapping[str, str] = {}
        self._loan: Loan | None = None
        self._columns: Columns | None = None
        self._stage: Sample | Watcher = self._new_sample(0)

    def __getstate__(self) -> dict[str, Any]:
        """A copy must not point at the original's arrays."""
        return vars(self) | {"_loan": None, "address": 0}

    def update(
        self, rows: Rows, times: Ints, names: tuple[str, ...] | None, index: int, rates: Float32s
    ) -> list[Finding]:
        if self._columns is None:
            self._columns = Columns(rows.shape[1], names)
            self._stage = self._new_sample(rows.shape[1])
        aligned = self._columns.align(rows, names)
        sweeping.count_irregularities(aligned, times, self.clock)
        findings = self._take(aligned, times, index, 0)
        self.address = self._lend() if aligned is rows else 0
        return findings

    @staticmethod
    def sweep(runs: Runs, rows: Rows, times: Ints, rates: Float32s) -> Iterator[tuple[int, Stop]]:
        run, row = sweeping.sweep(runs, 0, rows, times)
        while run < runs.shape[1]:
            yield run, Stop(row)
            run, row = sweeping.sweep(runs, run + 1, rows, times)

    def resume(self, rows: Rows, times: Ints, index: int, stop: Stop, rates: Float32s) -> list[Finding]:
        findings = [self._explain(stop.row, index), *self._take(rows, times, index, stop.row + 1)]
        self.address = self._lend()
        return findings

    def _take(self, rows: Rows, times: Ints, index: int, done: int) -> list[Finding]:
        findings = []
        while done < len(rows):
            stage = self._stage
            if isinstance(stage, Watcher):
                done = stage.watch(rows, times, done)
                if done < len(rows):
                    findings.append(self._explain(done, index))
                    done += 1
            else:
                done += stage.extend(rows[done:], times[done:])
                if stage.full:
                    self._start_watching(train(stage, self._config))
        return findings

    def _explain(self, row: int, index: int) -> Finding:
        watcher = self._stage
        assert isinstance(watcher, Watcher)
        finding = watcher.explain(row, index + row, self.names)
        if not watcher.knows_noise:  # Constant until now: there is something to learn at last.
            self._stage, self._loan, self.address = self._new_sample(len(self.names)), None, 0
        return finding

    def _lend(self) -> int:
        if self._loan is None and isinstance(self._stage, Watcher):
            self._loan = Loan(sweeping.Handle(self.clock, *self._stage.arrays))
        return self._loan.address if self._loan else 0

    def _new_sample(self, width: int) -> Sample:
        return Sample(max(self._config.training, self._config.window), width)

    def _start_watching(self, watcher: Watcher) -> None:
        config, arl = self._config, self._config.run_length()
        watcher.set_thresholds({d: solve_threshold(d, config.window, arl) for d in config.detectors})
        self._stage = watcher

    def accept(self, index: int) -> list[Finding]:
        return []

    def open_changes(self) -> list[OpenChange]:
        return []

    def outlook(self) -> Outlook | None:
        return self._stage.outlook() if isinstance(self._stage, Watcher) else None

    def readings(self) -> list[Reading]:
        """Its statistics are the whole stream's, so no metric is nearer to an alarm than another."""
        return [Reading(name=name, read_as="gauge") for name in self.names]

    def reconfigure(self, config: MonitorConfig) -> bool:
        if (config.window, config.training) != (self._config.window, self._config.training):
            return True
        if self._columns is not None and self._columns.width > config.max_metrics:
            return True
        self._config = config
        if isinstance(self._stage, Watcher):
            self._start_watching(self._stage)
        return False

    @property
    def names(self) -> tuple[str, ...]:
        return () if self._columns is None else self._columns.names

    @property
    def phase(self) -> Phase:
        if isinstance(self._stage, Sample):
            return "training"
        return "settling" if self._stage.settling else "watching"

    @property
    def training_progress(self) -> float:
        stage = self._stage
        return stage.count / len(stage.times) if isinstance(stage, Sample) else 1.0

    @property
    def threshold_source(self) -> ThresholdSource:
        return "theory"

    @property
    def statistics(self) -> dict[str, float]:
        return self._stage.statistics if isinstance(self._stage, Watcher) else {}

    @property
    def thresholds(self) -> dict[str, float]:
        return dict(self._stage.thresholds) if isinstance(self._stage, Watcher) else {}

    @property
    def expected(self) -> dict[str, Band]:
        return {}

    @property
    def nbytes(self) -> int:
        stage = self._stage
        return stage.nbytes if isinstance(stage, Watcher) else stage.values.nbytes + stage.times.nbytes

    def reconcile(self, unseen: list[Told], unheard: set[str], identify: Callable[[str], str]) -> set[str]:
        """The published procedure is the same in every release, and keeps no change open."""
        return set()

    def snapshot(self, *, packed: bool) -> dict[str, Any]:
        if self._columns is None:
            return {}
        stage = self._stage
        if isinstance(stage, Watcher):
            return self._columns.snapshot() | stage.snapshot()
        return self._columns.snapshot() | {
            "training_rows": stage.count,
            "training_values": stage.taken(),
            "training_times": stage.times[: stage.count],
        }

    def restore(self, stored: SnapshotReader) -> None:
        if "width" not in stored and "names" not in stored:
            return
        self._columns = Columns.restore(stored, self._config.max_metrics)
        width = self._columns.width
        if "window" in stored:
            self._start_watching(Watcher.restore(stored, self._config.window, width))
            return
        count = stored.integer("training_rows", 0, max(self._config.training, self._config.window) - 1)
        values = stored.array("training_values", np.float64, (count, width), missing_ok=True)
        self._stage = self._new_sample(width)
        self._stage.extend(values, stored.array("training_times", np.int64, (count,)))


def train(sample: Sample, config: MonitorConfig) -> Watcher:
    """A watcher whose window starts as the last H rows of a full sample."""
    baseline, rows = learn(sample.taken(), config.training)
    return Watcher(baseline, rows[-config.window :], sample.times[-config.window :], config.window - 1)
