"""Incidents from real workers on a real broker, against those of a replay."""

import json

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from tests.support import released
from tests.support.broker import start_broker
from tests.support.incidents import DETECTION, Causes, essence, wait_for_events
from tests.support.process import wait_until
from tests.support.site import PATIENT

CAUSES = [
    ("shop", 0, 100, 130, 1),
    ("search", 1, 110, 150, 0.5),
    ("shop", 1, 220, 250, 0.5),
    ("search", 0, 300, 330, 1),
]


@pytest.mark.parametrize(
    ("guarantee", "step"),
    [("exactly_once", "_write_offsets"), pytest.param("at_least_once", "amid_state", marks=pytest.mark.long)],
)
def test_a_kill_amid_the_stages_commit_loses_and_doubles_nothing(make_site, guarantee, step):
    site, fleet = make_site(guarantee=guarantee, **DETECTION), Causes(CAUSES)
    expected = fleet.incidents(site.settings)
    assert [(life[-1]["kind"], life[-1]["stream_count"]) for life in essence(expected)] == [
        ("resolved", count) for count in (12, 6, 6, 12)
    ]
    workers = [site.start_worker(), site.start_worker()]
    for worker in workers:
        worker.wait_for_log("partition restored")
    site.send(fleet.messages(0, 120))
    wait_for_events(site, 2)
    [owner] = [worker for worker in workers if worker.metric("incident_partitions", state="active")]
    owner.set_trap("SIGKILL", step, of="events")
    site.send(fleet.messages(120))
    wait_until(lambda: not owner.running, "the stage's owner is killed")

    assert essence(wait_for_events(site, len(expected))) == essence(expected)
    assert guarantee == "at_least_once" or len(site.incidents()) == len(expected)
    message = site.read(site.settings.incident_events)[0]
    event, headers = json.loads(message.value()), dict(message.headers())
    assert message.key().decode() == event["id"] == headers["ce_subject"].decode()
    assert headers["ce_type"] == b"shiftwatch.incident.opened.v1"
    assert headers["ce_id"].decode() == f"{event['id']}-0"


def test_a_restart_keeps_the_budgets_past_and_an_open_incident(make_site):
    site, causes = make_site(**DETECTION), [("shop", 1, 100, 130, 1), ("shop", 1, 340, 370, 0.5)]
    fleet = Causes(causes)
    expected = essence(fleet.incidents(site.settings))
    [without_a_past] = essence(Causes(causes[1:]).incidents(site.settings))
    assert expected[1][-1]["reason"] != without_a_past[-1]["reason"]

    site.send(fleet.messages(0, 115))
    first = site.start_worker()
    wait_for_events(site, 1)
    first.wait_for_metric("open_incidents", 1)
    first.stop()
    site.send(fleet.messages(115))
    second = site.start_worker()

    assert essence(wait_for_events(site, sum(map(len, expected)))) == expected
    second.wait_for_metric("incident_events_total", 2, kind="resolved")
    for gauge in ("open_incidents", "incident_waiting_alarms", "incident_lag_messages"):
        second.wait_for_metric(gauge, 0)
    assert second.metric("partitions") == 3
    assert second.metric("incident_notices_total") == 0


def test_a_stage_that_is_switched_off_makes_no_topic(make_site):
    site = make_site(incident_stage=False)
    site.start_worker().wait_until_ready()
    assert "fleet" not in site.command("topics", "--incident-stage=false").stdout
    topics = [site.settings.fleet_topic, site.settings.incident_events]
    assert not any(map(site.cluster.describe, topics))
    assert site.command("topics").stdout.count("created") == 3
    assert all(map(site.cluster.describe, topics))


@pytest.mark.long
def test_incidents_come_while_an_old_worker_is_still_in_the_group(make_site):
    site, fleet = make_site(partitions=4, **DETECTION), Causes(CAUSES)
    old = site.start_worker(released.environment(released.SECOND)).wait_until_ready()
    new = site.start_worker()
    for worker in (old, new):
        worker.wait_for_metric("partitions", 2, state="active")
    site.send(fleet.messages(0, 200))
    site.wait_until_consumed()
    own = {line["stream"] for line in new.logs("alarm")}
    assert 0 < len(own) < len({alarm["stream"] for alarm in site.alarms()})
    new.wait_for(lambda: len(new.logs("incident", kind="opened")) == 2, "its own are incidents", 120)
    old.stop()
    new.wait_for_metric("partitions", 4, state="active")
    site.send(fleet.messages(200))
    new.wait_for_metric("incident_events_total", 4, kind="resolved")
    counts = [life[-1]["stream_count"] for life in essence(site.incidents())]
    assert (sum(counts[:2]), counts[2:]) == (len(own), [6, 12])


def test_alarms_go_on_where_the_new_topics_are_refused_and_incidents_begin_once_they_are_not(make_site):
    authorizer = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "allow.everyone.if.no.acl.found": "true",
    }
    with start_broker(properties=authorizer) as broker:
        site, fleet = make_site(broker, kafka=PATIENT, watch_services=False, **DETECTION), Causes(CAUSES)

        def rule(kind, name):
            who = "User:ANONYMOUS", "*", AclOperation.ALL, AclPermissionType.DENY
            return kind, name, ResourcePatternType.LITERAL, *who

        def deny(*what):
            [done] = site.admin.create_acls([AclBinding(*rule(*what))]).values()
            done.result()

        def allow(*what):
            [done] = site.admin.delete_acls([AclBindingFilter(*rule(*what))]).values()
            done.result()

        def wait_until_stopped(part):
            worker.wait_for_metric("incident_stage_stopped", 1, part=part)
            remedy = f"Read on the group {site.settings.fleet_group}"
            worker.wait_for(lambda: remedy in worker.get("/readyz")[1], "its probe gives the remedy")
            assert remedy in worker.logs(level="error", part=part)[-1]["error"]

        topic, group = (
            (ResourceType.TOPIC, site.settings.fleet_topic),
            (ResourceType.GROUP, site.settings.fleet_group),
        )
        deny(*topic)
        deny(*group)
        worker = site.start_worker()
        site.send(fleet.messages(0, 200))
        omitted = len(fleet.replay(site.settings, stop=200))
        worker.wait_for_metric("incident_omitted_alarms_total", omitted)
        wait_until_stopped("writer")

        allow(*topic)
        worker.wait_for_metric("incident_stage_stopped", 0, part="writer")
        site.send(fleet.messages(200, 290))
        site.wait_until_consumed()
        wait_until_stopped("reader")
        allow(*group)
        worker.wait_for_metric("incident_events_total", 1, kind="resolved")  # Its alarms had waited.
        worker.wait_until_ready()

        deny(*topic)  # Now under a worker that writes to it.
        site.send(fleet.messages(290))
        site.assert_like_replay(fleet)
        wait_until_stopped("writer")
        site.close()


@pytest.mark.long
def test_the_stages_topics_are_made_again_if_they_vanish(make_site):
    site, fleet = make_site(**DETECTION), Causes(CAUSES)
    worker, settings = site.start_worker(), site.settings
    site.send(fleet.messages(0, 200))
    worker.wait_for_metric("incident_events_total", 2, kind="resolved")
    for topic in (settings.fleet_topic, settings.state_topic(settings.fleet_topic), settings.incident_events):
        site.admin.delete_topics([topic])[topic].result()
    site.send(fleet.messages(200))
    site.assert_like_replay(fleet)
    worker.wait_for_metric("incident_events_total", 4, kind="resolved")
    assert [life[-1]["stream_count"] for life in essence(site.incidents())] == [6, 12]
