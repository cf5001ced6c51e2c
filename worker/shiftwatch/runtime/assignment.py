"""The partitions that the group has given this worker: each is being restored, or is active."""

from collections.abc import Callable, Iterable
from functools import partial

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

from shiftwatch.runtime.partition import Partition, Place
from shiftwatch.runtime.restore.restorer import Restore, Restored, Restorer
from shiftwatch.service.logs import log


class Assignment:
    def __init__(self, consumer: Consumer, restorer: Restorer, *, incremental: bool) -> None:
        self.active: dict[Place, Partition] = {}
        self.restoring: dict[Place, Restore] = {}
        self._lost: dict[Place, Partition] = {}
        """Kept until the next assignment, which after an outage is likely to bring them back."""
        self._consumer, self._restorer = consumer, restorer
        self._assign = consumer.incremental_assign if incremental else consumer.assign

    def subscribe(self, topics: Iterable[str], before_revoke: Callable[[], None]) -> None:
        def on_assign(_consumer: Consumer, partitions: list[TopicPartition]) -> None:
            # The real offsets are only known after the restore. Until then the partitions are paused.
            self._assign([TopicPartition(p.topic, p.partition, OFFSET_BEGINNING) for p in partitions])
            for place in _announce("partitions assigned", partitions):
                self._start(place, self._lost.pop(place, None))
            while self._lost:
                self._lost.popitem()[1].close()

        def on_revoke(_consumer: Consumer, partitions: list[TopicPartition]) -> None:
            before_revoke()
            self.drop(_announce("partitions revoked", partitions))

        def on_lost(_consumer: Consumer, partitions: list[TopicPartition]) -> None:
            for place in _announce("partitions lost", partitions):
                if partition := self._release(place):
                    self._lost[place] = partition

        self._join = partial(self._consumer.subscribe, list(topics), on_assign, on_revoke, on_lost)
        self._join()

    def rejoin(self, stalled: Place) -> None:
        """A partition whose offset has left the log cannot seek until it is assigned again."""
        log.warning("partition has stalled; joining the group again", topic=stalled[0], partition=stalled[1])
        self._consumer.unsubscribe()
        self._join()

    def restore(self, places: list[Place]) -> None:
        """Forget what memory holds of these partitions, and read it from their state."""
        self.drop(places)
        for place in places:
            self._start(place, None)

    def suspend(self) -> None:
        """After a failed commit, stop reading until it is known what became of that."""
        for place in list(self.active):
            self._start(place, self.active.pop(place))

    def postpone(self, places: Iterable[Place]) -> None:
        """Stop reading these partitions for a moment, and then go on from their positions."""
        for place in places:
            self._consumer.pause([TopicPartition(*place)])
            self.restoring[place] = self._restorer.hand_back(self.active.pop(place))

    def drop(self, places: Iterable[Place]) -> None:
        for place in places:
            if partition := self._release(place):
                partition.close()

    def activate_restored(self) -> list[Restored]:
        """Start reading the partitions whose restore has ended."""
        activated = []
        for place in [place for place, restore in self.restoring.items() if restore.result.done()]:
            if (restored := self.restoring[place].result.result()) is None:
                self.restore([place])
                continue
            del self.restoring[place]
            try:
                self._consumer.seek(TopicPartition(*place, restored.partition.position))
            except KafkaException:
                restored.partition.close()
                self.rejoin(place)
                continue
            self._consumer.resume([TopicPartition(*place)])
            self.active[place] = restored.partition
            activated.append(restored)
        return activated

    def why_waiting(self) -> str | None:
        return next((restore.waiting_for for restore in self.restoring.values() if restore.waiting_for), None)

    def lags(self) -> dict[Place, int]:
        """Messages yet to be read, by the end offsets that came with the last fetch."""
        lags = {}
        for place, partition in self.active.items():
            _, end = self._consumer.get_watermark_offsets(TopicPartition(*place), cached=True)
            lags[place] = max(0, end - partition.settled)
            lags |= partition.other_lags()
        return lags

    def _start(self, place: Place, kept: Partition | None) -> None:
        self._consumer.pause([TopicPartition(*place)])
        self.restoring[place] = self._restorer.start(*place, kept)

    def _release(self, place: Place) -> Partition | None:
        """Give up a place, and return what memory holds of it."""
        if restore := self.restoring.pop(place, None):
            restore.cancel.set()
            return restore.kept
        return self.active.pop(place, None)


def _announce(event: str, partitions: list[TopicPartition]) -> list[Place]:
    if partitions:
        log.info(event, partitions=[f"{p.topic}/{p.partition}" for p in partitions])
    return [(p.topic, p.partition) for p in partitions]
