"""The incidents of a replay, from alarms."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from shiftwatch.backtest.incidents import IncidentReplay
from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.settings import Settings
from tests.support.watching import minutes, watch


@pytest.fixture(scope="module")
def outage():
    errors = np.random.default_rng(0).poisson(np.where(np.arange(600) // 100 == 4, 500, 2))
    return watch(errors[:, np.newaxis], minutes(600), ["errors"], signals=["shift"])


def events_of(alarms):
    replay = IncidentReplay(Settings())
    for digest in filter(None, map(AlarmDigest.of, alarms)):
        replay.add(digest)
    return list(replay.events([], 0, 1, {}))


def test_an_incident_resolves_though_its_stream_has_gone_to_another_team(outage):
    events = events_of(
        replace(alarm, labels={"team": team}) for alarm, team in zip(outage, "xy", strict=True)
    )
    assert [(event.kind, event.team) for event in events] == [("opened", "x"), ("resolved", "x")]


def test_alarms_with_a_time_each_make_an_event_a_second(outage):
    first = outage[0]
    alarms = [
        replace(first, id=str(n), stream=str(n), time=first.time + timedelta(milliseconds=n))
        for n in range(1, 3001)
    ]
    assert [event.stream_count for event in events_of(alarms)] == [1000, 2000, 3000]


def test_an_announced_change_is_in_no_incident(outage):
    assert events_of(replace(alarm, announced="deploy") for alarm in outage) == []
