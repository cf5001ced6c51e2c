"""Chooses a service's step, and gathers the partials that make up each of its ticks."""

import msgspec

from shiftwatch.rollup import tuning
from shiftwatch.rollup.partial import Partial

_COARSER_WEIGHT = 4
"""Faster members can go by a slower step, but not the other way round."""
_STEPS_TO_SWITCH = 5


class Ticker(msgspec.Struct, array_like=True):
    step: int = 0
    leads: dict[int, float] = {}
    """By how many seconds of members' rows each other step is ahead."""
    tick: int | None = None
    """The last that was closed."""
    early: list[Partial] = []
    """First rows, and those of faster members, for a tick that is not yet due."""

    def is_late(self, partial: Partial) -> bool:
        """A slower member's always comes after its tick, and yet has a say in the step."""
        return partial.step <= self.step and self._is_closed(partial.tick)

    def take(self, partials: list[Partial], members: int) -> list[Partial]:
        """Of those that are due together and not late. Returns all of a tick's, if this closes it."""
        self._vote(partials, members)
        if not (step := self.step):
            return []
        self.early += [one for one in partials if not one.step or (one.step <= step and one.tick % step == 0)]
        tick = next((one.tick for one in partials if one.step == step), None)
        if tick is None or self._is_closed(tick):
            oldest = partials[0].due - (tuning.DELAY_STEPS + 1) * step
            self.early = [one for one in self.early if one.tick >= oldest]
            return []
        own = [one for one in self.early if tick <= one.tick < tick + step]
        self.tick, self.early = tick, [one for one in self.early if one.tick >= tick + step]
        return own

    def _is_closed(self, tick: int) -> bool:
        return self.tick is not None and tick < self.tick + self.step

    def _vote(self, partials: list[Partial], members: int) -> None:
        seconds = dict.fromkeys(self.leads, 0)
        for one in partials:
            seconds[one.step] = seconds.get(one.step, 0) + one.members * one.step
        own = seconds.pop(self.step, 0)
        leads = {
            step: self.leads.get(step, 0) + more * _COARSER_WEIGHT ** (1 if step > self.step else -1) - own
            for step, more in sorted(seconds.items())
        }
        self.leads = {step: lead for step, lead in leads.items() if lead > 0}
        for step, lead in self.leads.items():
            if not self.step or lead > _STEPS_TO_SWITCH * max(step, self.step) * members:
                self.step, self.leads = step, {}
                return
