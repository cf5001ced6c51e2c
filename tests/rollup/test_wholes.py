"""A service as a whole: what pages, and that the order and the form of its members' rows do not matter."""

import json

import numpy as np
import pytest

from shiftwatch.backtest.report import Survey
from shiftwatch.formats.alarms import encode_alarm
from shiftwatch.formats.rows import History
from shiftwatch.formats.steering import Announcement, Mute
from shiftwatch.rollup import tuning
from shiftwatch.settings import Settings
from shiftwatch.steering import phrases
from tests.support.pods import AT, CPU, DETECTION, ERRORS, LATENCY, MINUTE, NAMES, REQUESTS, UP, Pods
from tests.support.schemas import ALARM, INCIDENT


def bad_release(count=6, label="service", **more):
    fleet = Pods(**more)
    for pod in fleet.releases("web", count, 50):
        pod.labels = {label: "web"}
        pod.x[:, LATENCY] *= 5 if AT <= pod.born < AT + 2 else 1
    return fleet


def test_a_release_whose_pods_are_born_slow_pages_once_and_recovers():
    outcome = bad_release().play()
    [page] = outcome.pages
    assert (page["services"], page["ending"], page["labels"]) == (
        ["service:web"],
        "recovered",
        {"service": "web"},
    )
    assert "latency_seconds rose from 50" in page["summary"]
    assert "on all 6 web streams" in page["summary"]
    assert AT < outcome.row(page["paged_at"]) < AT + 12
    assert {alarm.stream for alarm in outcome.alarms} == {"service:web"}
    for alarm in outcome.alarms:
        ALARM.validate(json.loads(encode_alarm(alarm)))
    for event in outcome.events:
        INCIDENT.validate(event)


@pytest.mark.parametrize("count", [6, 2 * tuning.SAMPLE])
def test_the_order_of_the_rows_does_not_matter(count, monkeypatch):
    fleet = bad_release(count, rows=AT + 30)
    expected = fleet.play()
    monkeypatch.setattr("shiftwatch.backtest.service_replay._MOST_BYTES", 50_000)
    assert fleet.play(blocks=fleet.blocks()[::-1]).events == expected.events != []
    if count < tuning.SAMPLE:
        assert fleet.play(blocks=list(fleet.in_time_order())).events == expected.events


def test_it_can_be_switched_off_and_go_by_another_label():
    assert bad_release().play(watch_services=False).alarms == []
    assert bad_release(label="app").play().alarms == []
    [page] = bad_release(label="app").play(service_labels="app").pages
    assert "all 6 web streams" in page["summary"]


def test_a_shift_too_small_for_any_member_is_an_incident_on_all():
    fleet = Pods()
    for pod in fleet.add("web", 40):
        pod.x[AT:, LATENCY] += 0.003
    outcome = fleet.play()
    [incident] = outcome.incidents
    assert {alarm.stream for alarm in outcome.alarms} == {"service:web"}
    assert (len(incident["streams"]), incident["page"]) == (40, False)


def test_one_failing_member_is_named_and_not_its_whole_service():
    fleet = Pods()
    fleet.add("web", 10)[3].x[AT:, ERRORS] += 0.5
    [page] = fleet.play().pages
    assert (page["streams"], page["services"]) == (["web-3"], ["service:web"])


@pytest.mark.parametrize("jitter", [0, 3], ids=["out of phase", "jitter about the minute"])
def test_each_member_counts_once_in_each_tick(jitter):
    fleet = Pods()
    for pod in fleet.add("web", 8):
        offsets = fleet.random.uniform(-jitter, jitter, fleet.rows) if jitter else fleet.random.uniform(0, 60)
        pod.times = pod.times + np.int64(offsets * 1e9)
    recent = fleet.play().replay.services.by_name["web"].state.totals.recent
    assert {members for _, members, _ in recent[:-2]} == {8}


def test_members_of_two_paces_go_by_the_slower():
    fleet = Pods(rows=1200)
    for pod in fleet.add("web", 3):
        pod.times = fleet.start + MINUTE // 4 * np.arange(fleet.rows)
    fleet.add("web", 2, gone=300)
    state = fleet.play().replay.services.by_name["web"].state
    assert (state.ticker.step, state.totals.recent[-5][1]) == (60, 5)
    assert state.totals.recent[-5][2] == pytest.approx(500, rel=0.05)


@pytest.mark.parametrize("name", ["http_requests_total", "requests"])
def test_counters_are_added_up_as_rates_whatever_else_is_in_their_names(name):
    fleet = Pods()
    for pod in fleet.releases("web", 6, 50):
        pod.x[AT + 20 :, REQUESTS] *= 0.2
        pod.x[pod.born :, REQUESTS] = 60 * pod.x[pod.born :, REQUESTS].cumsum()
        pod.names, pod.labels = (
            tuple(f"{one}{{pod={pod.name},service=web}}" for one in (name, *NAMES[1:])),
            {},
        )
    [page] = fleet.play().pages
    metric = page["metrics"][0]
    assert (metric["name"], metric["unit"]) == (name, "/s")
    assert (metric["before"], metric["after"]) == pytest.approx((600, 120), rel=0.05)


def test_a_targets_labels_reach_its_alarms_but_not_those_that_would_reroute_them():
    fleet = Pods()
    [pod] = fleet.add("web", 1)
    pod.names = tuple(f"{name}{{severity=info,zone=b}}" for name in NAMES)
    pod.x[AT:, LATENCY] *= 5
    assert fleet.play().changes("web-0")[0].labels == {"service": "web", "zone": "b"}


def test_what_is_said_of_most_members_holds_for_their_service():
    fleet = bad_release()
    deploy = Announcement(
        "id", "web-*", fleet.start + AT * MINUTE, fleet.start + (AT + 99) * MINUTE, "deploy"
    )
    outcome = fleet.play(commands=[deploy])
    assert outcome.pages == []
    assert {one.announced for one in outcome.changes("service:web")} == {"deploy"}
    assert fleet.play(commands=[Mute("id", "web-*", "latency*", None, "")]).pages == []
    assert fleet.play(streams={"web-*": {"meanings": {"latency*": {"page": "never"}}}}).pages == []
    assert len(fleet.play(commands=[Mute("id", "web-19", "latency*", None, "")]).pages) == 1


def test_a_service_is_explained_as_a_stream_is():
    status = bad_release(rows=AT + 30).play().replay.status("service:web")
    assert phrases.headline(status) == "1 open change"
    assert "a service of 6 members, with a row every 60 s" in phrases.overview(status)
    assert status.service.compared == [NAMES[j] for j in (CPU, ERRORS, LATENCY)]


def test_a_service_that_falls_silent_pages_and_recovers_when_it_is_back():
    fleet = Pods()
    fleet.add("web", 3)
    fleet.add("cart", 4, gone=AT)
    fleet.add("cart", 4, born=AT + 40)
    outcome = fleet.play()
    [page] = outcome.pages
    assert "Data stopped on all 4 cart streams" in page["summary"]
    assert outcome.row(page["paged_at"]) <= AT + 13
    assert outcome.row(page["time"]) <= AT + 44


def test_members_that_are_all_down_are_one_page_with_their_services_silence():
    fleet = Pods()
    for pod in fleet.add("web", 6):
        pod.x[AT : AT + 30] = [np.nan] * UP + [0]
    [page] = fleet.play().pages
    assert (page["stream_count"], page["services"], page["ending"]) == (6, ["service:web"], "recovered")


def test_a_pipeline_that_stops_makes_no_service_silent():
    fleet = Pods()
    for pod in fleet.add("web", 3) + fleet.add("cart", 3):
        pod.times[AT:] += 300 * MINUTE
    assert fleet.play().incidents == []


def test_a_job_that_runs_now_and_then_is_not_silent_until_it_stays_away():
    fleet = Pods(rows=900)
    fleet.add("web", 1)
    for start in range(0, 700, 50):
        fleet.add("backup", 1, start, start + 10)
    outcome = fleet.play()
    [page] = outcome.pages
    assert 660 + 40 < outcome.row(page["paged_at"]) < 660 + 80


def test_a_service_of_one_says_nothing_twice_but_hears_a_slow_successor():
    fleet = Pods()
    fleet.add("db", 1)[0].x[AT:, LATENCY] *= 5
    fleet.add("cart", 1, gone=AT)
    fleet.add("cart", 1, born=AT)[0].x[:, LATENCY] *= 5
    assert [alarm.stream for alarm in fleet.play().alarms] == ["db-0", "service:cart"]


def test_history_trains_a_service_and_raises_nothing():
    fleet = bad_release()
    fleet.add("cart", 3, gone=AT - 40)
    assert len(fleet.play().pages) == 2
    outcome = fleet.play(blocks=[(name, History(*rows)) for name, rows in fleet.blocks()])
    assert outcome.alarms == []
    assert outcome.replay.services.by_name["web"].is_trained


def test_a_releases_own_tag_does_not_hide_it():
    fleet = bad_release()
    for pod in fleet.pods:
        pod.names = tuple(f"{name}{{version={pod.born // 50}}}" if name != "up" else name for name in NAMES)
    assert len(fleet.play().pages) == 1


def test_a_shutdown_that_is_accepted_or_muted_pages_nobody():
    fleet = Pods()
    fleet.add("web", 3)
    fleet.add("cart", 3, gone=AT)
    window = "id", "cart-*", fleet.start + (AT - 5) * MINUTE, fleet.start + (AT + 30) * MINUTE, "retired"
    assert fleet.play(commands=[Announcement(*window, accept=True)]).pages == []
    assert fleet.play(commands=[Mute("id", "service:cart", "*", None, "")]).pages == []
    outcome = fleet.play(commands=[Announcement(*window)])
    assert outcome.row(outcome.pages[0]["paged_at"]) >= AT + 30


def test_members_that_die_with_their_requests_page():
    fleet = Pods()
    fleet.add("web", 6)
    fleet.add("web", 4, gone=AT)
    [page] = fleet.play().pages
    assert page["summary"].endswith("on all 10 web streams, since 02:30 UTC. Of them, 4 stopped serving.")


def test_a_services_alarm_is_for_the_team_of_most_members_and_always_has_its_label():
    fleet = bad_release()
    for number, pod in enumerate(fleet.pods):
        pod.labels = {"job" if number % 2 else "service": "web", "team": "shop" if number % 3 else "search"}
    assert fleet.play().changes("service:web")[0].labels == {"service": "web", "team": "shop"}


def test_one_pods_clock_in_the_future_makes_nobody_silent():
    fleet = Pods()
    fleet.add("cart", 3)
    fleet.add("web", 5)[0].times[-30:] += 50 * 365 * 1440 * MINUTE
    assert not any("Data stopped" in one["summary"] for one in fleet.play().incidents)


def test_a_report_counts_a_services_alarms():
    survey = Survey(Settings(**DETECTION))
    changes = [alarm for alarm in survey.alarms(bad_release().blocks()) if alarm.kind == "change"]
    assert survey.critical.total() == len(changes) == 1
