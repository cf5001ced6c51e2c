"""A brief excursion is a warning at once, if the stream has no habit of them."""

import numpy as np
import pytest

from shiftwatch import Monitor, MonitorConfig
from tests.support import released
from tests.support.hosts import Host
from tests.support.watching import LASTING, blamed

ALL = MonitorConfig().signals

GOING_ON = """
import numpy as np
from shiftwatch import Monitor
snapshot, rows, times, names = given
monitor = Monitor.from_snapshot(snapshot)
result = [(alarm.kind, alarm.resolves) for alarm in monitor.update(rows, times, names)]
"""


def slow(random, rows, factor=4, days=3):
    host = Host(random, days=days)
    host["latency"][(start := host.at(days - 1)) : start + rows] *= factor
    return host, start


def spikes(alarms):
    return [alarm for alarm in alarms if (alarm.kind, alarm.nature) == ("change", "spike")]


def test_one_row_is_a_warning_at_once_and_then_a_recovery(random):
    host, start = slow(random, 1)
    spike, recovery = host.watch(start, signals=ALL, arl=1e5)
    assert (spike.nature, spike.severity, spike.index, spike.change_index) == (
        "spike",
        "warning",
        start,
        start,
    )
    assert blamed(spike) == {"latency"}
    assert (recovery.nature, recovery.resolves, recovery.ending) == ("spike", spike.id, "recovered")


def test_if_it_lasts_it_is_the_same_change(random):
    host, start = slow(random, 100)
    spike, change, *recoveries = host.watch(start, signals=ALL, arl=1e5)
    assert (change.severity, change.worsens, change.follows_spike) == ("critical", spike.id, True)
    assert {recovery.resolves for recovery in recoveries} == {spike.id, change.id}
    assert min(recovery.index for recovery in recoveries) > start + 100


def test_the_other_alarms_are_the_same_without_them(random):
    host, start = slow(random, 100)
    host["requests"][start + 400 : start + 460] *= 0.1
    host["cpu"][start + 800] *= 9

    def lasting(signals):
        alarms = host.watch(signals=signals)
        own = {alarm.id for alarm in spikes(alarms)}
        return [(a.id, a.severity, a.summary) for a in alarms if not own & {a.id, a.resolves}], len(own)

    (with_them, count), without = lasting(ALL), lasting(LASTING)
    assert (with_them, 0) == without
    assert (len(with_them), count >= 3) == (4, True)


def test_frequent_ones_are_a_habit_but_one_far_larger_is_not(random):
    host = Host(random)
    host["latency"][random.choice(host.size, 100)] *= random.uniform(3, 5, 100)
    host["latency"][(start := host.at(2, 20))] = 80 * 200
    assert [spike.index for spike in spikes(host.watch(host.at(1), signals=ALL))] == [start]


def test_a_nightly_one_is_quiet_from_its_third_night_but_not_at_noon(random):
    host = Host(random, days=7)
    nights, noon = [host.at(day, 3) for day in range(1, 7)], host.at(6, 12)
    host["latency"][[*nights, noon]] *= 4
    assert [spike.index for spike in spikes(host.watch(signals=ALL, arl=1e5))] == [*nights[:2], noon]


@pytest.mark.parametrize("absurd", [1e15, -1e15, 1e300])
def test_an_absurd_value_hides_no_later_spike(random, absurd):
    host, start = slow(random, 1)
    host["latency"][start - 500] = absurd
    assert [spike.index for spike in spikes(host.watch(signals=ALL, arl=1e5))] == [start - 500, start]


def test_its_rarity_is_the_strictest_budget_that_raises_it(random):
    host, start = slow(random, 1, factor=2)
    [spike] = spikes(host.watch(start, signals=ALL))
    raised = [bool(spikes(host.watch(start, signals=ALL, arl=spike.rarity * share))) for share in (0.8, 1.25)]
    assert raised == [True, False]


def test_a_larger_change_is_rarer():
    def rarity(factor):
        host, start = slow(np.random.default_rng(0), 100, factor)
        return host.watch(start)[0].rarity

    assert 7000 <= rarity(1.6) < rarity(3)


@pytest.mark.parametrize("packed", [False, True])
def test_one_that_is_open_outlives_a_restart(random, packed):
    host, start = slow(random, 100)
    rows, names, cut = host.rows(), list(host), start + 2
    monitor = Monitor()
    alarms = monitor.update(rows[:cut], host.times[:cut], names)
    restored = Monitor.from_snapshot(monitor.snapshot(packed=packed))
    alarms += restored.update(rows[cut:], host.times[cut:], names)
    assert alarms == Monitor().update(rows, host.times, names)


@pytest.mark.parametrize("age", [2, 50])
def test_the_second_release_goes_on_from_a_state_with_a_spike(random, age):
    host, start = slow(random, 100)
    rows, names, cut = host.rows(), list(host), start + age
    monitor = Monitor(MonitorConfig(arl=1e5))
    told = [alarm for alarm in monitor.update(rows[:cut], host.times[:cut], names) if alarm.index >= start]
    later = released.run(released.SECOND, GOING_ON, (monitor.snapshot(), rows[cut:], host.times[cut:], names))
    assert told[0].nature == "spike"
    assert [kind for kind, _ in later] == (["change", "recovery"] if age == 2 else ["recovery"] * 2)
    assert age == 2 or {id for _, id in later} == {alarm.id for alarm in told}
