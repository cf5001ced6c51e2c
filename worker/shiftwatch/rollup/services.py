"""All the services of one owner: partials and members' alarms in; services' alarms and digests out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Self

from msgspec import Struct
from msgspec.structs import replace

from shiftwatch.detection import Alarm
from shiftwatch.detection.alarm import Ending
from shiftwatch.incidents.digest import AlarmDigest, Move, Whole
from shiftwatch.incidents.event import MOST_STREAMS
from shiftwatch.incidents.rarity import factor_of
from shiftwatch.rollup import routine, tuning
from shiftwatch.rollup.context import Context
from shiftwatch.rollup.member import step_for
from shiftwatch.rollup.partial import Partial
from shiftwatch.rollup.service import PREFIX, Service, ServiceState
from shiftwatch.rollup.tick import Tick

MOST_SERVICES = 5000


class Output(Struct):
    alarms: list[Alarm] = []
    digests: list[AlarmDigest] = []
    """For the incident stage: of those alarms, and of the members' alarms that have been judged."""

    def __iadd__(self, other: Self) -> Self:
        self.alarms += other.alarms
        self.digests += other.digests
        return self


def due_time(alarm: AlarmDigest) -> float:
    """When a member's alarm can be judged: once its service has closed two ticks since the change."""
    return max(alarm.time, math.ceil(alarm.onset + (tuning.DELAY_STEPS + 1) * step_for(1000 * alarm.step)))


class Services:
    """What it returns depends only on its calls and their order.

    Its whole state is `elapsed` and `by_name`. To store it, write the services in `changed`, of which those
    that are no longer in `by_name` have ended; then clear `changed`.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        self.by_name: dict[str, Service] = {}
        self.changed: set[str] = set()
        self.elapsed = 0.0
        """See `Silence`."""
        self.late_rows = self.refused_rows = 0
        """Those that came after their tick was closed, and those of services that there is no room for."""
        self.in_hand = ""
        """The service that was last worked on, and so the one to blame for a fault."""

    def take(
        self,
        due: float,
        partials: Iterable[Partial],
        alarms: Iterable[AlarmDigest] = (),
        *,
        complete: bool = True,
        is_behind: Callable[[str], bool] = lambda _: False,
    ) -> Output:
        """What is due at this time. A service that `is_behind` has earlier partials yet to be taken."""
        output, ticks = Output(), self._gather(partials, complete)
        for service in ticks:
            self.elapsed = max(self.elapsed, service.state.silence.ticked + service.state.ticker.step)
        for service, tick in ticks.items():
            service.state.silence.ticked, self.in_hand = self.elapsed, service.name
            output += self.publish(service, service.take(tick, self.elapsed, complete=complete), due)
        if ticks:
            latest = max(service.now.tick for service in ticks)
            for name, service in sorted(self.by_name.items()):
                if service.state.silence.heard < self.elapsed and not is_behind(name):
                    output += self._check_silence(service, latest, due, complete)
        output.digests += [self._judge(alarm, due) for alarm in alarms]
        return output

    def judge_now(self, alarm: AlarmDigest) -> AlarmDigest:
        """One that awaits totals need not, if its service has got far enough already."""
        if alarm.awaits_totals and (service := self.by_name.get(alarm.service_name)):
            now = service.now
            if now.tick >= max(alarm.onset + now.step, alarm.time - (tuning.DELAY_STEPS + 1) * now.step):
                return self._judge(alarm, alarm.time)
        return alarm

    def accept(self, stream: str) -> Output:
        """That of a service, or of a member that is unlike its peers."""
        output = Output()
        for service in self.by_name.values():
            if service.stream == stream:
                output += self.publish(service, service.end("accepted"))
            elif stream in (suspects := service.state.suspects).by_name:
                output += self.publish(service, suspects.end(stream, "accepted", service.now))
        return output

    def remove(self, stream: str, ending: Ending) -> Output:
        if not stream.startswith(PREFIX) or not (
            service := self.by_name.pop(stream.removeprefix(PREFIX), None)
        ):
            return Output()
        self.changed.add(service.name)
        return self.publish(service, service.end(ending))

    def publish(self, service: Service, alarms: Iterable[Alarm], due: float | None = None) -> Output:
        output = Output(list(map(service.labelled, alarms)))
        for alarm in output.alarms:
            self.changed.add(service.name)
            if digest := AlarmDigest.of(alarm, self.context.settings.service_labels):
                digest = replace(digest, time=due or digest.time)
                output.digests.append(_weighed(digest, service) if digest.kind == "change" else digest)
        return output

    def _gather(self, partials: Iterable[Partial], complete: bool) -> dict[Service, Tick]:
        by_service, ticks = defaultdict(list), {}
        for partial in partials:
            service = self.by_name.get(partial.service) or self._start(partial.service)
            if service is None:
                self.refused_rows += partial.members
            elif service.state.ticker.is_late(partial):
                self.late_rows += partial.members
            else:
                by_service[service.name].append(partial)
        for name, own in sorted(by_service.items()):
            self.changed.add(name)
            self.in_hand = name
            if tick := self.by_name[name].gather(own, complete=complete):
                ticks[self.by_name[name]] = tick
        return ticks

    def _start(self, name: str) -> Service | None:
        if len(self.by_name) >= MOST_SERVICES:
            return None
        state = ServiceState()
        state.silence.ticked = state.silence.heard = self.elapsed
        return self.by_name.setdefault(name, Service(name, self.context, state))

    def _check_silence(self, service: Service, tick: int, due: float, complete: bool) -> Output:
        silence, longest = service.state.silence, self.context.settings.expire_after.total_seconds()
        if not complete:
            silence.heard = self.elapsed
            self.changed.add(service.name)
        if silence.lasted(self.elapsed, tick) > _lifetime(service, longest):
            return self.remove(service.stream, "expired")
        return self.publish(service, service.check_silence(self.elapsed, tick), due)

    def _judge(self, alarm: AlarmDigest, due: float) -> AlarmDigest:
        """Where the totals hold, a member's warnings say nothing that its service's monitor would not."""
        alarm, service = replace(alarm, time=due, awaits_totals=False), self.by_name.get(alarm.service_name)
        if service is None or len(service.state.roster) < 2 or not service.is_trained:
            return alarm
        is_troubled = any(
            not one.context_only and one.settles_at is None for one in service.watch.alarms.open
        )
        holds = service.state.totals.traffic_holds(alarm.onset)
        return routine.as_routine(alarm) if holds and (alarm.critical or not is_troubled) else alarm


def _lifetime(service: Service, longest: float) -> float:
    """One that never finished its training has little to lose."""
    return longest if service.is_trained else min(longest, max(86_400, 10 * service.least_silence))


def _weighed(alarm: AlarmDigest, service: Service) -> AlarmDigest:
    state = service.state
    if alarm.nature == "outlier":
        return replace(alarm, rows=0)  # It is as young as a stream can be, so it has no part in any size.
    whole = Whole(state.members, sorted(state.roster)[:MOST_STREAMS])
    alarm = replace(alarm, whole=whole, step=state.ticker.step)
    if not (alarm.critical or routine.users_feel(alarm)) and state.totals.growth(alarm.onset):
        service.watch.settle_soon(alarm.id)
        return routine.as_routine(alarm)
    moves = tuple(map(_thin, alarm.moves))
    return replace(alarm, moves=moves, context_only=alarm.context_only and moves == alarm.moves)


def _thin(move: Move) -> Move:
    """What is a trifle on one member may not be on all."""
    is_wide = move.verdict == "trifle" and factor_of(move) >= tuning.THIN_FACTOR
    return replace(move, verdict="worse") if is_wide else move
