"""`shiftwatch`, with faults that a test can order from outside. With none ordered it is the real thing.

TRAP_FILE     once this file says "SIGNAL STEP WHAT", the next commit of WHAT, which is alarms or events,
              raises SIGNAL at STEP
SLOW_RESTORE  seconds that each partition's restore takes on top
HUNG_OFFSETS  if set, the first `send_offsets_to_transaction` never returns, as when the broker dies under it
LOST_ANSWER   if set, the first commit of an alarm goes through, and the worker is told that it timed out
STALE_ENDS    for so many seconds from the first question every log seems empty, as a deposed leader may say
NEWER         JSON of what to set in each monitor's snapshot, as a later release might
SABOTAGE      one of `SABOTAGES`: breaks that on purpose, to show that the tests would notice

SIGUSR1 makes it log every thread's stack.
"""

import faulthandler
import itertools
import json
import os
import signal
import time
from contextlib import suppress
from pathlib import Path
from threading import Event, local
from types import SimpleNamespace

from confluent_kafka import IsolationLevel, KafkaError, KafkaException

from shiftwatch import Monitor
from shiftwatch.kafka import clients
from shiftwatch.kafka.cluster import Cluster
from shiftwatch.runtime.commit import Committer
from shiftwatch.runtime.fleet.task import FleetTask
from shiftwatch.runtime.fleet.teams import Teams
from shiftwatch.runtime.partition import Partition
from shiftwatch.runtime.restore import restorer
from shiftwatch.runtime.restore.reopening import Reopening
from shiftwatch.runtime.stream import Stream
from tests.support import tethered

STEPS = ("before", "_begin", "_write_messages", "amid_state", "_write_state", "_write_offsets", "_end")
UNSENT = "state_unsent"


def lay_trap(trap):
    own = local()  # The incident stage commits on a thread of its own.
    armed_trap = trap.with_suffix(".armed")

    def spring(step):
        if (armed := vars(own)).get("step") == step:
            armed["step"] = None
            armed["committer"]._producer.flush(5)  # The worst case: all that was written has arrived.
            armed_trap.unlink(missing_ok=True)
            os.kill(os.getpid(), signal.Signals[armed["signal"]])

    def produce(self, topic, *message, real=Committer._produce, **headers):
        """The worst case for a zombie: it has passed every check of its own, and nothing has left yet."""
        if vars(own).get("step") == UNSENT and "-state-" in topic:
            spring(UNSENT)
            self._deadline = time.monotonic() + 60
        real(self, topic, *message, **headers)

    def commit(self, partitions, real=Committer.commit):
        with suppress(FileNotFoundError):
            name, step, what = trap.read_text().split()
            if any(getattr(p, "events", ()) if what == "events" else p.outbox.alarms for p in partitions):
                trap.rename(armed_trap)  # Now it can no longer be lifted.
                vars(own).update(signal=name, step=step, committer=self)
        spring("before")
        return real(self, partitions)

    def halved(real):
        def checkpoint(self):
            records = list(real(self))
            yield from records[: len(records) // 2]
            spring("amid_state")
            yield from records[len(records) // 2 :]

        return checkpoint

    def then_spring(step, real):
        def run(*arguments):
            result = real(*arguments)
            spring(step)
            return result

        return run

    Committer.commit, Committer._produce = commit, produce
    for kind in (Partition, FleetTask):
        kind.checkpoint = halved(kind.checkpoint)
    for step in STEPS:
        if step.startswith("_"):
            setattr(Committer, step, then_spring(step, getattr(Committer, step)))


def slow_down_restore(seconds):
    def fetch_state(cluster, consumer, topic, number, stop, real=restorer.fetch_state):
        state = real(cluster, consumer, topic, number, stop)
        stop.wait(seconds)
        return state

    restorer.fetch_state = fetch_state


def hang_in_first_offsets():
    calls = itertools.count()

    class Producer(clients.Producer):
        def send_offsets_to_transaction(self, *arguments):
            if not arguments[0][0].topic.endswith("-fleet") and next(calls) == 0:
                Event().wait()
            super().send_offsets_to_transaction(*arguments)

    clients.Producer = Producer


def lose_an_answer():
    real_commit, real_end, alarms_due = Committer.commit, Committer._end, []

    def commit(self, partitions):
        self.has_alarms = any(partition.outbox.alarms for partition in partitions)
        alarms_due.append(self.has_alarms)
        return real_commit(self, partitions)

    def _end(self):
        real_end(self)
        if self.has_alarms and sum(alarms_due) == 1:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the answer was lost"))

    Committer.commit, Committer._end = commit, _end


def give_stale_ends(seconds):
    asked = []

    def bounds(self, topic, partition, real=Cluster.bounds):
        asked.append(time.monotonic())
        return (0, 0) if asked[-1] - asked[0] < seconds else real(self, topic, partition)

    Cluster.bounds = bounds


def write_newer_snapshots(news):
    def snapshot(self, real=Monitor.snapshot, **how):
        stored = real(self, **how)
        return stored | news if stored["stream"] else stored  # The warm-up's has no name, and is read back.

    Monitor.snapshot = snapshot


def break_fencing():
    """Commit as a consumer that never joined the group, which the broker does not check."""

    def __init__(self, clients, _consumer, metrics, real=Committer.__init__):
        stranger = clients.consumer()
        group = SimpleNamespace(
            consumer_group_metadata=stranger.consumer_group_metadata, memberid=lambda: "?"
        )
        real(self, clients, group, metrics)

    Committer.__init__ = __init__


def break_restore():
    Stream.repeat = lambda *_: []
    Reopening._replay = lambda *_: []


def break_doubt():
    """Believe the cluster's first answer, even if that is the offset which stands for none."""
    from shiftwatch.kafka.doubt import Doubt

    def _offset(self, place, spec):
        level = IsolationLevel.READ_UNCOMMITTED
        return self._wait(
            self._admin.list_offsets({place: spec}, isolation_level=level, request_timeout=4)
        ).offset

    Cluster._offset, Doubt.confirm = _offset, lambda _self, _finding: None


def break_incidents():
    """A restore forgets the open incidents."""
    Teams.put_back = lambda *_: None


SABOTAGES = {
    "incidents": break_incidents,
    "fencing": break_fencing,
    "restore": break_restore,
    "doubt": break_doubt,
}


if __name__ == "__main__":
    faulthandler.register(signal.SIGUSR1)
    lay_trap(Path(os.environ["TRAP_FILE"]))
    if "SLOW_RESTORE" in os.environ:
        slow_down_restore(float(os.environ["SLOW_RESTORE"]))
    if "HUNG_OFFSETS" in os.environ:
        hang_in_first_offsets()
    if "LOST_ANSWER" in os.environ:
        lose_an_answer()
    if "STALE_ENDS" in os.environ:
        give_stale_ends(float(os.environ["STALE_ENDS"]))
    if "NEWER" in os.environ:
        write_newer_snapshots(json.loads(os.environ["NEWER"]))
    if "SABOTAGE" in os.environ:
        SABOTAGES[os.environ["SABOTAGE"]]()
    tethered.run()
