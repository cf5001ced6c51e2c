"""One partition that this worker owns: messages in; alarms, dead letters and state out."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace

from confluent_kafka import Message

from shiftwatch.detection import Alarm, Monitor, MonitorConfig
from shiftwatch.detection.alarm import Ending
from shiftwatch.errors import InputError
from shiftwatch.formats import steering
from shiftwatch.formats.rows import Names
from shiftwatch.rollup.churn import end_alarms, gone_at, is_pod, kept_until
from shiftwatch.rollup.member import enrol
from shiftwatch.rollup.partial import Partials, pack, unpack
from shiftwatch.runtime.capacity import Capacity
from shiftwatch.runtime.outbox import Outbox, Outgoing
from shiftwatch.runtime.rota import LONGEST_JOURNAL, Rota
from shiftwatch.runtime.state.position import Position
from shiftwatch.runtime.state.records import Record
from shiftwatch.runtime.state.shared import SharedJournal, SharedRecords
from shiftwatch.runtime.state.stored import announcements_record, mutes_record, position_record
from shiftwatch.runtime.stream import Stream
from shiftwatch.runtime.task import MACHINE_FAULTS, Task
from shiftwatch.service.logs import log
from shiftwatch.settings import Settings
from shiftwatch.steering.announcements import Announcements
from shiftwatch.steering.mutes import Mutes


class Partition(Task):
    """Holds the streams and saves them. A subclass turns messages into their vectors."""

    def __init__(self, topic: str, number: int, start: Position, settings: Settings, capacity: Capacity):
        super().__init__(topic, number, start, settings.state_topic(settings.stream_topics[topic]))
        self.input = settings.stream_topics[topic]
        """The topic that the user writes to, which `topic` is unless it is repartitioned."""
        self.streams: dict[bytes, Stream] = {}
        self.clock = start.clock
        """Seconds for which its input could be read. An outage does not make a stream idle."""
        self.announcements = Announcements()
        self.announcements_changed = False
        self.mutes = Mutes()
        self.mutes_changed = False
        self.sums, self.summed = Partials(unpack(start.sums) if start.sums else ()), 0
        """What its members have sent since that offset."""
        self.reaches_services = True
        """False while Kafka refuses the fleet topic. No service then speaks for its pods."""
        self.deletions: list[Record] = []
        self.unsaved_bytes = 0
        self.must_restore = False
        """Set where what the restore found no longer holds."""
        self._settings, self._capacity = settings, capacity
        self._unsaved: dict[bytes, Stream] = {}
        self._journal, self._rota = SharedJournal(), Rota()
        self._uncommitted: list[Record] = []
        self._missing: dict[bytes, float] = {}
        """The pods that seem to be gone, each with since when by its clock."""

    @abstractmethod
    def take(self, message: Message, offset: int) -> None:
        """Raises `Unavailable`, having changed nothing, if the message must be given again later."""

    @abstractmethod
    def end_batch(self) -> bool:
        """Finish what `take` put off. Returns whether there is more to do even if no message comes."""

    @property
    def has_news(self) -> bool:
        return super().has_news or bool(self.deletions)

    @property
    def is_urgent(self) -> bool:
        """Whether it has something that should not wait for the commit interval."""
        return bool(self.outbox.alarms)

    def config_of(self, name: str) -> MonitorConfig:
        """A stream's detection settings, with its mutes."""
        return self.mutes.added_to(self._settings.for_stream(name).monitor, name)

    def adopt(self, key: bytes, stream: Stream) -> None:
        """Take over a restored stream, and publish what an older detector had missed in its last rows."""
        self.streams[key] = stream
        self._enrol(stream, stream.labels, stream.names)
        if stream.owed:
            owed = [alarm for found in stream.owed for alarm in stream.record(found, self.announcements)]
            self._publish_between_rows(owed, stream)
            stream.owed, self._unsaved[key], self.must_commit = [], stream, True

    def take_up_journals(self, stored: SharedRecords, journals: dict[Stream, tuple[int | None, int]]) -> None:
        """After a restore: the shared records; and each stream's first among them, and its journal's size."""
        self._journal = SharedJournal(stored.filed, stored.next)
        needs = {
            stream: self._journal.next if first is None else first
            for stream, (first, size) in journals.items()
            if size or first is not None
        }
        self._rota.resume(needs, sum(size for _, size in journals.values()))
        if not self.streams:  # If the input was replaced, new streams will come to have the old marks.
            self.deletions += self._journal.trim(self._journal.next)

    def end_alerts(self, key: bytes, ending: Ending) -> None:
        """Publish a recovery for each of a stream's open alarms."""
        stream = self.streams[key]
        try:
            recoveries = stream.end(ending)
        except MACHINE_FAULTS:
            raise
        except Exception:  # A monitor that has failed must not keep its alerts firing.
            log.exception("could not close the open changes", topic=self.input, stream=stream.name)
            recoveries = list(stream.alarms.close(stream.name, ending, 0, None))
            stream.alarms_changed = True
        self._publish_between_rows(recoveries, stream)
        self._unsaved[key], self.must_commit = stream, True

    def discard(self, key: bytes, ending: Ending) -> None:
        """End a stream's alerts, and delete its state."""
        self.end_alerts(key, ending)
        self._rota.leave(self._unsaved.pop(key))
        self.deletions += self.streams.pop(key).ledger.delete()

    def remove(self, key: bytes, cause: str) -> None:
        if (stream := self.streams.get(key)) is not None:
            self.discard(key, "expired" if cause == "expired" else "reset")
            self._capacity.streams -= 1
            self._capacity.bytes -= stream.nbytes
            self.outbox.removed[cause] += 1
            log.info("stream removed", topic=self.input, stream=key.decode(), cause=cause)

    def expire(self, idle_seconds: float) -> None:
        horizon = self.clock - idle_seconds
        for key in [key for key, stream in self.streams.items() if stream.seen < horizon]:
            self.remove(key, "expired")

    def retire_pods(self, present: int) -> None:
        """Of those that the others' event time has left behind, end the alarms; and later drop the state.

        They must stay away for a while after that, since the others may be the first back from an outage.
        """
        patience, missing = self._settings.silent_after.total_seconds(), {}
        for key, stream in [item for item in self.streams.items() if self.clock - item[1].seen > patience]:
            if not (self.reaches_services and is_pod(stream) and present > gone_at(stream, patience)):
                continue
            missing[key] = self._missing.get(key, self.clock)
            if self.clock - missing[key] < patience:
                continue
            if stream.alarms.open:
                self._publish_between_rows(end_alarms(stream, patience), stream)
                self._unsaved[key], self.must_commit = stream, True
            if present > kept_until(stream):
                self.remove(key, "expired")
        self._missing = missing

    def messages(self) -> Iterator[Outgoing]:
        return self.outbox.messages(self._settings)

    def checkpoint(self) -> list[Record]:
        """The state records of one commit. The position follows all that it rests on.

        They are kept until `mark_committed`, since a stream gives each only once and the commit may fail.
        """
        self._uncommitted += self.deletions
        self._uncommitted += self._save_streams()
        if self.announcements_changed:
            # After the streams: if the write is cut off, no row is read again under a later announcement.
            self._uncommitted.append(announcements_record(self.announcements))
            self.announcements_changed = False
        if self.mutes_changed:  # After the streams, for the same reason.
            self._uncommitted.append(mutes_record(self.mutes))
            self.mutes_changed = False
        self.deletions, self._unsaved, self.must_commit = [], {}, True
        position, first = self._stored_position(), self._rota.first_needed(self._journal.next)
        position.shared, unneeded = (first, self._journal.next), self._journal.trim(first)
        records = [*self._uncommitted, position_record(position), *unneeded]
        if unneeded:  # If the commit is made again, they must still follow a position that has let them go.
            self._uncommitted = records.copy()
        return records

    def mark_committed(self) -> Outbox:
        self._uncommitted, self.unsaved_bytes = [], 0
        return super().mark_committed()

    def _save_streams(self) -> list[Record]:
        """Shared rows come before a stream's own entry, as they did in its input."""
        journal, rota, unsaved = self._journal, self._rota, dict.fromkeys(self._unsaved.values())
        rota.join(unsaved, journal.next)
        rota.earn(journal.unsaved_bytes + sum(stream.unsaved_bytes for stream in unsaved))
        own, replaced = [], []
        for stream in rota.turns(journal.next):
            replaced += [] if stream.mark is None else [stream.mark]
            own += stream.save(whole=True)
            unsaved.pop(stream, None)
        for stream in unsaved:
            counted = stream.ledger.journal_bytes + stream.unsaved_bytes
            own += stream.save(whole=counted > LONGEST_JOURNAL * stream.snapshot_bytes)
            if stream.ledger.journal_bytes:
                rota.earn(stream.ledger.journal_bytes - counted)
            else:  # It has written a snapshot.
                rota.leave(stream)
        counted, shared = journal.unsaved_bytes, journal.write(self.clock, but=replaced)
        rota.earn(max(0, sum(len(value or b"") for _, value in shared) - counted))
        return shared + own

    def _stored_position(self) -> Position:
        return Position(self.settled, self.clock, self._topic_id, sums=pack(self.sums) if self.sums else b"")

    def _enrol(self, stream: Stream, labels: dict[str, str], names: Names) -> None:
        enrol(stream, labels, names, self._settings, self.sums)

    def _steer(self, message: Message, offset: int) -> None:
        """Obey a steering message, once every row before it has been taken."""
        try:
            command = steering.decode(message.value(), message.timestamp()[1], self._settings.timezone)
            self._settings.check_steering(command, on_input=self.topic == self.input)
            self._obey(command, offset)
        except InputError as error:
            self.outbox.reject(message, error)

    def _obey(self, command: steering.Command, offset: int) -> None:
        if isinstance(command, steering.Mute | steering.Unmute):
            self._apply_mute(command)
        elif not isinstance(command, steering.Accept):
            self.announcements.apply(command)
            self.announcements_changed = True
        elif (stream := self.streams.get(key := command.stream.encode())) and offset > stream.offset:
            stream.offset = offset
            self.end_alerts(key, "accepted")
            self.outbox.accepts += [stream.name] * bool(stream.member)
        self.outbox.steered.append(command)

    def _apply_mute(self, command: steering.Mute | steering.Unmute) -> None:
        changed = self.mutes.apply(command)
        self.mutes_changed |= bool(changed)
        for key, stream in self.streams.items():
            if any(one.is_about(stream.name) for one in changed):
                stream.reconfigure(self.config_of(stream.name))
                self._unsaved[key] = stream

    def _new_stream(self, key: bytes, origin: str, mark: int | None = None) -> Stream:
        """`origin` says where its first message lies, which keeps alarms' ids apart after a reset."""
        self._capacity.check_new_stream()
        name = key.decode()
        return Stream.create(key, Monitor(self.config_of(name), stream=name, origin=origin), mark)

    def _publish(self, alarm: Alarm, stream: Stream, number: int, offset: int) -> None:
        """Add what detection cannot know: the labels, and the input message that raised the alarm."""
        labels = self._settings.labels_of(alarm.stream, stream.labels, stream.names)
        source = {"topic": self.input, "partition": number, "offset": offset}
        self.outbox.alarms.append(replace(alarm, labels=labels, source=source))  # type: ignore[arg-type]

    def _publish_between_rows(self, alarms: Iterable[Alarm], stream: Stream) -> None:
        """No row raised these, so their source is the stream's last message."""
        source = stream.intake.last_source() if stream.intake else None
        for alarm in alarms:
            self._publish(alarm, stream, *source or (self.number, max(0, stream.offset)))

    def _abandon(self, key: bytes, error: Exception) -> InputError:
        """A fault of ours on one stream's data must not stop every other stream, at every restart."""
        if isinstance(error, MACHINE_FAULTS):
            raise error
        log.exception("detection failed; the stream starts again", topic=self.input, stream=key.decode())
        self.remove(key, "internal")
        return InputError(f"detection failed: {error!r}", "internal")
