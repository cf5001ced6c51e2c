"""The benchmarks at a toy size. Only what they count is checked, never what they time."""

import json
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from benchmarks import report, workload
from benchmarks.__main__ import run
from benchmarks.kafka import fleets, seed
from benchmarks.kafka.contests import check_same_alarms
from benchmarks.kafka.rig import Rig
from benchmarks.peers.quix.rules import Rules, learn
from benchmarks.results import BenchmarkError, Figure, Row, Target
from benchmarks.sizes import Size
from shiftwatch import Monitor, MonitorConfig
from shiftwatch.detection.variance import sum_variance
from shiftwatch.settings import Settings
from tests.support.offline import open_partition

TOY = Size(
    rounds=1, rows=500, messages=80, age=300, wide=50, narrow=8, streams=4, many_streams=10, live_seconds=1
)


def test_results_reach_the_table_and_the_json():
    with Rig() as rig:
        results, failures = run(["paper"], TOY, rig)
    assert failures == {}
    [batched, _] = json.loads(report.to_json(results, failures, "", TOY))["benchmarks"]["paper"]
    assert len(batched["ratios"]) == len(batched["measured"]["wall"]) == TOY.short_rounds
    console = Console(width=200, record=True)
    console.print(report.table(results))
    assert batched["work"] in console.export_text()


def test_a_worker_takes_up_a_seeded_fleet(broker):
    with Rig(servers=broker.bootstrap_servers) as rig, rig.scenario("fleet"):
        rows = list(fleets.wide(TOY, rig, mode="paper"))
    [state] = [row for row in rows if row.measured.unit == "bytes"]
    assert state.ratios[0] > 1


def test_seeded_streams_end_at_offsets_of_their_own_as_real_ones_do():
    fleet, marks = workload.Fleet(6, 3), np.arange(6)
    log = [record for n in range(6) for record in seed._snapshot(Monitor(), fleet.names[n], n)]
    log += seed._journal(fleet, marks, lengths=marks, turn=6)
    streams = open_partition(Settings(), log).streams.values()
    assert [stream.monitor.rows for stream in streams] == marks.tolist()
    assert len({stream.offset for stream in streams}) == 6


def test_the_verdict_follows_the_median_ratio():
    row = Row("", Figure([1, 1, 9], "µs"), Figure([4, 3, 9], "µs"), Target("≥", 3), speed_up=True)
    assert row.met is True
    assert replace(row, speed_up=False).met is False
    assert replace(row, against=None, target=Target("<", 1)).met is False


def test_the_quix_peer_computes_our_statistics():
    rows = np.random.default_rng(0).normal(50, 1, (90, 30)).astype(np.float32)
    monitor = Monitor(MonitorConfig(mode="paper", window=20, training=40))
    monitor.update(rows)
    rules = Rules(learn(rows[:40]), 20, sum_variance(20))
    *_, last = (rules.add(index, row) for index, row in enumerate(rows))
    assert last == pytest.approx((monitor.statistics["max"], monitor.statistics["sum"]), rel=1e-3)


@pytest.mark.parametrize("theirs", [[], [("a", 7, ("sum",))], [("a", 7, ("max",))] * 2])
def test_a_peer_with_other_alarms_fails_the_benchmark(theirs):
    with pytest.raises(BenchmarkError, match="Quix lacks"):
        check_same_alarms([("a", 7, ("max",))], theirs, "Quix")
