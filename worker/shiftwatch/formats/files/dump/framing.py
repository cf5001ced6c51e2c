"""How kcat, rpk and Kafka's console consumer write messages to a file."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count
from typing import IO, Any, NamedTuple

from shiftwatch.errors import InputError
from shiftwatch.formats.agents.points import Context
from shiftwatch.formats.agents.reader import AgentReader
from shiftwatch.formats.files.jsonfile import read_items
from shiftwatch.formats.files.source import Source
from shiftwatch.formats.limits import MAX_MESSAGE_BYTES
from shiftwatch.formats.native import Headers
from shiftwatch.formats.shapes import likely_format


class Message(NamedTuple):
    place: str
    """Where it is in the file."""
    value: bytes | None
    key: bytes | None = None
    headers: Headers = ()
    time: int = -1
    """The record's, in epoch milliseconds; negative if the dump has none."""
    partition: int | None = None


Dump = Callable[[], Iterator[Message]]
"""Starts a new pass over the messages."""

_ENVELOPES = (
    (r'"offset"\s*:\s*"?\d', r'"payload"\s*:\s*("|null)'),
    (r'"offset"\s*:\s*"?\d', r'"partition"', r'"value"\s*:\s*"[^-\d"]'),
    (r'"topic"', r'"value"\s*:\s*"[\[{]'),
)
"""The marks of kcat's, and of rpk's, whose offset may lie beyond a long value."""
_NOT_MESSAGES = ("```", "#", "//", "Processed a total of ", "% Reached end of ")
_PRINTED = re.compile(
    r"(?:(?:CreateTime|LogAppendTime):(?P<time>-?\d{1,18})\t|NO_TIMESTAMP\t)?"
    r"(?:Partition:(?P<partition>\d{1,9})\t)?(?:Offset:\d+\t)?"
    r'(?:(?:(?P<headers>[^\t{]*)\t)??(?P<key>[^\t{\[]*)(?:\t|[:|](?=\[?\{")))?(?P<value>.*)',
    re.DOTALL,
)
_SELF_EVIDENT = ("otlp_json", "collectd", "prometheus", "telegraf_json")
_OTLP_FIELD = b"\n"
"""The tag of a MetricsData's only field, and also what consumers put between messages."""


def find_binary_dump(source: Source) -> Dump | None:
    """The framings that can hold bytes, which must be known before the file is taken for text."""
    head = source.head(4096)
    if _is_envelope(head.decode("latin-1")):
        return partial(_envelopes, source, "utf-8")
    expected = ("otlp", "avro") if source.options.inputs.input_format == "avro" else ("otlp",)
    if head[:1] == b"\0" and any(head[1:4]) and likely_format(head[4:]) in expected:
        return partial(_prefixed_by_length, source)
    if likely_format(head) == "otlp" and re.search(rb"[\x11\x12\x19]", head):
        return partial(_otlp_resources, source)
    if likely_format(head) == "avro" and "avro" in expected:
        raise InputError("nothing shows where each Avro message ends; dump them with kcat -J or -f '%R%s'")
    return None


def find_text_dump(source: Source, lines: list[str]) -> Dump | None:
    lines = [line for line in lines if not line.startswith(_NOT_MESSAGES)]
    top = "\n".join(lines[:50])
    if _is_envelope(top):
        return partial(_envelopes, source, None)
    printed = [_printed(0, line) for line in lines[:20]]
    if any(one.key or one.time >= 0 for one in printed):
        shapes = [likely_format(one.value or b"") for one in printed]
        if 2 * sum(map(bool, shapes)) > len(shapes):
            return lambda: (_printed(*line) for line in _documents(source.lines()))
    bare = partial(_bare, source)
    if likely_format(_bytes(top)) in _SELF_EVIDENT:
        return bare
    if re.match(r"\s*\[\s*\[", top) and likely_format(_bytes(top.partition("[")[2])) in _SELF_EVIDENT:
        return partial(_listed, source)
    return bare if top.lstrip().startswith(("{", "[")) and _fits_the_mapping(source, bare) else None


def _is_envelope(top: str) -> bool:
    is_object = re.match(r'\s*(\[\s*)?\{\s*"', top)
    return bool(is_object) and any(all(re.search(mark, top) for mark in marks) for marks in _ENVELOPES)


def _fits_the_mapping(source: Source, dump: Dump) -> bool:
    """Whether the topic takes any JSON, and the file holds such events and not a table for `--history`."""
    config = source.options.inputs
    if config.input_format not in ("json", "avro"):
        return False
    try:
        first = next(dump()).value or b""
    except InputError:
        return False
    reader = AgentReader(config.read_as("json"), Context(source.options.timezone))
    is_mapped = any((config.stream_path, config.time_path, config.values_path))
    return (is_mapped and likely_format(first) == "json") or bool(reader.read(b"?", first, None, -1).pieces)


def _bare(source: Source) -> Iterator[Message]:
    for number, text in _documents(source.lines()):
        yield Message(f"line {number}", _bytes(text), _bytes(source.stream))


def _listed(source: Source) -> Iterator[Message]:
    """Messages that are arrays themselves, gathered into one, as by jq --slurp."""
    for number, value in read_items(source, "item"):
        yield Message(f"message {number}", json.dumps(value).encode(), _bytes(source.stream))


def _printed(number: int, line: str) -> Message:
    """As the console consumer's print.key, print.timestamp and so on give it, or kcat's -K."""
    parts = _PRINTED.fullmatch(line)
    assert parts
    pairs = (header.partition(":") for header in (parts["headers"] or "").split(","))
    return Message(
        f"line {number}",
        None if parts["value"] in ("", "null", "NULL") else _bytes(parts["value"]),
        None if parts["key"] in (None, "", "null", "NULL") else _bytes(parts["key"]),
        [(name, _bytes(text)) for name, colon, text in pairs if colon],
        int(parts["time"] or -1),
        None if parts["partition"] is None else int(parts["partition"]),
    )


def _envelopes(source: Source, encoding: str | None) -> Iterator[Message]:
    """kcat writes a payload's bytes into its string as they are, whether they are UTF-8 or not."""
    for number, text in _documents(source.lines(encoding)):
        try:
            found = json.loads(text, strict=False)
            yield from (_opened(number, one) for one in (found if isinstance(found, list) else [found]))
        except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
            cause = f": {error}" if isinstance(error, InputError) else ""
            if isinstance(error, json.JSONDecodeError):
                number, cause = number + error.lineno - 1, f": not JSON: {error.msg} at column {error.colno}"
            raise InputError(f"line {number}: not a message as kcat -J or rpk writes one{cause}") from None


def _opened(number: int, envelope: Any) -> Message:
    value, key = envelope.get("payload", envelope.get("value")), envelope.get("key")
    return Message(
        f"line {number}",
        None if value is None else _bytes(value if isinstance(value, str) else json.dumps(value)),
        None if key is None else _bytes(key),
        _headers(envelope.get("headers") or []),
        max(-1, min(_whole(envelope.get("ts", envelope.get("timestamp", -1)), "time"), 2**62)),
        _whole(envelope.get("partition"), "partition") % 2**31,
    )


def _whole(given: Any, what: str) -> int:
    try:
        return int(given)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"its {what} is {json.dumps(given):.40}, not a number") from None


def _headers(given: Any) -> Headers:
    if isinstance(given, dict):
        pairs = list(given.items())
    elif given and isinstance(given[0], dict):
        pairs = [(header["key"], header.get("value")) for header in given]
    else:
        pairs = list(zip(given[::2], given[1::2], strict=True))
    return [(str(name), None if text is None else _bytes(text)) for name, text in pairs]


def _documents(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Each line with its number; but the lines of an indented JSON value as one."""
    held, first, size = list[str](), 0, 0
    for number, line in enumerate(lines, 1):
        line = line.rstrip("\n")
        if held or line.rstrip() in ("{", "["):
            first, size = (first, size + len(line)) if held else (number, 0)
            held.append(line)
            if size > MAX_MESSAGE_BYTES:
                raise _too_large(f"line {first}")
            if line.rstrip() in ("}", "]"):
                yield first, "\n".join(held)
                held = []
        elif line.strip() and not line.startswith(_NOT_MESSAGES):
            yield number, line
    if held:
        yield first, "\n".join(held)


def _prefixed_by_length(source: Source) -> Iterator[Message]:
    """As kcat's -f '%R%s' and the Collector's file exporter write them."""
    with source.binary() as file:
        for number in count(1):
            if not (prefix := file.read(4)):
                return
            if (size := int.from_bytes(prefix, signed=True)) >= 0:
                yield Message(f"message {number}", _take(file, size, number), _bytes(source.stream))


def _otlp_resources(source: Source) -> Iterator[Message]:
    """Protobuf messages one after another. Each resource is a whole message in itself."""
    with source.binary() as file:
        for number in count(1):
            tag, byte = file.read(1), file.read(1)
            while tag == byte == _OTLP_FIELD:
                byte = file.read(1)
            if not byte:
                return
            length = byte
            while length[-1] & 0x80 and len(length) < 5:
                length += _take(file, 1, number)
            if tag != _OTLP_FIELD:
                raise InputError(f"message {number}: not OTLP metrics in protobuf")
            size = sum((part & 0x7F) << 7 * place for place, part in enumerate(length))
            yield Message(
                f"message {number}", tag + length + _take(file, size, number), _bytes(source.stream)
            )


def _take(file: IO[bytes], size: int, number: int) -> bytes:
    if size > MAX_MESSAGE_BYTES:
        raise _too_large(f"message {number}")
    if len(data := file.read(size)) < size:
        raise InputError(f"message {number}: the file is cut short")
    return data


def _too_large(place: str) -> InputError:
    return InputError(f"{place}: the message has more than {MAX_MESSAGE_BYTES} bytes", "too_large")


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
