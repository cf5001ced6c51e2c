"""The faults that are no step in a mean. Every one of them keeps the same promises."""

import numpy as np
import pytest

from shiftwatch import Monitor, MonitorConfig
from tests.support.hosts import Host
from tests.support.watching import LASTING, blamed

ROWS = 900


def leak(host, fault):
    host["memory"][fault] *= 1 + np.linspace(0, 0.14, ROWS)


def timeouts(host, fault):
    host["latency"][fault & (host.row % 5 == 0)] = 5000


def freeze(host, fault):
    host["cpu"][fault] = host["cpu"][fault][0]


def vanish(host, fault):
    host["latency"][fault] = np.nan


FAULTS = {
    "drift": (leak, "memory", "rose from"),
    "spread": (timeouts, "latency", "swings far more than usual"),
    "stuck": (freeze, "cpu", "is stuck at"),
    "absent": (vanish, "latency", "has no value"),
}


@pytest.fixture(params=FAULTS)
def case(request, random):
    host = Host(random, days=4.5)
    plant, name, words = FAULTS[request.param]
    plant(host, host.during(start := host.at(3), ROWS))
    return host, start, request.param, name, words


def test_it_is_one_alarm_that_says_what_it_is_and_one_recovery(case):
    host, start, nature, name, words = case
    change, recovery = (alarm for alarm in host.watch(start) if blamed(alarm) == {name})
    assert (change.nature, recovery.resolves) == (nature, change.id)
    assert change.index < start + (ROWS if nature == "drift" else 60)
    assert start + ROWS < recovery.index < start + ROWS + 80
    assert f"{name} {words}" in change.summary


def test_it_can_be_switched_off(case):
    host, start, nature, *_ = case
    others = set(MonitorConfig().signals) - {nature}
    assert nature not in [alarm.nature for alarm in host.watch(start, signals=others)]


def test_a_frozen_exporter_is_one_alarm(random):
    host = Host(random)
    start = host.at(2)
    for values in host.values():
        values[start:] = values[start]
    [alarm] = host.watch(start)
    assert (alarm.nature, len(alarm.metrics) > 3) == ("stuck", True)


def test_a_metric_that_rests_or_was_there_only_briefly_is_no_fault(random):
    host = Host(random)
    host["workers"] = np.repeat(random.integers(8, 12, host.size // 120), 120).astype(float)
    host["job"] = np.where(host.during(500, 600), host.wobble(0.1), np.nan)
    assert [alarm for alarm in host.watch() if alarm.nature in ("stuck", "absent")] == []


@pytest.mark.parametrize("overlap", [-10, 0, 20])
def test_a_rollout_is_no_fault_and_the_new_pods_are_soon_watched(random, overlap):
    host = Host(random)
    start, monitor, alarms = host.at(2), Monitor(MonitorConfig(signals=LASTING)), []
    latency = host["latency"] * np.where(host.during(start + 130), 3, 1)
    old, new = "latency{pod=web-7d9f-abcde}", "latency{pod=web-55c1-qwert}"
    for rows in np.split(host.row[: start + 200], sorted([start, start + overlap])):
        pods = [name for name, there in ((old, rows < start + overlap), (new, rows >= start)) if there.any()]
        values = np.column_stack([host["cpu"][rows], *(latency[rows] for _ in pods)])
        alarms += monitor.update(values, host.times[rows], ["cpu", *pods])
    [alarm] = [alarm for alarm in alarms if alarm.index >= start]
    assert (alarm.change_index, blamed(alarm)) == (start + 130, {new})


def test_a_newcomer_of_another_name_excuses_no_loss(random):
    host = Host(random)
    start = host.at(2)
    host["db_up"], host["cache_up"] = (
        np.where(host.row < start, 1, np.nan),
        np.where(host.row > start - 99, 1, np.nan),
    )
    assert [blamed(alarm) for alarm in host.watch(start) if alarm.nature == "absent"] == [{"db_up"}]
