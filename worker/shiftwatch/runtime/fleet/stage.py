"""The incident stage's consume loop, on a thread of its own so that it never holds up an alarm.

It has a consumer group of its own too. Kafka's assignors balance the number of partitions, so in the workers'
group the fleet topic could leave one worker with no input and another with twice its share.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from threading import Event, Thread
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message

from shiftwatch.errors import ShiftwatchError
from shiftwatch.kafka.clients import Clients, check_consumer_error, raise_if_refused
from shiftwatch.kafka.cluster import Cluster, TopicInfo
from shiftwatch.runtime.assignment import Assignment
from shiftwatch.runtime.commit import Committer
from shiftwatch.runtime.fleet.metrics import NOTICES, IncidentMetrics
from shiftwatch.runtime.fleet.refusal import Refusal
from shiftwatch.runtime.fleet.restorer import FleetRestorer
from shiftwatch.runtime.fleet.task import FleetTask
from shiftwatch.runtime.fleet.writer import FleetWriter
from shiftwatch.runtime.topics import Topics
from shiftwatch.service.health import Health
from shiftwatch.service.logs import log

_BATCH, _BATCH_SECONDS = 100, 0.1
_QUIET_COMMIT_SECONDS = 10.0
"""Between commits that publish nothing."""
_MEASURE_SECONDS, _WARN_SECONDS = 1.0, 60.0
_PAUSE_SECONDS, _STOP_SECONDS = 2.0, 6.0


@contextmanager
def running_stage(
    clients: Clients,
    inputs: dict[str, TopicInfo],
    writer: FleetWriter,
    metrics: IncidentMetrics,
    health: Health,
    stop: Event,
) -> Iterator[None]:
    """It ends when `stop` is set, which leaving the block does too."""
    if not clients.settings.incident_stage:
        yield
        return
    refusal = Refusal("reader", clients.settings, metrics, health)
    arguments = clients.for_group(clients.settings.fleet_group), inputs, writer, metrics, refusal, stop
    thread = Thread(target=_persist, args=arguments, name="incidents", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_STOP_SECONDS)


def _persist(
    clients: Clients,
    inputs: dict[str, TopicInfo],
    writer: FleetWriter,
    metrics: IncidentMetrics,
    refusal: Refusal,
    stop: Event,
) -> None:
    """Whatever ends the stage, it starts again from what it has committed."""
    retry_seconds = clients.commit_timeout
    while not stop.is_set():
        try:
            cluster = Cluster(clients)
            if not _prepare(Topics(cluster, clients.settings), writer):
                stop.wait(_PAUSE_SECONDS)
                continue
            if writer.partitions:
                Stage(clients, cluster, inputs, metrics).run(stop, refusal, lambda: bool(writer.partitions))
        except Exception as error:
            if not isinstance(error, ShiftwatchError):
                log.exception("the incident stage failed")
            refusal.report(error)
        stop.wait(retry_seconds)


def _prepare(topics: Topics, writer: FleetWriter) -> bool:
    """Returns False while Kafka gives no answer."""
    try:
        if not writer.partitions:
            writer.prepare(topics)
        topics.prepare_incidents()
        topics.check_incident_rights()
    except KafkaException as error:
        raise_if_refused(error.args[0])
        log.warning("incident stage is waiting", error=error.args[0].str())
        return False
    return True


class Stage:
    def __init__(
        self, clients: Clients, cluster: Cluster, inputs: dict[str, TopicInfo], metrics: IncidentMetrics
    ):
        self._clients, self._metrics = clients, metrics
        self._consumer = clients.consumer(**{"fetch.wait.max.ms": 500})
        restorer = FleetRestorer(clients, inputs, cluster)
        self._assignment = Assignment(
            self._consumer, restorer, incremental=clients.incremental, noun="fleet partitions"
        )
        self._next_commit = self._next_measure = 0.0
        self._next_warnings: dict[str, float] = {}

    def run(self, stop: Event, refusal: Refusal, may_write: Callable[[], bool]) -> None:
        """Work until `stop` is set, or the writer needs to be prepared again."""
        assignment = self._assignment
        try:
            assignment.subscribe([self._clients.settings.fleet_topic], before_revoke=self._commit)
            while not stop.is_set() and may_write():
                # While work is left over it only keeps its place in the group, so that no more piles up.
                is_busy = any(task.inbox for task in assignment.active.values())
                self._take(self._consumer.consume(*((1, 0) if is_busy else (_BATCH, _BATCH_SECONDS))))
                if (assignment.active or assignment.restoring) and self._committer.ready():
                    self._work()
                if time.monotonic() >= self._next_measure:
                    self._measure()
                    if self._consumer.memberid() and not assignment.restoring:
                        refusal.clear()
            self._commit()
        finally:
            assignment.leave()
            self._measure()

    @cached_property
    def _committer(self) -> Committer:
        """Most workers own no partition, and need no producer."""
        return Committer(self._clients, self._consumer, self._metrics)

    def _take(self, messages: list[Message]) -> None:
        """Messages of a partition that is not active are dropped: its restore seeks back to them."""
        for message in messages:
            place: Any = (message.topic(), message.partition())
            if (error := message.error()) is None or error.code() == KafkaError._PARTITION_EOF:
                if task := self._assignment.active.get(place):
                    task.inbox.append(message)
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._assignment.rejoin(place)
            else:
                check_consumer_error(error)

    def _work(self) -> None:
        for task, landed in self._assignment.activate_restored():
            task.inbox.clear()
            if landed:
                self._report(task)
        tasks = self._assignment.active.values()
        for task in tasks:
            task.work()
        if any(task.must_commit for task in tasks) or time.monotonic() >= self._next_commit:
            self._commit()

    def _commit(self) -> None:
        tasks = [task for task in self._assignment.active.values() if task.has_news]
        if not tasks:
            return
        if self._committer.commit(tasks):
            for task in tasks:
                self._report(task)
        else:
            self._assignment.suspend()
        self._next_commit = time.monotonic() + _QUIET_COMMIT_SECONDS

    def _report(self, task: FleetTask) -> None:
        for event in task.events:
            self._metrics.events.labels(event.kind, str(event.page).lower()).inc()
            if event.kind != "updated" or (event.id, event.sequence) in task.pages:
                log.info("incident", kind=event.kind, id=event.id, page=event.page, summary=event.summary)
        for alarm in task.outbox.alarms:
            self._metrics.service_alarms.labels(alarm.kind, alarm.severity).inc()
            log.info("alarm", kind=alarm.kind, id=alarm.id, stream=alarm.stream, summary=alarm.summary)
        self._metrics.pages.inc(len(task.pages))
        for notice, count in (+task.state.notices).items():
            self._metrics.notices.labels(notice).inc(count)
            if time.monotonic() >= self._next_warnings.get(notice, 0.0):
                self._next_warnings[notice] = time.monotonic() + _WARN_SECONDS
                log.warning(NOTICES[notice], incident_notice=notice, partition=task.number, count=count)
        task.state.notices.clear()
        task.mark_committed()

    def _measure(self) -> None:
        self._next_measure = time.monotonic() + _MEASURE_SECONDS
        assignment, metrics = self._assignment, self._metrics
        states = [task.state for task in assignment.active.values()]
        paging = sum(len(state.paging) for state in states)
        total = sum(len(team.incidents) for state in states for team in state.teams.by_name.values())
        metrics.open.labels("true").set(paging)
        metrics.open.labels("false").set(total - paging)
        metrics.waiting.set(sum(state.waiting.count for state in states))
        metrics.services.set(sum(len(state.rollup.services.by_name) for state in states))
        held = (task.closing_timer.held_seconds for task in assignment.active.values())
        metrics.services_held.set(max(held, default=0))
        metrics.last_loop.set_to_current_time()
        metrics.lag.set(sum(assignment.lags().values()))
        metrics.partitions.labels("active").set(len(assignment.active))
        metrics.partitions.labels("restoring").set(len(assignment.restoring))
