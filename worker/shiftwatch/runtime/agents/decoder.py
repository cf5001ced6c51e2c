"""Turns a bundle of input messages into a share for each partition."""

import heapq
from collections import defaultdict
from operator import itemgetter

from confluent_kafka import Message

from shiftwatch.errors import InputError
from shiftwatch.formats.agents.reader import AgentReader
from shiftwatch.runtime.agents.arrivals import Addressed, Arrival, partition_of, read_message
from shiftwatch.runtime.agents.records import Bundle, Share

Fault = tuple[Message, InputError]


def decode(bundle: Bundle, reader: AgentReader, topic: str) -> tuple[list[Share], list[Fault]]:
    """May raise `Unavailable`.

    Records' times are whole milliseconds, so the merge is finished here: a quick sender's messages are told
    apart by their samples' times.
    """
    lanes: defaultdict[int, list[tuple[tuple[int, int, int], Addressed]]] = defaultdict(list)
    faults = []
    for original in bundle.messages:
        message = original.message(topic)
        if original.fault and original.value is not None:
            faults.append((message, InputError(original.fault)))
            continue
        arrivals, fault = read_message(reader, message)
        if fault:
            faults.append((message, fault))
        first = arrivals[0][1].piece if arrivals else None
        order = original.rank, first.time if first else 0, original.partition
        lanes[original.partition].append((order, arrivals))
    streams: defaultdict[bytes, list[Arrival]] = defaultdict(list)
    for _, arrivals in heapq.merge(*lanes.values(), key=itemgetter(0)):
        for key, arrival in arrivals:
            streams[key].append(arrival)
    shares = [Share(bundle.serial, bundle.after, bundle.input_id, {}) for _ in range(bundle.partitions)]
    for key, own in streams.items():
        shares[partition_of(key, bundle.partitions)].streams[key] = own
    return shares, faults
