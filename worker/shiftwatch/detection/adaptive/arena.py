"""All of a stream's arrays in one stretch of memory, which is quick to reach, to copy and to store."""

from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from shiftwatch.detection.adaptive import state
from shiftwatch.detection.adaptive.state import State
from shiftwatch.detection.arrays import CACHE_LINE, address_of, aligned_bytes
from shiftwatch.detection.lending import Loan, Shelf


class Place(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int


class Layout:
    """Where each array lies. Those of one type make a group, and within it the longest comes first."""

    def __init__(self, size: int, width: int, dated: bool) -> None:
        self.key, self.dated = (size, width, dated), dated
        self._stages = [type(stage) for stage in state.new(size, 0)]
        arrays, members = state.arrays(state.new(size, width, dated)), defaultdict(list)
        for name in sorted(arrays, key=lambda name: -arrays[name].size):
            members[group_of(name, arrays[name].dtype)].append(name)
        self.places: dict[str, Place] = dict.fromkeys(arrays)  # type: ignore[assignment]
        self.groups: dict[str, Place] = {}
        end = 0
        for group, names in sorted(members.items()):
            start = end = end + -end % CACHE_LINE
            for name in names:
                self.places[name] = Place(arrays[name].shape, dtype := arrays[name].dtype, end)
                end += arrays[name].nbytes
            self.groups[group] = Place(((end - start) // dtype.itemsize,), dtype, start)
        self.nbytes = end
        self.contents = {
            group: " ".join(f"{name}:{'x'.join(map(str, arrays[name].shape))}" for name in names)
            for group, names in members.items()
        }
        """Each group's arrays in turn, as in `window.values:101x40 scan.gain:10x40`."""
        memory = np.empty(end, np.uint8)
        self.loan = Loan(self.views(memory), address_of(memory))
        self.loan.fields = state.new(size, 0)  # Only its types are of use, and the memory may be large.

    def views(self, memory: NDArray[np.uint8]) -> State:
        arrays = (np.ndarray(shape, dtype, memory, offset) for shape, dtype, offset in self.places.values())
        stages: Any = (stage(*[next(arrays) for _ in stage._fields]) for stage in self._stages)
        return State(*stages)


layout_of = lru_cache(maxsize=256)(Layout)


def group_of(name: str, dtype: np.dtype[Any]) -> str:
    """Its type's code, with a question mark if it may hold NaN or infinity."""
    return dtype.str[1:] + "?" * (dtype.kind == "f" and name.startswith(state.MAY_BE_UNKNOWN))


class Arena:
    __slots__ = ("_memory", "_state", "layout", "shelf")

    def __init__(self, layout: Layout, content: NDArray[np.uint8] | None = None) -> None:
        self.layout, self._memory = layout, aligned_bytes(layout.nbytes)
        self.shelf = Shelf(layout.loan, address_of(self._memory))
        self._state: State | None = None
        if content is not None:
            self._memory[:] = content

    @classmethod
    def holding(cls, arrays: State, size: int) -> Self:
        arena = cls(layout_of(size, arrays.width, arrays.dated))
        for name, array in state.arrays(arrays).items():
            arena.array(name)[...] = array
        return arena

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.layout.key, self._memory)

    def copy(self) -> "Arena":
        return Arena(self.layout, self._memory)

    @property
    def state(self) -> State:
        """Made when Python first needs it. A restore seldom does."""
        if self._state is None:
            self._state = self.layout.views(self._memory)
        return self._state

    def array(self, name: str) -> NDArray[Any]:
        return self._view(self.layout.places[name])

    def groups(self) -> dict[str, NDArray[Any]]:
        return {group: self._view(place) for group, place in self.layout.groups.items()}

    def _view(self, place: Place) -> NDArray[Any]:
        return np.ndarray(place.shape, place.dtype, self._memory, place.offset)


def _rebuilt(key: tuple[int, int, bool], content: NDArray[np.uint8]) -> Arena:
    return Arena(layout_of(*key), content)
