"""Writes a fleet's rows to a contestant's input topic."""

import time
from collections.abc import Sequence
from itertools import product

import numpy as np
from confluent_kafka import Producer

from benchmarks import workload
from benchmarks.kafka.rig import PARTITIONS
from shiftwatch.formats.native import F32, encode

SLICES = 50
"""In which a live row of the fleet is sent."""
_JSON_DECIMALS = 4
"""With the workload's level that is six digits, about what a float32 holds."""


class Feed:
    def __init__(self, fleet: workload.Fleet, topic: str, *, as_json: bool) -> None:
        self.fleet, self.topic, self._as_json = fleet, topic, as_json
        self.head_starts = np.zeros(fleet.streams, int)
        """The rows by which each stream's record times are ahead, so that they follow on from its state."""
        self.sent_at: dict[tuple[int, int], float] = {}
        """By row and slice."""
        self._keys = [name.encode() for name in fleet.names]
        self._headers = None if as_json else [("content-type", F32)]

    def values(self, row: int) -> list[bytes]:
        tick = self.fleet.tick(row)
        if self._as_json:
            [stamp] = workload.times(row, row + 1).tolist()
            return [encode(v, stamp, None) for v in tick.astype(np.float64).round(_JSON_DECIMALS)]
        return [vector.tobytes() for vector in tick]

    def send(
        self, producer: Producer, row: int, values: Sequence[bytes], streams: range | None = None
    ) -> None:
        numbers = range(self.fleet.streams) if streams is None else streams
        ahead = self.head_starts[numbers.start : numbers.stop] * workload.STEP
        for number, stamp in zip(
            numbers, ((workload.times(row, row + 1) + ahead) // 10**6).tolist(), strict=True
        ):
            key = self._keys[number]
            produce(producer, self.topic, values[number], key, number, timestamp=stamp, headers=self._headers)

    def send_live(self, producer: Producer, ticks: dict[int, list[bytes]], seconds_a_row: float) -> None:
        """The streams take turns through each row's time, as hosts that are scraped do."""
        firsts = [-(-part * self.fleet.streams // SLICES) for part in range(SLICES + 1)]
        started = time.perf_counter()
        for step, (row, part) in enumerate(product(ticks, range(SLICES))):
            time.sleep(max(0, started + step * seconds_a_row / SLICES - time.perf_counter()))
            self.sent_at[row, part] = time.perf_counter()
            self.send(producer, row, ticks[row], range(firsts[part], firsts[part + 1]))
            producer.poll(0)
        producer.flush()


def produce(producer: Producer, topic: str, value: bytes | None, key: bytes, stream: int, **more) -> None:
    """Streams are dealt to the partitions in turn, so that each has an equal share."""
    while True:
        try:
            producer.produce(topic, value, key, stream % PARTITIONS, **more)
            return
        except BufferError:
            producer.poll(0.02)
