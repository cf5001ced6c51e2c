"""One contestant on the broker, with topics of its own, and the rounds of input that it is timed on."""

import json
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from functools import cached_property, partial

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.kafka.feed import Feed, produce
from benchmarks.kafka.process import Process, wait_until
from benchmarks.kafka.profiler import profiling
from benchmarks.kafka.rig import PARTITIONS, Rig
from benchmarks.results import Cost
from benchmarks.workload import Fleet

Alarm = tuple[str, int, tuple[str, ...]]
"""The stream, the row's index, and the detectors that crossed."""


class Deployment:
    """Subclasses say what to run. All are exactly-once, and commit every `commit_ms`."""

    runs_python = True

    def __init__(self, rig: Rig, label: str, fleet: Fleet, *, as_json: bool = False, commit_ms: int = 1000):
        self.rig, self.label, self.group, self.commit_ms = rig, label, rig.name(label), commit_ms
        self.feed = Feed(fleet, rig.create_topic(f"{self.group}-in"), as_json=as_json)
        self.alerts_topic = rig.create_topic(f"{self.group}-alerts", 1)
        self.processes: list[Process] = []
        self.rows = 0
        """Of each stream, so far."""
        self._offsets = [0] * PARTITIONS
        gate = {"transactional.id": f"{self.group}-feed", "transaction.timeout.ms": 600_000, "linger.ms": 50}
        self._producer = Producer(rig.properties | gate | {"queue.buffering.max.kbytes": 100_000})
        self._producer.init_transactions(60)
        # A read_committed client would wait for offsets that are in an open transaction.
        observer = Consumer(rig.properties | {"group.id": self.group, "isolation.level": "read_uncommitted"})
        self._observer = rig.cleanup.enter_context(closing(observer))

    def command(self) -> list[str]:
        raise NotImplementedError

    def variables(self) -> dict[str, str]:
        return {}

    def start(self) -> None:
        self.processes.append(
            Process(self.command(), self.rig.folder / f"{self.label}.log", self.variables())
        )
        self.rig.cleanup.callback(self.processes[-1].kill)

    def stop(self) -> None:
        while self.processes:
            self.processes.pop().stop()

    def take(self, rows: int, *, profile: bool = False) -> Cost:
        """Give it `rows` more of each stream, and time it until it has committed them all.

        They are written in one transaction, so that they appear at once and the writing is not timed.
        """
        self._producer.begin_transaction()
        for row in range(self.rows, self.rows + rows):
            self.feed.send(self._producer, row, self.feed.values(row))
        self._producer.flush()
        cost = self._time(lambda: self._producer.commit_transaction(60), rows, profile)
        self._offsets = [end + 1 for end in self._offsets]  # The transaction's marker takes one.
        return cost

    def take_live(self, rows: int, seconds_a_row: float = 1, *, profile: bool = False) -> Cost:
        """The same, with the rows sent as a live fleet sends them. Its idle time counts."""
        ticks = {row: self.feed.values(row) for row in range(self.rows, self.rows + rows)}
        return self._time(
            lambda: self.feed.send_live(self._live_producer, ticks, seconds_a_row), rows, profile
        )

    def skip(self, messages: int) -> int:
        """Fill each partition's first offsets with what no contestant will read. Returns the next offset."""
        for number in range(messages * PARTITIONS):
            produce(self._live_producer, self.feed.topic, b"", b"", number)
        self._live_producer.flush()
        self._offsets = [messages] * PARTITIONS
        return messages

    @cached_property
    def _live_producer(self) -> Producer:
        producer = Producer(self.rig.properties | {"enable.idempotence": True})
        producer.list_topics(self.feed.topic, 30)
        time.sleep(1)  # It takes half a second to get its id.
        return producer

    def _time(self, send: Callable[[], None], rows: int, profile: bool) -> Cost:
        self.rows += rows
        streams = self.feed.fleet.streams
        ends = [start + rows * len(range(n, streams, PARTITIONS)) for n, start in enumerate(self._offsets)]
        self._offsets = ends
        with self._profiling(rows * streams) if profile else nullcontext():
            cpu, wall = self.cpu_seconds(), time.perf_counter()
            send()
            wait_until(lambda: self._has_committed(ends), "commit its input", self.processes, 0.025)
            cpu, wall = self.cpu_seconds() - cpu, time.perf_counter() - wall
        return Cost(cpu / (rows * streams) * 1e6, wall / (rows * streams) * 1e6)

    def cpu_seconds(self) -> float:
        return sum(process.cpu_seconds() for process in self.processes)

    def alarm_reader(self) -> Consumer:
        """A read_committed consumer at the start of the alerts topic."""
        settings = {"group.id": "reader", "enable.auto.commit": False, "enable.partition.eof": True}
        reader = Consumer(self.rig.properties | settings | {"isolation.level": "read_committed"})
        reader.assign([TopicPartition(self.alerts_topic, 0, OFFSET_BEGINNING)])
        return reader

    def alarms(self) -> list[Alarm]:
        """Call it after `stop`, so that no transaction is open."""
        alarms = []
        with closing(self.alarm_reader()) as reader:
            while (message := reader.poll(60)) is not None and not message.error():
                alarm = json.loads(message.value())
                alarms.append((message.key().decode(), alarm["index"], tuple(sorted(alarm["detectors"]))))
        return alarms

    def _has_committed(self, ends: list[int]) -> bool:
        places = [TopicPartition(self.feed.topic, number) for number in range(PARTITIONS)]
        return all(place.offset >= ends[place.partition] for place in self._observer.committed(places, 60))

    def _profiling(self, messages: int) -> AbstractContextManager[None]:
        stem = self.rig.profiles / f"{self.rig.scenario_name}-{self.label}-{self.rows}"
        return profiling(self.processes[0], stem, messages, python=self.runs_python)


def race(
    deployments: Sequence[Deployment],
    rows: int,
    warm_ups: int,
    rounds: int,
    take: Callable[..., Cost] = Deployment.take,
) -> list[list[Cost]]:
    """They take turns in every round, while the others idle. `--profile` adds a round that is not kept."""
    costs = [[take(deployment, rows) for deployment in deployments] for _ in range(warm_ups + rounds)]
    for deployment in deployments:
        if deployment.rig.profiles:
            take(deployment, 2 * rows, profile=True)
    return [list(column) for column in zip(*costs[warm_ups:], strict=True)]


race_live = partial(race, take=Deployment.take_live)
