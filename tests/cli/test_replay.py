import gzip
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import pytest

from tests.support.process import flags, shiftwatch
from tests.support.workload import SMALL, Workload

ROWS = Workload(streams=1).streams["host-0"].values
TABLE = "a;b;c\r\n" + "".join(";".join(map(str, row)).replace(".", ",") + "\r\n" for row in ROWS.tolist())
REPLAY = [sys.executable, "-m", "shiftwatch", "replay", *flags(SMALL)]


@pytest.fixture
def table(tmp_path):
    (tmp_path / "db.csv").write_bytes(TABLE.encode("utf-16"))
    return tmp_path / "db.csv"


def test_standard_input_with_a_report_gives_the_files_alarms(table, tmp_path):
    command = [*REPLAY, "-", "--stream-name", "db", "--report", tmp_path / "out.html"]
    piped = subprocess.run(command, input=gzip.compress(TABLE.encode()), capture_output=True, check=True)
    assert piped.stdout.decode() == shiftwatch("replay", table, *flags(SMALL)).stdout
    changes = [line for line in piped.stdout.splitlines() if json.loads(line)["kind"] == "change"]
    assert (tmp_path / "out.html").read_text("utf-8").count("<article") == len(changes) > 0


def test_a_report_never_replaces_data(table):
    done = shiftwatch("replay", "--report", table, table.with_name("other.csv"))
    assert (done.returncode, done.stderr) == (
        2,
        f"shiftwatch: report: {table} would be overwritten; name an .html file\n",
    )
    assert table.read_bytes().decode("utf-16") == TABLE


def test_a_terminal_gets_a_progress_bar_and_the_alarms_stay_clean(table):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    with subprocess.Popen(
        [*REPLAY, table], stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as process:
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as output, suppress(OSError):  # noqa: PTH123
            while piece := output.read(4096):
                shown += piece
        alarms = [json.loads(line) for line in process.stdout]
    assert b"Replaying" in shown
    assert b"100%" in shown
    assert {alarm["stream"] for alarm in alarms} == {"db"}


@pytest.mark.long
def test_3109_sites_change_at_the_turn_of_the_year_in_wide_and_in_long_form(tmp_path):
    values = np.random.default_rng(0).normal(12, 1, (730, 3109))
    values[365:, ::10] += 6
    cells = [[f"{value:.2f}" for value in row] for row in values.tolist()]
    days = [str(date(2013, 1, 1) + timedelta(day)) for day in range(730)]
    sites = [f"{1001 + 2 * site:05}" for site in range(3109)]
    with (tmp_path / "wide.csv").open("w") as wide, (tmp_path / "long.csv").open("w") as long:
        wide.write(",".join(["date", *sites]) + "\n")
        long.write("date,site,pm25\n")
        for day, row in zip(days, cells, strict=True):
            wide.write(",".join([day, *row]) + "\n")
            long.writelines(f"{day},{site},{cell}\n" for site, cell in zip(sites, row, strict=True))
    done = shiftwatch("replay", tmp_path / "wide.csv", tmp_path / "long.csv", "--arl=1e6")
    wide, long = map(json.loads, done.stdout.splitlines())
    assert (wide["stream"], long["stream"]) == ("wide", "long")
    assert wide["change_time"] == "2014-01-01T00:00:00Z"
    assert wide["index"] < 375
    assert {metric["name"] for metric in wide["metrics"]} <= set(sites[::10])
    naming = dict.fromkeys(["stream", "id", "summary"])
    assert wide | naming == long | naming


def test_demo_reads_standard_input_with_the_flags_of_replay():
    words = ["-", "--stream-name", "db", "--value-columns", "a,b", *flags(SMALL)]
    replayed, shown = (
        subprocess.run(
            [*REPLAY[:3], command, *words], input=TABLE, capture_output=True, text=True, check=True
        )
        for command in ("replay", "demo")
    )
    alarms = [json.loads(line) for line in replayed.stdout.splitlines()]
    assert f"400 messages through Kafka, {len(alarms)} alarm" in shown.stdout
    assert f"ALARM ({alarms[0]['severity']}): db" in shown.stdout
    assert f"Raised at row {alarms[0]['index']};" in shown.stdout


def test_a_pattern_that_matches_nothing_is_named(table):
    assert "include: 'cc*' matches no metric" in shiftwatch("replay", table, "--include", "cc*").stderr


def test_a_dump_with_a_reset_is_replayed_and_drawn(tmp_path):
    lines = [
        f"db\t{json.dumps({'timestamp': 1e9 + n, 'values': row})}\n" for n, row in enumerate(ROWS.tolist())
    ]
    (tmp_path / "dump").write_text("".join([*lines[:250], "db\tnull\n", *lines[250:]]))
    done = shiftwatch("replay", tmp_path / "dump", "--report", tmp_path / "out.html", *flags(SMALL))
    indexes = [json.loads(line)["index"] for line in done.stdout.splitlines()]
    assert (done.returncode, "400 rows of 1 stream" in done.stderr) == (0, True)
    assert indexes != sorted(indexes)


def test_the_readmes_example_is_explained_in_words_and_in_json(tmp_path):
    found = tmp_path / "found.json"
    found.write_text('{\n  "report_version": 0}')
    done = shiftwatch("replay", "examples/checkout.csv", "--explain", "--report-json", found)
    alarms = [json.loads(line) for line in done.stdout.splitlines()]
    assert "checkout: 1 open change" in done.stderr
    assert alarms[-1]["summary"] in done.stderr
    assert "Nearest to an alarm" in done.stderr
    [stream] = json.loads(found.read_text())["streams"]
    assert stream["alarms"][-1]["change"] == alarms[-1]
    assert stream["explanation"]["open_changes"][0]["ids"][-1] == alarms[-1]["id"]


def test_a_json_report_never_replaces_json_data(table):
    data = table.with_name("rows.json")
    data.write_text("[[1, 2]]")
    done = shiftwatch("replay", "--report-json", data, table)
    assert (done.returncode, data.read_text()) == (2, "[[1, 2]]")
