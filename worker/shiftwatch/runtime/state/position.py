"""The entry that ends each of a partition's commits."""

from shiftwatch.runtime.state.entries import Clock, Entry, Offset

Serial = tuple[Offset, Offset]
"""Orders the bundles of a repartitioned topic: the era of their dealer, and a count within it."""


class Routing(Entry):
    """How far an input topic has been repartitioned."""

    topic_id: str
    next_offsets: list[Offset]
    naming: int = 1
    """The rules by which its streams are named."""
    era: Offset = 0
    dealt: Serial | None = None
    """The last bundle."""


class Progress(Entry):
    """What a repartition topic's partition has done beyond its position."""

    applied: Serial = (0, 0)
    """The last bundle whose share it has applied."""
    read_to: Offset = 0
    """Before this offset, only shares and their like still wait."""


class Position(Entry):
    """How far a partition's state has got through its input."""

    next_offset: Offset
    clock: Clock
    topic_id: str
    routing: Routing | None = None
    progress: Progress | None = None
    shared: tuple[Offset, Offset] | None = None
    """The first record of the shared journal that is needed, and the number after the last."""
    sums: bytes = b""
    """Its members' partial sums that have yet to be handed over, packed."""
