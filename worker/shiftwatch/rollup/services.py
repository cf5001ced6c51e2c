"""All the services of one owner: partials and members' alarms in; services' alarms and digests out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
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

    def __init__(self, context: Context, on_fault: Callable[[str, Exception], None] | None = None) -> None:
        """With `on_fault`, a service that fails is dropped and reported, and the others go on."""
        self.context, self._on_fault = context, on_fault
        self.by_name: dict[str, Service] = {}
        self.changed: set[str] = set()
        self.elapsed = 0.0
        """See `Silence`."""
        self.late_rows = self.refused_rows = 0
        """Those that came after their tick was closed, and those of services that there is no room for."""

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
        output, ticks = Output(), dict[Service, Tick]()
        for service, own in self._sort(partials):
            with self._guard(service, output):
                if tick := service.gather(own, complete=complete):
                    ticks[service] = tick
        for service in ticks:
            self.elapsed = max(self.elapsed, service.state.silence.ticked + service.state.ticker.step)
        for service, tick in ticks.items():
            service.state.silence.ticked = self.elapsed
            with self._guard(service, output):
                output += self.publish(service, service.take(tick, self.elapsed, complete=complete), due)
        latest = max((service.now.tick for service in ticks), default=0)
        for name, service in sorted(self.by_name.items()) if ticks else ():
            if service.state.silence.heard < self.elapsed and not is_behind(name):
                with self._guard(service, output):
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

    @contextmanager
    def _guard(self, service: Service, output: Output) -> Iterator[None]:
        """Its alarms are ended without its monitor, which may be what has failed."""
        try:
            yield
        except Exception as error:
            if self._on_fault is None:
                raise
            self._on_fault(service.name, error)
            del self.by_name[service.name]
            self.changed.add(service.name)
            logs = {name: one.alarms for name, one in service.state.suspects.by_name.items()}
            for stream, log in (logs | {service.stream: service.watch.alarms}).items():
                output += self.publish(service, log.close(stream, "reset", 0, None))

    def _sort(self, partials: Iterable[Partial]) -> list[tuple[Service, list[Partial]]]:
        by_service = defaultdict(list)
        for partial in partials:
            service = self.by_name.get(partial.service) or self._start(partial.service)
            if service is None:
                self.refused_rows += partial.members
            elif service.state.ticker.is_late(partial):
                self.late_rows += partial.members
            else:
                by_service[service.name].append(partial)
        self.changed.update(by_service)
        return [(self.by_name[name], own) for name, own in sorted(by_service.items())]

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
        output = self.publish(service, service.check_silence(self.elapsed, tick), due)
        if silence.spell and not silence.alarm:
            self.changed.add(service.name)
        return output

    def _judge(self, alarm: AlarmDigest, due: float) -> AlarmDigest:
        """Where the totals hold, a member's warnings say nothing that its service's monitor would not."""
        alarm, service = replace(alarm, time=due, awaits_totals=False), self.by_name.get(alarm.service_name)
        if service is None or len(service.state.roster) < 2 or not service.is_trained:
            return alarm
        is_troubled = any(
            not one.context_only and one.settles_at is None for one in service.watch.alarms.changes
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
    growth, count = state.totals.growth(alarm.onset), state.members
    is_felt = alarm.critical or routine.users_feel(alarm)
    # Members that die and take their requests with them are as grave as members that lose them.
    has_lost = growth < 0 and is_felt and not state.totals.traffic_holds(alarm.onset)
    before = state.totals.members_before(alarm.onset) if has_lost else count
    whole = Whole(max(before, count), sorted(state.roster)[:MOST_STREAMS], round(-growth * before) * has_lost)
    alarm = replace(alarm, whole=whole, step=state.ticker.step, critical=alarm.critical or has_lost)
    if growth and not is_felt:
        service.watch.settle_soon(alarm.id)
        return routine.as_routine(alarm)
    moves = tuple(map(_thin, alarm.moves))
    return replace(alarm, moves=moves, context_only=alarm.context_only and moves == alarm.moves)


def _thin(move: Move) -> Move:
    """What is a trifle on one member may not be on all."""
    is_wide = move.verdict == "trifle" and factor_of(move) >= tuning.THIN_FACTOR
    return replace(move, verdict="worse") if is_wide else move
