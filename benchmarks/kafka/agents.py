"""Two workers against one on an agents' topic: Telegraf's lines, one a message, with no keys."""

from collections.abc import Iterable, Iterator

import numpy as np
from confluent_kafka import Producer, TopicPartition

from benchmarks import formats, workload
from benchmarks.kafka.contestants import Shiftwatch
from benchmarks.kafka.deployment import race
from benchmarks.kafka.feed import Feed, produce
from benchmarks.kafka.rig import PARTITIONS, Rig
from benchmarks.results import BenchmarkError, Figure, Row, Target
from benchmarks.sizes import Size
from shiftwatch.settings import Settings

_FORMAT = "influx"
_TRAINING = 30
"""Rows. Fewer than the default, which would take longer than all the rounds."""


class AgentFeed(Feed):
    def values(self, row: int) -> list[bytes]:
        return list(formats.messages(_FORMAT, self.fleet, row))

    def send(self, producer: Producer, row: int, values: Iterable[bytes]) -> None:
        [stamp] = (workload.times(row, row + 1) // 10**6).tolist()
        for number, value in enumerate(values, row):
            produce(producer, self.topic, value, None, number, timestamp=stamp)


class OnAgents(Shiftwatch):
    def __init__(self, rig: Rig, label: str, fleet: workload.Fleet, workers: int) -> None:
        super().__init__(rig, label, fleet, "adaptive", training=_TRAINING)
        self.feed = AgentFeed(fleet, self.feed.topic, as_json=False)
        topics = self.feed.topic, Settings(group_id=self.group).repartition_topic(self.feed.topic)
        self._places = [TopicPartition(topic, number) for topic in topics for number in range(PARTITIONS)]
        for _ in range(workers):
            self.start()

    def command(self) -> list[str]:
        return [*super().command(), f"--input-format={_FORMAT}"]

    def usage(self) -> np.ndarray:
        """Each worker's CPU seconds, and its messages decoded."""
        seconds = [process.cpu_seconds() for process in self.processes]
        return np.array([seconds, self.metric("decoded_messages_total")])

    def _has_committed(self, _ends: list[int]) -> bool:
        """The offsets are asked for first, since a commit that moves them may also write more."""
        return all(
            place.offset == self._observer.get_watermark_offsets(place, 60)[1]
            for place in self._observer.committed(self._places, 60)
        )


def agents(size: Size, rig: Rig) -> Iterator[Row]:
    fleet = workload.Fleet(size.few_streams, size.narrow)
    pair, single = OnAgents(rig, "two", fleet, 2), OnAgents(rig, "one", fleet, 1)
    for deployment in (pair, single):
        deployment.wait_until_working()
        deployment.take(_TRAINING + 5)
    rows, before = max(1, size.messages // 4 // len(formats.GROUPS) // fleet.streams), pair.usage()
    pair_costs, single_costs = race([pair, single], rows, 0, size.rounds)
    used = pair.usage() - before
    for deployment in (pair, single):
        deployment.check_undisturbed()
        if sum(deployment.metric("vectors_total")) != deployment.rows * fleet.streams:
            raise BenchmarkError(f"{deployment.label} did not make a vector of every round")
    work = f"Two workers together on an agents' topic, {len(formats.GROUPS)} messages a vector"
    yield Row(work, Figure.of(pair_costs), Figure.of(single_costs, "one"), Target("≤", 1.25))
    for what, amounts in zip(("CPU time", "messages decoded"), used.tolist(), strict=True):
        share = Figure([100 * max(amounts) / sum(amounts)], "%")
        yield Row(f"The busier one's share of the {what}", share, target=Target("≤", 60))
