"""Questions to the cluster and changes to its topics, each with a time limit."""

import time
from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AclOperation, ConfigResource, OffsetSpec, ResourceType
from confluent_kafka.cimpl import NewPartitions, NewTopic

from shiftwatch.errors import ConfigError
from shiftwatch.kafka.clients import Clients
from shiftwatch.service.logs import redact

TIMEOUT = 4.0
"""Seconds. Short, because a signal is only acted on between requests; the worker asks again."""


class TopicInfo(NamedTuple):
    partitions: int
    id: str
    replicas: int = 1


def unanswered(what: str) -> KafkaException:
    """For an answer that is no answer."""
    return KafkaException(KafkaError(KafkaError._TIMED_OUT, what))


class Cluster:
    """Raises `KafkaException` where asking again may help."""

    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._admin = clients.admin()

    def connect(self) -> None:
        """For a command that should not wait for a broker for ever."""
        for _ in range(3):
            try:
                self.is_embedded()
                return
            except KafkaException:
                self._clients.raise_if_shut_out()
        error = self._clients.last_error
        cause = f": {redact(error.str())}" if error else ""
        raise ConfigError(
            f"bootstrap_servers: no answer from {self._clients.settings.bootstrap_servers}{cause}"
        )

    def is_embedded(self) -> bool:
        """librdkafka's built-in broker has no requests to manage topics: it makes any that is named."""
        try:
            return str(self._admin.cluster_id(TIMEOUT)).startswith("mockCluster")
        finally:
            self._admin.poll(0)

    def describe(self, topic: str) -> TopicInfo | None:
        """Unlike `list_topics`, this never makes a real broker create the topic."""
        if self.is_embedded():
            return TopicInfo(len(self._admin.list_topics(topic, TIMEOUT).topics[topic].partitions), "")
        try:
            found = self._wait(self._admin.describe_topics(TopicCollection([topic]), request_timeout=TIMEOUT))
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                return None
            raise
        if not found.partitions:
            raise unanswered(f"the topic {topic} shows no partitions yet")
        known = found.topic_id.get_most_significant_bits() or found.topic_id.get_least_significant_bits()
        replicas = min(len(partition.replicas) for partition in found.partitions)
        return TopicInfo(len(found.partitions), str(found.topic_id) if known else "", replicas)

    def denies(self, topic: str, operation: AclOperation) -> bool:
        """False also where the broker does not say."""
        if self.is_embedded():
            return False
        request = self._admin.describe_topics(
            TopicCollection([topic]), include_authorized_operations=True, request_timeout=TIMEOUT
        )
        allowed = self._wait(request).authorized_operations
        return bool(allowed) and operation not in allowed and AclOperation.ALL not in allowed

    def configuration(self, topic: str) -> dict[str, str]:
        if self.is_embedded():
            return {}
        resource = ConfigResource(ResourceType.TOPIC, topic)
        deadline = time.monotonic() + TIMEOUT
        while True:
            try:
                entries = self._wait(self._admin.describe_configs([resource], request_timeout=TIMEOUT))
                return {name: entry.value for name, entry in entries.items()}
            except KafkaException as error:  # A new topic shows on one broker before another.
                if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def create(self, topic: str, partitions: int, replicas: int, config: dict[str, str]) -> bool:
        """-1 leaves `partitions` or `replicas` to the broker. Returns False if the topic was there."""
        new = NewTopic(topic, partitions, replicas, config=config)
        return self._change(self._admin.create_topics([new], request_timeout=TIMEOUT), topic, partitions)

    def grow(self, topic: str, partitions: int) -> None:
        wanted = NewPartitions(topic, partitions)
        self._change(self._admin.create_partitions([wanted], request_timeout=TIMEOUT), topic, partitions)

    def bounds(self, topic: str, partition: int) -> tuple[int, int]:
        """The first offset and the end of the log, open transactions included."""
        place = TopicPartition(topic, partition)
        return self._offset(place, OffsetSpec.earliest()), self._offset(place, OffsetSpec.latest())

    def describe_if_allowed(self, topic: str) -> TopicInfo | None:
        """A user need not have the right to see it, and the embedded broker makes any topic that is named."""
        try:
            return None if self.is_embedded() else self.describe(topic)
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise
            return None

    def ends(self, places: Iterable[tuple[str, int]]) -> dict[tuple[str, int], int]:
        """Up to which each partition can be read. Those whose leaders give no answer are left out."""
        request = self._admin.list_offsets(
            {TopicPartition(*place): OffsetSpec.latest() for place in places},
            isolation_level=IsolationLevel.READ_COMMITTED,
            request_timeout=TIMEOUT,
        )
        while not all(future.done() for future in request.values()):
            self._admin.poll(0.002)
        ends = {}
        for place, future in request.items():
            with suppress(KafkaException):
                if (offset := future.result().offset) >= 0:
                    ends[place.topic, place.partition] = offset
        if len(ends) < len(request):
            self._reconnect()
        return ends

    def _offset(self, place: TopicPartition, spec: OffsetSpec) -> int:
        """When the leader does not answer, librdkafka gives a negative offset and no error."""
        request = self._admin.list_offsets(
            {place: spec}, isolation_level=IsolationLevel.READ_UNCOMMITTED, request_timeout=TIMEOUT
        )
        offset: int = self._wait(request).offset
        if offset < 0:
            self._reconnect()
            raise unanswered(f"the leader of partition {place.partition} of {place.topic} gave no offsets")
        return offset

    def _change(self, request: Any, topic: str, partitions: int) -> bool:
        ours = True
        try:
            self._wait(request)
        except KafkaException as error:
            # Either of these means that another worker got there first.
            if error.args[0].code() not in (KafkaError.TOPIC_ALREADY_EXISTS, KafkaError.INVALID_PARTITIONS):
                raise
            ours = False
        deadline = time.monotonic() + TIMEOUT
        while not ((found := self.describe(topic)) and found.partitions >= partitions):
            if time.monotonic() > deadline:
                raise unanswered(f"the change to {topic} does not show")
            time.sleep(0.05)
        return ours

    def _wait(self, request: Future[Any] | dict[Any, Future[Any]]) -> Any:
        """Polling is what delivers the client's errors and log lines."""
        future = next(iter(request.values())) if isinstance(request, dict) else request
        while not future.done():
            self._admin.poll(0.002)
        self._admin.poll(0)
        try:
            return future.result()
        except KafkaException as error:
            if error.args[0].code() < 0:  # The client's own, and not a broker's answer.
                self._reconnect()
            raise

    def _reconnect(self) -> None:
        """A client keeps to the broker that it first chose for such requests, also once that is dead."""
        self._admin = self._clients.admin()
