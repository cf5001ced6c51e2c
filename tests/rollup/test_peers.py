"""Members against each other."""

import pytest

from shiftwatch.rollup import tuning
from tests.support.pods import AT, CPU, ERRORS, LATENCY, Pods


def outliers(outcome):
    return [alarm for alarm in outcome.alarms if (alarm.nature, alarm.kind) == ("outlier", "change")]


@pytest.mark.parametrize("peers", [2, 20, 3 * tuning.SAMPLE])
def test_a_canary_that_is_born_slow_is_a_ticket_within_minutes_and_pages_if_it_stays(peers):
    fleet = Pods(rows=90)
    fleet.add("web", peers)
    [canary] = fleet.add("web", 1, born=50, gone=72)
    canary.x[:, LATENCY] *= 10
    canary.labels["version"] = "2"
    outcome = fleet.play()
    warning, critical = outliers(outcome)
    assert (warning.stream, warning.severity, critical.worsens) == (canary.name, "warning", warning.id)
    assert f"{canary.name} is unlike its peers in web: latency_seconds is " in warning.summary
    assert warning.labels == {"service": "web", "version": "2"}
    [page] = outcome.pages
    assert (page["streams"], page["ending"]) == ([canary.name], "expired")
    assert outcome.row(outcome.events[0]["time"]) <= 50 + 7


@pytest.mark.parametrize(("metric", "factor"), [(ERRORS, 50), (CPU, 2.5)])
def test_several_are_found_at_once(metric, factor):
    fleet = Pods(rows=60)
    fleet.add("web", 12)
    for pod in (odd := fleet.add("web", 3, born=50)):
        pod.x[:, metric] *= factor
    assert [alarm.stream for alarm in outliers(fleet.play())] == [pod.name for pod in odd]


def test_a_pod_that_warms_up_pages_nobody():
    fleet = Pods()
    fleet.add("web", 10)
    fleet.add("web", 1, born=AT)[0].x[AT : AT + 10, LATENCY] *= 4
    outcome = fleet.play()
    assert outcome.pages == []
    own = [(one.severity, one.ending) for one in outcome.alarms if one.stream == "web-10"]
    assert own == [("warning", None), ("warning", "recovered")]


def test_a_trained_member_that_turns_slow_is_left_to_its_own_monitor():
    fleet = Pods()
    fleet.add("web", 10)[0].x[AT:, LATENCY] *= 5
    assert {(alarm.stream, alarm.nature) for alarm in fleet.play().alarms} == {("web-0", "shift")}


def test_one_that_is_better_than_its_peers_is_no_news():
    fleet = Pods()
    fleet.add("web", 10)
    fleet.add("web", 1, born=AT)[0].x[:, LATENCY] /= 5
    assert outliers(fleet.play()) == []


def test_where_members_never_were_alike_nothing_is_said():
    fleet = Pods()
    for number, pod in enumerate(fleet.add("hosting", 12) + fleet.add("hosting", 1, born=AT)):
        pod.x[:, LATENCY] *= 1.5**number
    assert outliers(fleet.play()) == []


def test_nor_where_one_has_always_stood_apart_as_a_leader_does():
    fleet = Pods()
    fleet.add("db", 5)
    for leader in fleet.releases("db", 1, 60):
        leader.x[:, LATENCY] *= 10
    assert outliers(fleet.play()) == []
