"""How much work the benchmarks do."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    rounds: int = 5
    """Timed rounds on Kafka. Rounds within one process are short, so there are twice as many and one."""
    warm_ups: int = 2
    """Rounds on Kafka before those, which let the JVM compile and every buffer grow."""
    rows: int = 10_000
    """Rows in a round within one process: enough to hold several of adaptive mode's refits."""
    messages: int = 60_000
    """Messages in a round on Kafka, at `wide` metrics."""
    age: int = 4000
    """Rows that a stream has seen before it is timed."""
    wide: int = 1000
    narrow: int = 40
    few_streams: int = 200
    streams: int = 1000
    many_streams: int = 10_000
    live_seconds: int = 5
    """In a round of a live fleet, each with one row of every stream."""
    paced_seconds: float = 40
    """For which latency is measured."""
    compiles: int = 2

    @property
    def short_rounds(self) -> int:
        return 2 * self.rounds + 1


FULL = Size()
QUICK = Size(
    rounds=2,
    warm_ups=1,
    rows=2000,
    messages=8000,
    age=1000,
    few_streams=40,
    streams=100,
    many_streams=1000,
    live_seconds=2,
    paced_seconds=6,
    compiles=1,
)
