"""What some members of a service have sent for one tick. Partials merge alike in any order."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import msgspec
import numpy as np
from zlib_ng.zlib_ng import compress, decompress
from zlib_ng.zlib_ng import error as ZlibError

from shiftwatch.detection.arrays import Float32s, Floats, Ints
from shiftwatch.errors import StateError
from shiftwatch.rollup import tuning
from shiftwatch.rollup.layout import Layout

MOST_NAMES = 2000
_OVERHEAD = 200

Names = dict[str, dict[str, str] | None]
"""Of the members that answer a roll call. One whose own monitor is still training gives its labels too."""
Key = tuple[str, str, Layout, int, int]


class Partial(msgspec.Struct, array_like=True, gc=False):
    """However many members it stands for, it keeps the rows of only a sample and of the worst."""

    service: str
    team: str
    layout: Layout
    step: int
    """In seconds. 0 for members' first rows, which have no pace yet."""
    tick: int
    """In epoch seconds."""
    members: int = 0
    rows: bytearray = bytearray()
    """Each is a member's key as a uint32, and then its values and its rates as float32."""
    rest: bytes = b""
    """Of the other rows, as float64: each column's sum, and then how many values each had."""
    history: int = 0
    """How many of the members sent their rows as history."""
    names: Names = {}
    labels: dict[str, str] | None = None
    """Those that the members in `names` share."""

    @property
    def key(self) -> Key:
        return self.service, self.team, self.layout, self.step, self.tick

    @property
    def due(self) -> int:
        """The event time at which it is taken."""
        return self.tick + tuning.DELAY_STEPS * self.step

    @property
    def nbytes(self) -> int:
        """Without its layout, which others share."""
        names = len(msgspec.msgpack.encode((self.names, self.labels))) if self.names else 0
        return _OVERHEAD + len(self.rows) + len(self.rest) + names

    def halves(self) -> tuple["Partial", "Partial"]:
        """Two that merge to this one again."""
        names, middle = list(self.names.items()), self._row_count // 2 * self._row_bytes
        first = msgspec.structs.replace(self, rows=self.rows[:middle], names=dict(names[: len(names) // 2]))
        return first, Partial(*self.key, rows=self.rows[middle:], names=dict(names[len(names) // 2 :]))

    @property
    def _row_bytes(self) -> int:
        return 4 + 8 * len(self.layout.columns)

    @property
    def _row_count(self) -> int:
        return len(self.rows) // self._row_bytes

    def name(self, members: Names, labels: dict[str, str] | None) -> None:
        if len(self.names) < MOST_NAMES:
            self.names |= members
        if self.labels is None:
            self.labels = labels
        elif labels is not None and labels != self.labels:
            self.labels = dict(self.labels.items() & labels.items())

    def merge(self, other: "Partial") -> None:
        self.members += other.members
        self.history += other.history
        self.rows += other.rows
        if other.rest:
            self.rest = (self.sums_of_rest() + other.sums_of_rest()).tobytes()
        self.name(other.names, other.labels)

    def condense(self) -> None:
        if self._row_count <= tuning.SAMPLE + tuning.EXTREMES:
            return
        keys, values = read_rows(self.rows, self.layout)
        kept = np.zeros(len(keys), bool)
        kept[select(values, self.layout)] = True
        self.rest = (self.sums_of_rest() + sums_of(values[~kept])).tobytes()
        self.rows = bytearray(np.hstack([keys[kept, None].astype("<u4").view("<f4"), values[kept]]).data)

    def sums_of_rest(self) -> Floats:
        width = 2 * len(self.layout.columns)
        return np.frombuffer(self.rest).reshape(2, width) if self.rest else np.zeros((2, width))


class Partials:
    """One for each service, layout and tick."""

    def __init__(self, partials: Iterable[Partial] = ()) -> None:
        self.by_key: dict[Key, Partial] = {}
        self.nbytes = 0
        """Of the rows, roughly."""
        for partial in partials:
            self.add(partial)

    def __len__(self) -> int:
        return len(self.by_key)

    def __iter__(self) -> Iterator[Partial]:
        return iter(self.by_key.values())

    def add(self, partial: Partial) -> None:
        self.nbytes += len(partial.rows) + _OVERHEAD
        if (known := self.by_key.setdefault(partial.key, partial)) is not partial:
            known.merge(partial)

    def remove(self, partial: Partial) -> None:
        self.nbytes -= len(self.by_key.pop(partial.key).rows) + _OVERHEAD

    def add_row(self, key: Key, row: bytes) -> Partial:
        if (partial := self.by_key.get(key)) is None:
            partial = self.by_key[key] = Partial(*key)
            self.nbytes += _OVERHEAD
        partial.members += 1
        partial.rows += row
        self.nbytes += len(row)
        return partial

    def condense(self) -> None:
        for partial in self:
            if partial.members > tuning.SAMPLE:
                partial.condense()
        self.nbytes = sum(len(partial.rows) + _OVERHEAD for partial in self)

    def drain(self) -> list[Partial]:
        self.condense()
        partials, self.by_key, self.nbytes = list(self), {}, 0
        return partials


def read_rows(rows: bytes | bytearray, layout: Layout) -> tuple[Ints, Float32s]:
    """Keys and values, in the order of the keys. What is not finite is NaN."""
    table = np.frombuffer(rows, "<f4").reshape(-1, 1 + 2 * len(layout.columns))
    keys = table.view("<u4")[:, 0].astype(np.int64)
    order = np.argsort(keys, kind="stable")
    values = table[order, 1:]
    values[np.isinf(values)] = np.nan
    return keys[order], values


def sums_of(values: Float32s) -> Floats:
    known = ~np.isnan(values)
    return np.array([values.sum(axis=0, dtype=np.float64, where=known), known.sum(axis=0)])


def select(values: Float32s, layout: Layout) -> Ints:
    """Of rows in the order of their keys: the first, which are a fair sample, and the worst of the others."""
    if len(values) <= tuning.SAMPLE + tuning.EXTREMES:
        return np.arange(len(values))
    places, signs = _directions(layout)
    badness = values[tuning.SAMPLE :, places] * signs
    worst = np.argsort(-badness, axis=0, kind="stable")[: tuning.EXTREMES]
    found = worst[~np.isnan(np.take_along_axis(badness, worst, 0))]
    return np.concatenate([np.arange(tuning.SAMPLE), tuning.SAMPLE + np.unique(found)])


@lru_cache(maxsize=1024)
def _directions(layout: Layout) -> tuple[Ints, Float32s]:
    pairs = [
        (place, sign)
        for j, column in enumerate(layout.columns)
        for place in (j, j + len(layout.columns))[: 1 + column.may_count]
        for sign, way in ((1, "up"), (-1, "down"))
        if column.worse in (way, "either")
    ]
    places, signs = np.array(pairs, np.intp).reshape(-1, 2).T
    return places, signs.astype(np.float32)


class _Packed(msgspec.Struct, array_like=True):
    """Each layout is given once, and a partial has an empty one in its place."""

    layouts: list[Layout]
    places: list[int]
    partials: list[Partial]


_NO_LAYOUT = Layout(())
_decoder = msgspec.msgpack.Decoder(_Packed)


def pack(partials: Iterable[Partial]) -> bytes:
    layouts, packed = dict[Layout, int](), _Packed([], [], [])
    for partial in partials:
        packed.places.append(layouts.setdefault(partial.layout, len(layouts)))
        packed.partials.append(msgspec.structs.replace(partial, layout=_NO_LAYOUT))
    packed.layouts = list(layouts)
    return compress(msgspec.msgpack.encode(packed), 1)


def unpack(data: bytes) -> list[Partial]:
    """Raises `StateError`."""
    try:
        packed = _decoder.decode(decompress(data))
        layouts = list(map(_interned, packed.layouts))
        for partial, place in zip(packed.partials, packed.places, strict=True):
            partial.layout = layouts[place]
            _check(partial)
    except (msgspec.DecodeError, ZlibError, ValueError, IndexError) as error:  # type: ignore[misc]
        raise StateError(f"partial sums cannot be read: {error}") from None
    return packed.partials


@lru_cache(maxsize=4096)
def _interned(layout: Layout) -> Layout:
    """Layouts that are one object are compared at once."""
    return layout


def _check(partial: Partial) -> None:
    width = 2 * len(partial.layout.columns)
    if len(partial.rows) % (4 + 4 * width) or len(partial.rest) not in (0, 16 * width):
        raise ValueError("their rows do not fit their metrics")
    if (partial.step and partial.step not in tuning.STEPS) or abs(partial.tick) > 9 * 10**9:
        raise ValueError("their time is impossible")
