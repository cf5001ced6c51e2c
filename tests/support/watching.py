"""Shorthand for tests of adaptive mode."""

import numpy as np

from shiftwatch import Monitor, MonitorConfig

MINUTE = 60 * 10**9
START = 1_767_225_600 * 10**9
LASTING = tuple(signal for signal in MonitorConfig().signals if signal != "spike")
"""Spikes come on top of the other alarms and change none of them, as test_spikes.py shows."""


def monitor(**settings):
    """With a budget under which a chance alarm hardly ever disturbs a test."""
    return Monitor(MonitorConfig(**{"arl": 1e6, "signals": LASTING} | settings))


def watch(rows, times=None, names=None, **settings):
    return monitor(**settings).update(rows, times, names)


def minutes(count):
    return START + MINUTE * np.arange(count)


def story(alarms):
    """Each alarm's kind and the row where it puts the change, to the nearest ten."""
    return [(alarm.kind, round(alarm.change_index, -1)) for alarm in alarms]


def blamed(alarm, count=1):
    return {metric["name"] for metric in alarm.metrics[:count]}
