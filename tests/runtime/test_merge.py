"""The merge of an agent's partitions while a leader is away, with a consumer and a clock driven by hand."""

import json
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, Message

from shiftwatch.runtime.agents import merge

SILENT, DOWN, MOVED = {"frozen": True}, {"state": "DOWN"}, {"leader": 0}


class Rig:
    """Partition 0 is on broker 0, which is always well. Partition 1 starts on broker 1."""

    def __init__(self, monkeypatch):
        self.now = self._answered = 0.0
        self.merged, self._offsets = [], [0, 0]
        self._waiting = []
        for number in (0, 1):
            self._reach_end(number)
        monkeypatch.setattr(merge, "time", SimpleNamespace(monotonic=lambda: self.now, time=lambda: self.now))
        self._merge = merge.Merge(self, "in", [0, 0])

    def consumer(self, stats_cb, **_):
        self._report = stats_cb
        return self

    def assign(self, _):
        pass

    def consume(self, *_):
        messages, self._waiting = self._waiting, []
        return messages

    def send(self, number, second):
        stamp = (1, 1000 * second)
        self._waiting.append(Message("in", number, self._offsets[number], None, b"m v=1", timestamp=stamp))
        self._offsets[number] += 1
        self._reach_end(number)

    def _reach_end(self, number):
        end = KafkaError(KafkaError._PARTITION_EOF)
        self._waiting.append(Message("in", number, self._offsets[number], error=end))

    def wait(self, seconds, *, leader=1, state="UP", frozen=False):
        for _ in range(2 * seconds):
            self.now += 0.5
            self._answered = self._answered if frozen or state != "UP" else self.now
            brokers = {
                "a": {"nodeid": 0, "state": "UP", "rxidle": 0},
                "b": {"nodeid": 1, "state": state, "rxidle": int(1e6 * (self.now - self._answered))},
            }
            partitions = {"0": {"broker": 0}, "1": {"broker": leader}, "-1": {"broker": -1}}
            self._report(json.dumps({"brokers": brokers, "topics": {"in": {"partitions": partitions}}}))
            self._merge.fetch()
            self.merged += [one.timestamp // 1000 for some in iter(self._merge.next, []) for one in some]


@pytest.fixture
def rig(monkeypatch):
    rig = Rig(monkeypatch)
    rig.wait(5)
    return rig


def test_an_idle_partition_with_a_leader_holds_nothing_up(rig):
    rig.send(0, 5)
    rig.wait(2)
    assert rig.merged == [5]


@pytest.mark.parametrize("outage", [SILENT, DOWN, {"leader": -1}], ids=["frozen", "dead", "none"])
@pytest.mark.parametrize("afterwards", [{}, MOVED], ids=["back", "moved"])
def test_what_producers_kept_back_during_an_outage_is_merged_in_order(rig, outage, afterwards):
    rig.wait(1, **outage)
    rig.send(0, 6)
    rig.wait(40, **outage)
    rig.wait(3, **afterwards)
    rig.send(1, 5)
    rig.wait(5, **afterwards)
    assert rig.merged == [5, 6]


def test_a_partition_that_stays_away_holds_the_others_up_for_two_minutes(rig):
    rig.send(0, 5)
    rig.wait(119, **DOWN)
    assert rig.merged == []
    rig.wait(2, **DOWN)
    assert rig.merged == [5]


def test_a_flood_with_one_record_time_is_taken_evenly_from_its_partitions(rig, monkeypatch):
    monkeypatch.setattr(merge, "_TIE_BYTES", 6000)
    for number in [0] * 100 + [1] * 100:
        rig.send(number, 5)
    rig._merge.fetch()
    assert [message.partition for message in rig._merge.next()] == [0] * 10 + [1] * 10
