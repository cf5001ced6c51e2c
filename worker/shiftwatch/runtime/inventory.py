"""Reads the streams out of the state topics, without joining the group or disturbing it."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from fnmatch import fnmatchcase
from functools import partial
from threading import Event
from typing import Any, NamedTuple, TypeVar

from shiftwatch.errors import ConfigError, StateError
from shiftwatch.formats.steering import Announcement, Mute
from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import Cluster
from shiftwatch.rollup.service import PREFIX, Service
from shiftwatch.runtime.fleet.state import stored_services
from shiftwatch.runtime.restore.fetch import FetchedState, fetch_state
from shiftwatch.runtime.restore.reopening import Reopening, reopen
from shiftwatch.runtime.state.shared import SharedRecords
from shiftwatch.runtime.stream import Stream
from shiftwatch.steering.status import Status, is_silent, status_of

_Kept = TypeVar("_Kept")


class StoredStream(NamedTuple):
    name: str
    topic: str
    partition: int
    stored: Reopening
    clock: float
    """Its partition's, as it would read now."""
    stream_topic: str
    """What `partition` is a partition of: `topic`, or its repartition topic."""
    announcements: tuple[Announcement, ...] = ()
    """Those of its partition whose pattern matches it, past and future ones too."""
    mutes: tuple[Mute, ...] = ()
    """Likewise."""
    silent_after: float = math.inf
    """In seconds."""
    width: int = 0
    """How many metrics it has. Only `without_state` fills it in."""
    service: Callable[[Stream], Service] | None = None
    """For a service, this makes it from its stream."""

    def without_state(self) -> "StoredStream":
        """For a caller that keeps many, and only needs to know where they are."""
        return self._replace(
            stored=Reopening(self.stored.key, {}), width=len(self.stored.names), service=None
        )

    def describe(self) -> dict[str, Any]:
        return self._open()[0]

    def explain(
        self, patterns: Sequence[str], nearest: int, now: int
    ) -> tuple[dict[str, Any], Status | None]:
        """What `describe` gives, and the stream's status if its state can be read."""
        facts, stream = self._open()
        if stream is None:
            return facts, None
        if self.service:
            return facts, self.service(stream).status(patterns, nearest, now)
        given, sent = stream.names or (), stream.intake.assembler.joined if stream.intake else ()
        status = status_of(
            stream,
            self.announcements,
            patterns,
            mutes=self.mutes,
            given=given,
            sent=sent,
            nearest=nearest,
            now=now,
        )
        status.silent_seconds = facts["idle_seconds"] if facts["silent"] else None
        return facts, status

    def _open(self) -> tuple[dict[str, Any], Stream | None]:
        facts = {"stream": self.name, "topic": self.topic, "partition": self.partition}
        facts["state_bytes"] = self.stored.nbytes
        try:
            stream = self.stored.finish()
        except ConfigError as error:  # A newer envelope, or a `NewerStateError`.
            return facts | {"phase": "newer", "error": str(error)}, None
        except StateError as error:
            return facts | {"phase": "damaged", "error": str(error)}, None
        monitor, idle = stream.monitor, max(0.0, self.clock - stream.seen)
        alarmed = [change for change in monitor.open_changes if change.ids]
        return facts | {
            "phase": monitor.phase,
            "rows": monitor.rows,
            "metrics": len(monitor.names),
            "offset": stream.offset,
            "idle_seconds": round(idle, 1),
            "silent": is_silent(idle, monitor.cadence, self.silent_after),
            "training_progress": monitor.training_progress,
            "threshold_source": monitor.threshold_source,
            "statistics": monitor.statistics,
            "thresholds": monitor.thresholds,
            "irregularities": monitor.irregularities,
            "labels": stream.labels,
            "names": monitor.names,
            "config": monitor.config.model_dump(mode="json"),
            "open_changes": len(alarmed),
            "open_context_only": sum(change.context_only for change in alarmed),
        }, stream


def find_streams(clients: Clients, pattern: str, names: set[str] | None = None) -> Iterator[StoredStream]:
    """The streams whose name is, or matches, `pattern`. Every stream's name is added to `names`."""
    silent_after = clients.settings.silent_after.total_seconds()
    for stream_topic, topic, number, state in stored_partitions(clients, Event()):
        clock, announcements, mutes, shared = 0.0, [], [], SharedRecords({})
        if names is not None:
            names.update(map(_name, state.streams))
        with suppress(ConfigError):  # A newer release wrote them, which each stream will say for itself.
            clock, announcements, mutes = _clock(state), _intact(state.announcements), _intact(state.mutes)
            shared = state.take_shared()
        chosen = [item for item in sorted(state.streams.items()) if _matches(item[0], pattern)]
        for stored in reopen(chosen, shared):
            name = stored.ledger.name
            own = tuple(one for one in announcements if one.is_about(name))
            muted = tuple(one for one in mutes if one.is_about(name))
            yield StoredStream(name, topic, number, stored, clock, stream_topic, own, muted, silent_after)
    yield from _find_services(clients, pattern, set() if names is None else names)


def _find_services(clients: Clients, pattern: str, names: set[str]) -> Iterator[StoredStream]:
    settings, cluster = clients.settings, Cluster(clients)
    topic, silent_after = settings.fleet_topic, settings.silent_after.total_seconds()
    if not (found := cluster.describe_if_allowed(settings.state_topic(topic))):
        return
    with closing(clients.consumer(**{"fetch.wait.max.ms": 5})) as consumer:
        for number in range(found.partitions):
            fetched = fetch_state(cluster, consumer, settings.state_topic(topic), number, Event())
            stored = stored_services(fetched.streams, settings)
            names.update(PREFIX + name for name in stored.states)
            for name, state in sorted(stored.states.items()):
                if _matches((reopening := stored.reopening(name)).key, pattern):
                    idle = max(time.time() - state.silence.last_tick, 0.0)
                    make = partial(Service, name, stored.context, state)
                    yield StoredStream(
                        PREFIX + name,
                        topic,
                        number,
                        reopening,
                        idle,
                        topic,
                        silent_after=silent_after,
                        service=make,
                    )


def _name(key: bytes) -> str:
    return key.decode(errors="backslashreplace")


def _matches(key: bytes, pattern: str) -> bool:
    name = _name(key)
    return name == pattern or fnmatchcase(name, pattern)


def find_announcements(clients: Clients) -> list[Announcement]:
    """Those that a worker has read, by their start. Where partitions differ, the one sent last counts."""
    known = [one for *_, state in stored_partitions(clients, Event()) for one in _intact(state.announcements)]
    newest = {one.id: one for one in sorted(known, key=lambda one: (one.sent, -one.end))}
    return sorted(newest.values(), key=lambda one: (one.start, one.id))


def find_mutes(clients: Clients) -> list[Mute]:
    """Those that a worker has read, oldest first. Where partitions differ, the one sent last counts."""
    known = [one for *_, state in stored_partitions(clients, Event()) for one in _intact(state.mutes)]
    newest = {one.id: one for one in sorted(known, key=lambda one: one.sent)}
    return sorted(newest.values(), key=lambda one: (one.sent, one.id))


def stored_partitions(clients: Clients, stop: Event) -> Iterator[tuple[str, str, int, FetchedState]]:
    """Each with the topic that the group shares out, its input topic, and its number.

    Once `stop` is set, the one in hand is cut short and is the last.
    """
    cluster = Cluster(clients)
    cluster.connect()
    # Each partition would otherwise wait out the idle fetch that the one before has left at the broker.
    with closing(clients.consumer(**{"fetch.wait.max.ms": 5})) as consumer:
        for stream_topic, topic in clients.settings.stream_topics.items():
            state_topic = clients.settings.state_topic(topic)
            found = cluster.describe(state_topic)
            if found is None:
                raise ConfigError(f"there is no state topic {state_topic!r}; check group_id and input_topics")
            for number in range(found.partitions):
                state = fetch_state(cluster, consumer, state_topic, number, stop)
                yield stream_topic, topic, number, state
                if stop.is_set():
                    return


def _intact(read: Callable[[], Iterable[_Kept]]) -> list[_Kept]:
    with suppress(StateError):
        return list(read())
    return []


def _clock(state: FetchedState) -> float:
    """A partition that gets no message makes no commit, so its stored clock lacks the time since the last."""
    try:
        position = state.position()
    except StateError:
        return 0.0
    since = max(0.0, time.time() - state.written) if state.written else 0.0
    return position.clock + since if position else 0.0
