"""The entry that ends each of a partition's commits."""

from shiftwatch.runtime.state.entries import Clock, Entry, Offset


class Routing(Entry):
    """How far an input topic has been repartitioned."""

    topic_id: str
    next_offsets: list[Offset]
    naming: int = 1
    """The rules by which its streams are named."""


class Position(Entry):
    """How far a partition's state has got through its input."""

    next_offset: Offset
    clock: Clock
    topic_id: str
    routing: Routing | None = None
