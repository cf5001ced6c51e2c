"""The owner of a repartition topic's first partition also fills that topic from its input."""

import time
from collections import defaultdict
from collections.abc import Iterator

from confluent_kafka import TopicPartition

from shiftwatch.formats.agents.config import LATEST_NAMING, RENAMED_FORMATS
from shiftwatch.formats.agents.points import Unavailable
from shiftwatch.kafka.clients import Clients
from shiftwatch.runtime.agents.arrivals import Arrival, open_reader, pack, partition_of
from shiftwatch.runtime.agents.merge import Merge
from shiftwatch.runtime.agents.partition import RoutedPartition
from shiftwatch.runtime.capacity import Capacity
from shiftwatch.runtime.outbox import Outbox, Outgoing
from shiftwatch.runtime.partition import Place
from shiftwatch.runtime.state.position import Position, Routing
from shiftwatch.service.logs import log

RETRY_SECONDS = 2.0
_SECONDS_AT_A_TIME = 0.1


class RoutingPartition(RoutedPartition):
    """The input's offsets and what was routed from them are part of this partition's commits."""

    def __init__(self, topic: str, start: Position, partitions: int, clients: Clients, capacity: Capacity):
        super().__init__(topic, 0, start, clients.settings, capacity)
        assert start.routing is not None
        self._input_id, self._routed = start.routing.topic_id, start.routing.next_offsets
        self._partitions, self._clients = partitions, clients
        self._naming = self._choose_naming(start.routing.naming)
        self._reader = open_reader(self._settings, self.input, self._naming)
        self._merge: Merge | None = None
        self._parcels: defaultdict[bytes, list[Arrival]] = defaultdict(list)
        self._retry_at = 0.0

    def end_batch(self) -> bool:
        # Not before now: a restore that is cancelled would leave its consumer open.
        self._merge = merge = self._merge or Merge(self._clients, self.input, self._routed, self._reader)
        busy = merge.fetch()
        if time.monotonic() >= self._retry_at:
            try:
                busy |= self._route(merge)
            except Unavailable as error:
                log.warning("input is waiting", topic=self.input, error=error)
                self._retry_at = time.monotonic() + RETRY_SECONDS
        positions = merge.positions
        self.must_commit |= positions != self._routed
        self._routed, self.must_restore = positions, merge.outdated
        return busy

    def messages(self) -> Iterator[Outgoing]:
        yield from super().messages()
        for key, arrivals in self._parcels.items():
            for value in pack(self._input_id, arrivals):
                yield Outgoing(self.topic, key, value, [], partition_of(key, self._partitions))

    def offsets(self) -> list[TopicPartition]:
        return super().offsets() + [TopicPartition(self.input, *place) for place in enumerate(self._routed)]

    def mark_committed(self) -> Outbox:
        self._parcels.clear()
        return super().mark_committed()

    def other_lags(self) -> dict[Place, int]:
        return {(self.input, n): lag for n, lag in enumerate(self._merge.lags())} if self._merge else {}

    def close(self) -> None:
        if self._merge:
            self._merge.close()

    def _choose_naming(self, stored: int) -> int:
        """Unless told otherwise, a topic keeps the rules that its streams were named by."""
        config = self._settings.for_topic(self.input)
        if not config.naming and stored < LATEST_NAMING and config.input_format in RENAMED_FORMATS:
            log.info("streams keep their names; see the setting naming", topic=self.input, naming=stored)
        return config.naming or stored

    def _stored_position(self) -> Position:
        return Position(
            self.position, self.clock, self._topic_id, Routing(self._input_id, self._routed, self._naming)
        )

    def _route(self, merge: Merge) -> bool:
        """Returns whether it stopped only to let the worker go on."""
        deadline = time.monotonic() + _SECONDS_AT_A_TIME
        while (read := merge.next()) is not None:
            for key, arrival in read.arrivals:
                self._parcels[key].append(arrival)
            if read.fault:
                self.outbox.reject(read.message, read.fault)
            self.unsaved_bytes += len(read.message)
            if time.monotonic() > deadline:
                return True
        return False
