"""Tells routine from harm by a service's totals: scaling, draining and restarting leave them as they were."""

from itertools import pairwise
from statistics import median

import msgspec

from shiftwatch.detection import Alarm
from shiftwatch.incidents.digest import AlarmDigest, Move
from shiftwatch.meaning.model import USERS_FEEL, WORSENED, Meaning
from shiftwatch.rollup import tuning
from shiftwatch.rollup.layout import is_liveness
from shiftwatch.rollup.member import Member
from shiftwatch.settings import Settings
from shiftwatch.steering.watch import Watch

_KEPT, _AROUND = 60, 5
_MAD_TO_DEVIATION = 1.4826


class Totals(msgspec.Struct, array_like=True):
    """Of the last ticks: each one's time, its members that served, and their traffic."""

    recent: list[tuple[int, int, float]] = []

    def note(self, tick: int, members: int, traffic: float) -> None:
        self.recent.append((tick, members, traffic))
        del self.recent[:-_KEPT]

    def growth(self, onset: float) -> float:
        """By what share the members have become more, or 0 if it is too little to count."""
        before, after = self._around(onset, 1)
        # A change in typical values shows late after a scale-in, whose first ticks lack a quorum.
        share = median(after) / max(median(before[:3]), 1) - 1 if after else 0.0
        return share if abs(share) > tuning.RESIZE_SHARE else 0.0

    def members_before(self, onset: float) -> int:
        return round(median(self._around(onset, 1)[0] or [0]))

    def traffic_holds(self, onset: float) -> bool:
        """False also if that is not known."""
        before, after = self._around(onset, 2)
        if len(before) < _AROUND or not after or not (level := median(before)):
            return False
        noise = _MAD_TO_DEVIATION * median(abs(b[2] - a[2]) for a, b in pairwise(self.recent))
        share = tuning.LOST_SHARE_IN_GROWTH if self.growth(onset) > 0 else tuning.LOST_SHARE
        allowed = max(share, min(tuning.LOST_DEVIATIONS * noise / level, tuning.LOST_SHARE_IN_GROWTH))
        return median(after) >= (1 - allowed) * level

    def _around(self, onset: float, field: int) -> tuple[list[float], list[float]]:
        """If the change is older than all that are kept, the oldest stand for the time before it."""
        first = max(sum(one[0] < onset for one in self.recent), _AROUND)
        values: list[float] = [one[field] for one in self.recent]
        return values[:first][-_AROUND:], values[first:][-_AROUND:]


def digest_of(alarm: Alarm, watch: Watch | None, settings: Settings) -> AlarmDigest | None:
    """Of an alarm of that stream's. It awaits its service's totals, if they may show it to be routine."""
    digest, member = AlarmDigest.of(alarm, settings.service_labels), watch and watch.member
    if (
        digest
        and digest.timed
        and isinstance(member, Member)
        and member.has_traffic
        and _may_be_routine(digest)
    ):
        return msgspec.structs.replace(digest, awaits_totals=True)
    return digest


def _may_be_routine(alarm: AlarmDigest) -> bool:
    """Errors, slowness or a full disk are harm on one member too, whatever the others do."""
    grave = [move for move in alarm.moves if move.is_critical]
    return alarm.kind == "change" and alarm.critical == bool(grave) and all(map(_is_about_its_share, grave))


def _is_about_its_share(move: Move) -> bool:
    meaning = Meaning(role=move.role, unit=move.unit)
    return move.verdict == "harm" and (move.role == "traffic" or is_liveness(meaning))


def users_feel(alarm: AlarmDigest) -> bool:
    return any(move.role in USERS_FEEL and move.verdict in WORSENED for move in alarm.moves)


def as_routine(alarm: AlarmDigest) -> AlarmDigest:
    moves = tuple(msgspec.structs.replace(move, verdict="harmless") for move in alarm.moves)
    return msgspec.structs.replace(alarm, moves=moves, critical=False, routine=True)
