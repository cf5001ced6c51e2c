"""A fleet with a few causes that each strike many streams, and the checks on incidents' events."""

import json
from collections import defaultdict

import numpy as np

from shiftwatch.backtest.replay import Replay
from shiftwatch.formats.rows import Rows
from shiftwatch.incidents.event import encode_event
from tests.support.process import wait_until
from tests.support.workload import START, STEP, Workload

DETECTION = {"window": 20, "training": 60, "arl": 1e7}
NAMES = ("latency_seconds", "queue_depth", "requests_per_second")


class Causes(Workload):
    """A cause is a team, a column, a first row, the row after the last, and a share of the team's streams."""

    def __init__(self, causes, streams=24, rows=400, teams=("shop", "search")):
        self.rows, self.streams = rows, {}
        for number in range(streams):
            team, place = teams[number % len(teams)], number // len(teams)
            values = np.random.default_rng(number).normal([0.05, 20, 100], [0.002, 1, 3], (rows, len(NAMES)))
            for struck, column, first, end, share in causes:
                if struck == team and place < share * streams / len(teams):
                    values[first + place % 3 : end + place % 2, column] *= 8
            times = [START + row * STEP for row in range(rows)]
            self.streams[f"{team}-{place}"] = Rows(values, times, NAMES, {"team": team, "service": team})

    def incidents(self, settings):
        replay = Replay(settings)
        list(replay.alarms(self.streams.items()))
        return [json.loads(encode_event(event)) for event in replay.incidents()]


def by_incident(events):
    lives = defaultdict(list)
    for event in events:
        lives[event["id"]].append(event)
    return lives


def essence(events):
    """Each incident's events in order, less the ids, which differ by design between Kafka and a replay."""
    lives = [
        [{**event, "id": None, "alarm_ids": len(event["alarm_ids"])} for event in life]
        for life in by_incident(events).values()
    ]
    return sorted(lives, key=lambda life: (life[0]["time"], life[0]["streams"]))


def without_repeats(events):
    """Without transactions an event may come again, but only unchanged."""
    return list({json.dumps(event): event for event in events}.values())


def wait_for_events(site, count):
    def events():
        found = without_repeats(site.incidents()) if site.cluster.describe(topic) else []
        return len(found) >= count and found

    topic = site.settings.incident_events
    site.wait_until_consumed()
    return wait_until(events, f"there are {count} events")
