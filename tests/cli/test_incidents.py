"""`shiftwatch incidents`, on a replay's events and alarms in place of Kafka's."""

import json
import time
from dataclasses import replace
from types import SimpleNamespace

import msgspec
import pytest
from typer.testing import CliRunner

from shiftwatch.backtest.replay import Replay
from shiftwatch.cli import incident_steering, incidents
from shiftwatch.cli.app import app
from shiftwatch.formats.steering import Announcement
from shiftwatch.runtime.fleet.teams import lost_event
from shiftwatch.settings import Settings
from shiftwatch.steering.announcements import MOST_KEPT
from tests.support.incidents import DETECTION, Causes

CAUSES = [("shop", 0, 100, 130, 0.5), ("shop", 0, 300, 400, 1), ("search", 1, 310, 400, 1)]
SHOP = {f"shop-{number}" for number in range(6)}
changed = msgspec.structs.replace


@pytest.fixture(scope="module")
def replayed():
    replay = Replay(
        Settings(**DETECTION, watch_services=False, meanings={"queue_depth": {"critical_at": 1000}})
    )
    alarms = list(replay.alarms(Causes(CAUSES, streams=12, rows=340).streams.items()))
    return alarms, list(replay.incidents()), list(replay.monitors)


@pytest.fixture
def kafka(replayed, monkeypatch):
    alarms, events, streams = map(list, replayed)
    held = SimpleNamespace(alarms=alarms, events=events, streams=streams, announcements=[], sent=[])
    held.ended, held.page, held.ticket = {event.id: event for event in events}.values()
    monkeypatch.setattr(incidents, "read_events", lambda _: iter(held.events))
    for name, stand_in in {
        "read_alarms": lambda _: iter(held.alarms),
        "find_announcements": lambda _: held.announcements,
        "find_streams": lambda *_: [
            SimpleNamespace(name=n, stream_topic="t", partition=0) for n in held.streams
        ],
        "send": lambda _, messages, **__: held.sent.extend(command for *_, command in messages),
        "send_to_all": lambda _, *commands, **__: held.sent.extend(commands),
    }.items():
        monkeypatch.setattr(incident_steering, name, stand_in)
    return held


def run(*words):
    return CliRunner().invoke(app, ["incidents", *words])


def listed(*words):
    return [json.loads(line)["id"] for line in run("--json", *words).stdout.splitlines()]


def announce(event):
    return run("announce", event.id, "--for", "1h", "--reason", "Mending")


def cut_short(kafka):
    kafka.events = [changed(kafka.page, streams=kafka.page.streams[:2])]


def test_open_ones_and_pages_come_first_and_context_only_when_asked_for(kafka):
    kafka.events += [changed(kafka.ticket, id="c0", context_only=True), kafka.events[0]]
    assert listed() == [kafka.page.id, kafka.ticket.id]
    assert listed("--all", "--context") == [kafka.page.id, kafka.ticket.id, "c0", kafka.ended.id]
    done = run()
    assert done.stdout.splitlines()[1].split()[:4] == [kafka.page.id[:8], "page", "open", "shop"]
    assert "Not listed: 1 ended (--all), 1 about context alone (--context)" in done.stderr


def test_show_has_units_the_timeline_and_the_commands(kafka):
    kafka.events *= 2
    text = run("show", kafka.page.id[:6]).stdout
    assert kafka.page.summary in text
    assert kafka.page.reason in text
    assert " ms, on 6 streams" in text
    assert text.count("opened") == text.count("paged") == 1
    assert f"shiftwatch incidents accept {kafka.page.id[:8]}" in text
    assert "incidents accept" not in run("show", kafka.ended.id).stdout


def test_names_are_neither_markup_nor_control_codes(kafka):
    kafka.events = [changed(kafka.page, summary="[red]\x1b[2J", origin="a; b\x1b", team="[b]\x1b")]
    for text in (run().stdout, run("show", kafka.page.id).stdout):
        assert "[red]\\x1b[2J" in text
        assert "\x1b" not in text
    assert "streams show 'a; b" in text


def test_an_incident_whose_state_was_lost_still_says_what_it_was(kafka):
    kafka.events.append(lost_event("shop", kafka.page.id))
    assert f"page for shop, dropped\n{kafka.page.summary}" in run("show", kafka.page.id).stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["accept", "ab"], "the ids of 2 incidents"),
        (["accept", "b"], "no incident's id begins"),
        (["accept", ""], "give an incident's id"),
        (["accept", "ab2"], "has ended (recovered)"),
        (["accept", "ab1", "--for", "1h"], "only for `announce`"),
        (["announce", "ab1", "--for", "1h"], "reason: is missing"),
    ],
)
def test_what_is_unclear_sends_nothing(kafka, words, cause):
    kafka.events = [changed(kafka.page, id="ab1"), changed(kafka.ended, id="ab2")]
    assert cause in str(run(*words).exception)
    assert not kafka.sent


def test_streams_past_an_events_list_are_found_by_their_alarms(kafka):
    cut_short(kafka)
    assert run("accept", kafka.page.id).exit_code == announce(kafka.page).exit_code == 0
    *accepts, announcement = kafka.sent
    assert {one.stream for one in accepts} == set(filter(announcement.is_about, kafka.streams)) == SHOP


@pytest.mark.parametrize("trouble", ["the alarms are gone", "too many fit"])
def test_streams_that_cannot_be_told_are_left_alone_and_it_fails(kafka, trouble):
    cut_short(kafka)
    twins = [replace(alarm, stream=f"other-{alarm.stream}") for alarm in kafka.alarms]
    kafka.alarms = kafka.alarms + twins if trouble == "too many fit" else []
    assert "not accepted: 4 of the incident's 6 streams" in str(run("accept", kafka.page.id).exception)
    assert "not announced: 4 of the incident's 6 streams" in str(announce(kafka.page).exception)
    *accepts, announcement = kafka.sent
    assert {one.stream for one in accepts} == set(announcement.names) == set(kafka.page.streams[:2])


def test_accept_tells_of_a_stream_without_state_and_of_another_incident(kafka):
    kafka.streams.remove("shop-0")
    kafka.events.append(changed(kafka.ticket, id="other", streams=["shop-1", "search-1"]))
    done = run("accept", kafka.page.id)
    assert "not accepted: 1 of" in str(done.exception)
    assert "also accepts the changes of incident other on 1 stream" in done.stderr


def test_a_large_announcement_is_whole_or_not_sent(kafka):
    names = [f"node/web-{number}:9100" for number in range(1000)]
    kafka.events = [changed(kafka.page, streams=names, stream_count=1000)]
    assert announce(kafka.page).exit_code == 0
    parts, kafka.sent = kafka.sent, []
    assert [name for part in parts for name in part.names] == names
    others = [
        Announcement(str(n), "x", 0, 2 * time.time_ns(), "r") for n in range(MOST_KEPT - len(parts) + 1)
    ]
    kafka.announcements = others
    assert "nothing was announced" in str(announce(kafka.page).exception)
    assert not kafka.sent
    kafka.announcements = others[1:] + parts
    assert announce(kafka.page).exit_code == 0
