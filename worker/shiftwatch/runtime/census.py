"""A look at every stream now and then, for the gauges on /metrics."""

import time
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from heapq import nlargest
from itertools import product

from prometheus_client.core import GaugeMetricFamily

from shiftwatch.detection import IRREGULARITIES, Monitor
from shiftwatch.rollup.churn import gone_at, is_pod
from shiftwatch.runtime.partition import Partition
from shiftwatch.runtime.stream import Stream
from shiftwatch.runtime.suppression import Suppression
from shiftwatch.runtime.task import Place
from shiftwatch.service.gauges import gauge
from shiftwatch.settings import Settings
from shiftwatch.steering.alarm_log import Open
from shiftwatch.steering.status import is_silent

_NEAR = (0.5, 0.75, 0.9)
_OPEN_LABELS = ("topic", "stream", "severity", "announced", "nature", "metric")


def threshold_ratio(monitor: Monitor) -> float:
    """How near the nearest detector is to its threshold: 1 raises an alarm."""
    statistics = monitor.statistics
    return max((statistics.get(name, 0.0) / level for name, level in monitor.thresholds.items()), default=0.0)


class Census:
    """Taken in the consume loop and not changed after, so that a scrape can read it at any time."""

    def __init__(self, settings: Settings, present: int = 0) -> None:
        """`present` is the event time that the streams have reached."""
        self._present = present
        self.phases = Counter(training=0, watching=0, settling=0)
        self.irregularities: Counter[str] = Counter()
        self.bytes = 0
        self.lags: dict[Place, int] = {}
        self.suppression = Suppression(time.time_ns())
        self._shown = settings.metrics_streams
        self._silent_after = settings.silent_after.total_seconds()
        self._sources = Counter(theory=0, learned=0)
        self._progress = self._budget = 0.0
        self._ratios: dict[tuple[str, bytes], float] = {}
        self._silences: dict[tuple[str, bytes], float] = {}
        self._open = Counter(dict.fromkeys(product(("warning", "critical"), ("false", "true")), 0))
        self._open_since: dict[tuple[str, ...], float] = {}
        self._context: set[tuple[str, ...]] = set()

    def count(self, partition: Partition, key: bytes, stream: Stream) -> None:
        name, idle = (partition.input, key), partition.clock - stream.seen
        monitor = stream.monitor
        phase, cadence = monitor.phase, monitor.cadence
        self.phases[phase] += 1
        self._count_irregularities(stream)
        self.suppression.count(partition, stream)
        if stream.alarms.open and monitor.config.mode != "paper":  # That mode knows of no change's end.
            for change in stream.alarms.changes:
                self._count_open(name[0], stream.name, change)
        silent = is_silent(idle, cadence, self._silent_after)
        if silent and not (
            partition.reaches_services
            and is_pod(stream)
            and self._present > gone_at(stream, self._silent_after, 0.5)
        ):
            self._silences[name] = idle
        if phase == "training":
            self._progress += monitor.training_progress
            return
        self._sources[monitor.threshold_source] += 1
        if cadence and not silent:
            self._budget += 1 / (monitor.arl * cadence)
        if phase == "watching" and not silent:
            self._ratios[name] = threshold_ratio(monitor)

    def _count_open(self, topic: str, stream: str, change: Open) -> None:
        kind = change.severity, "true" if change.announced else "false"
        self._open[kind] += 1
        if change.began:
            labels = topic, stream, *kind, change.nature, change.metric
            self._open_since.setdefault(labels, change.began.timestamp())
            if change.context_only:
                self._context.add(labels)

    def _gravity(self, series: tuple[tuple[str, ...], float]) -> tuple[bool, bool, bool, float]:
        labels, began = series
        _, _, severity, announced, *_ = labels
        return labels not in self._context, announced == "false", severity == "critical", began

    def _count_irregularities(self, stream: Stream) -> None:
        counts = stream.monitor.irregularities
        if (totals := tuple(counts.values())) != stream.counted:
            before = stream.counted or (0,) * len(IRREGULARITIES)
            for (kind, total), counted in zip(counts.items(), before, strict=True):
                self.irregularities[kind] += max(0, total - counted)
            stream.counted = totals

    @cached_property
    def gauges(self) -> list[GaugeMetricFamily]:
        """Made once, however often they are scraped."""
        return list(self._gauges())

    def _gauges(self) -> Iterator[GaugeMetricFamily]:
        training = self.phases["training"]
        near = {level: sum(ratio >= level for ratio in self._ratios.values()) for level in _NEAR}
        yield gauge("streams", "Streams held.", self.phases, "phase")
        yield gauge(
            "trained_streams", "Trained streams, by their thresholds' source.", self._sources, "source"
        )
        yield gauge("open_changes", "Changes that have not ended.", self._open, "severity", "announced")
        yield gauge(
            "open_change_timestamp_seconds",
            "When the change began, for the gravest and newest that are open.",
            dict(nlargest(self._shown, self._open_since.items(), key=self._gravity)),
            *_OPEN_LABELS,
        )
        yield from self.suppression.gauges()
        yield gauge("silent_streams", "Streams that have stopped sending.", len(self._silences))
        yield gauge("near_threshold_streams", "Streams at this share of a threshold or more.", near, "ratio")
        yield gauge("stream_memory_bytes", "Memory that the streams hold.", self.bytes)
        yield gauge("lag_messages", "Input messages not yet read.", self.lags, "topic", "partition")
        yield gauge(
            "training_progress_ratio",
            "Mean progress of the streams in training; 1 if there are none.",
            self._progress / training if training else 1,
        )
        yield gauge(
            "false_alarm_budget_per_second", "The rate of false alarms that the settings allow.", self._budget
        )
        yield gauge(
            "stream_threshold_ratio",
            "Statistic over threshold, for the streams nearest to an alarm.",
            self._largest(self._ratios),
            "topic",
            "stream",
        )
        yield gauge(
            "stream_silence_seconds",
            "Time since the last message, for the streams silent the longest.",
            self._largest(self._silences),
            "topic",
            "stream",
        )

    def _largest(self, values: dict[tuple[str, bytes], float]) -> dict[tuple[str, str], float]:
        names = nlargest(self._shown, values, key=values.__getitem__)
        return {(topic, key.decode()): values[topic, key] for topic, key in names}
