import numpy as np
import pytest

from shiftwatch import Monitor
from shiftwatch.formats import native
from shiftwatch.runtime.rota import SNAPSHOTS_TO_JOURNAL
from shiftwatch.runtime.state import ledger, records
from shiftwatch.settings import Settings
from tests.support.offline import by_stream, open_partition, process, process_in_batches, records_of
from tests.support.workload import SMALL, Input, Workload


@pytest.fixture(params=["paper", "adaptive"])
def settings(request):
    return Settings(mode=request.param, **SMALL)


@pytest.fixture(scope="module")
def messages():
    return records_of(Workload(streams=3, rows=220).messages())


def undisturbed(settings, messages):
    alarms = by_stream(process(open_partition(settings), messages)[1].alarms)
    assert len(alarms) >= 3
    return alarms


@pytest.mark.parametrize("size", [pytest.param(1, marks=pytest.mark.long), 7, 100])
def test_restoring_after_every_commit_changes_no_alarm(settings, messages, size):
    log, alarms = {}, []
    for start in range(0, len(messages), size):
        written, outbox = process(open_partition(settings, log.items()), messages[start : start + size])
        log |= written
        alarms += outbox.alarms
    assert by_stream(alarms) == undisturbed(settings, messages)


@pytest.mark.parametrize("rounds", [3, pytest.param(10, marks=pytest.mark.long)])
def test_a_commit_cut_off_at_any_record_loses_nothing(settings, messages, monkeypatch, rounds):
    """As under at-least-once, where alarms are out before the state. Small parts let any entry tear."""
    for module in (records, ledger):
        monkeypatch.setattr(module, "PART_BYTES", 1500)
    expected, random = undisturbed(settings, messages), np.random.default_rng(0)
    for _ in range(rounds):
        log, alarms = [], {}
        while (partition := open_partition(settings, log)).position < len(messages):
            written, outbox = process(partition, messages[partition.position :][: random.integers(1, 60)])
            alarms |= {alarm.id: alarm for alarm in outbox.alarms}
            whole = not log or random.random() < 0.5
            log += written if whole else written[: random.integers(len(written))]
        assert by_stream(alarms.values()) == expected


def test_state_written_is_under_twice_the_rows(settings):
    settings = Settings(mode=settings.mode)
    rows = np.random.default_rng(0).standard_normal((2000, 1000), np.float32)
    inputs = [Input("host", row.tobytes(), [("content-type", native.F32)], 1) for row in rows]
    log, _ = process_in_batches(open_partition(settings), records_of(inputs), 1)
    assert sum(len(key) + len(value or b"") for key, value in log) < 2 * rows.nbytes


def test_keys_stay_few_and_a_tombstone_deletes_them_all(settings):
    workload = Workload(streams=1, rows=1500)
    messages = records_of([*workload.messages(), Input("host-0", None)])
    log, _ = process_in_batches(open_partition(settings), messages[:-1], 1)
    largest = max(len(value) for _, value in log if value)
    least = min(len(value) for key, value in log if value and key.startswith(b"r/"))
    assert len(dict(log)) <= largest / least / SNAPSHOTS_TO_JOURNAL + 8  # As many as earn a snapshot.
    assert len(dict(log)) < len(messages) / 5
    log += process(open_partition(settings, log), messages[-1:])[0]
    assert [key for key, value in dict(log).items() if value is not None] == [b"position"]


def test_reset_in_the_middle_of_a_batch(settings):
    life = list(Workload(streams=1, rows=150).messages())
    log, alarms = process_in_batches(
        open_partition(settings), records_of([*life, Input("host-0", None), *life]), 40
    )
    alarms = [alarm for alarm in alarms if alarm.ending != "reset"]
    half = len(alarms) // 2
    assert half > 0
    assert [alarm.index for alarm in alarms[:half]] == [alarm.index for alarm in alarms[half:]]
    assert len({alarm.id for alarm in alarms}) == len(alarms)
    assert open_partition(settings, log).streams[b"host-0"].monitor.rows == 150


def test_labels_outlast_their_message_and_settings_win(settings):
    settings = Settings(mode=settings.mode, streams={"host-*": {"labels": {"team": "ours"}}}, **SMALL)
    values = Workload(streams=1).streams["host-0"].values
    labels = [{"team": "theirs", "rack": "7"}] + [None] * (len(values) - 1)
    inputs = [
        Input("host-0", native.encode(row, None, None, own)) for row, own in zip(values, labels, strict=True)
    ]
    messages = records_of(inputs)
    log, _ = process(open_partition(settings), messages[:5])
    assert process(open_partition(settings, log), messages)[1].alarms[0].labels == {
        "team": "ours",
        "rack": "7",
    }


def test_max_memory_refuses_new_streams_but_not_known_ones():
    partition = open_partition(Settings(max_memory=1))
    row = b'{"values": [1, 2]}'
    process(partition, records_of([Input("first", row)]))
    inputs = [
        Input("first", row),
        Input("second", row),
        Input("first", row),
        Input("first", b'{"values": [1, 2, 3]}'),
    ]
    outbox = process(partition, records_of(inputs))[1]
    assert sorted((r.message.offset(), r.reason) for r in outbox.rejections) == [
        (1, "capacity"),
        (3, "capacity"),
    ]
    assert partition.streams[b"first"].monitor.rows == 2


def test_a_fault_in_detection_costs_one_stream(settings, messages, monkeypatch):
    def update(self, x, *rest, real=Monitor.update):
        if x.shape[1] == 12:
            raise ZeroDivisionError
        return real(self, x, *rest)

    expected = [alarm for alarm in undisturbed(settings, messages) if alarm.stream != "host-1"]
    monkeypatch.setattr(Monitor, "update", update)
    outbox = process(open_partition(settings), messages)[1]
    assert by_stream(outbox.alarms) == expected
    assert {(r.message.key(), r.reason) for r in outbox.rejections} == {(b"host-1", "internal")}
