"""Pieces on their way from an input message to their stream."""

import re
from hashlib import blake2b
from typing import Annotated

import msgspec
import numpy as np
from confluent_kafka import Message

from shiftwatch.errors import ConfigError, InputError
from shiftwatch.formats import native
from shiftwatch.formats.agents.pieces import Piece
from shiftwatch.formats.agents.points import Context, Total, Unavailable
from shiftwatch.formats.agents.reader import AgentReader
from shiftwatch.formats.labels import stream_name
from shiftwatch.kafka.headers import read_headers
from shiftwatch.service.logs import keep_secret, log, redact
from shiftwatch.settings import Settings

_SECRET = re.compile(r"password|secret|token$|user\.info|proxy")
_PASSWORD = re.compile(r":([^:@/]+)@")
Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class Arrival(msgspec.Struct, array_like=True, gc=False):
    partition: Count
    offset: Count
    index: Count
    """Among the pieces of the input message."""
    history: bool
    piece: Piece | None
    """None resets the stream."""


Addressed = list[tuple[bytes, Arrival]]


def format_context(settings: Settings) -> Context:
    registry = {name: value.get_secret_value() for name, value in settings.schema_registry.items()}
    registry["url"] = settings.schema_registry_url.get_secret_value()
    keep_secret(value for name, value in registry.items() if _SECRET.search(name))
    keep_secret(_PASSWORD.findall(registry["url"]))
    return Context(settings.timezone, registry)


def open_reader(settings: Settings, topic: str, naming: int | None = None) -> AgentReader:
    """`naming` stands in for that setting. Raises `ConfigError` if the format lacks something."""
    config = settings.for_topic(topic)
    try:
        return AgentReader(
            config.model_copy(update={"naming": naming or config.naming}), format_context(settings)
        )
    except ConfigError as error:
        raise ConfigError(redact(str(error))) from None


def read_message(reader: AgentReader, message: Message) -> tuple[Addressed, InputError | None]:
    """What can be used of an input message, and what is wrong with the rest."""
    key, value = message.key(), message.value()
    number, offset = message.partition() or 0, message.offset() or 0
    try:
        if value is None:
            return [(stream_name(key).encode(), Arrival(number, offset, 0, False, None))], None
        headers = read_headers(message)
        pieces, fault = reader.read(key, value, headers, message.timestamp()[1])
    except InputError as error:
        return [], error
    except Unavailable:
        raise
    except Exception as error:  # A fault of ours on one message must not stop the topic, at every restart.
        log.exception("decoding failed", topic=message.topic(), partition=number, offset=offset)
        return [], InputError(f"decoding failed: {error!r}", "internal")
    history = bool(headers) and native.is_history(headers)
    return [
        (stream.encode(), Arrival(number, offset, index, history, piece))
        for index, (stream, piece) in enumerate(pieces)
    ], fault


def partition_of(key: bytes, partitions: int) -> int:
    """Ours, and not the producer's, which a librdkafka property could change."""
    return int.from_bytes(blake2b(key, digest_size=8).digest()) % partitions


def as_message(topic: str, key: bytes, arrival: Arrival, piece: Piece) -> Message:
    """For a dead letter, once the input message is out of reach: its samples, as a native message."""
    values = [sample.value if isinstance(sample, Total) else sample for sample in piece.samples.values()]
    value = native.encode(np.array(values), piece.time, tuple(piece.samples), piece.labels)
    stamp = (1, piece.time // 10**6)
    return Message(topic, arrival.partition, arrival.offset, key, value, timestamp=stamp)
