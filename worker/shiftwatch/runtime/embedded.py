"""A broker, a worker and a reader of its alarms and incidents, all in this process.

The broker is librdkafka's own. It speaks Kafka's protocol on a loopback port, but its transactions only
appear to work and it keeps 5 MiB a partition, so it serves the demo and proves nothing about state.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from threading import Event
from typing import Any

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from shiftwatch.detection import MonitorConfig
from shiftwatch.errors import ShiftwatchError
from shiftwatch.formats.rows import Rows
from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import Cluster
from shiftwatch.kafka.sender import Sender
from shiftwatch.runtime.lifetime import run_worker
from shiftwatch.runtime.metrics import Metrics
from shiftwatch.runtime.topics import Topics
from shiftwatch.service.logs import client_logger
from shiftwatch.settings import Settings
from shiftwatch.settings.incidents import IncidentSettings

_AHEAD_BYTES = 2 * 2**20
"""How far the sender may run ahead of the worker without the broker forgetting unread messages."""
_PATIENCE = 120.0


class Pipeline:
    def __init__(
        self, sender: Sender, reader: Consumer, settings: Settings, metrics: Metrics, worker: Future[None]
    ) -> None:
        self.sent = 0
        self._sender, self._reader, self._metrics, self._worker = sender, reader, metrics, worker
        self._ahead = 0
        self._settings = settings
        self._received: defaultdict[str | None, list[dict[str, Any]]] = defaultdict(list)

    def send(self, stream: str, rows: Rows) -> None:
        # About 25 bytes for each number as JSON, and its name.
        size = 100 + 25 * rows.values.shape[1] + sum(map(len, rows.names or ()))
        for index in range(len(rows.values)):
            if self._ahead > _AHEAD_BYTES:
                self.settle()
            one = slice(index, index + 1)
            self._sender.send(
                stream, rows._replace(values=rows.values[one], times=rows.times and rows.times[one])
            )
            self.sent += 1
            self._ahead += size

    def settle(self) -> None:
        """Wait until the worker has committed all that was sent, and its alarms have arrived."""
        self._sender.flush()
        self.wait_until(
            lambda: (
                self.total("vectors_total") + self.total("rejected_messages_total") >= self.sent
                and len(self.alarms()) >= self.total("alarms_total")
            )
        )
        self._ahead = 0

    def wait_until(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not is_done():
            if self._worker.done():
                self._worker.result()
            if time.monotonic() > deadline:
                raise ShiftwatchError("the demo's worker has stopped reading")
            time.sleep(0.02)

    def alarms(self) -> list[dict[str, Any]]:
        """All that have come from the alerts topic so far."""
        return self._read(self._settings.alerts_topic)

    def incidents(self) -> list[dict[str, Any]]:
        """The events that have come from the incidents topic so far. They follow their alarms by seconds."""
        return self._read(self._settings.incident_events)

    def series(self, name: str) -> list[tuple[dict[str, str], float]]:
        """What a scrape would show of one of the worker's metrics."""
        families = self._metrics.registry.collect()
        return [(s.labels, s.value) for f in families for s in f.samples if s.name == f"shiftwatch_{name}"]

    def total(self, name: str) -> float:
        return sum(value for _, value in self.series(name))

    def wait_until_ready(self) -> None:
        while not any(labels["state"] == "active" and n for labels, n in self.series("partitions")):
            if self._worker.done():
                self._worker.result()
            time.sleep(0.05)

    def _read(self, topic: str) -> list[dict[str, Any]]:
        for message in self._reader.consume(1000, 0):
            if not message.error():
                self._received[message.topic()].append(msgspec.json.decode(message.value() or b""))
        return self._received[topic]


@contextmanager
def embedded_pipeline(detection: Settings) -> Iterator[Pipeline]:
    """It takes only settings of detection and paging, so nothing can point the demo elsewhere."""
    host = Producer({"test.mock.num.brokers": 1, "logger": client_logger})
    [broker] = host.list_topics(timeout=10).brokers.values()
    kept = detection.model_fields_set & {
        *MonitorConfig.model_fields,
        "streams",
        *IncidentSettings.model_fields.keys() - {"incident_stage"},
    }
    settings = Settings(
        **{name: getattr(detection, name) for name in kept},
        bootstrap_servers=f"{broker.host}:{broker.port}",
        metrics_host="127.0.0.1",
        metrics_port=0,
        commit_interval="50ms",
    )
    clients, metrics, stop = Clients(settings), Metrics(settings), Event()
    topics, [topic] = Topics(Cluster(clients), settings), settings.input_topics
    topics.ensure(topic)
    outputs = {
        name: topics.ensure(name).partitions for name in (settings.alerts_topic, settings.incident_events)
    }
    with ThreadPoolExecutor(1) as thread, closing(clients.consumer()) as reader:
        reader.assign(
            [TopicPartition(name, n, OFFSET_BEGINNING) for name in outputs for n in range(outputs[name])]
        )
        worker = thread.submit(run_worker, settings, stop, metrics)
        try:
            yield Pipeline(Sender(clients, topic), reader, settings, metrics, worker)
        finally:
            stop.set()
    worker.result()
