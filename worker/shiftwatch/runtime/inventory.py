"""Reads the streams out of the state topics, without joining the group or disturbing it."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from fnmatch import fnmatchcase
from threading import Event
from typing import Any, NamedTuple

from shiftwatch.errors import ConfigError, StateError
from shiftwatch.formats.steering import Announcement
from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import Cluster
from shiftwatch.runtime.restore.fetch import fetch_state
from shiftwatch.runtime.restore.reopening import Reopening, reopen
from shiftwatch.runtime.state.shared import SharedRecords
from shiftwatch.runtime.state.stored import StoredPartition
from shiftwatch.runtime.stream import Stream
from shiftwatch.steering.status import Status, status_of


class StoredStream(NamedTuple):
    name: str
    topic: str
    partition: int
    stored: Reopening
    clock: float
    stream_topic: str
    """What `partition` is a partition of: `topic`, or its repartition topic."""
    announcements: tuple[Announcement, ...] = ()
    """Those of its partition whose pattern matches it, past and future ones too."""

    def without_state(self) -> "StoredStream":
        """For a caller that keeps many, and only needs to know where they are."""
        return self._replace(stored=Reopening(self.stored.key, {}))

    def describe(self) -> dict[str, Any]:
        return self._open()[0]

    def explain(
        self, patterns: Sequence[str], nearest: int, now: int
    ) -> tuple[dict[str, Any], Status | None]:
        """What `describe` gives, and the stream's status if its state can be read."""
        facts, stream = self._open()
        if stream is None:
            return facts, None
        given, sent = stream.names or (), stream.intake.assembler.joined if stream.intake else ()
        return facts, status_of(
            stream, self.announcements, patterns, given=given, sent=sent, nearest=nearest, now=now
        )

    def _open(self) -> tuple[dict[str, Any], Stream | None]:
        facts = {"stream": self.name, "topic": self.topic, "partition": self.partition}
        facts["state_bytes"] = self.stored.nbytes
        try:
            stream = self.stored.finish()
        except ConfigError as error:  # A newer envelope, or a `NewerStateError`.
            return facts | {"phase": "newer", "error": str(error)}, None
        except StateError as error:
            return facts | {"phase": "damaged", "error": str(error)}, None
        monitor = stream.monitor
        return facts | {
            "phase": monitor.phase,
            "rows": monitor.rows,
            "metrics": len(monitor.names),
            "offset": stream.offset,
            "idle_seconds": round(max(0.0, self.clock - stream.seen), 1),
            "training_progress": monitor.training_progress,
            "threshold_source": monitor.threshold_source,
            "statistics": monitor.statistics,
            "thresholds": monitor.thresholds,
            "irregularities": monitor.irregularities,
            "labels": stream.labels,
            "names": monitor.names,
            "config": monitor.config.model_dump(mode="json"),
            "open_changes": sum(bool(change.ids) for change in monitor.open_changes),
        }, stream


def find_streams(clients: Clients, pattern: str) -> Iterator[StoredStream]:
    """The streams whose name is, or matches, `pattern`."""
    for stream_topic, topic, number, state in _partitions(clients):
        clock, announcements, shared = 0.0, [], SharedRecords({})
        with suppress(ConfigError):  # A newer release wrote them, which each stream will say for itself.
            clock, announcements = _clock(state), _announcements(state)
            shared = state.take_shared()
        chosen = [item for item in sorted(state.streams.items()) if _matches(item[0], pattern)]
        for stored in reopen(chosen, shared):
            name = stored.ledger.name
            own = tuple(one for one in announcements if one.is_about(name))
            yield StoredStream(name, topic, number, stored, clock, stream_topic, own)


def _matches(key: bytes, pattern: str) -> bool:
    name = key.decode(errors="backslashreplace")
    return name == pattern or fnmatchcase(name, pattern)


def find_announcements(clients: Clients) -> list[Announcement]:
    """Those that a worker has read, by their start. Where partitions differ, the one sent last counts."""
    known = [one for *_, state in _partitions(clients) for one in _announcements(state)]
    newest = {one.id: one for one in sorted(known, key=lambda one: (one.sent, -one.end))}
    return sorted(newest.values(), key=lambda one: (one.start, one.id))


def _partitions(clients: Clients) -> Iterator[tuple[str, str, int, StoredPartition]]:
    """Each with the topic that the group shares out, its input topic, and its number."""
    cluster = Cluster(clients)
    cluster.connect()
    with closing(clients.consumer()) as consumer:
        for stream_topic, topic in clients.settings.stream_topics.items():
            state_topic = clients.settings.state_topic(topic)
            found = cluster.describe(state_topic)
            if found is None:
                raise ConfigError(f"there is no state topic {state_topic!r}; check group_id and input_topics")
            for number in range(found.partitions):
                state = fetch_state(cluster, consumer, state_topic, number, Event())
                yield stream_topic, topic, number, state


def _announcements(state: StoredPartition) -> list[Announcement]:
    with suppress(StateError):
        return list(state.announcements())
    return []


def _clock(state: StoredPartition) -> float:
    try:
        position = state.position()
    except StateError:
        return 0.0
    return position.clock if position else 0.0
