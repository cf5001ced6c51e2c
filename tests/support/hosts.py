"""A simulated server whose metrics wander, are skewed and follow its load, as real ones do."""

import numpy as np
from scipy.signal import lfilter

from shiftwatch import Monitor, MonitorConfig
from tests.support.watching import LASTING

MONDAY = 1_767_571_200
TRAFFIC = {"requests", "bytes", "cpu"}


class Host(dict):
    """Its metrics by name. Row 0 is a Monday's midnight."""

    def __init__(self, random, days=3, cadence=60):
        self.random, self.per_day = random, 86_400 // cadence
        self.size = int(days * self.per_day)
        self.row = np.arange(self.size)
        self.day, self.hour = self.row // self.per_day, self.row % self.per_day * cadence / 3600
        self.times = (MONDAY + cadence * self.row) * 10**9
        self.serve(1.0)

    def serve(self, load):
        busy = load * self.wobble(0.04, 0.9)
        self["requests"] = self.random.poisson(5000 * busy).astype(float)
        self["bytes"] = 2e6 * busy * self.wobble(0.06)
        self["cpu"] = (1 + 15 * busy) * self.wobble(0.05)
        self["latency"] = 80 * self.wobble(0.05)
        self["errors"] = self.random.poisson(3 * busy).astype(float)
        self["memory"] = 4e9 * self.wobble(0.01, 0.98)

    def wobble(self, size, memory=0.5):
        shocks = self.random.normal(size=self.size)
        return np.exp(size * lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks))

    def at(self, day, hour=10):
        return int((day + hour / 24) * self.per_day)

    def during(self, start, rows=None):
        return (self.row >= start) & (self.row < (self.size if rows is None else start + rows))

    def office(self, night=0.2):
        return night + (1 - night) * np.clip(np.minimum(self.hour - 8, 17.2 - self.hour) * 5, 0, 1)

    def rows(self):
        return np.column_stack(list(self.values()))

    def watch(self, since=0, **settings):
        """The alarms from that row on."""
        alarms = Monitor(MonitorConfig(**{"arl": 7000, "signals": LASTING} | settings)).update(
            self.rows(), self.times, list(self)
        )
        return [alarm for alarm in alarms if alarm.index >= since]
