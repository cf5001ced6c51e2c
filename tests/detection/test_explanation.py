"""What `Monitor.explain` says is what the monitor then does."""

import copy
import json

import numpy as np
import pytest

from shiftwatch import Monitor, MonitorConfig
from shiftwatch.detection.rehearsal import HELD_ROWS
from tests.support.hosts import Host
from tests.support.watching import LASTING, blamed

NOW = 3000


def watching(host, rows=NOW, **settings):
    monitor = Monitor(MonitorConfig(signals=LASTING, **settings))
    monitor.update(host.rows()[:rows], host.times[:rows], list(host))
    return monitor


def alarms_on(monitor, host, name, moves):
    rows = host.rows()[NOW : NOW + 60]
    rows[:, list(host).index(name)] += moves
    alarms = copy.deepcopy(monitor).update(rows, host.times[NOW : NOW + 60], list(host))
    return any(alarm.kind == "change" and name in blamed(alarm, 3) for alarm in alarms)


def test_a_move_just_over_the_figure_alarms_and_one_well_under_it_does_not():
    """The rows to come have noise and wandering of their own, so the first holds nine times in ten."""
    over, under = [], []
    for seed in range(3):
        host = Host(np.random.default_rng(seed))
        host["bytes_total"] = host.pop("bytes").cumsum()
        monitor = watching(host)
        for reading in monitor.explain(["requests", "latency", "memory", "bytes_total"]).metrics:
            a_row = 60 * np.arange(1, 61) if reading.rate == "second" else 1
            for move in (reading.rise * a_row, -reading.fall * a_row):
                over.append(alarms_on(monitor, host, reading.name, 1.2 * move))
                under.append(alarms_on(monitor, host, reading.name, 0.4 * move))
    assert (np.mean(over) > 0.9, any(under)) == (True, False)


def test_the_same_holds_in_paper_mode():
    rows = np.random.default_rng(0).normal(50, 1, (400 + HELD_ROWS, 200))
    monitor = Monitor(MonitorConfig(mode="paper"))
    monitor.update(rows[:400])
    [reading] = monitor.explain(["7"]).metrics
    moved = [
        copy.deepcopy(monitor).update(rows[400:] + k * reading.rise * (np.arange(200) == 7))
        for k in (1.25, 0.4)
    ]
    assert [len(alarms) for alarms in moved] == [1, 0]


def test_it_says_how_each_metric_is_read():
    host = Host(np.random.default_rng(0), days=9, cadence=300)
    host.serve(host.office())
    host["sent_total"], host["debug"] = 3000.0 * host.row, host["latency"]
    host["latency"] = np.where(host.day < 8, host["latency"], np.nan)
    monitor = watching(host, host.at(8, 12), exclude=["debug"])
    requests, sent, debug, latency = monitor.explain(["requests", "sent_total", "debug", "latency"]).metrics
    assert requests.expected["low"] < requests.level < requests.expected["high"]
    assert (sent.read_as, sent.rate, sent.level, sent.expected) == ("counter", "second", 10, None)
    assert debug.read_as == "ignored"
    assert (latency.level, latency.rise, latency.nearest_nature) == (None, None, "absent")


def test_settings_count_in_what_would_alarm():
    [reading] = watching(Host(np.random.default_rng(0)), direction="up").explain(["latency"]).metrics
    assert (reading.rise > 0, reading.fall) == (True, None)


def test_it_gives_the_open_change_and_the_nearest_other_metrics_and_changes_nothing():
    host = Host(np.random.default_rng(0))
    host["latency"][NOW - 100 :] *= 5
    monitor = watching(host, NOW - 200)
    [alarm] = monitor.update(host.rows()[NOW - 200 : NOW], host.times[NOW - 200 : NOW], list(host))
    before = copy.deepcopy(monitor.snapshot())
    explanation = monitor.explain(nearest=2)
    [change] = explanation.open_changes
    assert (change.ids, change.change_index, change.open_until) == ([alarm.id], NOW - 100, alarm.open_until)
    assert change.metrics[0]["after"] == pytest.approx(400, rel=0.1)
    first, second = explanation.metrics
    assert monitor.explain(["latency"]).metrics[0].nearness > 1 > first.nearness >= second.nearness > 0
    assert json.loads(json.dumps(explanation.as_json(), allow_nan=False))["open_changes"][0]["ids"] == [
        alarm.id
    ]
    np.testing.assert_equal(monitor.snapshot(), before)


@pytest.mark.parametrize("mode", ["adaptive", "paper"])
@pytest.mark.parametrize("rows", [0, 1, 50])
def test_a_stream_in_training_has_no_figures_yet(mode, rows):
    explanation = watching(Host(np.random.default_rng(0)), rows, mode=mode).explain()
    assert (explanation.phase, len(explanation.metrics)) == ("training", 5 * bool(rows))
    assert not [reading for reading in explanation.metrics if reading.rise or reading.nearness]


def test_an_accepted_change_ends_its_alarm_and_is_the_new_normal():
    host = Host(np.random.default_rng(0))
    host["latency"][NOW - 100 :] *= 5
    host["latency"][NOW + 1000 :] = 0
    monitor = watching(host)
    [change], [ending] = monitor.open_changes, monitor.accept()
    assert ([ending.resolves], ending.ending, monitor.open_changes) == (change.ids, "accepted", [])
    later = monitor.update(host.rows()[NOW:], host.times[NOW:], list(host))
    assert [(alarm.kind, alarm.change_index) for alarm in later if "latency" in blamed(alarm)] == [
        ("change", NOW + 1000)
    ]


@pytest.mark.parametrize(
    ("mode", "width", "moved", "shift", "shared"),
    [
        ("adaptive", 10, 1, 1.7, 0),
        ("adaptive", 100, 100, 0.3, 0),
        ("adaptive", 40, 40, 1.2, 0.4),
        ("paper", 100, 100, 0.3, 0),
    ],
)
def test_the_interval_for_the_start_covers_it_95_times_in_100(mode, width, moved, shift, shared):
    random, trained, covered = np.random.default_rng(0), [], []

    def noise(rows):
        own, common = random.normal(size=(rows, width)), random.normal(size=(rows, 1))
        return own * np.sqrt(1 - shared) + common * np.sqrt(shared)

    for _ in range(4):
        trained.append(Monitor(MonitorConfig(mode=mode)))
        trained[-1].update(noise(400))
    for monitor in trained * 50:
        rows = noise(110)
        rows[60:, :moved] += shift
        found = [alarm.change_interval for alarm in copy.deepcopy(monitor).update(rows) if alarm.index >= 460]
        covered += [one["earliest_index"] <= 460 <= one["latest_index"] for one in found[:1] if one]
    assert len(covered) > 100
    assert 0.9 <= np.mean(covered) <= 0.99


def test_a_stream_with_no_metric_to_watch_has_nothing_to_explain():
    assert watching(Host(np.random.default_rng(0)), 300, include=["nothing"]).explain().metrics == []
