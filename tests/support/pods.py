"""Services of pods that come and go, with a row a minute."""

import json
from dataclasses import dataclass

import numpy as np

from shiftwatch.backtest.replay import Replay
from shiftwatch.formats import native
from shiftwatch.formats.rows import Rows
from shiftwatch.incidents.event import encode_event
from shiftwatch.settings import Settings
from tests.support.incidents import by_incident
from tests.support.workload import START, Input

DETECTION = {"window": 20, "training": 60, "arl": 1e7}
NAMES = ("requests_per_second", "latency_seconds", "error_ratio", "cpu_utilization", "up")
REQUESTS, LATENCY, ERRORS, CPU, UP = range(5)
MINUTE = 60 * 10**9
ROWS, AT = 300, 150


@dataclass
class Pod:
    name: str
    labels: dict
    x: np.ndarray
    born: int
    gone: int
    times: np.ndarray
    names: tuple = NAMES

    @property
    def rows(self):
        life = slice(self.born, self.gone)
        return Rows(self.x[life], self.times[life].tolist(), self.names, self.labels)


class Pods:
    def __init__(self, seed=0, rows=ROWS, start=START // MINUTE * MINUTE):
        self.random, self.rows, self.start, self.pods = np.random.default_rng(seed), rows, start, []

    def add(self, service, count, born=0, gone=None, label="service"):
        new = []
        for number in range(len(self.pods), len(self.pods) + count):
            x = self.random.normal([100, 0.05, 0.001, 0.3, 1], [2, 0.003, 0.0001, 0.01, 0], (self.rows, 5))
            times = self.start + MINUTE * np.arange(self.rows)
            new.append(Pod(f"{service}-{number}", {label: service}, x, born, gone or self.rows, times))
        self.pods += new
        return new

    def releases(self, service, count, life):
        """Every pod is replaced each `life` rows, over two rows."""
        return [
            self.add(service, 1, start and start + n % 2, min(start + life + n % 2, self.rows))[0]
            for start in range(0, self.rows, life)
            for n in range(count)
        ]

    def blocks(self):
        return [(pod.name, pod.rows) for pod in self.pods]

    def in_time_order(self, start=0, stop=None):
        for row in range(start, stop or self.rows):
            for pod in self.pods:
                if pod.born <= row < pod.gone:
                    yield pod.name, Rows(pod.x[[row]], [int(pod.times[row])], pod.names, pod.labels)

    def messages(self, start=0, stop=None):
        for name, (values, times, names, labels) in self.in_time_order(start, stop):
            yield Input(name, native.encode(values[0], times[0], names, labels))

    def play(self, settings=None, blocks=None, commands=(), **more):
        return Outcome(self, settings or Settings(**DETECTION | more), blocks or self.blocks(), commands)


class Outcome:
    def __init__(self, pods, settings, blocks, commands):
        self.replay, self._start = Replay(settings), pods.start
        self.replay.plan(commands)
        self.alarms = list(self.replay.alarms(blocks))
        self.events = [json.loads(encode_event(event)) for event in self.replay.incidents()]
        self.incidents = [life[-1] for life in by_incident(self.events).values()]
        self.pages = [one for one in self.incidents if one["page"]]

    def changes(self, stream):
        return [alarm for alarm in self.alarms if (alarm.stream, alarm.kind) == (stream, "change")]

    def row(self, time):
        return (np.datetime64(time.removesuffix("Z"), "ns").astype(int) - self._start) / MINUTE
