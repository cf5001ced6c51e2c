"""Services in the worker: partitions hand over sums, and the owner waits for them all."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from shiftwatch.formats.alarms import encode_alarm
from shiftwatch.rollup.service import Service
from shiftwatch.runtime.census import Census
from shiftwatch.runtime.fleet import pending, reporter, sums
from shiftwatch.runtime.fleet.metrics import IncidentMetrics
from shiftwatch.runtime.fleet.writer import FleetWriter
from shiftwatch.runtime.state.records import PART_BYTES
from shiftwatch.service.health import Health
from tests.support.incidents import essence
from tests.support.offline import open_partition, process, records_of
from tests.support.pods import AT, DETECTION, LATENCY, MINUTE, REQUESTS, Pods
from tests.support.stage import NOW

LIVE, HISTORY = int(NOW) // 60 * MINUTE, (int(NOW) // 60 - 50_000) * MINUTE


class Cluster:
    """Two partitions that share the pods, and the owner of the services."""

    def __init__(self, stage, monkeypatch):
        clock = SimpleNamespace(
            monotonic=lambda: stage.now, time=lambda: stage.now, time_ns=lambda: int(stage.now * 1e9)
        )
        for module in (sums, reporter):
            monkeypatch.setattr(module, "time", clock)
        self.stage, self.logs, self.inputs, self.stalled = stage, [[], []], [[], []], set()
        self.writer = FleetWriter(
            stage.settings, IncidentMetrics(CollectorRegistry(), enabled=True), Health()
        )
        self.writer.partitions, self.partitions = 1, [None, None]
        self.restore()

    def restore(self):
        for number, log in enumerate(self.logs):
            self.partitions[number] = open_partition(self.stage.settings, log)
            self.partitions[number].number = number
        self.stage.restore()

    def send(self, messages):
        for message in messages:
            own = self.inputs[number := int(message.key.rpartition("-")[2]) % 2]
            own += records_of([message], len(own))
            self.stage.ends["telemetry", number] = len(own)

    def run(self, seconds, turn=10):
        for _ in range(seconds // turn):
            for partition in self.partitions:
                if partition.number not in self.stalled:
                    self._commit(partition)
            self.stage.run(turn)

    def live(self, fleet, start, stop):
        for row in range(start, stop):
            self.send(fleet.messages(row, row + 1))
            self.run(60, 30)

    def _commit(self, partition):
        for message in self.inputs[partition.number][partition.position :]:
            partition.take(message, message.offset())
        partition.end_batch()
        self.writer.fill(partition)
        self.logs[partition.number] += partition.checkpoint()
        for message in partition.mark_committed().fleet:
            self.stage.append(message.value)

    def assert_like_replay(self, fleet):
        outcome = fleet.play(self.stage.settings)
        own = [
            alarm
            for alarm in outcome.alarms
            if alarm.stream.startswith("service:") or alarm.nature == "outlier"
        ]
        assert self.stage.alarms == [json.loads(encode_alarm(alarm)) for alarm in own]
        assert essence(self.stage.events) == essence(outcome.events)
        assert +self.stage.notices == {}


@pytest.fixture
def cluster(make_stage, monkeypatch):
    return Cluster(make_stage(**DETECTION), monkeypatch)


def slow_release(start, rows=AT + 20):
    fleet = Pods(rows=rows, start=start)
    for pod in fleet.releases("web", 4, 50):
        pod.x[:, LATENCY] *= 5 if pod.born >= AT else 1
        pod.x[pod.born :, REQUESTS] = 60 * pod.x[pod.born :, REQUESTS].cumsum()
        pod.names = ("requests_total", *pod.names[1:])
    return fleet


def test_live_rows_give_a_replays_alarms_though_everything_is_restored_again_and_again(cluster):
    fleet = slow_release(LIVE)
    for row in range(fleet.rows):
        cluster.send(fleet.messages(row, row + 1))
        cluster.run(10)
        if row % 7 == 0:
            assert all(partition.sums for partition in cluster.partitions)
            cluster.restore()
        cluster.run(50, 25)
    cluster.run(180)
    assert [alarm["severity"] for alarm in cluster.stage.alarms] == ["critical"]
    cluster.assert_like_replay(fleet)


def test_history_that_comes_one_stream_after_another_gives_a_replays_alarms(cluster):
    fleet = slow_release(HISTORY)
    for pod in sorted(fleet.pods, key=lambda pod: int(pod.name[4:]) % 4):
        cluster.send(message for message in fleet.messages() if message.key == pod.name)
        cluster.run(1, 1)
    cluster.run(60)
    assert cluster.stage.alarms
    cluster.assert_like_replay(fleet)


@pytest.mark.parametrize("minutes", [8, 30])
def test_a_partition_that_lags_is_neither_lost_traffic_nor_silence(cluster, minutes):
    fleet = Pods(rows=150, start=LIVE)
    fleet.add("web", 3), fleet.add("cart", 1)  # All of the second is on the partition that lags.
    cluster.live(fleet, 0, 100)
    cluster.stalled = {1}
    cluster.live(fleet, 100, 100 + minutes)
    assert cluster.stage.task.closing_timer.held_seconds > 400
    cluster.stalled = set()
    cluster.live(fleet, 100 + minutes, 150)
    assert cluster.stage.alarms == cluster.stage.events == []
    assert set(+cluster.stage.notices) == ({"incomplete_ticks", "late_rows"} if minutes > 10 else set())
    assert cluster.stage.task.state.rollup.services.by_name["web"].now.tick >= LIVE // 10**9 + 147 * 60


def test_when_too_much_waits_for_a_partition_it_goes_on_without_totals(cluster, monkeypatch):
    monkeypatch.setattr(pending, "MOST_BYTES", 5000)
    cluster.stalled = {1}
    cluster.send(slow_release(HISTORY).messages())
    cluster.run(20)
    state = cluster.stage.task.state.rollup
    assert not state.pending.by_service
    assert state.services.by_name["web"].state.totals.recent == []


def test_a_pod_that_is_gone_is_not_silent_and_is_dropped_but_a_host_is_kept(cluster):
    fleet = Pods(rows=1500, start=HISTORY)
    fleet.add("web", 1)
    fleet.add("web", 1, born=1300, gone=1400)[0].x[1380:, LATENCY] *= 9
    fleet.add("web", 1, gone=1450)
    partition, present = cluster.partitions[0], int(fleet.pods[0].times[-1])
    process(partition, records_of(fleet.messages()))
    partition.clock += 601

    def silent():
        census = Census(cluster.stage.settings, present)
        for key, stream in partition.streams.items():
            census.count(partition, key, stream)
        return sorted(key for _, key in census._silences)

    assert silent() == [b"web-0", b"web-2"]  # The first is the newest, so all input may have stopped.
    partition.retire_pods(present)
    assert len(partition.streams) == 3
    partition.clock += 301
    partition.retire_pods(present)
    assert list(partition.streams) == [b"web-0", b"web-2"]
    assert {(alarm.stream, alarm.ending) for alarm in partition.outbox.alarms} == {("web-1", "expired")}


def test_a_services_state_goes_when_services_are_switched_off(cluster):
    cluster.send(slow_release(HISTORY).messages())
    cluster.run(60)
    stage = cluster.stage
    stage.settings = stage.settings.model_copy(update={"watch_services": False})
    stage.restore()
    stage.run(30)
    assert [stage.alarms[-1]["ending"], stage.events[-1]["ending"]] == ["dropped", "dropped"]
    assert not [key for key in stage.stored if b"/service/" in key or b"/monitor/" in key]


def test_a_service_whose_rows_come_in_batches_is_not_silent_in_between(cluster):
    fleet, slow = Pods(rows=135, start=LIVE), Pods(rows=135, start=LIVE)
    fleet.add("web", 2)
    slow.add("cloud", 2)
    for row in range(0, fleet.rows, 15):
        cluster.live(fleet, row, row + 15)
        cluster.send(slow.messages(row, row + 15))
    assert not any(event["page"] for event in cluster.stage.events)
    assert len([alarm for alarm in cluster.stage.alarms if alarm["kind"] == "change"]) <= 3


def test_a_service_that_is_hours_behind_on_a_busy_partition_holds_up_no_other(cluster):
    fleet, late = Pods(rows=30, start=LIVE), Pods(rows=400, start=LIVE - 120 * MINUTE)
    fleet.add("web", 1)
    late.pods = late.add("late", 2)[1:]
    late.pods[0].times = late.start + MINUTE // 12 * np.arange(late.rows)
    for row in range(12 * fleet.rows):
        cluster.send(fleet.messages(row // 12, row // 12 + 1) if row % 12 == 0 else ())
        cluster.send(late.messages(row, row + 1))
        cluster.stage.ends["telemetry", 1] += 1  # One more is always on its way.
        cluster.run(5, 5)
    assert cluster.stage.task.state.rollup.services.by_name["web"].now.tick >= LIVE // 10**9 + 27 * 60


@pytest.mark.parametrize(("members", "tag"), [(600, ""), (60, "{{device={}}}")], ids=["many", "unlike"])
def test_every_record_fits_kafka_however_wide_the_members(cluster, members, tag):
    fleet = Pods(rows=2, start=LIVE)
    for pod in fleet.add("web", 2 * members):
        names = (f"gauge{n}" + tag.format(fleet.random.bytes(30).hex()) for n in range(500))
        pod.x, pod.names = fleet.random.normal(size=(2, 500)), tuple(names)
    cluster.stalled = {1}
    cluster.send(message for message in fleet.messages() if int(message.key[4:]) % 2 == 0)
    cluster.run(1, 1)
    values = [message.value() for message in cluster.stage.log] + [dict(cluster.logs[0])[b"position"]]
    assert max(map(len, values)) < PART_BYTES
    waiting = cluster.stage.task.state.rollup.pending.by_service["web"].partials
    assert sum(one.members for one in (*waiting, *cluster.partitions[0].sums)) == 2 * members


def test_a_fault_in_one_service_costs_no_other_its_alarm(cluster, monkeypatch):
    def take(self, *arguments, real=Service.take, **more):
        is_due = self.name == "z" and self.now.tick > HISTORY // 10**9 + AT * 60
        return 1 / 0 if is_due else real(self, *arguments, **more)

    monkeypatch.setattr(Service, "take", take)
    fleet = slow_release(HISTORY)
    fleet.add("z", 2)
    cluster.send(fleet.messages())
    cluster.run(60)
    assert [alarm["stream"] for alarm in cluster.stage.alarms] == ["service:web"]
    assert cluster.stage.notices["service_failed"]
