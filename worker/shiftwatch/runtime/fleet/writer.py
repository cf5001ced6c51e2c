"""Adds to a partition's commit what the teams' owners need: its alarms' digests, and then its progress."""

from collections import defaultdict
from itertools import chain
from weakref import WeakKeyDictionary

import msgspec
from confluent_kafka import KafkaError, KafkaException

from shiftwatch.detection import Alarm
from shiftwatch.errors import ConfigError
from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.kafka.clients import Refused, raise_if_refused
from shiftwatch.rollup.routine import digest_of
from shiftwatch.runtime.fleet.metrics import IncidentMetrics
from shiftwatch.runtime.fleet.records import as_message, in_records, partition_of
from shiftwatch.runtime.fleet.refusal import Refusal
from shiftwatch.runtime.fleet.reporter import Reporter
from shiftwatch.runtime.fleet.sums import SumsSender
from shiftwatch.runtime.outbox import Outbox
from shiftwatch.runtime.partition import Partition
from shiftwatch.runtime.state import entries
from shiftwatch.runtime.task import MACHINE_FAULTS
from shiftwatch.runtime.topics import Topics
from shiftwatch.service.health import Health
from shiftwatch.service.logs import log
from shiftwatch.settings import Settings


class FleetWriter:
    def __init__(self, settings: Settings, metrics: IncidentMetrics, health: Health) -> None:
        self.partitions = 0
        """Of the fleet topic. 0 while nothing is written to it."""
        self._settings, self._metrics, self._topic = settings, metrics, settings.fleet_topic
        self._refusal = Refusal("writer", settings, metrics, health)
        self._reporters: WeakKeyDictionary[Partition, tuple[SumsSender, Reporter]] = WeakKeyDictionary()

    def prepare(self, topics: Topics) -> None:
        """Any thread may call it. Raises `KafkaException` where asking again may help."""
        if not self._settings.incident_stage:
            return
        try:
            try:
                partitions = topics.prepare_fleet().partitions
                topics.check_fleet_rights()
            except KafkaException as error:
                raise_if_refused(error.args[0])
                if error.args[0].code() == KafkaError.INVALID_REPLICATION_FACTOR:  # A broker is away.
                    raise ConfigError(f"cannot create {self._topic!r} yet: {error.args[0].str()}") from None
                raise
        except ConfigError as error:
            self._stop(error)
        else:
            self.partitions = partitions
            self._refusal.clear()

    def fill(self, partition: Partition) -> None:
        """Call it before each commit, also one that is made again."""
        outbox, partitions = partition.outbox, self.partitions
        partition.reaches_services = bool(partitions)
        if not partitions or outbox.is_fleet_refused:
            outbox.fleet, outbox.digested = [], 0
            partition.sums.drain()
            self._reporters.pop(partition, None)  # The next one will say everything afresh.
            return
        if len(outbox.alarms) > outbox.digested:
            self._digest(partition, partitions)
        if partition not in self._reporters:
            self._reporters[partition] = SumsSender(), Reporter(self._settings)
        sender, reporter = self._reporters[partition]
        sums = sender.records(partition, partitions) if self._settings.watches_services else ()
        for record, number in chain(sums, reporter.reports(partition, partitions)):
            outbox.fleet.append(as_message(record, self._topic, number))
            partition.must_commit = True

    def note_published(self, outbox: Outbox) -> None:
        if outbox.is_fleet_refused:
            cause = f"this user may not write {self._topic!r}"
            self._stop(Refused(cause, KafkaError.TOPIC_AUTHORIZATION_FAILED, "grant that"))
        if self._settings.incident_stage and (omitted := len(outbox.alarms) - outbox.digested):
            self._metrics.omitted.inc(omitted)

    def _digest(self, partition: Partition, partitions: int) -> None:
        by_partition, outbox = defaultdict(list), partition.outbox
        for digest in filter(
            None, (self._digest_of(one, partition) for one in outbox.alarms[outbox.digested :])
        ):
            # A recovery goes to every owner, for its stream may have had another team at its change.
            for number in (
                range(partitions) if digest.kind == "recovery" else [partition_of(digest.team, partitions)]
            ):
                by_partition[number].append(digest)
        for number, digests in by_partition.items():
            outbox.fleet += [as_message(record, self._topic, number) for record in in_records(digests)]
        outbox.digested = len(outbox.alarms)

    def _digest_of(self, alarm: Alarm, partition: Partition) -> AlarmDigest | None:
        """A fault of ours here must cost neither the alarm, nor the digests that share its record."""
        try:
            digest = digest_of(alarm, partition.streams.get(alarm.stream.encode()), self._settings)
            return digest and msgspec.msgpack.decode(entries.encode(digest), type=AlarmDigest)
        except MACHINE_FAULTS:
            raise
        except Exception:
            log.exception("an alarm is left out of incidents", id=alarm.id, stream=alarm.stream)
            self._metrics.omitted.inc()
            return None

    def _stop(self, error: ConfigError) -> None:
        self.partitions = 0
        self._refusal.report(error)
