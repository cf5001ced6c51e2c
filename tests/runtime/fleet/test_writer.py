"""What a partition's commit tells the incident stage."""

from prometheus_client import CollectorRegistry

from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.runtime.fleet import records
from shiftwatch.runtime.fleet.metrics import IncidentMetrics
from shiftwatch.runtime.fleet.writer import FleetWriter
from shiftwatch.service.health import Health
from shiftwatch.settings import Settings
from tests.support.incidents import DETECTION, Causes
from tests.support.offline import open_partition, records_of


def test_each_alarm_goes_once_to_its_teams_partition_before_the_progress(monkeypatch):
    def of(alarm, labels, real=AlarmDigest.of):
        return 1 / 0 if alarm.stream == "shop-0" else real(alarm, labels)

    monkeypatch.setattr(AlarmDigest, "of", of)
    settings, registry = Settings(**DETECTION), CollectorRegistry()
    writer = FleetWriter(settings, IncidentMetrics(registry, enabled=True), Health())
    writer.partitions, partition = 4, open_partition(settings)
    fleet = Causes([("shop", 0, 100, 130, 1), ("search", 0, 100, 130, 1)], streams=4, rows=120)
    for message in records_of(fleet.messages()):
        partition.take(message, message.offset())
    partition.end_batch()
    for _ in range(2):  # As when a commit is made again.
        writer.fill(partition)

    written = [(one.partition, records.decode(one.value)) for one in partition.outbox.fleet]
    sent = [(number, alarm) for number, one in written if one.kind == "digests" for alarm in one.alarms]
    others = [alarm.id for alarm in partition.outbox.alarms if alarm.stream != "shop-0"]
    assert sorted(alarm.id for _, alarm in sent) == sorted(others)
    assert len({number for number, _ in sent}) == len({(number, alarm.team) for number, alarm in sent}) == 2
    assert [(number, one.kind) for number, one in written[-4:]] == [(n, "progress") for n in range(4)]
    omitted = registry.get_sample_value("shiftwatch_incident_omitted_alarms_total")
    assert omitted == len(partition.outbox.alarms) - len(others) > 0
