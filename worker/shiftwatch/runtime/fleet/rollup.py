"""The services of one partition of the fleet topic, with all that waits for them, and how they are stored."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from shiftwatch.detection import Monitor, MonitorConfig
from shiftwatch.errors import StateError
from shiftwatch.incidents.digest import AlarmDigest
from shiftwatch.rollup.context import Context
from shiftwatch.rollup.member import key_of
from shiftwatch.rollup.partial import pack, unpack
from shiftwatch.rollup.service import PREFIX, Service, ServiceState
from shiftwatch.rollup.services import Output, Services
from shiftwatch.runtime.fleet.pending import Due, Pending, Queue
from shiftwatch.runtime.fleet.records import Closing, Steered
from shiftwatch.runtime.restore.reopening import Reopening
from shiftwatch.runtime.state.entries import Entry
from shiftwatch.runtime.state.records import Record
from shiftwatch.runtime.state.stored import StoredPartition
from shiftwatch.runtime.stream import Stream
from shiftwatch.runtime.task import MACHINE_FAULTS, Place
from shiftwatch.service.logs import log
from shiftwatch.settings import Settings

_LONGEST_JOURNAL = 32_000
"""In bytes. Each of its entries is a key of its own."""
_SECONDS_AT_A_TIME = 2.0

Name = tuple[object, ...]
"""An entry's kind, and then what tells it from the others of that kind."""


class Queued(Entry):
    partials: bytes
    alarms: list[AlarmDigest]


KINDS: dict[str, Any] = {"service": ServiceState, "monitor": bytes, "pending": Queued, "steered": Steered}


def _block_of(service: str) -> int:
    """What waits is stored in a few blocks, which is far cheaper than an entry for each service."""
    return key_of(service) % 4


def _new_stream(name: str, config: MonitorConfig) -> Stream:
    return Stream.create(name.encode(), Monitor(config, stream=name))


class StoredServices:
    """The entries that a restore has found. No monitor is opened until it is asked for."""

    def __init__(self, settings: Settings) -> None:
        self.context = Context(settings, _new_stream)
        self.states: dict[str, ServiceState] = {}
        self.steered: dict[Place, Steered] = {}
        self.pending, self.monitors = Pending(), StoredPartition()

    def add(self, kind: str, words: list[str], entry: Any) -> None:
        """Raises `StateError`."""
        if kind == "service":
            self.states[words[0]] = entry
        elif kind == "monitor":
            self.monitors.add(words[0].encode(), entry)
        elif kind == "pending":
            self.pending.add(unpack(entry.partials), entry.alarms)
        elif entry.topic in self.context.settings.stream_topics:
            self.steered[entry.topic, entry.partition] = entry
            _steer(self.context, self.steered)

    def reopening(self, service: str) -> Reopening:
        key = (PREFIX + service).encode()
        return Reopening(key, self.monitors.streams.get(key, {}), self.states[service].units)


class Rollup:
    def __init__(self, stored: StoredServices, elapsed: float, notices: Counter[str]) -> None:
        self.services, self.pending = Services(stored.context, self._report_fault), stored.pending
        self.services.elapsed, self._notices, self._steered = elapsed, notices, stored.steered
        self.pending.changed.clear()
        self.owed: list[Output] = []
        """What the restore has left to publish."""
        self._saved: dict[str, Stream] = {}
        self._unsaved: dict[Name, Any] = {}
        for name in stored.states:
            self._reopen(name, stored)
        for key in stored.monitors.streams.keys() - {(PREFIX + name).encode() for name in stored.states}:
            self._file((b"%b/%d/%b" % (*slot, key), None) for slot in stored.monitors.streams[key])
        if not stored.context.settings.watches_services:
            self.owed += [self.services.remove(PREFIX + name, "dropped") for name in stored.states]

    def steer(self, record: Steered) -> list[Output]:
        if record.accepts:
            return list(map(self.services.accept, record.accepts))
        place = record.topic, record.partition
        own = self._steered.setdefault(place, Steered(*place, [], []))
        own.announcements = own.announcements if record.announcements is None else record.announcements
        own.mutes = own.mutes if record.mutes is None else record.mutes
        self._unsaved["steered", *place] = own
        _steer(self.services.context, self._steered)
        return []

    def close(self, closing: Closing, outputs: list[Output]) -> bool:
        """Returns whether it is done. If not, it has stopped to let a commit through."""
        deadline, firsts = time.monotonic() + _SECONDS_AT_A_TIME, self.pending.first_after(closing.until)
        for due in self.pending.pop(closing.until):
            outputs.append(self._take(due, closing, firsts))
            if time.monotonic() > deadline:
                return False
        return True

    def changes(self) -> dict[Name, Any]:
        """The entries that have changed, with None for those that are gone."""
        for name in sorted(self.services.changed):
            self._save(name, self.services.by_name.get(name))
        blocks: dict[int, list[Queue]] = {_block_of(name): [] for name in self.pending.changed}
        for name, queue in self.pending.by_service.items():
            blocks.get(_block_of(name), []).append(queue)
        for number, queues in blocks.items():
            for queue in queues:
                queue.partials.condense()
            partials = pack(one for queue in queues for one in queue.partials)
            alarms = [one for queue in queues for one in queue.alarms]
            self._unsaved["pending", number] = Queued(partials, alarms) if queues else None
        self.services.changed.clear()
        self.pending.changed.clear()
        changes, self._unsaved = self._unsaved, {}
        return changes

    def _take(self, due: Due, closing: Closing, firsts: Mapping[str, float]) -> Output:
        services = self.services
        output = services.take(
            *due, complete=closing.complete, is_behind=lambda name: firsts.get(name, math.inf) <= due.time
        )
        self._notices["late_rows"] += services.late_rows
        self._notices["too_many_services"] += services.refused_rows
        self._notices["incomplete_ticks"] += not closing.complete
        services.late_rows = services.refused_rows = 0
        return output

    def _report_fault(self, service: str, error: Exception) -> None:
        """A fault of ours on one service's data must not stop the stage, at every restart."""
        if isinstance(error, MACHINE_FAULTS):
            raise error
        log.exception("a service failed", service=service)
        self._notices["service_failed"] += 1

    def _reopen(self, name: str, stored: StoredServices) -> None:
        reopening = stored.reopening(name)
        try:
            stream = self._saved[name] = reopening.finish()
        except StateError:
            self._notices["damaged_state"] += 1
            self._file(reopening.ledger.delete())
            self.services.changed.add(name)
            stream = None
        service = self.services.by_name[name] = Service(name, stored.context, stored.states[name], stream)
        if stream and stream.owed:
            owed = [
                alarm for one in stream.owed for alarm in stream.record(one, service.orders.announcements)
            ]
            self.owed.append(self.services.publish(service, owed))
            stream.owed = []

    def _save(self, name: str, service: Service | None) -> None:
        stream = service.watch if service else None
        if (old := self._saved.pop(name, None)) and old is not stream:
            self._file(old.ledger.delete())
        self._unsaved["service", name] = service and service.state
        if service and isinstance(stream, Stream):
            self._saved[name] = stream
            stream.relabel(service.state.labels)
            self._file(
                stream.save(whole=stream.ledger.journal_bytes + stream.unsaved_bytes > _LONGEST_JOURNAL)
            )

    def _file(self, records: Iterator[Record] | list[Record]) -> None:
        self._unsaved |= {("monitor", key.decode()): value for key, value in records}


def _steer(context: Context, steered: Mapping[Place, Steered]) -> None:
    """Where partitions differ, the one sent last counts."""
    announcements = [one for record in steered.values() for one in record.announcements or ()]
    mutes = [one for record in steered.values() for one in record.mutes or ()]
    context.steer(
        sorted(announcements, key=lambda one: (one.sent, -one.end, one.id)),
        sorted(mutes, key=lambda one: (one.sent, one.id)),
    )
