"""Which members are pods that come and go, and when one of them is gone."""

from dataclasses import replace

from shiftwatch.detection import Alarm
from shiftwatch.detection.alarm import to_datetime
from shiftwatch.rollup.member import Member
from shiftwatch.steering.status import silence_limit
from shiftwatch.steering.watch import Watch

POD_LABELS = ("pod", "pod_name", "k8s.pod.name", "kubernetes_pod_name")
LONGEST_POD_LIFE = 86_400.0
"""Seconds. A member that has lived longer is taken for a host, unless a label says that it is a pod."""
KEPT_SHARE = 0.25
"""A pod's state is kept for this share of its life, in case it comes back under its name."""


def life_of(watch: Watch) -> float:
    return watch.monitor.rows * (watch.monitor.cadence or 0)


def is_pod(watch: Watch) -> bool:
    """Its silence is its service's affair."""
    member = watch.member
    return isinstance(member, Member) and (
        life_of(watch) < LONGEST_POD_LIFE or any(name in member.labels for name in POD_LABELS)
    )


def gone_at(watch: Watch, silent_after: float, share: float = 1) -> int:
    """The event time from which it is gone if it sends no more, or at which it is that share of the way."""
    return (watch.time or 0) + int(share * silence_limit(watch.monitor.cadence, silent_after) * 1e9)


def kept_until(watch: Watch) -> int:
    return (watch.time or 0) + int(KEPT_SHARE * life_of(watch) * 1e9)


def end_alarms(watch: Watch, silent_after: float) -> list[Alarm]:
    """The recoveries of one that is gone."""
    time = to_datetime(gone_at(watch, silent_after))
    return [replace(alarm, time=time) for alarm in watch.end("expired")]
