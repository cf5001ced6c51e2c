"""Protobuf's JSON form. Its own parser is pure Python, and several times slower than its constructors."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.json_format import ParseDict
from google.protobuf.message import Message

_Kind = TypeVar("_Kind", bound=Message)
_Convert = Callable[[Any], Any]


def parse(document: Any, kind: type[_Kind]) -> _Kind:
    """Gives and raises what `ParseDict` does, which is left to judge anything out of the ordinary."""
    try:
        return kind(**_arguments(kind.DESCRIPTOR, document))
    except (KeyError, TypeError, ValueError, OverflowError, SystemError):
        return ParseDict(document, kind(), ignore_unknown_fields=True)


def _arguments(descriptor: Any, document: Any) -> dict[str, Any]:
    fields, arguments, slots = _fields(descriptor), {}, set()
    for key, value in dict.items(document):
        name, slot, convert = fields[key]
        arguments[name] = convert(value)
        slots.add(slot)
    if len(slots) < len(arguments):
        raise ValueError("a oneof has two values")
    return arguments


@cache
def _fields(descriptor: Descriptor) -> dict[str, tuple[str, str, _Convert]]:
    """By JSON name: the field's name, that of its oneof or else its own, and what converts its value."""
    fields = {}
    for field in descriptor.fields:
        convert = _SCALARS.get(field.type, _integer)
        if field.message_type:
            convert = partial(_arguments, field.message_type)
        if field.default_value == []:  # Protobuf 5 lacks `is_repeated`, and 7 lacks `label`.
            convert = partial(_each, convert)
        fields[field.json_name] = field.name, (field.containing_oneof or field).name, convert
    return fields


def _each(convert: _Convert, values: Any) -> list[Any]:
    return [convert(value) for value in _exactly(list, values)]


def _exactly(kind: type, value: Any) -> Any:
    if type(value) is not kind:
        raise TypeError(value)
    return value


def _integer(value: Any) -> Any:
    """One of 64 bits is written as text."""
    return int(value) if type(value) is str and value.isdecimal() else _exactly(int, value)


def _double(value: Any) -> float:
    if type(value) not in (float, int) or not math.isfinite(value):
        raise TypeError(value)
    return float(value)


_SCALARS: dict[int, _Convert] = {
    FieldDescriptor.TYPE_STRING: partial(_exactly, str),
    FieldDescriptor.TYPE_BOOL: partial(_exactly, bool),
    FieldDescriptor.TYPE_BYTES: partial(_exactly, bytes),
    FieldDescriptor.TYPE_DOUBLE: _double,
    FieldDescriptor.TYPE_FLOAT: _double,
}
