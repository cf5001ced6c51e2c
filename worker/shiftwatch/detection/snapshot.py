"""Checked reading of a snapshot. Compiled kernels test no bounds, so nothing stored is taken on trust."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from shiftwatch.detection.config import MonitorConfig
from shiftwatch.errors import NewerStateError, StateError

VERSION = 2
"""It rises when an older release would misread a snapshot. Keys and settings may be added without that."""

_Value = TypeVar("_Value")
_Scalar = TypeVar("_Scalar", bound=np.generic)


class SnapshotReader:
    """Hands out a snapshot's values, or raises `StateError` naming the key that is wrong."""

    def __init__(self, snapshot: Mapping[str, Any]) -> None:
        if not isinstance(snapshot, Mapping):
            raise StateError(f"a snapshot is a mapping, not {type(snapshot).__name__}")
        self._unread = dict(snapshot)
        self.version = self.integer("version", 1)
        if self.version > VERSION:
            raise NewerStateError(
                f"the snapshot has version {self.version} and this shiftwatch reads up to {VERSION}"
            )

    def __contains__(self, key: str) -> bool:
        return key in self._unread

    def value(self, key: str, kind: type[_Value]) -> _Value:
        self.require(key in self._unread, key, "is missing")
        value = self._unread.pop(key)
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise StateError(f"the snapshot's {key!r} is {type(value).__name__}, not {kind.__name__}")
        return value

    def integer(self, key: str, low: int = 0, high: int = 2**62) -> int:
        value = self.value(key, int)
        self.require(low <= value <= high, key, f"is outside {low} to {high}")
        return value

    def number(self, key: str, low: float, high: float) -> float:
        # JSON does not tell 1.0 from 1.
        value: float = self.value(key, int if isinstance(self._unread.get(key), int) else float)
        self.require(low <= value <= high, key, f"is outside {low:g} to {high:g}")
        return float(value)

    def names(self, key: str) -> tuple[str, ...]:
        names = tuple(self.value(key, list))
        self.require(all(isinstance(name, str) for name in names), key, "holds more than text")
        self.require(len(set(names)) == len(names), key, "holds a name twice")
        return names

    def array(
        self, key: str, dtype: type[_Scalar], shape: tuple[int, ...], *, missing_ok: bool = False
    ) -> NDArray[_Scalar]:
        """A copy. Its values are finite, or NaN where `missing_ok`."""
        array = self._shaped(key, np.dtype(dtype), shape)
        if array.dtype.kind == "f":
            sound = not np.isinf(array).any() if missing_ok else np.isfinite(array).all()
            self.require(bool(sound), key, "holds a value that is not finite")
        return np.array(array, order="C")

    def fill(self, key: str, into: NDArray[Any]) -> None:
        """Copy into an array of the type and shape that are wanted. The caller must check the values."""
        into[...] = self._shaped(key, into.dtype, into.shape)

    @property
    def array_bytes(self) -> int:
        """The size of the arrays that have not been read yet."""
        return sum(value.nbytes for value in self._unread.values() if isinstance(value, np.ndarray))

    def unpack(self, key: str, contents: Any) -> None:
        """Replace a flat array by those that lie in it. `contents` is as in `first:3x40 second:40`."""
        flat, start = self.value(key, np.ndarray), 0
        try:
            for name, _, lengths in (item.partition(":") for item in contents.split()):
                shape = [int(length) for length in lengths.split("x")]
                self._unread[name] = flat[start : (start := start + math.prod(shape))].reshape(shape)
        except (AttributeError, IndexError, ValueError, OverflowError):
            raise StateError(f"the snapshot's {key!r} does not hold what its 'packing' says") from None

    def _shaped(self, key: str, dtype: np.dtype[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        array = self.value(key, np.ndarray)
        if array.dtype != dtype or array.shape != shape:
            wanted = f"{dtype} of shape {shape}"
            raise StateError(f"the snapshot's {key!r} is {array.dtype} of shape {array.shape}, not {wanted}")
        return array

    @staticmethod
    def require(condition: bool, key: str, complaint: str) -> None:
        if not condition:
            raise StateError(f"the snapshot's {key!r} {complaint}")


def config_to_store(config: MonitorConfig) -> dict[str, Any]:
    """What an older release would refuse is put so that it passes over it.

    The default rule of severity is left out, and the signal `spike` has a key of its own.
    """
    unsaid = {"severity_by", "critical_magnitude"} if config.severity_rule == "harm" else None
    stored = config.model_dump(mode="json", exclude=unsaid)
    if others := [signal for signal in config.signals if signal != "spike"]:
        stored |= {"signals": others, "spikes": "spike" in config.signals}
    return stored


def stored_config(settings: Mapping[str, Any]) -> MonitorConfig:
    """A setting that this release does not know is left out."""
    SnapshotReader.require("mode" in settings, "config", "has no mode")
    try:
        return _validated(msgspec.msgpack.encode(settings))
    except (TypeError, OverflowError, UnicodeError, RecursionError) as error:
        raise StateError(f"the snapshot's 'config' is wrong: {error}") from None


@lru_cache(maxsize=256)
def _validated(encoded: bytes) -> MonitorConfig:
    """A fleet's streams then share one object."""
    settings = msgspec.msgpack.decode(encoded)
    known = {name: value for name, value in settings.items() if name in MonitorConfig.model_fields}
    # Paper mode has no say in its signals, and must have them all.
    if (settings.get("spikes") or known["mode"] == "paper") and isinstance(known.get("signals"), list):
        known["signals"] = [*known["signals"], "spike"]
    try:
        return MonitorConfig.model_validate({"severity_by": "harm"} | known)
    except ValidationError as error:
        first = error.errors()[0]
        if first["type"] == "literal_error" and isinstance(first["input"], str):
            raise NewerStateError(
                f"this shiftwatch does not know {first['input']!r} in {first['loc'][0]}"
            ) from None
        raise StateError(f"the snapshot's 'config' is wrong at {first['loc']}: {first['msg']}") from error
