"""shiftwatch's own input message: one vector, as JSON or as a bare array."""

import math
from collections.abc import Sequence
from datetime import UTC, tzinfo
from typing import Any

import msgspec
import numpy as np
import simdjson

from shiftwatch.errors import InputError
from shiftwatch.formats.labels import check_labels, check_metric_names
from shiftwatch.formats.lenient import parse_json, to_number
from shiftwatch.formats.limits import MAX_MESSAGE_BYTES, MAX_METRICS
from shiftwatch.formats.rows import Names, Observation, Values
from shiftwatch.formats.shapes import likely_format
from shiftwatch.formats.times import check_time, format_time, parse_time

F32 = b"application/vnd.shiftwatch.f32"
F64 = b"application/vnd.shiftwatch.f64"
_DTYPES: dict[bytes | None, np.dtype[Any]] = {F32: np.dtype("<f4"), F64: np.dtype("<f8")}
HISTORY_HEADER = ("shiftwatch-history", b"true")
"""Marks a message that is given to its monitor as usual, but whose alarms are not published."""

Headers = Sequence[tuple[str, bytes | None]]


class _Envelope(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    values: msgspec.Raw
    timestamp: str | int | float | None = None
    labels: dict[str, str] | None = None


class NativeDecoder:
    """Decodes messages, for one thread. Whatever it cannot use raises `InputError`."""

    def __init__(self, zone: tzinfo = UTC) -> None:
        self._zone = zone
        self._envelope = msgspec.json.Decoder(_Envelope)
        self._named = msgspec.json.Decoder(dict[str, float | None])
        self._arrays = simdjson.Parser()
        self._checked_names: tuple[str, ...] = ()

    def decode(self, value: bytes, headers: Headers | None, record_time: int) -> Observation:
        """`record_time` is the Kafka record's, in epoch milliseconds; it counts if the message has none."""
        if len(value) > MAX_MESSAGE_BYTES:
            raise too_large(value)
        dtype = _array_type(headers) if headers else None
        if dtype is not None:
            return Observation(_check_width(_bare_array(value, dtype)), from_record_time(record_time))
        try:
            values, names, timestamp, labels = self._strict(value)
        except (ValueError, TypeError, RuntimeError):
            values, names, timestamp, labels = _lenient(value)
        _check_width(values)
        time = from_record_time(record_time) if timestamp is None else parse_time(timestamp, self._zone)
        return Observation(values, time, names and self._check(names), labels and check_labels(labels))

    def _strict(self, value: bytes) -> tuple[Values, Names, Any, Any]:
        """The quick way, for well-formed messages. What it refuses, `_lenient` reads or explains."""
        message, raw = self._open(value)
        if raw.rfind(b"[") == 0:  # as_buffer would flatten nested arrays.
            numbers = self._arrays.parse(raw).as_buffer(of_type="d")  # type: ignore[union-attr]
            return np.frombuffer(numbers), None, message.timestamp, message.labels
        named = self._named.decode(raw)
        return np.array(list(named.values()), np.float64), tuple(named), message.timestamp, message.labels

    def _open(self, value: bytes) -> tuple[_Envelope, bytes]:
        """The envelope, and the text of its values. A lone array is cut out first, to be scanned once."""
        start = value.find(b"[")
        if start >= 0 and start == value.rfind(b"[") and (end := value.find(b"]", start)) > 0:
            message = self._envelope.decode(value[: start + 1] + value[end:])
            if bytes(message.values) == b"[]":
                return message, value[start : end + 1]
        message = self._envelope.decode(value)
        return message, bytes(message.values)

    def _check(self, names: tuple[str, ...]) -> tuple[str, ...]:
        """Streams of a fleet mostly have the same names: check them once, and let them share one tuple."""
        if names != self._checked_names:
            check_metric_names(names)
            self._checked_names = names
        return self._checked_names


def encode(values: Values, time: int | None, names: Names, labels: dict[str, str] | None = None) -> bytes:
    """One vector as a JSON message. A value that is not finite becomes null."""
    numbers = values.tolist()
    message: dict[str, Any] = {} if time is None else {"timestamp": format_time(time)}
    message["values"] = numbers if names is None else dict(zip(names, numbers, strict=True))
    if labels:
        message["labels"] = labels
    return msgspec.json.encode(message)


def array_headers(dtype: np.dtype[Any]) -> Headers:
    """Those of a bare array of that type."""
    return [("content-type", F32 if dtype.itemsize == 4 else F64)]


def is_history(headers: Headers | None) -> bool:
    return any((name.lower(), (value or b"").lower()) == HISTORY_HEADER for name, value in headers or ())


def too_large(value: bytes) -> InputError:
    return InputError(f"the message has {len(value)} bytes; the limit is {MAX_MESSAGE_BYTES}", "too_large")


def _array_type(headers: Headers) -> np.dtype[Any] | None:
    for name, value in headers:
        if value and name.lower() == "content-type":
            return _DTYPES.get(value) or _DTYPES.get(value.partition(b";")[0].strip().lower())
    return None


def _bare_array(value: bytes, dtype: np.dtype[Any]) -> Values:
    if len(value) % dtype.itemsize:
        raise InputError(f"{len(value)} bytes are not a whole number of {dtype.name} values")
    return np.frombuffer(value, dtype)


def _lenient(value: bytes) -> tuple[Values, Names, Any, Any]:
    message = parse_json(value)
    values = message.get("values") if isinstance(message, dict) else None
    if not isinstance(values, list | dict):
        likely = likely_format(value)
        raise InputError(
            'the message should be a JSON object whose "values" is an array or an object; '
            f"for an agent's messages, set input_format{'' if likely in (None, 'native') else f' = {likely}'}"
        )
    _check_width(values)
    names = tuple(values) if isinstance(values, dict) else None
    items = values.values() if isinstance(values, dict) else values
    numbers = [
        math.nan if item is None else item if type(item) is float else to_number(item) for item in items
    ]
    labels = message.get("labels")
    return (
        np.array(numbers),
        names,
        message.get("timestamp"),
        None if labels is None else check_labels(labels),
    )


def _check_width(values: Any) -> Any:
    if not len(values):
        raise InputError("the message has no values")
    if len(values) > MAX_METRICS:
        raise InputError(
            f"the message has {len(values)} metrics; the limit is {MAX_METRICS}", "too_many_metrics"
        )
    return values


def from_record_time(milliseconds: int) -> int:
    if milliseconds < 0:
        raise InputError("neither the message nor its record has a timestamp", "timestamp")
    return check_time(milliseconds * 1_000_000)
