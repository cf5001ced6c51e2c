"""What every mode promises."""

import copy
import json
import math
import pickle
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from typing import get_args

import numpy as np
import pytest
from numba.core import event

from shiftwatch import Monitor, MonitorConfig
from shiftwatch.detection import warm_up
from shiftwatch.errors import InputError, NewerStateError, StateError

WIDTH = 37
START = datetime(2026, 1, 5, tzinfo=UTC)
TIMES = int(START.timestamp()) * 10**9 + np.arange(400) * 60 * 10**9
NAMES = tuple(f"m{k}" for k in range(WIDTH))


@pytest.fixture(params=get_args(MonitorConfig.model_fields["mode"].annotation))
def config(request):
    return MonitorConfig(mode=request.param, window=22, training=40, arl=1e12)


@pytest.fixture
def rows():
    """A stream with a shift, gaps, a spike, a huge shift and a metric that starts late."""
    rows = np.random.default_rng(0).normal(50, size=(400, WIDTH))
    rows[100:, :5] += 10
    rows[180, 7] = 1e30
    rows[250:] += 1e6
    rows[5::17, 11] = np.nan
    rows[8::29, 12] = -np.inf
    rows[:60, 20] = np.nan
    return rows.astype(np.float32)


def frozen(monitor):
    return {
        key: (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value
        for key, value in monitor.snapshot().items()
    }


def stored(monitor):
    """A snapshot as it comes back from storage."""
    return {
        key: np.frombuffer(value.tobytes(), value.dtype).reshape(value.shape)
        if isinstance(value, np.ndarray)
        else json.loads(json.dumps(value, allow_nan=False))
        for key, value in monitor.snapshot().items()
    }


def outcome(config, rows, batch=400, times=TIMES, **identity):
    monitor = Monitor(config, **identity)
    alarms = [
        alarm
        for start in range(0, len(rows), batch)
        for alarm in monitor.update(rows[start : start + batch], times[start : start + batch])
    ]
    assert alarms
    return alarms, monitor.statistics, frozen(monitor)


@pytest.mark.parametrize("batch", [1, 7, 40, 101])
def test_batching_changes_no_bit(config, rows, batch):
    assert outcome(config, rows, batch) == outcome(config, rows)


def test_dtype_and_layout_change_no_bit(config, rows):
    unaligned = np.frombuffer(b"\0" + rows.tobytes(), np.float32, offset=1).reshape(rows.shape)
    masked = np.ma.array(np.nan_to_num(rows), mask=~np.isfinite(rows))
    expected = outcome(config, rows)
    for same in (
        rows.astype(float),
        rows.astype(">f4"),
        np.asfortranarray(rows),
        unaligned,
        rows.tolist(),
        masked,
    ):
        assert outcome(config, same) == expected


def test_a_snapshot_at_any_row_continues_exactly(config, rows):
    original = Monitor(config, stream="s", origin="o")
    restored = Monitor(config, stream="s", origin="o")
    for row, time in zip(rows, TIMES, strict=True):
        restored = Monitor.from_snapshot(stored(restored))
        assert (restored.statistics, restored.phase) == (original.statistics, original.phase)
        assert restored.update(row, [time], NAMES) == original.update(row, [time], NAMES)
        assert frozen(restored) == frozen(original)


def test_memory_is_bounded(config):
    monitor = Monitor(config)
    sizes = []
    for rows in np.random.default_rng(0).normal(size=(4, 20_000, 5)):
        monitor.update(rows)
        sizes.append((monitor.nbytes, len(repr(frozen(monitor)))))
    assert sizes[-1] == pytest.approx(sizes[1], rel=0.1)


def test_input_is_neither_kept_nor_changed(config, rows):
    monitor = Monitor(config)
    buffer, time = np.empty(WIDTH, np.float32), np.empty(1, np.int64)
    for n, row in enumerate(rows):
        buffer[:], time[:] = row, TIMES[n]
        monitor.update(buffer, time)
        assert buffer.tobytes() == row.tobytes()
    assert frozen(monitor) == outcome(config, rows)[2]


@pytest.mark.parametrize("seen", [0, 10, 90])
@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"x": 1.0}, "malformed"),
        ({"x": []}, "malformed"),
        ({"x": np.zeros((2, 2, WIDTH))}, "malformed"),
        ({"x": [[1, 2], [3]]}, "malformed"),
        ({"x": ["1"] * WIDTH}, "malformed"),
        ({"x": [10**400] * WIDTH}, "malformed"),
        ({"x": np.zeros(WIDTH, complex)}, "malformed"),
        ({"x": np.zeros(1_000_000)}, "too_many_metrics"),
        ({"times": [1, 2]}, "malformed"),
        ({"times": [1.5]}, "malformed"),
        ({"times": [2**63]}, "malformed"),
        ({"times": ["noon"]}, "malformed"),
        ({"times": [datetime(9999, 1, 1)]}, "malformed"),
        ({"times": np.array(["9999-01-01"], "datetime64[D]")}, "malformed"),
        ({"names": NAMES[1:]}, "malformed"),
        ({"names": ("a",) * WIDTH}, "malformed"),
        ({"names": tuple(range(WIDTH))}, "malformed"),
    ],
)
def test_refused_input_changes_nothing(config, rows, seen, arguments, reason):
    monitor = Monitor(config)
    monitor.update(rows[:seen])
    before = frozen(monitor)
    with pytest.raises(InputError) as refusal:
        monitor.update(**{"x": rows[0]} | arguments)
    assert refusal.value.reason == reason
    assert frozen(monitor) == before


def damages(value):
    yield from (None, {"a": 1})
    if isinstance(value, np.ndarray):
        yield from (
            value[np.newaxis],
            np.append(value, value.dtype.type(0)),
            value.astype(complex),
            value.tolist(),
        )
    elif isinstance(value, int | float):
        yield from ("1", -(10**400), 10**400, math.nan)


@pytest.mark.parametrize("seen", [10, 90, 251])
def test_a_damaged_snapshot_gives_a_state_error(config, rows, seen):
    monitor = Monitor(config)
    monitor.update(rows[:seen], TIMES[:seen], NAMES)
    good = stored(monitor)
    damaged = [good | {key: damage} for key, value in good.items() for damage in damages(value)]
    damaged += [{other: good[other] for other in good if other != key} for key in good]
    for snapshot in [*damaged, {}, None]:
        with pytest.raises(StateError):
            Monitor.from_snapshot(snapshot)


def test_what_a_newer_release_only_adds_is_tolerated(config, rows):
    monitor = Monitor(config)
    monitor.update(rows[:90])
    good = stored(monitor)
    newer = good | {"one more": np.zeros(3), "config": good["config"] | {"one_more": 1}}
    assert frozen(Monitor.from_snapshot(newer)) == frozen(monitor)


@pytest.mark.parametrize(
    "news", [{"version": 3}, {"config": {"mode": "adaptive", "detectors": ["max", "median"]}}]
)
def test_what_only_a_newer_release_can_read_is_not_called_damage(config, news):
    with pytest.raises(NewerStateError, match="upgrade it"):
        Monitor.from_snapshot(stored(Monitor(config)) | news)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda monitor: pickle.loads(pickle.dumps(monitor))])
def test_a_copy_goes_on_by_itself(config, rows, duplicate):
    original = Monitor(config)
    original.update(rows[:120])
    twin, before = duplicate(original), frozen(original)
    alarms = twin.update(rows[120:])
    assert frozen(original) == before
    assert original.update(rows[120:]) == alarms
    assert frozen(original) == frozen(twin)


def test_alarms_are_dated_by_any_kind_of_time(config, rows):
    alarms = outcome(config, rows)[0]
    assert alarms[0].time == START + timedelta(minutes=alarms[0].index)
    assert alarms[0].change_time == START + timedelta(minutes=100)
    dates = [START + timedelta(minutes=n) for n in range(400)]
    naive_dates = [date.replace(tzinfo=None) for date in dates]
    stamps = TIMES.astype("datetime64[ns]")
    for times in (TIMES.tolist(), stamps, stamps.astype("datetime64[m]"), dates, naive_dates):
        assert outcome(config, rows, times=times)[0] == alarms
    undated = Monitor(config).update(rows)[0]
    assert (undated.time, undated.change_time) == (None, None)


def test_ids_differ_between_alarms_streams_and_inputs(config, rows):
    runs = [
        outcome(config, rows),
        outcome(config, rows, stream="other"),
        outcome(config, rows, origin="other"),
        outcome(config, rows * 2),
    ]
    ids = [alarm.id for alarms, _, _ in runs for alarm in alarms]
    assert len(set(ids)) == len(ids)


def test_alarms_are_plain_and_short_whatever_the_input(config, rows):
    rows = rows.astype(float)
    rows[300:, ::2], rows[350:, :9] = 1.7e308, -1.7e308
    alarms = Monitor(config, stream="a\nb" * 999).update(rows, names=[name + "\n" * 999 for name in NAMES])
    assert alarms
    for alarm in alarms:
        json.dumps(asdict(alarm), allow_nan=False)
        assert 1 <= len(alarm.metrics) <= 20
        assert len(alarm.summary) < 500
        assert "\n" not in alarm.summary


def test_reconfiguring_keeps_what_was_learned_where_it_can(config, rows):
    monitor = Monitor(config)
    monitor.update(rows[:90])
    before = monitor.thresholds
    assert not monitor.reconfigure(MonitorConfig(**config.model_dump() | {"arl": 1e6}))
    assert monitor.phase == "watching"
    assert monitor.thresholds["max"] < before["max"]
    assert monitor.reconfigure(MonitorConfig(**config.model_dump() | {"window": 30}))
    assert (monitor.phase, monitor.rows, monitor.config.window) == ("training", 90, 30)
    assert monitor.update(rows)[0].change_index == 190


def test_nothing_compiles_after_the_warm_up(config, rows):
    warm_up(config)
    with event.install_recorder("numba:compiler_lock") as compilations:
        for batch in (1, 400):
            outcome(config, rows, batch)
            outcome(config, rows.astype(float), batch)
            outcome(config, rows, batch, times=TIMES[0] + (TIMES - TIMES[0]) // 60)
    assert compilations.buffer == []


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_many_monitors_in_one_call_change_no_bit(config, rows, dtype):
    """Each takes the same stream, in runs of its own length. One has its metrics in another order."""
    rows, paces = rows.astype(dtype), [1, 3, 8, 50]
    monitors, alarms = [Monitor(config) for _ in paces], [[] for _ in paces]
    for monitor in monitors:
        monitor.update(rows[0], TIMES[0], NAMES)
    monitors[2].update(rows[1, ::-1], TIMES[1], NAMES[::-1])
    while places := [n for n, monitor in enumerate(monitors) if monitor.rows < len(rows)]:
        runs = [slice(monitors[n].rows, monitors[n].rows + paces[n]) for n in places]
        parts = [rows[run, :: -1 if n == 2 else 1] for n, run in zip(places, runs, strict=True)]
        times = np.concatenate([TIMES[run] for run in runs])
        found = Monitor.update_each(
            [monitors[n] for n in places], list(map(len, parts)), np.vstack(parts), times
        )
        for place, raised in found.items():
            alarms[places[place]] += [(alarm.kind, alarm.index, alarm.summary) for alarm in raised]
    alone = Monitor(config)
    expected = [(alarm.kind, alarm.index, alarm.summary) for alarm in alone.update(rows, TIMES, NAMES)]
    assert expected
    assert alarms == [expected] * len(paces)
    assert [frozen(monitors[n]) for n in (0, 1, 3)] == [frozen(alone)] * 3


def test_many_monitors_refuse_what_one_call_cannot_serve(config, rows):
    monitor, other = (
        Monitor(config),
        Monitor(MonitorConfig(mode="paper" if config.mode == "adaptive" else "adaptive")),
    )
    monitor.update(rows[:60], TIMES[:60], NAMES)
    before = frozen(monitor)
    for monitors, counts in [
        ([monitor], [3]),
        ([], []),
        ([monitor, monitor], [1, 1]),
        ([monitor, other], [1, 1]),
    ]:
        with pytest.raises(InputError, match="monitors"):
            Monitor.update_each(monitors, counts, rows[60:62], TIMES[60:62])
    [error] = Monitor.update_each([monitor], [2], rows[60:62, :5], TIMES[60:62]).values()
    assert (type(error), frozen(monitor)) == (InputError, before)


def test_a_packed_snapshot_opens_however_it_was_laid_out(config, rows):
    monitor = Monitor(config)
    monitor.update(rows[:130], TIMES[:130])
    packed = monitor.snapshot(packed=True)
    assert frozen(Monitor.from_snapshot(packed)) == frozen(monitor)
    if "packing" in packed:
        packed["packing"] = packed["packing"] | {"f8": f"later.addition:2x3 {packed['packing']['f8']}"}
        with pytest.raises(StateError, match="packing"):
            Monitor.from_snapshot(packed)
        packed["packed.f8"] = np.concatenate([np.zeros(6), packed["packed.f8"]])
        assert frozen(Monitor.from_snapshot(packed)) == frozen(monitor)
