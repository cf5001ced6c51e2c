"""Puts the shares that reach one partition back in the order of their bundles.

A share is due once the one that it names as before it has been applied. That one may never come: retention
may have deleted it, or the partition may be new, or have lost its position. A roll call settles that, since
each partition answers only after it has sent its shares.

Without transactions a dealer that dies may leave some bundles of its last commit and not others. The next one
deals that input again, under higher serials and after the last bundle that was committed. Its first share
thereby overtakes what is left of the old ones, and `Intake.is_new` drops what comes twice.

What is due depends only on the records and their order, so reading them again gives the same result.
"""

from shiftwatch.runtime.agents.records import Answer, Share
from shiftwatch.runtime.state.position import Serial


class Sequencer:
    def __init__(self, applied: Serial) -> None:
        self.applied = applied
        self._shares: dict[Serial, tuple[int, Share]] = {}
        self._answers: dict[tuple[Serial, int], tuple[int, set[int]]] = {}

    @property
    def offsets(self) -> list[int]:
        """Of the records that wait."""
        return [offset for offset, _ in (*self._shares.values(), *self._answers.values())]

    def add(self, item: Share | Answer, offset: int) -> list[Share]:
        """Returns the shares that are now due, in order."""
        if item.serial <= self.applied:
            return []
        if isinstance(item, Share):
            self._shares.setdefault(item.serial, (offset, item))
            return self._follow()
        _, senders = self._answers.setdefault((item.serial, item.partitions), (offset, set()))
        senders.add(item.sender)
        return self._skip_gaps(item.serial) if len(senders) == item.partitions else []

    def _follow(self) -> list[Share]:
        due = []
        while ready := [serial for serial, (_, share) in self._shares.items() if share.after <= self.applied]:
            due.append(self._shares[min(ready)][1])
            self._move_to(min(ready))
        return due

    def _skip_gaps(self, end: Serial) -> list[Share]:
        due = []
        while self.applied < end:
            self._move_to(min([end, *(share.after for _, share in self._shares.values())]))
            due += self._follow()
        return due

    def _move_to(self, serial: Serial) -> None:
        self.applied = serial
        self._shares = {own: held for own, held in self._shares.items() if own > serial}
        self._answers = {call: held for call, held in self._answers.items() if call[0] > serial}
