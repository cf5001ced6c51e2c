"""Metrics as they really are. None may crash, blind or flood a stream."""

import numpy as np
import pytest

from shiftwatch import Monitor
from tests.support.watching import MINUTE, blamed, minutes, monitor, story, watch


@pytest.mark.parametrize("width", [1, 10, 500])
@pytest.mark.parametrize("wild", [8, 1e3, 1e30, -1e300])
@pytest.mark.parametrize("metrics", [slice(1), slice(None)])
def test_a_wild_row_is_no_change_and_blinds_nothing(random, width, wild, metrics):
    rows = random.normal(size=(900, width))
    rows[[0, 5, 11, 30, 120, 198, 200, 350, 500, 502], metrics] += wild
    rows[700:, 0] += 4
    assert story(watch(rows)) == [("change", 700)]


@pytest.mark.parametrize("end", [124, 700])
def test_a_burst_or_a_step_in_training_blinds_nothing(random, end):
    rows = random.normal(size=(700, 20))
    rows[120:end, :10] += 1e3
    rows[500:, :10] += 4
    assert story(watch(rows)) == [("change", 500)]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("present", [slice(5), slice(570, None), slice(598, None)])
@pytest.mark.parametrize("kind", ["constant", "noisy", "wandering"])
def test_a_metric_too_new_to_be_watched_is_not_blamed_for_the_others_shift(random, present, kind):
    rows, noise = random.normal(20, size=(800, 41)), random.normal(size=800)
    rows[600:, 1:] += 0.6
    values = {"constant": np.full(800, 0.1), "noisy": noise, "wandering": noise.cumsum()}[kind]
    rows[:, 0] = np.nan
    rows[present, 0] = values[present]
    [alarm] = watch(rows)
    assert story([alarm]) == [("change", 600)]
    assert "0" not in blamed(alarm, 41)


def test_scales_and_offsets_do_not_matter(random):
    rows = random.normal(size=(700, 22))
    rows[400:, 0] += 5
    [plain] = watch(rows)
    [scaled] = watch((rows + 1e6) * 10.0 ** np.arange(-9, 13))
    assert (scaled.index, blamed(scaled)) == (plain.index, {"0"})
    assert scaled.metrics[0]["before"] == pytest.approx(1e-3)


def test_a_constant_metric_that_moves_for_good_is_one_change(random):
    rows = np.hstack([random.normal(size=(1500, 10)), np.full((1500, 5), 7.0)])
    rows[300, 10] = 1e9
    rows[600:1000, 10] = 8
    change, _ = alarms = watch(rows)
    assert story(alarms) == [("change", 600), ("recovery", 1000)]
    assert blamed(change) == {"10"}
    assert (change.metrics[0]["before"], change.metrics[0]["after"]) == pytest.approx((7, 8), abs=0.2)


def test_a_wholly_constant_stream_is_quiet_until_it_moves():
    rows = np.zeros((900, 3))
    rows[600:, 1] = 1e-6
    assert story(watch(rows)) == [("change", 600)]


def test_a_metric_that_wakes_up_is_watched_at_its_new_scale(random):
    rows = np.hstack([random.normal(size=(1600, 10)), np.zeros((1600, 1))])
    rows[400:, 10] = random.normal(1e6, size=1200)
    rows[1300:, 10] += 6
    assert story(watch(rows)) == [("change", 400), ("change", 1300)]


@pytest.mark.parametrize("share", [0.05, 0.5])
@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_missing_values_neither_raise_nor_hide_a_change(random, share, missing):
    rows = random.normal(100, size=(1500, 60))
    rows[1000:, :6] += 5
    rows[random.random(rows.shape) < share] = missing
    rows[500:560], rows[:, 50], rows[600:800, 40] = missing, missing, missing
    assert story(watch(rows)) == [("change", 1000)]


def test_names_may_come_go_and_change_order(random):
    stream, alarms = monitor(), []
    for row in range(1300):
        present = [k for k in range(12) if not (k == 0 and row > 300) and not (k > 8 and row < 400)]
        values = {
            f"m{k}": random.normal(100 * k) + 8 * (k == 9 and row >= 1000)
            for k in random.permutation(present)
        }
        alarms += stream.update(list(values.values()), names=list(values))
    assert story(alarms) == [("change", 1000)]
    assert blamed(alarms[0]) == {"m9"}


def test_unnamed_rows_may_change_width(random):
    stream = monitor()
    assert [stream.update(random.normal(9, size=(300, width))) for width in (5, 8, 3)] == [[], [], []]


def test_a_churn_of_names_is_bounded():
    stream = monitor(window=20)
    for row in range(600):
        stream.update([1.0, 2.0], names=["steady", f"pod-{row}"])
    assert len(stream.names) < 30


@pytest.mark.parametrize("declared", [{}, {"counters": "c*"}])
def test_counters_become_rates_and_resets_are_no_change(random, declared):
    rises = random.poisson(6000, size=(1500, 4)).astype(float)
    rises[1100:, 2] += 600
    rows = 1e12 + rises.cumsum(axis=0)
    for reset in (100, 500, 503, 800):
        rows[reset:] -= rows[reset] - 10
    stream = monitor(**declared)
    [alarm] = stream.update(rows, minutes(1500), ["c0", "c1", "c2", "c3"])
    assert (alarm.change_index, blamed(alarm)) == (1100, {"c2"})
    assert (alarm.metrics[0]["before"], alarm.metrics[0]["after"]) == pytest.approx((100, 110), abs=3)
    assert stream.irregularities["counter_reset"] == 16


def test_a_counter_that_stops_is_a_change(random):
    rises = random.poisson(100, size=(900, 3))
    rises[500:, 0] = 0
    assert story(watch(rises.cumsum(axis=0))) == [("change", 500)]


def test_counters_keep_their_rate_across_gaps_and_a_new_cadence(random):
    kept = np.r_[0:400, 430:700, 700:2000:3]
    rows = random.poisson(100, size=(2000, 3)).cumsum(axis=0)
    assert watch(rows[kept], minutes(2000)[kept]) == []


def test_a_gauge_that_starts_by_rising_is_watched_as_a_gauge(random):
    rows = random.normal(100, size=(1200, 3))
    rows[:40, 0] = np.linspace(0, 100, 40)
    rows[900:, 0] += 8
    [alarm] = watch(rows)
    assert alarm.metrics[0]["after"] == pytest.approx(108, abs=3)


def test_duplicate_and_late_rows_are_dropped_and_counted(random):
    rows, times = random.normal(size=(700, 10)), minutes(700)
    rows[300:310] += 50
    times[300:305], times[305:310] = times[299], times[100]
    rows[500:] += 5
    stream = monitor()
    [alarm] = stream.update(rows, times)
    assert alarm.change_index == 500
    assert (stream.irregularities["duplicate"], stream.irregularities["late"]) == (5, 5)


def test_a_long_gap_excuses_a_wandering_stream_only(random):
    rows, times = random.normal(size=(900, 10)), minutes(900)
    times[600:] += 500 * MINUTE
    jump = 50.0 * (np.arange(900) >= 600)[:, np.newaxis]
    assert story(watch(rows + jump, times)) == [("change", 600)]
    assert story(watch(rows.cumsum(axis=0) + jump, arl=3e5)) == [("change", 600)]
    assert watch(rows.cumsum(axis=0) + jump, times, arl=3e5) == []


def test_any_values_leave_a_state_that_can_be_restored(random):
    pool = [0, 1, -1, 1e-320, 1e-20, 1e-9, 1e15, 1e17, 1e38, -1.7e308, 1.7e308, np.nan, np.inf]
    stream = monitor(window=12, training=30, arl=100)
    for _ in range(300):
        level, noise = random.choice(pool, (2, 8))
        with np.errstate(all="ignore"):
            rows = level + noise * random.normal(size=(random.integers(1, 60), 8))
            rows = np.abs(rows).cumsum(axis=0) if random.random() < 0.2 else rows
        for alarm in stream.update(rows):
            figures = [value for m in alarm.metrics for value in (m["before"], m["after"], m["z"])]
            assert np.isfinite([alarm.magnitude, *figures]).all()
            assert 0 <= alarm.change_index <= alarm.index
        assert np.isfinite(list(stream.statistics.values())).all()
        stream = Monitor.from_snapshot(stream.snapshot())


def test_a_culprit_that_goes_missing_has_not_recovered(random):
    rows = random.normal(50, size=(1500, 8))
    rows[600:1200, 1] += 10
    rows[700:850, 1] = np.nan
    assert story(watch(rows)) == [("change", 600), ("recovery", 1200)]


def test_an_idle_counter_that_counts_for_a_while_is_one_change(random):
    rows = np.hstack([random.normal(size=(1500, 8)), np.full((1500, 1), 3.0)])
    rows[600:, 8] += np.cumsum(random.poisson(20, 900) * (np.arange(900) < 500))
    change, recovery = watch(rows, minutes(1500))
    assert (change.index, recovery.index) == (pytest.approx(605, abs=5), pytest.approx(1140, abs=10))
    assert recovery.resolves == change.id


def test_a_host_that_comes_back_broken_after_a_gap_is_caught(random):
    rows = np.hstack([random.normal(size=(900, 5)).cumsum(axis=0), random.normal(size=(900, 5))])
    rows[600:, 7] += 30
    kept = np.r_[:600, 615:900]
    [alarm] = watch(rows[kept], minutes(900)[kept])
    assert (alarm.change_index, blamed(alarm)) == (600, {"7"})


def test_a_constant_that_is_sent_in_every_other_row_is_watched(random):
    rows = np.hstack([random.normal(size=(900, 5)), np.zeros((900, 1))])
    rows[600:, 5] = 1
    rows[1::2, 5] = np.nan
    assert story(watch(rows)) == [("change", 600)]


def test_a_counter_is_recognised_after_a_negative_placeholder(random):
    rises = random.poisson(100, size=(900, 3)).astype(float)
    rises[600:, 0] *= 2
    rows = rises.cumsum(axis=0)
    rows[3, 0] = -1
    assert story(watch(rows)) == [("change", 600)]


def test_rounding_is_no_move():
    rows = np.column_stack([np.full(3000, 0.1).cumsum(), np.full(3000, 1e9 / 3)])
    rows[700:, 1] = np.nextafter(1e9 / 3, 0)
    assert watch(rows) == []


def test_a_gap_may_come_at_any_row_of_a_change(random):
    rows = random.normal(size=(700, 3))
    rows[:, 0] = rows[:, 0].cumsum()
    rows[600:, 1] += 12
    for row in range(598, 610):
        times = minutes(700) + 60 * MINUTE * (np.arange(700) >= row)
        assert [blamed(alarm) for alarm in watch(rows, times)] == [{"1"}]


def test_counts_of_rare_events_do_not_dull_the_other_metrics(random):
    rows = np.hstack([random.normal(size=(1100, 20)), random.poisson(0.02, (1100, 10)).cumsum(axis=0)])
    rows[80:, 20:] += 1  # Or one's first event might come after training, and be news.
    rows[1000:, 3] += 4
    assert story(watch(rows)) == [("change", 1000)]


def test_a_flag_that_rises_in_training_is_a_gauge_once_it_falls(random):
    rows = np.hstack([random.normal(size=(1300, 5)), np.zeros((1300, 1))])
    rows[100:150, 5] = rows[1000:, 5] = 1
    assert story(watch(rows)) == [("change", 1000)]


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")  # Those are of other tests' garbage.
def test_a_signalling_nan_is_a_missing_value():
    stream = monitor()
    stream.update(np.frombuffer(b"\x01\x00\x80\x7f" * 2, np.float32).reshape(2, 1))
    assert stream.irregularities["missing_value"] == 2
