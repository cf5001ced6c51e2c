"""What is fuzzed. Each target takes a seeded generator, and raises if damage was not dealt with.

Damage may be refused with the error meant for it. If it is let in, the partition must go on working, publish
valid alarms, and write state that opens. State with a right checksum and absurd numbers may be refused one
restore later, when those have overflowed.
"""

import json
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple
from zlib import crc32

import numpy as np
from msgspec import msgpack

from shiftwatch.errors import ConfigError, StateError
from shiftwatch.formats import native
from shiftwatch.formats.alarms import encode_alarm
from shiftwatch.runtime.agents.arrivals import open_reader, read_message
from shiftwatch.runtime.agents.records import KEY, VERSION, Answer, Bundle, Call, Original, Part, Share, pack
from shiftwatch.runtime.state.records import seal, unseal
from shiftwatch.settings import Settings
from tests.fuzz.mutate import FLOATS, INTEGERS, mutate_bytes, mutate_json, mutate_msgpack
from tests.support.agents import ENCODERS, SCHEMA, Fleet, parcel
from tests.support.offline import open_partition, process, records_of, snapshot_and_journal, snapshots
from tests.support.registry import Registry
from tests.support.schemas import ALARM
from tests.support.workload import SMALL, Input, Workload

ROWS = 200
MODES = ("adaptive", "adaptive", "paper")
registry = cache(lambda: Registry({1: SCHEMA}).__enter__())
"""It serves until the process ends."""


class Scene(NamedTuple):
    """A partition's state part of the way through its input, and the input that is left."""

    settings: Settings
    log: dict
    rest: list

    def route(self, inputs):
        """Agents' messages as their partition gets them."""
        if self.settings.input_format == "native":
            return inputs
        reader, parcels = _reader(self.settings.input_format), []
        for message in self.records(inputs):
            arrivals, fault = read_message(reader, message)
            assert not fault or fault.reason != "internal", str(fault)
            parcels += [Input(key.decode(), parcel(one)) for key, one in arrivals]
        return parcels

    def records(self, inputs):
        return records_of(inputs, first_offset=10_000 if self.log else 0)

    def go_on(self, partition, log, inputs):
        written, outbox = process(partition, self.records(inputs))
        for rejection in outbox.rejections:
            assert rejection.reason != "internal", rejection.detail
        for alarm in outbox.alarms:
            ALARM.validate(json.loads(encode_alarm(alarm)))
        list(outbox.messages(self.settings))
        open_partition(self.settings, [*log.items(), *written])
        open_partition(self.settings, snapshots(partition))


def _settings(input_format, mode="adaptive"):
    url = {"schema_registry_url": registry().url} if input_format == "avro" else {}
    return Settings(input_format=input_format, mode=mode, **url, **SMALL)


@cache
def _reader(input_format):
    return open_reader(_settings(input_format), "telemetry")


@cache
def scene(input_format, mode, percent):
    if input_format == "native":
        inputs = list(Workload(streams=3, rows=ROWS, widths=(3, 5)).messages())
    else:
        inputs = Fleet(streams=1, rows=ROWS).encoded(input_format)
    empty, cut = Scene(_settings(input_format, mode), {}, []), len(inputs) * percent // 100 + 1
    log = snapshot_and_journal(open_partition(empty.settings), records_of(empty.route(inputs[:cut])))
    return Scene(empty.settings, log, inputs[cut:])


def _any_scene(random, *formats):
    return scene(random.choice(formats), random.choice(MODES), random.choice([15, 55]))


def _damaged(random, message):
    if random.random() < 0.03:
        message = message._replace(timestamp=random.choice(INTEGERS[:-1]))
    if random.random() < 0.03:
        message = message._replace(
            headers=[random.choice([native.HISTORY_HEADER, ("content-type", native.F64)])]
        )
    return message._replace(value=mutate_json(random, message.value))


def messages(input_format, random):
    """Damaged messages among sound ones."""
    at = _any_scene(random, input_format)
    inputs = [_damaged(random, one) if random.random() < 0.2 else one for one in at.rest[:100]]
    at.go_on(open_partition(at.settings, at.log.items()), at.log, at.route(inputs))


def values(random):
    """Sound messages whose metrics take extreme values for a while, from a stream's first row on."""
    noise = np.random.default_rng(random.getrandbits(32))
    rows = noise.normal(size=(ROWS, random.choice([1, 3, 20])))
    for _ in range(random.randint(1, 6)):
        start = random.choice([0, random.randrange(ROWS)])
        part = rows[start : start + random.choice([1, 3, 30, ROWS]), random.randrange(rows.shape[1]) :]
        with np.errstate(all="ignore"):
            scaled = part * random.choice(FLOATS)
            part[:] = random.choice([scaled, part + random.choice(FLOATS), abs(scaled).cumsum(axis=0)])
    step, headers = random.choice([0, 1, 10_000, 10**10]), [("content-type", native.F64)]
    inputs = [Input("host", row.tobytes(), headers, 1 + number * step) for number, row in enumerate(rows)]
    at = Scene(_settings("native", random.choice(MODES)), {}, [])
    at.go_on(open_partition(at.settings), {}, inputs[: random.randint(1, ROWS)])


def parcels(random):
    at = _any_scene(random, "otlp")
    inputs = [
        one._replace(value=mutate_msgpack(random, one.value)) if random.random() < 0.05 else one
        for one in at.route(at.rest[:100])
    ]
    with suppress(ConfigError):  # A newer version's.
        at.go_on(open_partition(at.settings, at.log.items()), at.log, inputs)


def parts(random):
    """Damaged records of version 2. Shares are also damaged behind their checksum."""
    at, written = _any_scene(random, "otlp"), []
    for number, message in enumerate(at.records(at.rest[:30])):
        serial, after, streams = (0, number + 1), (0, number), {}
        for key, arrival in read_message(_reader("otlp"), message)[0]:
            streams.setdefault(key, []).append(arrival)
        data = msgpack.encode(Share(serial, after, "id", streams))
        data = mutate_msgpack(random, data) if random.random() < 0.2 else data
        written += pack(Bundle(serial, after, "id", 1, 2, [Original.of(message, 0)]))
        written.append(msgpack.encode((VERSION, "", [], Part(serial, crc32(data), 0, 1, data))))
        written += [*pack(Call(serial, 1)), *pack(Answer(serial, 1, 0))]
    damaged = [mutate_msgpack(random, one) if random.random() < 0.05 else one for one in written]
    inputs = [Input(KEY.decode(), one) for one in damaged]
    with suppress(ConfigError):  # A newer version's.
        at.go_on(open_partition(at.settings, at.log.items()), at.log, inputs)


def records(random):
    """Records that are damaged, lost or misplaced, with a right checksum or without."""
    at = _any_scene(random, "native", "otlp")
    log, key = dict(at.log), random.choice(list(at.log))
    part = list(unseal(key, value := log.pop(key)))
    match random.randrange(4):
        case 0:
            log[key] = mutate_bytes(random, value)
        case 1:
            log |= [seal(random.choice(list(log)), *part)]
        case 2:
            field = random.randrange(3)
            part[field] = random.choice(INTEGERS) % 2 ** (32 if field else 64)
            log |= [seal(key, *part)]
    _restore(at, log)


def entries(formats, random):
    """Damage behind the checksum: to a position, a journal, or a snapshot and so to a monitor."""
    at = _any_scene(random, *formats)
    [key] = random.choices(list(at.log), [1 if key.startswith((b"j", b"p")) else 5 for key in at.log])
    *header, data = unseal(key, at.log[key])
    _restore(at, at.log | dict([seal(key, *header, mutate_msgpack(random, bytes(data)))]))


def _restore(at, log):
    with suppress(StateError):
        at.go_on(open_partition(at.settings, log.items()), log, at.route(at.rest[:270]))


TARGETS = {name: partial(messages, name) for name in ("native", *ENCODERS)} | {
    "values": values,
    "parcels": parcels,
    "parts": parts,
    "records": records,
    "monitors": partial(entries, ["native"]),
    "assemblies": partial(entries, ["otlp"]),
}
