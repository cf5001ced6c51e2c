"""What it costs to watch services, and whether pods that come and go leave anything behind."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from threading import Event

import numpy as np
from confluent_kafka import Producer

from benchmarks.kafka.contestants import Shiftwatch
from benchmarks.kafka.feed import SLICES, produce
from benchmarks.kafka.process import wait_until
from benchmarks.kafka.rig import PARTITIONS, Rig
from benchmarks.results import BenchmarkError, Figure, Row, Target
from benchmarks.sizes import Size
from benchmarks.workload import Fleet
from shiftwatch.formats.native import encode
from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import Cluster
from shiftwatch.runtime.restore.fetch import fetch_state
from shiftwatch.settings import Settings

KEY_METRICS = (
    *("requests_per_second", "errors_per_second", "latency_p50_ms", "latency_p99_ms"),
    *("cpu_percent", "memory_used_bytes", "queue_depth", "pool_used"),
)
_STEP = 10
"""Seconds a row. It is a service's shortest, so every row counts towards one. That is the dearest case."""
_TRAINING, _PAST_ROWS, _STEPS_A_ROUND = 30, 50, 3
_POD_ROWS, _LOOKS = 8, 4


class Pods(Shiftwatch):
    def __init__(self, rig: Rig, label: str, fleet: Fleet, *flags: str) -> None:
        super().__init__(rig, label, fleet, "adaptive", training=_TRAINING)
        self._flags = flags
        self.producer = Producer(rig.properties | {"enable.idempotence": True})
        self.sent = 0
        self.start()
        self.wait_until_working()

    def command(self) -> list[str]:
        return [*super().command(), *self._flags]

    def send(self, messages: Sequence[tuple[int, bytes]]) -> None:
        for pod, value in messages:
            produce(self.producer, self.feed.topic, value, b"pod-%d" % pod, pod + pod // 100)
        self.producer.poll(0)
        self.sent += len(messages)

    def catch_up(self) -> None:
        self.producer.flush()
        wait_until(lambda: self.metric("vectors_total") == [self.sent], "read its input", self.processes, 0.2)

    def compacted_bytes(self) -> int:
        """Of its state topics: the last value of each key that has one."""
        settings = Settings(bootstrap_servers=self.rig.servers, group_id=self.group)
        clients, total = Clients(settings), 0
        places = [(self.feed.topic, number) for number in range(PARTITIONS)] + [(settings.fleet_topic, 0)]
        with closing(clients.consumer()) as consumer:
            for topic, number in places:
                state = fetch_state(Cluster(clients), consumer, settings.state_topic(topic), number, Event())
                total += sum(len(value) for slots in state.streams.values() for value in slots.values())
                total += sum(map(len, state.shared.values()))
        return total


def _messages(pods: range, seconds: float, width: int, services: int) -> list[tuple[int, bytes]]:
    names = (*KEY_METRICS, *(f"gauge_{number}" for number in range(len(KEY_METRICS), width)))[:width]
    values = np.random.default_rng([pods.start, int(seconds)]).normal(50, 2, (len(pods), width)).round(3)
    return [
        (pod, encode(row, int(seconds * 1e9), names, {"service": f"service-{pod % services}"}))
        for pod, row in zip(pods, values, strict=True)
    ]


def cost(size: Size, rig: Rig) -> Iterator[Row]:
    """Both workers get the same rows at the same time, since a pause would be a silence."""
    fleet, services = Fleet(size.many_streams, size.narrow), size.many_streams // 100
    workers = Pods(rig, "on", fleet), Pods(rig, "off", fleet, "--watch-services=false")
    slices = [range(fleet.streams * n // SLICES, fleet.streams * (n + 1) // SLICES) for n in range(SLICES)]
    now = (time.time() // _STEP - _PAST_ROWS) * _STEP

    def send_a_row(cadence: int) -> None:
        nonlocal now
        for pods in slices:
            now += cadence / SLICES
            messages = _messages(pods, now, fleet.width, services)
            time.sleep(max(0, now - time.time()))
            for worker in workers:
                worker.send(messages)

    while now < time.time() - _STEP:
        send_a_row(_STEP)
        for worker in workers:
            worker.catch_up()
    for cadence in (_STEP, 1):
        marks, rows = [], _STEPS_A_ROUND * _STEP // cadence
        for _ in range(size.warm_ups + size.rounds):
            for _ in range(rows):
                send_a_row(cadence)
            for worker in workers:
                worker.catch_up()
            marks.append([worker.cpu_seconds() for worker in workers])
        for worker in workers:
            worker.check_undisturbed()
        if workers[0].metric("services") != [services] or any(workers[0].metric("incident_notices_total")):
            raise BenchmarkError("the services were not all watched, with all their rows")
        costs = np.diff(marks[size.warm_ups - 1 :], axis=0).T * 1e6 / (rows * fleet.streams)
        yield Row(
            f"{fleet.streams:,} streams of {fleet.width} metrics in {services} services, every {cadence} s",
            Figure(costs[0].tolist(), "µs CPU"),
            Figure(costs[1].tolist(), "µs CPU", name="off"),
            Target("≤", 1.2),
        )


def churn(size: Size, rig: Rig) -> Iterator[Row]:
    """Event time runs as fast as the worker reads, so its patience with a silent pod is cut to match."""
    worker, alive = Pods(rig, "churn", Fleet(size.streams, 1), "--silent-after=1s"), size.streams
    generations = 10 * size.many_streams // alive
    now, looks = time.time() - 30 * 86_400, []
    for generation in range(generations):
        for _ in range(_POD_ROWS):
            now += _STEP
            worker.send(
                _messages(range(generation * alive, (generation + 1) * alive), now, len(KEY_METRICS), 10)
            )
        worker.catch_up()
        if (generation + 1) % (generations // _LOOKS) == 0:
            time.sleep(15)  # For the last that have died, and the services' last ticks.
            resident, [streams] = worker.processes[0].resident_bytes(), worker.metric("streams")
            looks.append((resident / 1e6, worker.compacted_bytes() / 1e6, streams))
    worker.check_undisturbed()
    work = f"After {generations * alive:,} pods, {alive:,} at a time"
    for (what, unit), first, last in zip(
        (("resident memory", "MB"), ("compacted state", "MB"), ("streams held", "")),
        looks[0],
        looks[-1],
        strict=True,
    ):
        yield Row(
            f"{work}: {what}", Figure([last], unit), Figure([first], unit, name="a quarter"), Target("≤", 1.1)
        )
