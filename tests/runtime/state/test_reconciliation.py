"""A restore through a detector other than the one that first saw the rows repeats and drops no alarm."""

import msgspec
import numpy as np
import pytest

from shiftwatch import Monitor, MonitorConfig
from shiftwatch.detection.told import Told
from shiftwatch.formats import native
from shiftwatch.runtime.stream import Stream
from shiftwatch.settings import Settings
from tests.support.offline import open_partition, process, records_of, snapshots
from tests.support.workload import START, STEP, Input

SETTINGS = Settings(arl=1e7)


def messages(size, start, stop):
    rows = np.random.default_rng(0).normal(50, 1, (900, 6))
    rows[320:600, :2] += size
    inputs = [Input("host", native.encode(rows[n], START + n * STEP, None, None)) for n in range(start, stop)]
    return records_of(inputs, start)


def stored_by_another_release(size, published):
    """The state after row 340, with a journal that says that these alarms came of its 40 rows."""
    partition = open_partition(SETTINGS)
    log = process(partition, messages(size, 0, 300))[0] + snapshots(partition)
    for message in messages(size, 300, 340):
        partition.take(message, message.offset())
    partition.end_batch()
    partition.streams[b"host"]._alarms = published
    partition._unsaved[b"host"] = partition.streams[b"host"]
    return log + partition.checkpoint()


def told(kind, id, size, resolves=None):
    moves = [{"name": "0", "before": 50, "after": 50 + size}, {"name": "1", "before": 50, "after": 50 + size}]
    facts = {"index": 330, "change_index": 320, "severity": "warning", "magnitude": size, "detectors": {}}
    return msgspec.convert(facts | {"id": id, "kind": kind, "metrics": moves, "resolves": resolves}, Told)


def go_on(log, size):
    """With a second restore on the way."""
    records, outbox = process(open_partition(SETTINGS, log), messages(size, 340, 350))
    return (
        outbox.alarms + process(open_partition(SETTINGS, log + records), messages(size, 350, 900))[1].alarms
    )


def test_a_change_that_both_found_keeps_its_published_id():
    [recovery] = go_on(stored_by_another_release(20, [told("change", "theirs", 20)]), 20)
    assert (recovery.resolves, recovery.change_index) == ("theirs", pytest.approx(600, abs=8))


def test_a_change_that_only_the_other_found_still_recovers():
    [recovery] = go_on(stored_by_another_release(0, [told("change", "theirs", 20)]), 0)
    assert recovery.resolves == "theirs"


def test_a_change_that_the_other_missed_is_published_once():
    change, recovery = go_on(stored_by_another_release(20, []), 20)
    assert (change.change_index, change.source["offset"], recovery.resolves) == (320, 339, change.id)


def test_a_change_that_the_other_has_ended_is_not_told_of_again():
    published = [told("change", "theirs", 20), told("recovery", "end", 20, "theirs")]
    assert go_on(stored_by_another_release(20, published), 20) == []


def test_the_same_detector_has_nothing_to_square():
    stream = Stream.create(b"host", Monitor(MonitorConfig(arl=1e7)))
    rows = np.random.default_rng(0).normal(50, 1, (340, 6))
    rows[320:] += 20
    [alarm] = stream.update(rows, list(range(340)), None)
    restored = open_partition(SETTINGS, stream.save(whole=False)).streams[b"host"]
    assert (restored.ledger.torn, restored.owed) == (False, [])
    assert restored.monitor.snapshot()["changes"][0]["notices"][0]["magnitude"] == alarm.magnitude


def test_a_change_that_ended_does_not_stand_for_a_later_one():
    earlier = {"change_index": 301, "index": 305}, {"change_index": 306, "index": 315}
    pair = told("change", "theirs", 20), told("recovery", "end", 20, "theirs")
    published = [msgspec.structs.replace(alarm, **rows) for alarm, rows in zip(pair, earlier, strict=True)]
    change, recovery = go_on(stored_by_another_release(20, published), 20)
    assert (change.change_index, recovery.resolves) == (320, change.id)
