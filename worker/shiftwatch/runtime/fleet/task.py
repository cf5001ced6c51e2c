"""One partition of the fleet topic that this worker owns: digests and sums in; events, alarms and state out.

Its events depend only on the partition's records and their order. When to stop waiting is a matter for the
wall clock, so that is decided apart and written to the partition as a `Release` or a `Closing`. Work that
is done again after a crash therefore gives the same events.
"""

from collections import deque
from collections.abc import Collection, Iterator
from itertools import chain
from typing import NamedTuple

from confluent_kafka import Message

from shiftwatch.errors import InputError, StateError
from shiftwatch.formats import steering
from shiftwatch.formats.alarms import cloud_event_headers
from shiftwatch.formats.labels import stream_name
from shiftwatch.formats.steering import Accept, is_steering
from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.incidents.event import IncidentEvent, encode_event
from shiftwatch.kafka.headers import read_headers
from shiftwatch.rollup.partial import unpack
from shiftwatch.rollup.services import Output
from shiftwatch.runtime.fleet import records
from shiftwatch.runtime.fleet.closing_timer import ClosingTimer
from shiftwatch.runtime.fleet.records import (
    Closing,
    Digests,
    FleetRecord,
    Populations,
    Progress,
    Release,
    Steered,
    Sums,
)
from shiftwatch.runtime.fleet.release_timer import Ends, ReleaseTimer
from shiftwatch.runtime.fleet.state import FleetState
from shiftwatch.runtime.outbox import Outbox, Outgoing
from shiftwatch.runtime.state.position import Position
from shiftwatch.runtime.state.records import Record
from shiftwatch.runtime.task import Place, Task
from shiftwatch.settings import Settings

_COMMIT_BYTES = 4 * 2**20
"""Of events. It stops there until they are committed, so that a storm's do not pile up in memory."""


class _Reset(NamedTuple):
    stream: str


class FleetTask(Task):
    def __init__(
        self,
        number: int,
        start: Position,
        settings: Settings,
        state: FleetState,
        sources: Collection[Place],
        ends: Ends,
    ):
        super().__init__(settings.fleet_topic, number, start, settings.state_topic(settings.fleet_topic))
        self.state = state
        self.inbox: deque[Message] = deque()
        """What has been fetched and not yet worked through, with the signs of the partition's end."""
        self.events: list[IncidentEvent] = []
        """Those of the next commit."""
        self.pages: set[tuple[str, int]] = set()
        """The id and the sequence of those with which an incident begins to page."""
        self.repairs: list[Record] = []
        self.closing_timer = ClosingTimer(sources, ends)
        self._settings, self._timer = settings, ReleaseTimer(sources, ends)
        self._outgoing: list[Outgoing] = []
        self._event_bytes = 0
        self._checkpoint: list[Record] | None = None
        self._publish(state.owed)
        for batch in state.waiting.batches.values():
            self._timer.note(batch)
        for progress in state.sources.values():
            self.closing_timer.hear(progress)
        self._pass_on(state.rollup.owed)

    def work(self) -> None:
        """Work through the inbox, as far as one commit can hold."""
        if self._checkpoint is not None:  # That commit has yet to be made again.
            return
        while self._relieve() and self.inbox:
            message = self.inbox[0]
            offset = message.offset() or 0
            if not message.error() and offset >= self.position and not self._apply(self._read(message)):
                return  # The position stays before it, and it goes on with what is left.
            self.position = max(self.position, offset if message.error() else offset + 1)
            self.inbox.popleft()
        if not self.inbox:
            decisions = self.closing_timer.decide(self.state.rollup.pending), self._timer.decide(self.state)
            for decision in filter(None, decisions):
                self._outgoing.append(records.as_message(decision, self.topic, self.number))
                self.must_commit = True

    def messages(self) -> Iterator[Outgoing]:
        return chain(self.outbox.messages(self._settings), self._outgoing)

    def checkpoint(self) -> list[Record]:
        return self.freeze()

    def freeze(self) -> list[Record]:
        """Fix the next commit's state records. It does no more work until they are committed."""
        if self._checkpoint is None:
            self._checkpoint = self.repairs + self.state.save(Position(self.position, 0.0, self._topic_id))
            self.must_commit = True
        return self._checkpoint

    def mark_committed(self) -> Outbox:
        self._outgoing, self.events, self.repairs = [], [], []
        self.pages = set()
        self._checkpoint, self._event_bytes = None, 0
        return super().mark_committed()

    def _read(self, message: Message) -> FleetRecord | Accept | _Reset | None:
        """`shiftwatch streams` accepts and resets a service as it does a stream."""
        try:
            if is_steering(read_headers(message)):
                command = steering.decode(message.value(), message.timestamp()[1], self._settings.timezone)
                return command if isinstance(command, Accept) else None
            if message.value() is None:
                return _Reset(stream_name(message.key()))
            record = records.decode(message.value() or b"")
        except (StateError, InputError):
            self.state.notices["unreadable_record"] += 1
            return None
        self.state.notices["unknown_record"] += record is None
        return record

    def _apply(self, record: FleetRecord | Accept | _Reset | None) -> bool:
        """Returns whether it is done with it."""
        state = self.state
        if isinstance(record, Release):
            return self._release(record)
        if isinstance(record, Closing):
            is_done = state.rollup.close(record, outputs := list[Output]())
            self._pass_on(outputs)
            return is_done
        if isinstance(record, Progress):
            state.sources[record.topic, record.partition] = record
            self._timer.hear(record)
            self.closing_timer.hear(record)
        elif isinstance(record, Populations):
            state.count(record)
        elif isinstance(record, Sums):
            self._add_sums(record)
        elif isinstance(record, Accept):
            self._pass_on([state.rollup.services.accept(record.stream)])
        elif isinstance(record, _Reset):
            self._pass_on([state.rollup.services.remove(record.stream, "reset")])
        elif isinstance(record, Steered):
            self._pass_on(state.rollup.steer(record))
        elif isinstance(record, Digests):
            may_repeat = self._settings.guarantee == "at_least_once"
            alarms = list(filter(state.duplicates.is_new, record.alarms)) if may_repeat else record.alarms
            alarms = list(map(state.rollup.services.judge_now, alarms))
            state.rollup.pending.add([], [one for one in alarms if one.awaits_totals])
            self._hold([one for one in alarms if not one.awaits_totals])
        return True

    def _add_sums(self, record: Sums) -> None:
        try:
            partials = unpack(record.partials)
        except StateError:
            self.state.notices["unreadable_record"] += 1
            return
        if partials:
            self.closing_timer.note(record, partials)
            self.state.rollup.pending.add(partials, [])

    def _pass_on(self, outputs: list[Output]) -> None:
        self.outbox.alarms += [alarm for output in outputs for alarm in output.alarms]
        self._hold([digest for output in outputs for digest in output.digests])
        self.must_commit |= bool(self.outbox.alarms)

    def _hold(self, alarms: list[AlarmDigest]) -> None:
        if alarms:
            self.state.waiting.add(alarms)
            self._timer.note(alarms)

    def _release(self, release: Release) -> bool:
        waiting, teams = self.state.waiting, self.state.teams
        while self._event_bytes < _COMMIT_BYTES:
            time = release.time if waiting.earliest is None else min(waiting.earliest, release.time)
            if release.clock is not None:
                self._publish(teams.advance(min(time, release.clock)))
            if time != waiting.earliest:
                return True
            self._publish(teams.take(waiting.pop()))
        return False

    def _relieve(self) -> bool:
        """Take the earliest alarms while too many wait. Returns whether there is room for more work."""
        while self.state.waiting.is_full and self._event_bytes < _COMMIT_BYTES:
            self._publish(self.state.teams.take(self.state.waiting.pop()))
        return self._event_bytes < _COMMIT_BYTES

    def _publish(self, events: list[IncidentEvent]) -> None:
        settings = self._settings
        for event in events:
            kind, value = f"incident.{event.kind}.v{event.schema_version}", encode_event(event)
            headers = cloud_event_headers(
                f"{event.id}-{event.sequence}", kind, event.id, event.time, settings.group_id
            )
            self._outgoing.append(Outgoing(settings.incident_events, event.id.encode(), value, headers))
            self._event_bytes += len(value)
            if event.kind == "resolved":
                self.state.paging.discard(event.id)
            elif event.page and event.id not in self.state.paging:
                self.state.paging.add(event.id)
                self.pages.add((event.id, event.sequence))
        self.events += events
        self.must_commit |= bool(events)
