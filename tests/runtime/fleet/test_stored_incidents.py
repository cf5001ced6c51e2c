"""The stage's state through crashes, damage and floods."""

import random

import pytest

from shiftwatch.incidents.team import Team
from shiftwatch.runtime.fleet import task, teams
from shiftwatch.runtime.fleet.store import Store
from shiftwatch.runtime.state import entries
from shiftwatch.runtime.state.records import PART_BYTES
from shiftwatch.runtime.state.stored import StoredPartition
from tests.support.incidents import by_incident, without_repeats
from tests.support.schemas import INCIDENT
from tests.support.stage import NOW, change, recovery


def pass_on(stage, *alarms):
    stage.send(*alarms)
    for number in (0, 1):
        stage.report(number, max(alarm.time for alarm in alarms))
    return stage.run(3)


def load(records):
    stored, store = StoredPartition(), Store()
    for record in records:
        stored.add(*record)
    return store, store.load(stored.streams)


def test_a_write_that_stops_anywhere_leaves_one_whole_commit():
    store, large = Store(), b"x" * (2 * PART_BYTES)
    before = {b"kept": b"1", b"changed": large, b"gone": b"3"}
    first = store.write(before, b"first")
    second = store.write({b"changed": b"4", b"gone": None, b"new": large}, b"second")
    assert max(len(value or b"") for _, value in first + second) < 900_000
    commits = [
        before | {b"head": b"first"},
        {b"kept": b"1", b"changed": b"4", b"new": large, b"head": b"second"},
    ]
    found = []
    for cut in range(len(second) + 1):
        store, loaded = load(log := first + second[:cut])
        found.append(commits.index(loaded))
        third = store.write({}, loaded[b"head"])  # What was cut off must not come to count later.
        assert all(load(log + third[:again])[1] == loaded for again in range(len(third) + 1))
    assert found == sorted(found)
    assert set(found) == {0, 1}


@pytest.mark.parametrize("seed", range(8))
def test_crashes_without_transactions_repeat_events_only_unchanged(make_stage, monkeypatch, seed):
    monkeypatch.setattr(task, "_COMMIT_BYTES", 3000)  # So that a release takes several commits.
    stage, dice = make_stage(guarantee="at_least_once"), random.Random(seed)
    changes = [
        change(f"host-{n}", NOW - 9000 + dice.randrange(40) * 100, dice.choice("xy"), team=dice.choice("ab"))
        for n in range(60)
    ]
    alarms = sorted(changes + [recovery(one, one.time + 500) for one in changes], key=lambda one: one.time)
    for start in range(0, len(alarms), 10):
        stage.send(*alarms[max(0, start - dice.choice([0, 40])) : start + 10])  # A source repeats some.
        for number in (0, 1):
            stage.report(number, alarms[start].time)
        for _ in range(12):
            stage.work(dice.randrange(1, 4))
            dies = dice.random() < (0.8 if stage.task.events else 0.1)
            stage.commit(share=dice.random() ** 2 if dies else None)
            if dies:
                stage.restore()
    stage.run(90)

    undisturbed = make_stage(guarantee="at_least_once")
    undisturbed.log = stage.log
    assert without_repeats(stage.events) == undisturbed.run(90)
    assert len(stage.events) > len(undisturbed.events)
    lives = by_incident(undisturbed.events).values()
    assert sorted(id for life in lives for id in life[-1]["alarm_ids"]) == sorted(one.id for one in changes)
    assert {life[-1]["kind"] for life in lives} == {"resolved"}
    assert not [key for key in stage.stored if b"incident" in key or b"waiting" in key]


def test_a_commit_writes_only_what_changed(stage):
    pass_on(stage, change("a", NOW, team="x"), change("b", NOW, team="y"), change("c", NOW, "cpu", team="y"))
    before = dict(stage.stored)
    [event] = pass_on(stage, change("d", NOW + 1, "cpu", team="y"))
    written = {
        key.split(b"/", 2)[2].decode() for key, value in stage.stored.items() if before.get(key) != value
    }
    assert written == {"head", "team/y", f"incident/y/{event['id']}"}


def test_a_damaged_incident_is_ended_and_the_rest_go_on(stage):
    lost, kept = change("a", NOW, team="a/b"), change("b", NOW, "cpu", team="a/b")
    opened = {event["streams"][0]: event["id"] for event in pass_on(stage, lost, kept)}
    [key] = [key for key in stage.stored if opened["a"].encode() in key]
    stage.stored[key] = stage.stored[key][:-1] + b"?"
    stage.restore()
    [ending] = stage.run(1)
    INCIDENT.validate(ending)
    assert (ending["id"], ending["kind"], ending["team"]) == (opened["a"], "resolved", "a/b")
    stage.restore()
    events = pass_on(stage, recovery(lost, NOW + 1), recovery(kept, NOW + 1))
    assert [(event["id"], event["kind"], event["sequence"]) for event in events] == [
        (opened["b"], "resolved", 1)
    ]
    assert stage.notices == {"damaged_state": 1}


@pytest.mark.parametrize("name", [b"head", b"team/"])
def test_damage_elsewhere_costs_no_incident(stage, name):
    [opened] = pass_on(stage, alarm := change("a", NOW))
    [key] = [key for key in stage.stored if key.endswith(name)]
    stage.stored[key] = b"junk"
    stage.restore()
    assert [(e["id"], e["kind"]) for e in pass_on(stage, recovery(alarm, NOW + 1))] == [
        (opened["id"], "resolved")
    ]
    stage.restore()
    stage.run(1)
    assert stage.notices == {"damaged_state": 1}


def test_a_team_that_fails_ends_its_incidents_and_stops_no_other(stage, monkeypatch):
    def take(self, alarms, population, real=Team.take):
        return 1 / 0 if alarms[0].stream == "poison" else real(self, alarms, population)

    monkeypatch.setattr(Team, "take", take)
    [opened] = pass_on(stage, change("a", NOW, team="x"))
    ending, other = pass_on(stage, change("poison", NOW + 1, team="x"), change("b", NOW + 1, team="y"))
    assert (ending["id"], ending["kind"], other["streams"]) == (opened["id"], "resolved", ["b"])
    stage.restore()
    assert [event["kind"] for event in pass_on(stage, change("c", NOW + 2, team="x"))] == ["opened"]
    assert stage.notices == {"internal": 1}


def test_records_that_are_unknown_or_unreadable_are_skipped(stage):
    for value in (entries.encode(["forecast", 1, [1]]), entries.encode(["digests", 2, 0]), b"junk", None):
        stage.append(value)
    assert len(pass_on(stage, change("a", NOW))) == 1
    assert stage.notices == {"unknown_record": 2, "unreadable_record": 2}


def test_teams_past_the_limit_share_one_and_still_resolve(make_stage, monkeypatch):
    monkeypatch.setattr(teams, "MOST_TEAMS", 3)
    stage, past = make_stage(teams={"named": {"page_every": "1d"}}), NOW - 40 * 86_400
    changes = [change(f"host-{n}", past + n, team=str(n)) for n in range(50)] + [
        change("a", past + 50, team="named")
    ]
    events = pass_on(stage, *changes) + pass_on(stage, *(recovery(one, past + 60) for one in changes))
    ended = {event["team"]: event["stream_count"] for event in events if event["kind"] == "resolved"}
    assert ended == {"0": 1, "1": 1, "2": 1, "3": 1, "": 46, "named": 1}

    assert [event["team"] for event in pass_on(stage, change("b", NOW, team="new"))] == ["new"]
    stage.restore()
    assert stage.task.state.teams.by_name.keys() == {"1", "2", "3", "", "named", "new"}
