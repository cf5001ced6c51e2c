"""Dumps of an input topic give the rows that the worker makes of the topic."""

import json

import numpy as np
import pytest

from shiftwatch.backtest.replay import Replay
from shiftwatch.errors import InputError
from shiftwatch.formats import native
from shiftwatch.formats.agents.config import InputConfig
from shiftwatch.formats.alarms import encode_alarm
from shiftwatch.formats.files import read_file
from shiftwatch.settings import Settings
from tests.support.agents import SCHEMA, Fleet
from tests.support.exports import assert_clean, read, wide
from tests.support.offline import open_partition, process, records_of
from tests.support.registry import Registry
from tests.support.steering import QUIET, Host, steer, window
from tests.support.workload import SMALL, Input, Workload, essence

FLEET = Fleet(streams=2, rows=40)
TEXTUAL = ("influx", "telegraf_json", "otlp_json", "prometheus", "collectd", "json")


def text(value):
    return value if value is None else value.decode(errors="surrogateescape")


def by_partition(messages):
    """As a consumer prints a keyless topic: one partition's batch after another's."""
    numbers = np.random.default_rng(0).integers(3, size=len(messages)).tolist()
    return sorted(zip(numbers, messages, strict=True), key=lambda one: one[0])


def kcat(placed):
    def envelope(number, message):
        headers = [part for name, value in message.headers or () for part in (name, text(value))]
        fields = {"topic": "t", "partition": number, "offset": 0, "ts": message.timestamp, "headers": headers}
        return json.dumps(fields | {"key": message.key, "payload": text(message.value)}, ensure_ascii=False)

    return "".join(envelope(*one) + "\n" for one in placed).encode(errors="surrogateescape")


def rpk(placed):
    fields = (
        {"topic": "t", "value": text(m.value), "timestamp": m.timestamp, "partition": n} for n, m in placed
    )
    return "".join(json.dumps(one, indent=2) + "\n" for one in fields)


def console(placed):
    return b"".join(b"CreateTime:%d\tPartition:%d\tnull\t%b\n" % (m.timestamp, n, m.value) for n, m in placed)


def bare(placed):
    return b"".join(message.value + b"\n" for _, message in placed)


def prefixed(placed):
    return b"".join(len(message.value).to_bytes(4) + message.value for _, message in placed)


def assert_fleet(streams):
    assert sorted(streams) == sorted(FLEET.streams)
    for name, rows in streams.items():
        assert rows.names == FLEET.streams[name].names
        assert list(rows.labels.values()) == [name]
        np.testing.assert_allclose(rows.values, FLEET.streams[name].values)


@pytest.mark.parametrize(
    ("input_format", "dump"),
    [
        *(
            (name, dump)
            for name in TEXTUAL
            for dump in (kcat, console, bare)
            if (name, dump) != ("influx", bare)
        ),
        ("influx", lambda placed: bare(sorted(placed, key=lambda one: one[1].timestamp))),
        ("prometheus", rpk),
        *(("otlp", dump) for dump in (kcat, prefixed, bare)),
        *(("avro", dump) for dump in (kcat, prefixed)),
    ],
)
def test_every_format_in_every_framing(path, input_format, dump):
    content = dump(by_partition(FLEET.encoded(input_format)))
    with Registry({1: SCHEMA}) as registry:
        inputs = InputConfig(input_format=input_format)
        assert_fleet(read(path, content, inputs=inputs, schema_registry={"url": registry.url}))


@pytest.mark.parametrize("input_format", ["telegraf_json", "otlp", "otlp_json", "prometheus", "collectd"])
def test_a_format_that_is_plain_to_see_is_found_and_named(path, input_format):
    notes = []
    assert_fleet(read(path, bare(enumerate(FLEET.encoded(input_format))), notes))
    assert notes == [f"{path}: read as a dump of a topic with input_format = {input_format}"]


@pytest.mark.parametrize(
    "change", [lambda lines: [b"# db", *lines], lambda lines: [b"[%b]" % b",".join(lines)]]
)
def test_envelopes_under_a_comment_or_in_an_array(path, change):
    lines = kcat(by_partition(FLEET.encoded("collectd"))).splitlines()
    assert_fleet(read(path, b"\n".join(change(lines))))


def test_messages_that_are_arrays_gathered_into_one(path):
    messages = [json.loads(message.value) for message in FLEET.encoded("collectd")]
    assert isinstance(messages[0], list)
    assert_fleet(read(path, json.dumps(messages, indent=2)))


def test_dead_letters_are_counted_and_a_wrong_format_is_an_error(path):
    notes, content = [], bare(enumerate(FLEET.encoded("collectd")))
    assert_fleet(read(path, content + b"{}\nnonsense\n", notes, inputs=InputConfig(input_format="collectd")))
    assert "dead letters, as in the worker: 2; the first is line 239: a collectd value list" in notes[0]
    with pytest.raises(InputError, match=r"line 1: .*looks like input_format = collectd"):
        read(path, content, inputs=InputConfig(input_format="prometheus"))


def test_a_table_is_still_a_table_whatever_the_topics_format(path):
    assert_clean(read(path, wide(), inputs=InputConfig(input_format="json")))


def test_a_native_topic_with_history_and_a_reset_gives_the_workers_alarms(path):
    messages, settings = list(Workload(streams=3, rows=300, widths=(3, 5)).messages()), Settings(**SMALL)
    messages[:330] = [m._replace(headers=[*(m.headers or ()), native.HISTORY_HEADER]) for m in messages[:330]]
    messages.insert(450, Input("host-1", None))
    path.write_bytes(kcat((0, message) for message in messages))
    published = process(open_partition(settings), records_of(messages))[1].alarms
    replayed = list(Replay(settings).alarms(read_file(path)))
    assert len(published) > 3
    assert essence(json.loads(encode_alarm(a)) for a in replayed) == essence(
        json.loads(encode_alarm(a)) for a in published
    )


@pytest.mark.parametrize("separator", ["\t", ":"])
def test_a_native_topic_printed_with_its_keys(path, separator):
    rows = FLEET.streams["host-0"]
    lines = (
        text(native.encode(row, time, rows.names)) for row, time in zip(rows.values, rows.times, strict=True)
    )
    streams = read(path, "".join(f"db:9100{separator}{line}\n" for line in lines))
    assert_clean(streams, "db:9100", rows.names, rows.times, rows.values)


def test_steering_in_a_dump_is_obeyed_as_the_worker_obeys_it(path):
    host, settings = Host((250, None, 0, 60), (340, None, 1, 60)), Settings(**QUIET)
    accept = steer({"action": "accept", "stream": "db-1"})
    inputs = [steer(window(240, 300)), *host.inputs(0, 280), accept, *host.inputs(280)]
    path.write_bytes(kcat((0, one) for one in inputs))
    replayed = list(Replay(settings).alarms(read_file(path)))
    published = process(open_partition(settings), records_of(inputs))[1].alarms
    for alarms in (replayed, published):
        assert [(a.index, a.ending, a.announced) for a in alarms] == [
            (255, None, "deploy"),
            (279, "accepted", "deploy"),
            (345, None, None),
        ]
