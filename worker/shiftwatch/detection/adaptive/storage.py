"""A stream in adaptive mode as a snapshot's keys. schemas/state.md describes them."""

import math
from dataclasses import fields
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np

from shiftwatch.detection.adaptive import state
from shiftwatch.detection.adaptive.arena import Arena, Layout, group_of, layout_of
from shiftwatch.detection.adaptive.calibration.pooled import HIGHEST
from shiftwatch.detection.adaptive.episodes.change import Change, Story
from shiftwatch.detection.adaptive.episodes.ledger import MOST_OPEN, Ledger
from shiftwatch.detection.adaptive.episodes.members import MEMBER
from shiftwatch.detection.adaptive.episodes.spikes import Spike
from shiftwatch.detection.arrays import Flags, Floats, Ints
from shiftwatch.detection.snapshot import SnapshotReader
from shiftwatch.errors import StateError

_STORY = [field.name for field in fields(Story)]
_COLUMNS = MEMBER.names or ()
_NEWER_COLUMNS = ("incidental", "tolerance")
"""These are 0 where an older release has not stored them."""


class _RangeTable(NamedTuple):
    """The arrays of a layout that are not empty, group after group."""

    starts: dict[str, Ints]
    """By group: where each array starts in it."""
    names: list[str]
    ranges: list[state.Range | None]
    lows: Floats
    highs: Floats
    unlimited: Flags


def save(arena: Arena, ledger: Ledger, *, packed: bool) -> dict[str, Any]:
    stories = [{name: getattr(change, name) for name in _STORY} for change in ledger.changes]
    members, arrays = ledger.cases.members, _pack(arena) if packed else state.arrays(arena.state)
    if packed and not stories:
        return {"dated": arena.layout.dated, **arrays, "changes": []}
    return {
        "dated": arena.layout.dated,
        **arrays,
        "changes": msgspec.json.decode(msgspec.json.encode(stories)),
        "members.count": np.array([len(change.members) for change in ledger.changes], np.int64),
        **{f"members.{name}": np.ascontiguousarray(members[name]) for name in _COLUMNS},
    }


def load(stored: SnapshotReader, size: int, width: int) -> tuple[Arena, Ledger]:
    dated = stored.value("dated", bool) and width > 0
    # Half, so that a release which kept fewer arrays is still read.
    has_them = 2 * stored.array_bytes >= width * _bytes_per_metric(size, dated)
    stored.require(has_them, "names", f"lists {width} metrics, and its arrays are too small for so many")
    arena = Arena(layout_of(size, width, dated))
    packed, listed = "packing" in stored, stored.value("changes", list)
    _fill(arena, stored)
    _check_ranges(arena)
    _check_positions(arena, stored)
    if packed and not listed:
        return arena, Ledger([])
    return arena, _load_changes(stored, listed, int(arena.array("window.taken")[0]), width)


def save_spike(spike: Spike | None) -> dict[str, Any]:
    return {"spike": msgspec.json.decode(msgspec.json.encode(spike))} if spike else {}


def load_spike(stored: SnapshotReader, taken: int) -> Spike | None:
    if "spike" not in stored:
        return None
    try:
        spike = msgspec.convert(stored.value("spike", dict), Spike)
    except msgspec.ValidationError as error:
        raise StateError(f"the snapshot's 'spike' is wrong: {error}") from None
    stored.require(0 <= spike.row < taken, "spike", "is impossible")
    return spike


@lru_cache(maxsize=64)
def _bytes_per_metric(size: int, dated: bool) -> int:
    one, none = (state.arrays(state.new(size, width, dated)) for width in (1, 0))
    return sum(one[name].nbytes - none[name].nbytes for name in one)


def _pack(arena: Arena) -> dict[str, Any]:
    return {"packing": arena.layout.contents} | {f"packed.{g}": array for g, array in arena.groups().items()}


def _fill(arena: Arena, stored: SnapshotReader) -> None:
    packing = stored.value("packing", dict) if "packing" in stored else {}
    if packing == arena.layout.contents:
        for group, array in arena.groups().items():
            stored.fill(f"packed.{group}", array)
        return
    for group, contents in packing.items():  # Another release has laid them out.
        stored.unpack(f"packed.{group}", contents)
    spikes = [name for name in arena.layout.places if name.startswith("spikes.")]
    unknown = () if any(name in stored for name in spikes) else spikes  # An older release had none.
    for name in arena.layout.places:
        if name not in unknown:
            stored.fill(name, arena.array(name))


def _check_ranges(arena: Arena) -> None:
    """One NaN can silence a metric for good. A group is taken at once, for a restore opens many streams."""
    table, groups = _range_table(arena.layout), arena.groups()
    parts = [(_as_numbers(groups[group]), starts) for group, starts in table.starts.items()]
    with np.errstate(invalid="ignore"):
        least, most = (
            np.concatenate([extreme.reduceat(*part) for part in parts], dtype=np.float64)
            for extreme in (np.minimum, np.maximum)
        )
    sound = (least >= table.lows) & (most <= table.highs) | table.unlimited
    if not sound.all():
        at = int(sound.argmin())
        value, allowed = most[at] if least[at] >= table.lows[at] else least[at], table.ranges[at]
        assert allowed
        raise StateError(
            f"the snapshot's {table.names[at]!r} holds {value:g}, which is not {allowed.description}"
        )


def _as_numbers(group: Any) -> Any:
    return group.view(np.uint8) if group.dtype.kind == "b" else group


@lru_cache(maxsize=256)
def _range_table(layout: Layout) -> _RangeTable:
    starts: dict[str, list[int]] = {}
    names, ranges = [], []
    for name, (shape, dtype, offset) in sorted(layout.places.items(), key=lambda item: item[1].offset):
        if math.prod(shape):
            group = group_of(name, dtype)
            starts.setdefault(group, []).append((offset - layout.groups[group].offset) // dtype.itemsize)
            names.append(name)
            ranges.append(state.range_of(name, dtype))
    lows, highs = np.array([allowed[:2] if allowed else (0, 0) for allowed in ranges], np.float64).T
    unlimited = np.array([allowed is None for allowed in ranges])
    return _RangeTable(
        {group: np.array(at) for group, at in starts.items()}, names, ranges, lows, highs, unlimited
    )


def _check_positions(arena: Arena, stored: SnapshotReader) -> None:
    """The kernel finds its way in the rings by these, and tests no bounds."""
    taken, head, start, end, scanned = (
        arena.array(name).item()
        for name in ("window.taken", "window.head", "blocks.start", "blocks.end", "scan.start")
    )
    slots = arena.layout.places["window.values"].shape[0]
    stored.require(head == max(taken - 1, 0) % slots, "window.head", "is wrong")
    stored.require(0 <= start <= taken < end < taken + 200, "blocks.end", "is impossible")
    stored.require(0 <= scanned <= taken, "scan.start", "is impossible")
    stored.require(min(arena.array("pooled.limit").tolist()[:HIGHEST]) > 0, "pooled.limit", "is not positive")


def _load_changes(stored: SnapshotReader, listed: list[Any], taken: int, width: int) -> Ledger:
    try:
        stories = msgspec.convert(listed, list[Story])
    except msgspec.ValidationError as error:
        raise StateError(f"the snapshot's 'changes' is wrong: {error}") from None
    stored.require(
        len(stories) <= MOST_OPEN and all(_is_possible(s, taken) for s in stories), "changes", "is impossible"
    )

    counts = stored.array("members.count", np.int64, (len(stories),))
    stored.require(bool(((counts >= 0) & (counts <= width)).all()), "members.count", "is impossible")
    members = np.zeros(counts.sum(), MEMBER)
    is_older = not any(f"members.{name}" in stored for name in _NEWER_COLUMNS)
    for name in (name for name in _COLUMNS if not (is_older and name in _NEWER_COLUMNS)):
        members[name] = stored.array(f"members.{name}", MEMBER[name].type, members.shape)
    known = (members["metric"] >= 0) & (members["metric"] < width)
    stored.require(bool(known.all()), "members.metric", "names no metric")
    parts = np.split(members, counts.cumsum())
    return Ledger([Change(**vars(story), members=part) for story, part in zip(stories, parts, strict=False)])


def _is_possible(story: Story, taken: int) -> bool:
    return 0 <= story.row < taken and min(story.rows_before, story.rows_after) > 0 and story.well_rows >= 0
