"""What `streams show` makes of stored state, and that a replay says the same."""

import numpy as np
import pytest

from shiftwatch.backtest.replay import Replay
from shiftwatch.cli.status_view import print_status
from shiftwatch.formats.files import read_file
from shiftwatch.formats.rows import Rows
from shiftwatch.formats.steering import Announcement
from shiftwatch.runtime.inventory import StoredStream
from shiftwatch.runtime.restore.reopening import Reopening
from shiftwatch.runtime.state import records
from shiftwatch.runtime.state.stored import StoredPartition
from shiftwatch.settings import Settings
from shiftwatch.steering.announcements import Announcements
from shiftwatch.steering.status import MOST_METRICS
from tests.runtime.test_agents import parcels
from tests.support import otlp
from tests.support.offline import open_partition, process, records_of
from tests.support.workload import SMALL, START, STEP, Input

SETTINGS = Settings(**SMALL | {"arl": 1e9}, input_format="otlp", exclude=["noise"])
ROWS, FAULT = 130, 100


@pytest.fixture(scope="module")
def messages():
    random, found = np.random.default_rng(0), []
    for row in range(ROWS):
        used = random.normal(20e9 if row < FAULT else 79.7e9, 1e6)
        metrics = [
            otlp.gauge("system.filesystem.usage", row, used) | {"unit": "By"},
            otlp.counter("system.network.io", row, 2e6 * row * STEP / 1e9) | {"unit": "By"},
            otlp.histogram("wait", row, random.uniform(30, 50, 99), delta=True) | {"unit": "ms"},
            otlp.gauge("system.uptime", row, row),
            otlp.gauge("noise", row, random.normal()),
        ]
        found.append(otlp.message({"host.name": "db"}, *metrics))
    return found


def run(messages, restarts=()):
    """The stored stream and its alarms, by way of the repartition topic."""
    log, alarms, offset = {}, [], 0
    routed = records_of(parcels(SETTINGS, [Input(None, message) for message in messages]))
    for stop in [*restarts, len(routed)]:
        written, outbox = process(open_partition(SETTINGS, log.items()), routed[offset:stop])
        log, alarms, offset = log | dict(written), alarms + outbox.alarms, stop
    state = StoredPartition()
    for record in log.items():
        state.add(*record)
    return StoredStream(
        "db", "telemetry", 0, Reopening(b"db", state.streams[b"db"]), 0.0, "telemetry"
    ), alarms


def test_an_agents_units_word_the_summary_across_restarts_and_in_a_replay(messages, tmp_path):
    replay = Replay(SETTINGS)
    (tmp_path / "dump").write_bytes(b"".join(len(one).to_bytes(4) + one for one in messages))
    blocks = read_file(tmp_path / "dump", options=SETTINGS.file_options(SETTINGS.for_topic("telemetry")))
    replayed = [alarm.summary for alarm in replay.alarms(blocks)]
    _, alarms = run(messages, restarts=range(5 * FAULT - 9, 5 * FAULT + 40, 3))
    assert [alarm.summary for alarm in alarms] == replayed
    assert "system.filesystem.usage rose from 20 GB to 79.7 GB" in replayed[0]
    wanted = {"system.network.io": "By/s", "wait.mean": "ms", "wait.p95": "ms", "wait.count": "1/s"}
    assert wanted.items() <= replay.monitors["db"].units.items()


def test_each_metric_says_how_it_is_read(messages):
    patterns = ["system.*", "noise", "wait.sum", "typo"]
    facts, status = run(messages)[0].explain(patterns, 5, 0)
    assert facts["open_changes"] == len(status.open_changes) == 1
    assert status.ignored == {"system.uptime": "digest", "noise": "settings", "wait.sum": "digest"}
    assert (status.unmatched, status.units["system.network.io"]) == (["typo"], "By/s")
    replay = Replay(SETTINGS)
    list(replay.alarms(otlp.blocks("otlp", messages, SETTINGS.monitor)))
    again = replay.status("db", patterns)
    assert (again.metrics, again.ignored) == (status.metrics, status.ignored)


def test_newer_state_is_not_called_damaged(messages, monkeypatch):
    stored, _ = run(messages[:10])
    cut = stored._replace(
        stored=Reopening(b"db", {slot: value[:-1] for slot, value in stored.stored._records.items()})
    )
    assert cut.describe()["phase"] == "damaged"
    with monkeypatch.context() as patch:
        patch.setattr(records, "VERSION", records.VERSION + 1)
        newer_envelope, _ = run(messages[:10])
    with monkeypatch.context() as patch:
        patch.setattr("shiftwatch.detection.monitor.VERSION", 99)
        newer_snapshot, _ = run(messages[:10])
    for newer in (newer_envelope, newer_snapshot):
        facts, status = newer.explain([], 5, 0)
        assert (facts["phase"], status) == ("newer", None)


def replayed(names, announced=(), **settings):
    values = np.random.default_rng(0).normal(50, 1, (ROWS, len(names)))
    values[FAULT:, 0] += 100
    replay = Replay(Settings(**SMALL | {"arl": 1e9} | settings))
    replay.announcements = Announcements(announced)
    list(replay.alarms([("db", Rows(values, [START + row * STEP for row in range(ROWS)], tuple(names)))]))
    return replay


def test_an_announced_change_says_why_it_does_not_page_and_names_stay_text(capsys):
    def window(reason, first, last):
        return Announcement(reason, "d*", START + first * STEP, START + last * STEP, reason, False, START)

    windows = [window("Over", 0, 10), window("[red]Deploy", 90, 200), window("To come", 300, 400)]
    status = replayed(["[bold]a\x1b[2J", "b"], windows).status("db")
    assert [one.reason for one in status.announcements] == ["[red]Deploy"]
    print_status(status)
    shown = capsys.readouterr().out
    assert "It does not page, because it was announced: [red]Deploy" in shown
    assert "[bold]a\\x1b[2J was " in shown
    assert "\x1b" not in shown


def test_metrics_are_found_by_a_summarys_short_name_and_are_bounded():
    replay = replayed([f"free{{device=sd{n},mount=/{n}}}" for n in range(MOST_METRICS + 3)], mode="paper")
    [found] = replay.status("db", ["free{mount=/2}"]).metrics
    assert found.name == "free{device=sd2,mount=/2}"
    status = replay.status("db", ["free"])
    assert (len(status.metrics), status.more_metrics) == (MOST_METRICS, 3)
