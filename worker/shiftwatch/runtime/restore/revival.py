"""Brings a partition's streams back from their records."""

from dataclasses import replace
from threading import Event
from typing import Any

from confluent_kafka import KafkaException

from shiftwatch.detection import Alarm
from shiftwatch.errors import ConfigError, InputError, StateError
from shiftwatch.formats.labels import stream_name
from shiftwatch.runtime.metrics import Metrics
from shiftwatch.runtime.partition import MACHINE_FAULTS, Partition
from shiftwatch.runtime.restore.published import PublishedAlarms
from shiftwatch.runtime.state.ledger import Ledger
from shiftwatch.runtime.state.stored import StoredPartition
from shiftwatch.runtime.stream import Stream
from shiftwatch.service.logs import log
from shiftwatch.settings import Settings
from shiftwatch.steering.alarm_log import Open


class Revival:
    def __init__(
        self, partition: Partition, settings: Settings, metrics: Metrics, published: PublishedAlarms
    ):
        self._partition, self._settings, self._metrics = partition, settings, metrics
        self._published = published

    def revive(self, state: StoredPartition, cancel: Event, *, replaced: bool) -> list[str]:
        """Returns notices. If the input was `replaced`, the streams only end their alerts."""
        while state.streams and not cancel.is_set():
            self._build_stream(*state.streams.popitem(), replaced=replaced)
        return []

    def _build_stream(self, key: bytes, records: Any, *, replaced: bool) -> None:
        partition, published = self._partition, self._published
        ledger = Ledger(key)
        try:
            stream = Stream.restore(ledger, records, None if replaced else published.look_up(key))
            name = stream_name(key)
        except (ConfigError, KafkaException, *MACHINE_FAULTS):
            raise
        except (StateError, InputError) as error:
            self._retrain(key, "damaged_state", error=error)
            partition.deletions += ledger.delete()
            partition.outbox.alarms += map(_reset, published.unresolved(key))
            return
        except Exception as error:  # Damage is known by its signs. This is a bug, and the state may be whole.
            raise ConfigError(
                f"this release fails on the state of the stream {key!r:.80}, and leaves it alone "
                f"({error!r:.200}): run another release, or choose a new group_id to train afresh"
            ) from error
        if replaced:
            self._retrain(key, "input_replaced")
            partition.streams[key] = stream
            partition.discard(key, "reset")
            return
        retrains = stream.reconfigure(self._settings.for_stream(name).monitor)
        partition.adopt(key, stream)
        if retrains:
            self._retrain(key, "settings_changed")
            if stream.alarms.open:
                partition.end_alerts(key, "reset")

    def _retrain(self, key: bytes, cause: str, **detail: Any) -> None:
        self._metrics.retrained.labels(cause).inc()
        name = key.decode(errors="backslashreplace")
        log.warning("stream trains afresh", topic=self._partition.input, stream=name, cause=cause, **detail)


def _reset(change: Alarm) -> Alarm:
    recovery = Open.of(change).recovery(change.stream, "reset", change.index, change.time)
    return replace(recovery, labels=change.labels, source=change.source)
