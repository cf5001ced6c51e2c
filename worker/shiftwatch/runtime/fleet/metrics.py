"""The incident stage's metrics. Events are counted once committed, so never twice."""

from collections.abc import Iterable
from itertools import product
from typing import TypeVar, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge

from shiftwatch.incidents.event import Kind

NOTICES = {
    "damaged_state": "a part of the incidents' state is damaged, and is given up",
    "zombie_state": "a worker wrote incidents' state after it had lost the partition; that is ignored",
    "state_missing": "the incidents' state is gone; budgets start afresh, and open incidents get no end",
    "records_lost": "records of the fleet topic were deleted or skipped; their alarms are in no incident",
    "unreadable_record": "a record of the fleet topic cannot be read, and is skipped",
    "unknown_record": "a record of the fleet topic is of a later release, and is skipped",
    "too_many_teams": "there are too many teams; the alarms of further ones count as having no team",
    "internal": "a team's incidents failed; they are ended, and its budget starts afresh",
    "service_failed": "a service failed; its alarms are ended, and it trains afresh",
    "late_rows": "members' rows came after their service's row was made, and are not part of it",
    "incomplete_ticks": "services have given up waiting for a partition; their totals count as missing",
    "too_many_services": "there are too many services; further ones are not watched as wholes",
}
_PAGE = ("false", "true")
_Metric = TypeVar("_Metric", Counter, Gauge)


class IncidentMetrics:
    def __init__(self, registry: CollectorRegistry, *, enabled: bool) -> None:
        def add(kind: type[_Metric], name: str, text: str, labels: dict[str, Iterable[str]]) -> _Metric:
            """Every series starts at 0, so that rules see a stage that never ran."""
            metric = kind(f"shiftwatch_{name}", text, list(labels), registry=registry)
            for values in product(*labels.values()) if labels else ():
                metric.labels(*values)
            return metric

        def counter(name: str, text: str, **labels: Iterable[str]) -> Counter:
            return add(Counter, name, text, labels)

        def gauge(name: str, text: str, **labels: Iterable[str]) -> Gauge:
            return add(Gauge, name, text, labels)

        self.events = counter(
            "incident_events", "Incidents' events published.", kind=get_args(Kind), page=_PAGE
        )
        self.service_alarms = counter(
            "service_alarms",
            "Alarms about services and their outliers.",
            kind=("change", "recovery"),
            severity=("warning", "critical"),
        )
        self.pages = counter("incident_pages", "Incidents that began to page.")
        self.omitted = counter("incident_omitted_alarms", "Alarms that could not be sent to the stage.")
        self.notices = counter("incident_notices", "Surprises that the stage has met.", notice=NOTICES)
        self.commit_failures = counter("incident_commit_failures", "The stage's commits that were redone.")
        self._state_bytes = counter("incident_state_written_bytes", "Keys and values of the stage's state.")
        self.open = gauge("open_incidents", "Incidents that have not ended.", page=_PAGE)
        self.waiting = gauge("incident_waiting_alarms", "Alarms that are held to be put in order.")
        self.services = gauge("services", "Services that are watched as wholes.")
        self.services_held = gauge("services_held_seconds", "For how long services have awaited a partition.")
        self.lag = gauge("incident_lag_messages", "Records of the fleet topic not yet read.")
        self.partitions = gauge(
            "incident_partitions", "Partitions of the fleet topic owned.", state=("active", "restoring")
        )
        self.stopped = gauge(
            "incident_stage_stopped", "Whether this part of the stage cannot work.", part=("writer", "reader")
        )
        self.last_loop = gauge("incident_last_loop_timestamp_seconds", "When the stage's loop last ran.")
        gauge("incident_stage_enabled", "The setting incident_stage.").set(enabled)

    def count_commit(self, seconds: float, state_bytes: int) -> None:
        self._state_bytes.inc(state_bytes)
