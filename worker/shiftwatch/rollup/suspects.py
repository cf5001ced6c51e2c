"""The alarms of the members that are unlike their peers, from the first warning to the recovery."""

from collections import defaultdict
from collections.abc import Iterator

import msgspec

from shiftwatch.detection import Alarm
from shiftwatch.detection.alarm import Ending
from shiftwatch.rollup import tuning
from shiftwatch.rollup.alarms import moment, outlier_alarm
from shiftwatch.rollup.member import key_of
from shiftwatch.rollup.peers import Outlier, Peers
from shiftwatch.steering.alarm_log import AlarmLog
from shiftwatch.steering.announcements import Announcements

_MOST = 100

Roster = dict[str, tuple[int, dict[str, str] | None]]
"""A service's members: when each last gave its name, and its labels if it was then training."""


class Suspect(msgspec.Struct, array_like=True):
    alarms: AlarmLog = msgspec.field(default_factory=AlarmLog)
    calm_ticks: int = 0


class Occasion(msgspec.Struct):
    """A tick of a service."""

    service: str
    index: int
    tick: int
    step: int
    roster: Roster


class Suspects(msgspec.Struct, array_like=True):
    peers: Peers = msgspec.field(default_factory=Peers)
    by_name: dict[str, Suspect] = {}

    @property
    def keys(self) -> set[int]:
        return set(map(key_of, self.by_name))

    def follow(self, outliers: list[Outlier], now: Occasion, announcements: Announcements) -> Iterator[Alarm]:
        """A trained member is left to its own monitor, which tells of whatever has made it differ.

        One that is under an announcement is told of once that has ended.
        """
        found = defaultdict(list)
        young = (name for name, (_, labels) in now.roster.items() if labels is not None)
        names = {key_of(name): name for name in (*young, *self.by_name)} if outliers else {}
        for one in sorted(outliers, key=lambda one: (not one.is_critical, -one.deviations)):
            if one.key in names:
                found[names[one.key]].append(one)
        for name, suspect in list(self.by_name.items()):
            suspect.calm_ticks = 0 if name in found else suspect.calm_ticks + 1
            if suspect.calm_ticks >= tuning.CALM_TICKS:
                yield from self.end(name, "recovered" if name in now.roster else "expired", now)
            elif suspect.alarms.open[-1].has_lapsed(moment(now.tick)):
                yield from self.end(name, "accepted", now)
                found.pop(name, None)
        for name, own in sorted(found.items()):
            is_quiet = announcements.covering(name, now.tick * 10**9) is not None
            if not is_quiet and (name in self.by_name or len(self.by_name) < _MOST):
                yield from self._raise(name, own, now)

    def end(self, name: str, ending: Ending, now: Occasion) -> Iterator[Alarm]:
        alarms = self.by_name.pop(name).alarms
        if ending == "accepted":
            self.peers.forgive([entry.metric for entry in alarms.open])
        return alarms.close(name, ending, now.index, moment(now.tick))

    def _raise(self, name: str, found: list[Outlier], now: Occasion) -> Iterator[Alarm]:
        alarms = self.by_name.setdefault(name, Suspect()).alarms
        last = alarms.open[-1] if alarms.open else None
        if last is None or (found[0].is_critical and last.severity != "critical"):
            worsens = last.id if last else None
            alarm = outlier_alarm(name, now.service, found, now.index, now.tick, now.step, worsens)
            yield alarms.add_change(alarm, None)
