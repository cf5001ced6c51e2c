"""Builds a partition from what a restore has found. Every way to lose state or skip input passes here."""

from threading import Event, Lock
from typing import Any, NamedTuple

from msgspec.structs import replace

from shiftwatch.errors import ConfigError, StateError
from shiftwatch.formats.agents.config import LATEST_NAMING, RENAMED_FORMATS
from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import TopicInfo
from shiftwatch.kafka.doubt import Doubt
from shiftwatch.runtime.agents.partition import KeyedPartition
from shiftwatch.runtime.agents.routed import RoutedPartition
from shiftwatch.runtime.agents.router import RoutingPartition
from shiftwatch.runtime.capacity import Capacity
from shiftwatch.runtime.metrics import Metrics
from shiftwatch.runtime.native import NativePartition
from shiftwatch.runtime.partition import Partition
from shiftwatch.runtime.restore.fetch import FetchedState
from shiftwatch.runtime.restore.published import PublishedAlarms
from shiftwatch.runtime.restore.resume import LOSSES, NOTICES, InputTopic, Resumption, resume_at, resume_input
from shiftwatch.runtime.restore.revival import Revival
from shiftwatch.runtime.state.position import Position, Routing
from shiftwatch.runtime.state.records import unseal
from shiftwatch.runtime.state.stored import StoredPartition
from shiftwatch.runtime.tenure import GroupOffset, Tenure
from shiftwatch.service.logs import log
from shiftwatch.settings import Settings


class Found(NamedTuple):
    topic: str
    number: int
    source: TopicInfo
    group: GroupOffset
    state: FetchedState
    log: tuple[int, int]
    input: InputTopic | None
    """For the partition that is to repartition it."""


class Builder:
    def __init__(self, clients: Clients, capacity: Capacity, metrics: Metrics, inputs: dict[str, TopicInfo]):
        self._clients, self._capacity, self._metrics = clients, capacity, metrics
        self._settings = clients.settings
        self._sizes = {topic: info.partitions for topic, info in inputs.items()}
        self._sizes_lock = Lock()
        self._first_sizes = dict(self._sizes)
        self._first_ends: dict[tuple[str, int], int] = {}

    def build(self, found: Found, doubt: Doubt, cancel: Event) -> Partition:
        """Raises `InDoubt`, having changed nothing, while a loss is not yet certain."""
        stored, oddities = _read_position(found.state)
        own = resume_at(stored, found.group.offset, found.log, found.source.id, self._fresh_start(found))
        routes = self._resume_routing(found, stored)
        if losses := {LOSSES[n] for _, notices in (own, *routes) for n in notices if n in LOSSES}:
            doubt.confirm(" and ".join(sorted(losses)))

        offsets = {"state_offset": stored and stored.next_offset, "group_offset": found.group.offset}
        notices = self._note_growth(found) + oddities + own.notices
        self._notify(notices, topic=found.topic, partition=found.number, **offsets, offset=own.offset)
        for number, (offset, notices) in enumerate(routes):
            input_topic = self._settings.stream_topics[found.topic]
            self._notify(notices, topic=input_topic, partition=number, offset=offset)

        if found.input and "damaged_position" in oddities:
            self._require_naming(self._settings.stream_topics[found.topic])
        start = Position(own.offset, stored.clock if stored else 0.0, found.source.id)
        if stored and "input_replaced" not in own.notices:
            start.progress, start.sums = stored.progress, stored.sums
        if found.input:
            routing = (stored and stored.routing) or Routing("", [], LATEST_NAMING)
            start.routing = replace(routing, topic_id=found.input.id, next_offsets=[o for o, _ in routes])
        partition = self._open(found, start)
        partition.must_commit = stored is None or bool(own.notices) or bool(routes)
        try:
            partition.announcements = found.state.announcements()
        except StateError:
            self._notify(["damaged_announcements"], topic=found.topic, partition=found.number)
            partition.announcements_changed = partition.must_commit = True
        try:
            partition.mutes = found.state.mutes()
        except StateError:
            self._notify(["damaged_mutes"], topic=found.topic, partition=found.number)
            partition.mutes_changed = partition.must_commit = True
        published = PublishedAlarms(self._clients, partition.input, set(found.state.streams), cancel)
        revival = Revival(partition, self._metrics, published)
        self._notify(
            revival.revive(found.state, cancel, replaced="input_replaced" in own.notices),
            topic=found.topic,
            partition=found.number,
        )
        return partition

    def _require_naming(self, topic: str) -> None:
        """Only the position says how streams were named, and a wrong guess would train them all afresh."""
        config = self._settings.for_topic(topic)
        if not config.naming and config.input_format in RENAMED_FORMATS:
            raise ConfigError(
                "its position is damaged, so it is not known how its streams are named: set naming to 1 if "
                f"the first release first read the topic, and otherwise to {LATEST_NAMING}"
            )

    def _open(self, found: Found, start: Position) -> Partition:
        partition: Partition
        if start.routing:
            partitions = found.source.partitions
            partition = RoutingPartition(found.topic, start, partitions, self._clients, self._capacity)
        else:
            kind = kind_of(self._settings, found.topic)
            partition = kind(found.topic, found.number, start, self._settings, self._capacity)
        epoch = max(found.group.epoch, found.state.stamp.epoch) + 1
        partition.tenure = Tenure(found.state.stamp._replace(epoch=epoch), found.group)
        partition.deletions += found.state.repairs
        return partition

    def _resume_routing(self, found: Found, stored: Position | None) -> list[Resumption]:
        if found.input is None:
            return []
        routing = stored.routing if stored else None
        return resume_input(routing, found.input, start_at_end=self._clients.start_at_end)

    def _fresh_start(self, found: Found) -> int:
        """Where a new group starts. "Latest" skips nothing that came while this worker was running."""
        topic, number, (first, end) = found.topic, found.number, found.log
        is_input = self._settings.stream_topics[topic] == topic
        if is_input and self._clients.start_at_end and number < self._first_sizes[topic]:
            return max(first, min(end, self._first_ends.setdefault((topic, number), end)))
        return first

    def _note_growth(self, found: Found) -> list[str]:
        with self._sizes_lock:
            grown = found.source.partitions > self._sizes[found.topic]
            self._sizes[found.topic] = found.source.partitions
        return ["partitions_added"] if grown else []

    def _notify(self, notices: list[str], **where: Any) -> None:
        for notice in notices:
            self._metrics.notices.labels(notice).inc()
            log.warning(NOTICES[notice], notice=notice, **where)


def kind_of(settings: Settings, topic: str) -> type[Partition]:
    if settings.stream_topics[topic] != topic:
        return RoutedPartition
    return NativePartition if settings.for_topic(topic).input_format == "native" else KeyedPartition


def _read_position(state: FetchedState) -> tuple[Position | None, list[str]]:
    notices = ["stray_state"] if _has_strays(state) else []
    notices += ["zombie_state"] if state.repairs else []
    try:
        return state.position(), notices
    except StateError:
        return None, [*notices, "damaged_position"]


def _has_strays(state: StoredPartition) -> bool:
    """A key that we do not know may be a newer version's, and then `unseal` stops the worker."""
    for key, value in state.strays.items():
        try:
            unseal(key, value)
        except StateError:
            continue
    return bool(state.strays)
