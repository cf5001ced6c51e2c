"""What comes at its usual time is quiet. The same at another time is not, nor its failing to come."""

import numpy as np
import pytest

from shiftwatch import Monitor, MonitorConfig
from tests.support.hosts import TRAFFIC, Host
from tests.support.watching import blamed


def jobs(host, days, hour=lambda day: 2, late=0.2):
    """Forty-five minutes each, starting up to so many hours late."""
    starts = [host.at(day, hour(day) + host.random.uniform(0, late)) for day in days]
    return np.any([host.during(start, host.per_day // 32) for start in starts], axis=0)


def changes(alarms, *names):
    return [alarm for alarm in alarms if alarm.kind == "change" and blamed(alarm, 3) & set(names)]


@pytest.mark.parametrize("cadence", [10, 60, 300])
@pytest.mark.parametrize("summer_time", [0, 1])
def test_a_nightly_job_is_quiet_from_its_fourth_night_and_pages_at_noon(random, cadence, summer_time):
    host = Host(random, days=9, cadence=cadence)
    noon = host.at(8, 12)
    host["cpu"] += 50 * (jobs(host, range(9), lambda day: 3 - summer_time * (day > 5)) | host.during(noon))
    [alarm] = changes(host.watch(host.at(3, 0), false_alarm_every="30d"), "cpu")
    assert alarm.change_index == pytest.approx(noon, abs=2)
    assert alarm.metrics[0]["expected"]["high"] < 25


def test_a_job_that_fails_to_come_is_missed(random):
    host = Host(random, days=10)
    host["cpu"] += 50 * jobs(host, range(9))
    [alarm] = changes(host.watch(host.at(3, 0)), "cpu")
    assert (alarm.nature, host.day[alarm.index], host.hour[alarm.index] < 4.5) == ("missed", 9, True)
    assert "by this hour it has usually been at" in alarm.summary


def test_a_weekly_job_is_quiet_from_its_fourth_week(random):
    host = Host(random, days=35, cadence=300)
    host["cpu"] += 50 * jobs(host, range(5, 35, 7))
    assert changes(host.watch(host.at(5, 0)), "cpu")
    assert changes(host.watch(host.at(21, 0)), "cpu") == []


def test_weekends_are_quiet_and_a_weekends_level_on_a_working_day_is_not(random):
    host = Host(random, days=31, cadence=300)
    start = host.at(30, 11)
    host.serve(np.where((host.day % 7 >= 5) | host.during(start), 0.2, host.office()))
    alarm = changes(host.watch(host.at(21, 0)), *TRAFFIC)[0]
    assert start < alarm.index < start + 30


@pytest.mark.parametrize("cadence", [300, 3600])
def test_a_morning_that_never_comes_says_what_was_expected(random, cadence):
    host = Host(random, days=13, cadence=cadence)
    host.serve(np.where(host.day == 12, 0.2, host.office()))
    alarm = changes(host.watch(host.at(9, 0)), *TRAFFIC)[0]
    assert (alarm.nature in ("calendar", "missed"), host.day[alarm.index]) == (True, 12)
    assert host.hour[alarm.index] <= 12
    assert "this hour it" in alarm.summary


def test_a_drop_at_night_is_heard_though_it_is_small_beside_the_days_swing(random):
    host = Host(random, days=10)
    host.serve(host.office(night=0.05) * np.where(host.during(start := host.at(9, 2), 120), 0.4, 1))
    alarm = changes(host.watch(host.at(5, 0)), *TRAFFIC)[0]
    assert (alarm.nature, start < alarm.index < start + 15) == ("calendar", True)


def test_an_incident_does_not_become_the_pattern(random):
    host = Host(random, days=12)
    starts = [host.at(day, 13) for day in (8, 9)]
    host.serve(host.office() * np.where(host.during(starts[0], 90) | host.during(starts[1], 90), 0.2, 1))
    alarms = changes(host.watch(host.at(5, 0)), *TRAFFIC)
    assert sorted({host.day[alarm.index] for alarm in alarms}) == [8, 9]


def test_noise_has_no_pattern_and_a_stream_without_times_no_calendar(random):
    host = Host(random, days=10, cadence=300)
    host["cpu"] += 50 * jobs(host, range(10))
    dated, undated = Monitor(), Monitor()
    dated.update(host.rows(), host.times, list(host))
    undated.update(host.rows(), names=list(host))
    assert [
        name for name, high in zip(host, dated.snapshot()["calendar.high"], strict=True) if high < np.inf
    ] == ["cpu"]
    assert not undated.snapshot()["dated"]


def test_a_calendar_survives_restarts_bit_for_bit_however_rows_are_batched(random):
    host = Host(random, days=9, cadence=900)
    host.serve(np.where(host.day == 8, 0.2, host.office()))
    rows, whole, pieces, alarms = host.rows(), Monitor(), Monitor(), []
    for part in np.array_split(host.row, 97):
        pieces = Monitor.from_snapshot(pieces.snapshot())
        alarms += pieces.update(rows[part], host.times[part])
    assert alarms == whole.update(rows, host.times) != []
    for key, value in whole.snapshot().items():
        np.testing.assert_equal(pieces.snapshot()[key], value, key)


@pytest.mark.parametrize(("signals", "most"), [(["shift", "calendar"], 2600), (["shift"], 1100)])
def test_state_is_small(signals, most):
    monitor = Monitor(MonitorConfig(signals=signals))
    monitor.update(np.random.default_rng(0).normal(size=(500, 100)), np.arange(500) * 60 * 10**9)
    assert most / 2 < monitor.nbytes / 100 <= most
