"""From the deciding message to an alarm that a read_committed consumer can read, at half a core."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from threading import Event

import numpy as np
from confluent_kafka import Consumer, TopicPartition

from benchmarks import workload
from benchmarks.kafka.contestants import Shiftwatch
from benchmarks.kafka.feed import SLICES
from benchmarks.kafka.rig import PARTITIONS
from benchmarks.results import BenchmarkError, Figure, Row, Target
from benchmarks.sizes import Size
from shiftwatch.settings import Settings

_SHIFTS_A_SECOND = 4
_COST_OF_ALARMS = 0.85
"""About the share of the worker's time that is left for vectors. Its real use of a core is reported."""


def latency(worker: Shiftwatch, microseconds: float, size: Size) -> Iterator[Row]:
    """The fleet is sent as fast as takes half a core, at so many microseconds a vector."""
    fleet, rate = worker.feed.fleet, 0.5e6 * _COST_OF_ALARMS / microseconds
    rows = range(worker.rows, worker.rows + max(12, round(size.paced_seconds * rate / fleet.streams)))
    shifting = round(_SHIFTS_A_SECOND * len(rows) * fleet.streams / rate)
    worker.feed.fleet = replace(fleet, changes=(rows[:-4],), every=max(1, fleet.streams // shifting))
    state_ends, done = _state_ends(worker), Event()
    with ThreadPoolExecutor(1) as thread:
        arrivals, before = thread.submit(_read_alarms, worker, done), _clocks(worker)
        try:
            worker.take_live(len(rows), fleet.streams / rate)
        finally:
            done.set()
        wall, cpu, waiting = (_clocks(worker) - before).tolist()
    worker.check_undisturbed()
    delays = [
        1000 * (at - sent) for alarm, at in arrivals.result() if (sent := _sent_at(worker, alarm, rows))
    ]
    if len(delays) < min(shifting, fleet.streams) // 2:
        raise BenchmarkError(f"{len(delays)} alarms are too few for a percentile")
    p99 = Figure([float(np.percentile(delays, 99))], "ms")
    yield Row(f"  deciding message to readable alarm, p99 of {len(delays)}", p99, target=Target("<", 250))
    yield Row("    the median", Figure(delays, "ms"))
    sending = worker.feed.sent_at[rows[-1], 0] - worker.feed.sent_at[rows[0], 0]
    reached = Figure([(len(rows) - 1) * fleet.streams / sending], "a second")
    yield Row("    vectors sent", reached, Figure([rate], "a second", name="the pace set"), Target("≥", 0.95))
    yield Row("    the worker's use of a core", Figure([100 * cpu / wall], "%"), target=Target("≥", 45))
    yield Row("    its time waiting for one, which adds to the delay", Figure([100 * waiting / wall], "%"))
    seconds = _snapshots_by_second(worker, state_ends)
    usual = Figure([float(np.median(seconds))], "snapshots", name="the median second")
    yield Row(
        "    the busiest second of snapshots", Figure([max(seconds)], "snapshots"), usual, Target("≤", 2)
    )


def _clocks(worker: Shiftwatch) -> np.ndarray:
    return np.array([time.perf_counter(), worker.cpu_seconds(), worker.processes[0].waiting_seconds()])


def _read_alarms(worker: Shiftwatch, done: Event) -> list[tuple[dict, float]]:
    """Each with when it was read."""
    arrivals = []
    with closing(worker.alarm_reader()) as reader:
        while (message := reader.poll(0.5)) is not None or not done.is_set():
            if message is not None and not message.error():
                arrivals.append((json.loads(message.value()), time.perf_counter()))
    return arrivals


def _sent_at(worker: Shiftwatch, alarm: dict, rows: range) -> float | None:
    """When its deciding message began to be sent, if that was among these rows."""
    number, feed = int(alarm["stream"].rpartition("-")[2]), worker.feed
    nanoseconds = round(datetime.fromisoformat(alarm["time"]).timestamp()) * 10**9
    row = int((nanoseconds - workload.times(0, 1)[0]) // workload.STEP - feed.head_starts[number])
    return feed.sent_at[row, number * SLICES // feed.fleet.streams] if row in rows else None


def _state_reader(worker: Shiftwatch) -> tuple[Consumer, str]:
    settings = {"group.id": "reader", "enable.auto.commit": False, "enable.partition.eof": True}
    return Consumer(worker.rig.properties | settings), Settings(group_id=worker.group).state_topic(
        worker.feed.topic
    )


def _state_ends(worker: Shiftwatch) -> list[TopicPartition]:
    reader, topic = _state_reader(worker)
    with closing(reader):
        places = [TopicPartition(topic, number) for number in range(PARTITIONS)]
        return [TopicPartition(topic, p.partition, reader.get_watermark_offsets(p, 30)[1]) for p in places]


def _snapshots_by_second(worker: Shiftwatch, starts: list[TopicPartition]) -> list[int]:
    """By the records' own times, without the first second and the last, which are not whole."""
    (reader, _), counts, ended = _state_reader(worker), Counter[int](), set()
    with closing(reader):
        reader.assign(starts)
        while len(ended) < PARTITIONS and (message := reader.poll(30)) is not None:
            if message.error():
                ended.add(message.partition())
            elif message.key().startswith((b"a/0/", b"b/0/")) and message.value():
                counts[message.timestamp()[1] // 1000] += 1
    return [counts[second] for second in range(min(counts) + 1, max(counts))]
