"""A night on call, through real Kafka, worker, forwarder and Alertmanager."""

import json
import time
from contextlib import closing
from datetime import timedelta

from shiftwatch.settings import forwarding as forward_settings
from tests.support.forwarder import forwarding
from tests.support.monitoring import Alertmanager, route_to, webhook
from tests.support.process import wait_until
from tests.support.site import Site
from tests.support.steering import MINUTE, QUIET, Host, command

HOLD = 6
"""Seconds. It stands for the hour after which an alert would end if nothing kept it firing."""


def test_a_deploy_is_quiet_and_a_fault_after_it_pages_until_it_is_accepted(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(forward_settings, "_USUAL_HOLD", timedelta(seconds=HOLD))
    blips, outage = [(250, 262, 0, 60), (330, 342, 1, 60)], (420, None, 3, 60)
    host = Host(*blips, outage, rows=780, start=time.time_ns() - 780 * MINUTE)
    options = {"stale_after": "1d", "resend_interval": "300ms", "heartbeat": False}
    with (
        closing(Site(broker, tmp_path, partitions=2, **QUIET)) as site,
        webhook() as pager,
        Alertmanager(tmp_path / "alertmanager", route_to(pager)) as alertmanager,
    ):
        command(site, "announce", "db-*", f"--from={host.times[240]}", "--for=160m", "--reason=deploy")
        mistake = command(site, "announce", "*", "--from=2090-01-01", "--for=1h", "--reason=oops").strip()
        site.send(host.inputs(0, 300))
        alertmanager.start()
        with forwarding(site, alertmanager, **options):
            site.run_worker()
            assert mistake in command(site, "announcements")
            command(site, "announcements", "cancel", mistake)
            site.start_worker()
            site.send(host.inputs(300))
            wait_until(pager.notified, "the fault pages")
            site.wait_until_consumed()
            *deploy, fault = site.alarms()
            assert [(a["kind"], a["announced"]) for a in deploy] == [
                ("change", "deploy"),
                ("recovery", "deploy"),
            ] * 2
            assert (fault["change_index"], fault["announced"]) == (420, None)
            listed = command(site, "announcements", "--all", "--json").splitlines()
            assert [json.loads(line)["reason"] for line in listed] == ["deploy"]

            time.sleep(2 * HOLD)
            assert (alertmanager.ids(), pager.notified()) == ([fault["id"]], [("firing", "db-1")])

        alertmanager.stop()  # It forgets every alert, so the next forwarder must find this one again.
        alertmanager.start()
        with forwarding(site, alertmanager, **options):
            alertmanager.wait_for(fault["id"])
            command(site, "streams", "accept", "db-1")
            wait_until(lambda: ("resolved", "db-1") in pager.notified(), "the accept resolves it")
            assert alertmanager.ids() == []
        last = site.alarms()[-1]
        assert (last["resolves"], last["ending"], last["index"]) == (fault["id"], "accepted", 779)
