"""The owner of the fleet topic driven by hand, with lists for Kafka's logs and a clock of its own."""

import json
from collections import Counter
from types import SimpleNamespace

from confluent_kafka import Message

from shiftwatch.incidents.digest import AlarmDigest, Move
from shiftwatch.runtime.fleet import closing_timer, records, release_timer
from shiftwatch.runtime.fleet.records import Progress
from shiftwatch.runtime.fleet.state import FleetState
from shiftwatch.runtime.fleet.task import FleetTask
from shiftwatch.runtime.state.position import Position
from shiftwatch.runtime.state.stored import StoredPartition

NOW = 1_800_000_000.0


def change(stream, time, metric="latency_seconds", lasts=86_400, **labels):
    moves = (Move(metric, "up", 1.0, 9.0),)
    return AlarmDigest(
        f"{stream}@{time}", "change", stream, time, labels, onset=time, open_until=time + lasts, moves=moves
    )


def recovery(of, time):
    return AlarmDigest(f"{of.id}/end", "recovery", of.stream, time, of.labels, of.id, "recovered")


class Stage:
    def __init__(self, settings, monkeypatch, sources=2):
        self.settings, self.now = settings, NOW
        self.ends = {("telemetry", number): 0 for number in range(sources)}
        """Of the partitions that hold streams."""
        self.alarms = []
        self.log, self.stored, self.events, self.notices = [], {}, [], Counter()
        clock = SimpleNamespace(monotonic=lambda: self.now, time=lambda: self.now)
        for module in (release_timer, closing_timer):
            monkeypatch.setattr(module, "time", clock)
        self._committed = 0
        self.restore()

    def restore(self):
        stored, state = StoredPartition(), FleetState(self.settings)
        for record in self.stored.items():
            stored.add(*record)
        state.load(stored.streams)
        start = state.position or Position(self._committed, 0.0, "")
        self.task = FleetTask(0, start, self.settings, state, self.ends, lambda _: dict(self.ends))
        self._fetched = self.task.position
        self.task.freeze()

    def append(self, value):
        self.log.append(Message(self.settings.fleet_topic, 0, len(self.log), None, value))

    def send(self, *alarms):
        for record in records.in_records(list(alarms)):
            self.append(records.as_message(record, "", 0).value)

    def report(self, number, time, streams=10, behind=0, **more):
        """`behind` is the messages that it has yet to read."""
        offset = len(self.log) + 1
        self.ends["telemetry", number] = offset + behind
        self.append(
            records.as_message(Progress("telemetry", number, offset, streams, time, **more), "", 0).value
        )

    def work(self, count=100):
        self.now += 0.25
        if not self.task.inbox:
            self.task.inbox += self.log[self._fetched : self._fetched + count]
            self._fetched += len(self.task.inbox)
        self.task.work()

    def commit(self, share=None):
        """Without transactions it may die when a `share` of the state is written."""
        for message in self.task.messages():
            if message.topic == self.settings.fleet_topic:
                self.append(message.value)
            elif message.topic == self.settings.alerts_topic:
                self.alarms.append(json.loads(message.value))
            else:
                self.events.append(json.loads(message.value))
        written = self.task.checkpoint()
        for key, value in written if share is None else written[: int(share * len(written))]:
            self.stored.pop(key, None)
            self.stored |= {} if value is None else {key: value}
        self.notices += self.task.state.notices
        self.task.state.notices.clear()
        self.task.mark_committed()
        self._committed = self.task.position if share is None else self._committed
        return written

    def run(self, seconds):
        """Returns the events of that time."""
        count, end = len(self.events), self.now + seconds
        while self.now < end:
            self.work()
            if self.task.has_news:
                self.commit()
        return self.events[count:]
