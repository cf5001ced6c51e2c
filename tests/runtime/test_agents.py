"""Half-built vectors and counters' readings as state, with partitions driven by hand."""

import json

import numpy as np
import pytest

from shiftwatch.formats import native
from shiftwatch.formats.alarms import encode_alarm
from shiftwatch.runtime.agents.arrivals import open_reader, read_message
from shiftwatch.runtime.state import entries, ledger, records
from shiftwatch.runtime.state.position import Position
from shiftwatch.settings import Settings
from tests.support.agents import Fleet, parcel, unlabelled
from tests.support.offline import by_stream, open_partition, process, records_of
from tests.support.workload import SMALL, Input, essence


def configure(**options):
    return Settings(**{"mode": "paper", "input_format": "otlp"} | SMALL | options)


def parcels(settings, inputs):
    reader = open_reader(settings, "telemetry")
    return [
        Input(key.decode(), parcel(arrival))
        for message in records_of(inputs)
        for key, arrival in read_message(reader, message)[0]
    ]


@pytest.fixture(scope="module")
def fleet():
    return Fleet(streams=2, rows=130)


@pytest.fixture(params=["keyed", "routed"])
def case(request, fleet):
    settings = configure(repartition=request.param == "routed")
    inputs = fleet.encoded("otlp", keyed=True)
    return settings, records_of(parcels(settings, inputs) if settings.repartition else inputs)


def assert_like_replay(fleet, settings, alarms):
    expected = fleet.replay(settings)
    assert len(expected) >= 2
    assert unlabelled(essence(json.loads(encode_alarm(alarm)) for alarm in alarms)) == unlabelled(expected)


def test_restoring_in_mid_vector_changes_no_alarm(fleet, case):
    settings, messages = case
    log, alarms = {}, []
    for start in range(0, len(messages), 11):
        written, outbox = process(open_partition(settings, log.items()), messages[start : start + 11])
        log |= written
        alarms += outbox.alarms
    assert_like_replay(fleet, settings, alarms)
    assert by_stream(alarms) == by_stream(process(open_partition(settings), messages)[1].alarms)


def test_a_commit_cut_off_at_any_record_loses_nothing(fleet, case, monkeypatch):
    settings, messages = case
    for module in (records, ledger):
        monkeypatch.setattr(module, "PART_BYTES", 300)
    random = np.random.default_rng(0)
    for _ in range(3):
        log, alarms = [], {}
        while (partition := open_partition(settings, log)).position < len(messages):
            written, outbox = process(partition, messages[partition.position :][: random.integers(1, 90)])
            alarms |= {alarm.id: alarm for alarm in outbox.alarms}
            assert not outbox.dropped
            log += written if not log or random.random() < 0.5 else written[: random.integers(len(written))]
        assert_like_replay(fleet, settings, alarms.values())


def test_input_repartitioned_twice_counts_once(fleet):
    """Long enough that it would otherwise pass for a clock that was set back."""
    settings = configure()
    routed = parcels(settings, fleet.encoded("otlp"))
    log, first = process(open_partition(settings), records_of(routed[:-20]))
    second = process(open_partition(settings, log), records_of(routed[:-20] + routed))[1]
    assert_like_replay(fleet, settings, first.alarms + second.alarms)
    assert (first.rows + second.rows, second.dropped) == (2 * fleet.rows, {"duplicate": len(routed) - 20})


@pytest.mark.parametrize("key", [None, "b"])
def test_without_repartitioning_a_stream_is_never_split_silently(key):
    partition = open_partition(configure(input_format="influx", repartition=False))
    inputs = [Input(key, b"m,host=b v=1\nm,host=a v=1", None, 1)]
    [rejection] = process(partition, records_of(inputs))[1].rejections
    assert (rejection.reason, partition.streams) == ("key", {})
    assert "set repartition to true" in rejection.detail


def test_a_stream_with_no_room_is_a_dead_letter_that_names_its_input():
    settings = configure(input_format="influx", max_streams=1)
    routed = parcels(settings, [Input(None, b"m,host=a v=1", None, 1), Input(None, b"m,host=b v=2", None, 1)])
    [(message, reason, _)] = process(open_partition(settings), records_of(routed))[1].rejections
    assert (reason, message.topic(), message.offset(), message.key()) == ("capacity", "telemetry", 1, b"b")
    assert json.loads(message.value())["values"] == {"m.v": 2}


def test_a_tombstone_on_the_input_deletes_half_built_vectors():
    settings = configure(input_format="influx")
    routed = records_of(parcels(settings, [Input(None, b"m,host=a v=1", None, 1), Input("a", None)]))
    log, _ = process(open_partition(settings), routed[:1])
    assert open_partition(settings, log).streams
    log += process(open_partition(settings, log), routed)[0]
    assert not open_partition(settings, log).streams


@pytest.mark.parametrize("input_format", ["native", "influx"])
def test_history_trains_and_raises_no_alarm(fleet, input_format):
    settings = configure(input_format=input_format, repartition=False)
    values, times, names, _ = fleet.streams["host-0"]
    [first, *_] = [alarm["index"] for alarm in fleet.replay(settings) if alarm["stream"] == "host-0"]
    live = [m for m in fleet.encoded("influx", keyed=True) if m.key == "host-0"]

    def alarms(cut):
        whole = [Input("host-0", native.encode(values[n], times[n], names)) for n in range(fleet.rows)]
        past = [message._replace(headers=[native.HISTORY_HEADER]) for message in whole[:cut]]
        rest = (
            whole[cut:]
            if input_format == "native"
            else [m for m in live if m.timestamp * 10**6 >= times[cut]]
        )
        return [alarm.index for alarm in process(open_partition(settings), records_of(past + rest))[1].alarms]

    assert alarms(first)[0] == first
    assert alarms(first + 1) == alarms(first)[1:]


def test_a_position_from_before_naming_had_versions_has_the_first():
    assert entries.decode(entries.encode([5, 0.0, "id", ["input", [3]]]), Position).routing.naming == 1
