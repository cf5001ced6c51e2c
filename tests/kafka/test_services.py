"""Services on a real broker, against a replay."""

import json

from tests.support.incidents import essence, wait_for_events
from tests.support.pods import AT, DETECTION, LATENCY, Pods
from tests.support.process import wait_until


def test_three_workers_of_which_one_is_killed_give_a_replays_incidents_for_short_lived_pods(make_site):
    site, fleet = make_site(partitions=6, **DETECTION), Pods()
    for pod in fleet.releases("web", 20, 30):
        pod.x[:, LATENCY] *= 5 if AT <= pod.born < AT + 2 else 1
    fleet.add("cart", 3, gone=260)
    expected = fleet.play(site.settings)
    assert len(fleet.pods) == 203
    assert [(one["services"], one["ending"]) for one in expected.incidents] == [
        (["service:web"], "recovered"),
        (["service:cart"], None),
    ]
    workers = [site.start_worker() for _ in range(3)]
    for worker in workers:
        worker.wait_for_metric("partitions", 2, state="active")
    site.send(fleet.messages(0, 100))
    [owner] = wait_until(lambda: [one for one in workers if one.metric("services")], "one has the services")
    site.send(fleet.messages(100, AT + 3))
    owner.kill()
    site.send(fleet.messages(AT + 3))

    assert essence(wait_for_events(site, len(expected.events))) == essence(expected.events)
    assert sorted(alarm["id"] for alarm in site.alarms()) == sorted(alarm.id for alarm in expected.alarms)
    assert sum(one.metric("incident_notices_total") for one in workers if one.running) == 0

    shown = json.loads(site.command("streams", "show", "service:web").stdout)
    assert (shown["explanation"]["service"]["members"], shown["labels"]) == (20, {"service": "web"})
    assert "members have stopped sending" in site.command("streams", "show", "service:cart", "--text").stdout
    site.command("incidents", "accept", site.incidents()[-1]["id"])
    assert wait_for_events(site, len(expected.events) + 1)[-1]["ending"] == "accepted"
    site.command("streams", "reset", "service:*")
    wait_until(lambda: not any(one.metric("services") for one in workers if one.running), "they are reset")
