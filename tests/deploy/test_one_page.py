"""From a fleet's rows to the pager, through real Kafka, two workers, a forwarder and the shipped route."""

import json
import time
from contextlib import closing

import numpy as np

from shiftwatch.formats.rows import Rows
from tests.support.forwarder import forwarding
from tests.support.incidents import DETECTION, Causes
from tests.support.on_call import OnCall
from tests.support.process import wait_until
from tests.support.site import Site


def test_one_cause_on_200_streams_is_one_page_and_a_second_fault_is_another(broker, tmp_path):
    """With -s it prints how long the page took."""
    fleet = Causes([("shop", 0, 100, 140, 1)], streams=200, rows=200, teams=("shop",))
    errors = np.random.default_rng(0).normal(1, 0.1, (fleet.rows, 1))
    errors[125:] *= 50
    times, labels = fleet.streams["shop-0"].times, {"team": "shop", "service": "billing"}
    fleet.streams["billing-0"] = Rows(errors, times, ("errors_per_second",), labels)
    with (
        closing(Site(broker, tmp_path, partitions=4, commit_interval="1s", **DETECTION)) as site,
        OnCall(tmp_path, hurried=False) as on_call,
    ):
        for worker in [site.start_worker(), site.start_worker()]:
            worker.wait_for_log("partition restored")
        site.send(fleet.messages(0, 100))
        site.wait_until_consumed()
        with forwarding(site, on_call.alertmanager, stale_after="36500d", resend_interval="1m"):
            site.send(fleet.messages(100, 120))
            wait_until(on_call.pages, "the cause pages")
            paged = time.time()
            site.send(fleet.messages(120, 140))
            wait_until(lambda: len(on_call.pages()) > 1, "the second fault pages")
            site.send(fleet.messages(140))
            wait_until(lambda: on_call.pages("resolve"), "the cause's page resolves")
            [still_open] = on_call.alertmanager.alerts("ShiftwatchIncidentPage")
        alarms = site.read(site.settings.alerts_topic)
    critical = [one for one in alarms if json.loads(one.value())["severity"] == "critical"]
    assert {alarm.key().decode() for alarm in critical} == {*fleet.streams, "service:shop"}
    print(f"paged {paged - min(one.timestamp()[1] for one in critical) / 1000:.1f} s after the first alarm")
    (key, [first]), (_, [second]) = on_call.pages().items()
    assert first.startswith("latency_seconds rose")
    assert second.startswith("errors_per_second rose")
    assert still_open["annotations"]["streams"] == "billing-0"
    [(resolved, [last])] = on_call.pages("resolve").items()
    assert resolved == key
    assert " 200 shop streams" in last
