"""A service's settings, announcements and mutes: its own, and those of most of its members."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from shiftwatch.detection import MonitorConfig
from shiftwatch.detection.config import SHORTEST_ADAPTIVE_RUN
from shiftwatch.formats.steering import Announcement, Mute
from shiftwatch.settings import Settings
from shiftwatch.steering.announcements import Announcements
from shiftwatch.steering.mutes import Mutes
from shiftwatch.steering.watch import Watch


class Orders(NamedTuple):
    """For one service, under its own name."""

    config: MonitorConfig
    announcements: Announcements
    mutes: Mutes


class Context:
    def __init__(self, settings: Settings, new_watch: Callable[[str, MonitorConfig], Watch]) -> None:
        self.settings, self.new_watch = settings, new_watch
        self.announcements, self.mutes = Announcements(), Mutes()
        self.version = 0

    def steer(self, announcements: Iterable[Announcement], mutes: Iterable[Mute]) -> None:
        self.announcements, self.mutes = Announcements(announcements), Mutes(mutes)
        self.version += 1

    def orders_for(self, stream: str, members: Sequence[str], looser: int) -> Orders:
        def applies(is_about: Callable[[str], bool]) -> bool:
            return is_about(stream) or 2 * sum(map(is_about, members)) >= max(len(members), 1)

        announcements = Announcements(
            replace(one, streams="", names=(stream,)) for one in self.announcements if applies(one.is_about)
        )
        mutes = Mutes(replace(one, streams=stream) for one in self.mutes if applies(one.is_about))
        config = _for_a_whole(self.settings.for_patterns(applies).monitor, looser)
        return Orders(mutes.added_to(config, stream), announcements, mutes)


@lru_cache(maxsize=256)
def _for_a_whole(config: MonitorConfig, looser: int) -> MonitorConfig:
    """Its members have chosen the metrics already, and turned counters to rates."""
    changes = {"mode": "adaptive", "include": (), "exclude": (), "counters": (), "gauges": ("*",)}
    every = config.false_alarm_every
    budget = {
        "arl": max(config.arl / looser, SHORTEST_ADAPTIVE_RUN),
        "false_alarm_every": every and every / looser,
    }
    return config.model_copy(update=changes | budget)
