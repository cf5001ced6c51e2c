"""Samples a CPU second for each agent's format, within one process."""

import time
from collections.abc import Iterator
from itertools import count

from confluent_kafka import Message

from benchmarks import workload
from benchmarks.results import BenchmarkError, Figure, Row
from benchmarks.sizes import Size
from shiftwatch import MonitorConfig
from shiftwatch.runtime.agents.arrivals import open_reader
from shiftwatch.runtime.agents.records import KEY, Bundle, Original, pack
from shiftwatch.settings import Settings
from tests.support.agents import ENCODERS, SCHEMA, Event
from tests.support.offline import open_partition
from tests.support.registry import Registry

GROUPS = ("cpu", "disk", "mem", "net", "system")
"""An agent sends each in a message of its own, and Prometheus's adapter each sample."""
_HOSTS = 4


def messages(input_format: str, fleet: workload.Fleet, row: int) -> Iterator[bytes]:
    """One round of every host, with values of six digits."""
    [moment] = workload.times(row, row + 1).tolist()
    for host, vector in zip(fleet.names, fleet.tick(row), strict=True):
        for number, group in enumerate(GROUPS):
            values = vector[number :: len(GROUPS)].tolist()
            fields = {f"field_{index}": round(value, 4) for index, value in enumerate(values)}
            totals = {name: 1000.0 * row + value for name, value in fields.items()}
            yield from ENCODERS[input_format](Event(host, group, fields, moment, totals))


def formats(size: Size) -> Iterator[Row]:
    with Registry({1: SCHEMA}) as registry:
        for name in ENCODERS:
            path = Path(Settings(input_format=name, schema_registry_url=registry.url), size.narrow)
            path.run(MonitorConfig().training + 50)
            decoding, whole = zip(*(path.run(size.rows // 200) for _ in range(size.rounds)), strict=True)
            yield Row(f"{name}, decoding alone", Figure(decoding, "samples/s"))
            yield Row(f"{name}, through to the monitor and its state", Figure(whole, "samples/s"))


class Path:
    """A repartition topic's only partition, which is handed back what it writes."""

    def __init__(self, settings: Settings, width: int) -> None:
        self._format, self._fleet = settings.input_format, workload.Fleet(_HOSTS, width)
        self._partition = open_partition(settings)
        self._reader = open_reader(settings, self._partition.input)
        self._rows, self._offsets = 0, count()

    def run(self, rows: int) -> tuple[float, float]:
        """Samples a CPU second on so many more rounds: of decoding alone, and of the whole way."""
        first, self._rows = self._rows, self._rows + rows
        values = [one for row in range(first, self._rows) for one in messages(self._format, self._fleet, row)]
        originals = [Original(0, 0, next(self._offsets), 0, None, value, None, None) for value in values]
        started = time.process_time()
        for value in values:
            self._reader.read(None, value, None, 0)
        decoded = time.process_time()
        self._pass_through(Bundle((0, self._rows), (0, first), "", 1, 2, originals))
        samples = rows * _HOSTS * self._fleet.width
        return samples / (decoded - started), samples / (time.process_time() - decoded)

    def _pass_through(self, bundle: Bundle) -> None:
        partition, records = self._partition, list(pack(bundle))
        while records:
            for offset, value in enumerate(records, partition.position):
                partition.take(Message(partition.topic, 0, offset, KEY, value), offset)
            partition.end_batch()
            records = [one.value for one in partition.messages() if one.topic == partition.topic]
            partition.checkpoint()
            outbox = partition.mark_committed()
            if lost := outbox.rejections[:1] or outbox.dropped:
                raise BenchmarkError(f"{self._format} lost samples: {lost}")
