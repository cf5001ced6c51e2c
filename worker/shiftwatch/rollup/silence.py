"""When a service has fallen silent.

Silence is timed by the other services' ticks. So a pipeline that stops as a whole makes no service silent,
and neither does one that is only behind the rest.
"""

import msgspec

from shiftwatch.rollup import tuning

_MOST_SPELLS = 32


class Silence(msgspec.Struct, array_like=True):
    """`elapsed` is a clock of all services, which each one's tick moves on by no more than its step."""

    ticked: float = 0.0
    heard: float = 0.0
    """By that clock: its last tick, and its last that had data."""
    last_tick: int = 0
    """The time of the second."""
    is_expected: bool = False
    """Whether more rows are: the last were not history, and no announcement has retired it."""
    alarm: str | None = None
    """Set from when it is told of until it is over."""
    spell: float = 0.0
    """How long this one has been found to last, if that is long enough to count."""
    spells: list[tuple[float, int]] = []
    """The longest recent ones, each with when it ended."""

    def lasted(self, elapsed: float, tick: int) -> float:
        return min(elapsed - self.heard, tick - self.last_tick)

    def patience(self, least: float) -> float:
        """A job that runs now and then is silent in between, as is a service whose rows come in batches."""
        if len(self.spells) < tuning.HABITUAL_SILENCES:
            return least
        return max(least, tuning.SILENCE_MARGIN * max(self.spells)[0])

    def hear(self, elapsed: float, tick: int, *, is_history: bool) -> None:
        if self.spell:
            self.spells = sorted([*self.spells, (self.spell, tick)])[-_MOST_SPELLS:]
        self.spells = [spell for spell in self.spells if tick - spell[1] < tuning.SILENCE_MEMORY]
        self.heard, self.last_tick, self.spell, self.is_expected = elapsed, tick, 0.0, not is_history
