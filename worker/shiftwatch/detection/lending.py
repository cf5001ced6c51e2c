"""Lends named tuples of arrays to compiled code by one address.

numba takes a tuple apart at every call, from Python and between compiled functions alike. For a stream's
hundred arrays that costs more than a row does. A borrowed tuple is two words, and each field is looked up in
a table where it is used. Nothing counts references to it: the lender keeps the `Loan` during the call.
"""

# mypy: disable-error-code="no-untyped-call, untyped-decorator, override"
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array

from shiftwatch.detection.arrays import address_of

_WORD = ir.IntType(64)


class Loan:
    """Where each field of a named tuple is: a contiguous array, a number, another such tuple or a `Shelf`."""

    __slots__ = ("_owner", "_table", "address", "fields")

    def __init__(self, fields: Any, base: int = 0, owner: object = None) -> None:
        """`owner` is kept with it, for memory that `fields` know only by its address."""
        self.fields, self._owner = fields, owner
        self._table = np.array(list(_words(fields, base)), np.int64)
        self.address = address_of(self._table)


class Shelf(NamedTuple):
    """A field that has a table of its own, which many may share. Its arrays are counted from `base`."""

    loan: Loan
    base: int = 0


def _words(value: Any, base: int) -> Iterator[int]:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        yield address_of(value) - base
        yield from value.shape
    elif isinstance(value, Shelf):
        yield from (value.base, value.loan.address)
    elif isinstance(value, tuple):
        for field in value:
            yield from _words(field, base)
    else:
        yield struct.unpack("q", struct.pack("d", value))[0] if isinstance(value, float) else value


class _Borrowed(types.Type):
    def __init__(self, example: Any) -> None:
        self.shelved = isinstance(example, Shelf)
        example = example.loan.fields if self.shelved else example
        self.fields: dict[str, tuple[int, Any]] = {}
        """Each one's place in the table, and its type."""
        place = 0
        for name, value in zip(example._fields, example, strict=True):
            self.fields[name] = place, _Borrowed(value) if isinstance(value, tuple) else numba.typeof(value)
            place += len(list(_words(value, 0)))
        super().__init__(f"Borrowed({type(example).__module__}.{type(example).__name__})")


@register_model(_Borrowed)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _Borrowed) -> None:
        super().__init__(manager, kind, [("base", types.int64), ("table", types.CPointer(types.int64))])


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Borrowed

    def generic_resolve(self, kind: _Borrowed, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


def _borrowed(context: Any, builder: Any, kind: _Borrowed, base: Any, table: Any) -> Any:
    value = context.make_helper(builder, kind)
    value.base, value.table = base, table
    return value._getvalue()


@lower_getattr_generic(_Borrowed)
def _look_up(context: Any, builder: Any, owner: _Borrowed, value: Any, name: str) -> Any:
    place, kind = owner.fields[name]
    base, table = builder.extract_value(value, 0), builder.extract_value(value, 1)

    def word(number: int) -> Any:
        loaded = builder.load(builder.gep(table, [_WORD(place + number)]))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # So it leaves any loop.
        return loaded

    if isinstance(kind, _Borrowed):
        if kind.shelved:
            return _borrowed(context, builder, kind, word(0), builder.inttoptr(word(1), table.type))
        return _borrowed(context, builder, kind, base, builder.gep(table, [_WORD(place)]))
    if not isinstance(kind, types.Array):
        return builder.bitcast(word(0), context.get_value_type(kind))
    array = context.make_array(kind)(context, builder)
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.inttoptr(builder.add(base, word(0)), array.data.type)
    return populate_array(array, data, shape, strides, strides[-1], meminfo=None)._getvalue()


def borrower(example: Any) -> Callable[[int], Any]:
    """For compiled code: turns the address of a `Loan` of a tuple like this one back into the tuple."""
    kind = _Borrowed(example)

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        table = builder.inttoptr(arguments[0], _WORD.as_pointer())
        return _borrowed(context, builder, kind, _WORD(0), table)

    borrow: Any = intrinsic(lambda _typing, address: (kind(types.int64), build))
    return cast(Callable[[int], Any], borrow)
