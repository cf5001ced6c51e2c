"""What the incident stage needs of an alarm. It is small, for it travels to the team's owner."""

import math
from datetime import datetime
from typing import Literal, Self

import msgspec

from shiftwatch.detection import Alarm
from shiftwatch.detection.alarm import ABOUT_LEVELS, AlarmNature, Ending, Kind, MetricShift
from shiftwatch.incidents.population import SERVICE_LABELS, service_of
from shiftwatch.meaning.model import CRITICAL, USERS_FEEL, Role, Verdict

TEAM_LABEL = "team"
REPORTING = "members reporting"
"""The metric by which a service's silence is told of."""
USUAL_STEP = 60.0
"""Seconds a row, where the rows' times do not tell."""
_MOST_MOVES = 3
_UNTIMED_OPEN_ROWS = 10_000
_WITHOUT_OPEN_UNTIL = 3600.0
"""Seconds for which an alarm that awaits no recovery counts as open, as its alert does."""

Way = Literal["up", "down", "other"]


class Move(msgspec.Struct, array_like=True, frozen=True, gc=False):
    name: str
    direction: Way
    before: float
    after: float
    rate: str | None = None
    unit: str = ""
    role: Role | None = None
    verdict: Verdict | None = None

    @classmethod
    def of(cls, metric: MetricShift, nature: AlarmNature) -> Self:
        before, after = metric["before"], metric["after"]
        by_level = (
            nature in (*ABOUT_LEVELS, "missed", "outlier") or metric.get("verdict") == "harm"
        ) and before != after
        direction: Way = ("up" if after > before else "down") if by_level else "other"
        facts = metric.get("rate"), metric.get("unit", ""), metric.get("role"), metric.get("verdict")
        return cls(metric["name"], direction, before, after, *facts)

    @property
    def is_critical(self) -> bool:
        return self.verdict in CRITICAL

    @property
    def harms_users(self) -> bool:
        return self.verdict == "always" or (self.is_critical and self.role in USERS_FEEL)


class Whole(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """The members of a service that has raised an alarm of its own."""

    count: int
    names: list[str]
    """The first thousand."""
    lost: int = 0
    """How many have stopped serving, with none to take over."""


class AlarmDigest(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """Times are epoch seconds. A later release may add fields at the end."""

    id: str
    kind: Kind
    stream: str
    time: float
    labels: dict[str, str] = {}
    resolves: str | None = None
    ending: Ending | None = None
    onset: float = 0.0
    step: float = USUAL_STEP
    open_until: float = 0.0
    critical: bool = False
    context_only: bool = False
    magnitude: float = 0.0
    nature: AlarmNature = "shift"
    worsens: str | None = None
    moves: tuple[Move, ...] = ()
    timed: bool = True
    """If not, its times are made from its row's number."""
    rows: int = 0
    """That its stream had had."""
    service_labels: tuple[str, ...] = SERVICE_LABELS
    awaits_totals: bool = False
    """Whether its service has yet to say if it is routine."""
    routine: bool = False
    whole: Whole | None = None

    @property
    def service(self) -> str | None:
        """The label, as `name=value`."""
        return service_of(self.labels, self.service_labels)

    @property
    def service_name(self) -> str:
        return next(filter(None, map(self.labels.get, self.service_labels)), "")

    @property
    def team(self) -> str:
        return self.labels.get(TEAM_LABEL, "")

    @property
    def telling_moves(self) -> list[Move]:
        """All but good news, trifles and what is muted."""
        return [move for move in self.moves if move.verdict not in ("muted", "harmless", "trifle")]

    @classmethod
    def of(cls, alarm: Alarm, service_labels: tuple[str, ...] = SERVICE_LABELS) -> Self | None:
        """None for a spike, for a change that was announced, and for their ends: they are in no incident."""
        if alarm.announced is not None or alarm.nature == "spike":
            return None
        time = _seconds(alarm.time, alarm.index * USUAL_STEP)
        second = float(math.ceil(time))  # Alarms of one second make one event, however many they are.
        if alarm.kind == "recovery":
            return cls(alarm.id, alarm.kind, alarm.stream, second, alarm.labels, alarm.resolves, alarm.ending)
        rows = alarm.index - alarm.change_index
        onset = min(_seconds(alarm.change_time, time - rows * USUAL_STEP), time)
        least_open = _WITHOUT_OPEN_UNTIL if alarm.time else _UNTIMED_OPEN_ROWS * USUAL_STEP
        return cls(
            alarm.id,
            alarm.kind,
            alarm.stream,
            second,
            alarm.labels,
            onset=onset,
            step=(time - onset) / rows if rows > 0 and time > onset else USUAL_STEP,
            open_until=max(_seconds(alarm.open_until, time), time + least_open),
            critical=alarm.severity == "critical",
            context_only=alarm.context_only,
            magnitude=alarm.magnitude,
            nature=alarm.nature,
            worsens=None if alarm.follows_spike else alarm.worsens,
            moves=tuple(Move.of(metric, alarm.nature) for metric in alarm.metrics[:_MOST_MOVES]),
            timed=alarm.time is not None,
            rows=alarm.index,
            service_labels=service_labels,
        )


def _seconds(time: datetime | None, default: float) -> float:
    return default if time is None else time.timestamp()
