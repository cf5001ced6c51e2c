"""Makes partitions ready to be read, on threads of their own while the worker goes on.

A partition that the worker still has in memory is taken up as it is, unless another worker has committed
meanwhile. Any other is read from its state topic.
"""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from threading import Event
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaException

from shiftwatch.errors import ConfigError
from shiftwatch.kafka.clients import Clients, raise_if_refused
from shiftwatch.kafka.cluster import Cluster, TopicInfo
from shiftwatch.kafka.doubt import Doubt, InDoubt
from shiftwatch.runtime.agents.router import RETRY_SECONDS
from shiftwatch.runtime.capacity import Capacity
from shiftwatch.runtime.metrics import Metrics
from shiftwatch.runtime.partition import Partition, Place
from shiftwatch.runtime.restore.fetch import fetch_state, find_input, group_offsets
from shiftwatch.runtime.restore.rebuild import Builder, Found
from shiftwatch.runtime.restore.rebuild import kind_of as kind_of
from shiftwatch.runtime.topics import MissingInput, Topics
from shiftwatch.service.logs import log, redact
from shiftwatch.service.memory import release_memory

_THREADS = 8
_PAUSE_SECONDS = 0.5
_LOG_WAITING_EVERY = 10.0


class Restored(NamedTuple):
    partition: Partition
    landed: bool = False
    """Whether its last commit, which seemed to fail, went through."""


@dataclass
class Restore:
    place: Place
    kept: Partition | None
    """What memory holds of it. The restore's thread changes nothing in it."""
    waiting_for: str | None = None
    cancel: Event = field(default_factory=Event)
    result: Future[Restored | None] = field(init=False)
    """None once cancelled, or if `kept` is out of date."""


class Restorer:
    def __init__(self, clients: Clients, capacity: Capacity, metrics: Metrics, inputs: dict[str, TopicInfo]):
        self._clients, self._settings, self._metrics = clients, clients.settings, metrics
        self._builder = Builder(clients, capacity, metrics, inputs)
        self._threads = ThreadPoolExecutor(_THREADS, "restore")

    def start(self, topic: str, number: int, kept: Partition | None = None) -> Restore:
        restore = Restore((topic, number), kept)
        restore.result = self._threads.submit(self._persist, restore)
        return restore

    def hand_back(self, partition: Partition) -> Restore:
        """A restore that only takes a moment's time."""
        restore = Restore((partition.topic, partition.number), partition)
        restore.result = self._threads.submit(
            lambda: None if restore.cancel.wait(RETRY_SECONDS) else Restored(partition)
        )
        return restore

    def _persist(self, restore: Restore) -> Restored | None:
        """Try until the cluster has given answers that can be acted on."""
        (topic, number), started, next_log = restore.place, time.monotonic(), 0.0
        doubt = Doubt(self._clients.session_timeout)
        while not restore.cancel.is_set():
            try:
                restored = self._attempt(restore, doubt)
            except InDoubt as error:
                cause = str(error)
            except KafkaException as error:
                raise_if_refused(error.args[0])
                doubt.reset()
                cause = redact(error.args[0].str())
            except ConfigError as error:
                raise ConfigError(f"cannot restore partition {number} of {topic!r}: {error}") from None
            else:
                if restore.cancel.is_set() or restored is None:
                    break
                self._report(restore, restored.partition, time.monotonic() - started)
                return restored
            if cause != restore.waiting_for or time.monotonic() >= next_log:
                log.warning("restore is waiting", topic=topic, partition=number, error=cause)
                next_log = time.monotonic() + _LOG_WAITING_EVERY
            restore.waiting_for = cause
            restore.cancel.wait(_PAUSE_SECONDS)
        return None

    def _attempt(self, restore: Restore, doubt: Doubt) -> Restored | None:
        """With new connections each time, so that no one broker's view decides."""
        (topic, number), cluster = restore.place, Cluster(self._clients)
        topics, input_topic = Topics(cluster, self._settings), self._settings.stream_topics[topic]
        try:
            source = topics.prepare_state(topic)
            routed = topics.describe_input(input_topic) if number == 0 and topic != input_topic else None
        except MissingInput:
            doubt.confirm(f"there is no topic {input_topic!r}")
            raise
        topics.prepare_outputs(vanished=True)
        state_topic = self._settings.state_topic(input_topic)
        with closing(self._clients.consumer()) as consumer:
            if kept := restore.kept:
                same_topics = kept.rests_on(source.id, topics.ensure(state_topic).id)
                return self._resume(kept, consumer, restore.cancel) if same_topics else None
            # First, because it waits out a commit that the last owner has begun: the state then includes it.
            [group] = group_offsets(consumer, topic, [number])
            inputs = routed and find_input(cluster, consumer, input_topic, routed)
            state = fetch_state(cluster, consumer, state_topic, number, restore.cancel)
        if restore.cancel.is_set():
            return None
        found = Found(topic, number, source, group, state, cluster.bounds(topic, number), inputs)
        return Restored(self._builder.build(found, doubt, restore.cancel))

    def _resume(self, kept: Partition, consumer: Consumer, cancel: Event) -> Restored | None:
        """It asks twice: a coordinator that wakes to find itself deposed gives old answers for a moment."""
        [group] = group_offsets(consumer, kept.topic, [kept.number])
        cancel.wait(_PAUSE_SECONDS)
        if [group] != group_offsets(consumer, kept.topic, [kept.number]):
            raise InDoubt("the group's offset has just changed")
        if group == (kept.settled, kept.tenure.note(ahead=1)):
            return Restored(kept, landed=True)
        return Restored(kept) if kept.tenure.is_unbroken(group, kept.committed) else None

    def _report(self, restore: Restore, partition: Partition, seconds: float) -> None:
        if partition is not restore.kept:
            release_memory()
            self._metrics.restore_seconds.observe(seconds)
        log.info(
            "partition resumed" if partition is restore.kept else "partition restored",
            topic=partition.topic,
            partition=partition.number,
            streams=len(partition.streams),
            offset=partition.position,
            seconds=round(seconds, 3),
        )
