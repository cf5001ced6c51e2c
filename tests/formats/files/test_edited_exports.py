"""Exports that have been through a spreadsheet, or edited by hand."""

import json

import pytest

from shiftwatch.errors import InputError
from tests.formats.files.test_exports import CLOUDWATCH, DSTAT, FLUX, NMON, PERFMON, SADF
from tests.support import tools
from tests.support.exports import VALUES, assert_clean, json_lines, read, records, wide

PIVOTED = ("m.a", "m.b", "m.c")


def columns(text, change, separator=","):
    """With `change` applied to each row's cells."""
    return "".join(separator.join(change(line.split(separator))) + "\n" for line in text.splitlines())


def once(text, old, new):
    """With the last `old` changed."""
    assert old in text
    return new.join(text.rsplit(old, 1))


def above_headings(lines):
    return tools.dstat().replace('"time"', f'{lines}\n"time"')


EDITS = {
    "a host in capitals": (once(tools.sadf(), "db;", "DB;"), SADF, "'DB' is read as 'db'"),
    "a host in colour": (once(tools.sadf(), "db;", "\x1b[32mdb\x1b[0m;"), SADF, None),
    "a host with a NUL": (once(tools.sadf(), "db;", "db\0;"), SADF, None),
    "no hosts": (tools.sadf().replace("db;", ";"), SADF, None),
    "the time first": (columns(tools.sadf(), lambda row: [row[2], *row[:2], *row[3:]], ";"), SADF, None),
    "units": (tools.sadf().replace("%user\n", "%user\n;s;;-;%\n"), SADF, None),
    "totals": (tools.sadf() + "Total;2400;;25\n", SADF, "line 94: left out a row with no time"),
    "remarks": (columns(tools.sadf(), lambda row: [*row, "Seen"], ";"), SADF, "'Seen' begins with text"),
    "a remark": (tools.sadf().rstrip() + ";;seen\n", SADF, "line 93: left out text"),
    "a cut in the last time": (tools.sadf() + "db;900;2026-01-1", SADF, None),
    "flux in capitals": (
        tools.pivoted_flux().replace("result,table,_time", "RESULT,TABLE,_TIME"),
        PIVOTED,
        None,
    ),
    "flux without a first column": (columns(tools.flux(), lambda row: row[1:]), FLUX, None),
    "flux backwards": (columns(tools.flux(), reversed), FLUX, None),
    "perfmon's time last": (columns(tools.perfmon(), lambda row: [*row[1:], row[0]]), PERFMON, None),
    "wide brackets": (tools.perfmon().replace("(", "\uff08").replace(")", "\uff09"), PERFMON, None),
    "a machine in capitals": (tools.perfmon().replace(r"\\db\A", r"\\DB\A"), PERFMON, None),
    "a title over dstat's headings": (above_headings("Report,,,\n# From: db"), DSTAT, None),
    "a title over dstat's groups": (tools.dstat().replace('"system"', 'Report\n"system"'), DSTAT, None),
    "dstat's units": (tools.dstat().replace('process"\n', 'process"\n,%,B,B,-\n'), DSTAT, None),
    "dstat's totals": (tools.dstat() + "Total,1,2,3\n", DSTAT, "no time"),
    "a section's heading in words": (tools.nmon().replace("CPU_ALL,CPU", "Cpu All,CPU"), NMON, None),
    "a section in small letters": (once(tools.nmon(), "DISKREAD", "diskread"), NMON, "is read as"),
    "a label with spaces": (once(tools.cloudwatch(), "NetworkIn", " NetworkIn "), CLOUDWATCH, None),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_changes_no_name_time_or_value(path, edit):
    (content, names, note), notes = EDITS[edit], []
    assert_clean(read(path, content, notes), names=names)
    notes = [one for one in notes if "--timezone" not in one and "values are text" not in one]
    assert {note in one for one in notes} == ({True} if note else set())


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (tools.sadf() + "db;900;0.79;1\n", "line 94: '0.79' is under timestamp"),
        (tools.sadf() + ";900;1768248000;7\nweb;900;1768248000;7\n", "line 94: the hostname is empty"),
        (
            tools.sadf() + "# hostname;interval;timestamp;job;ms\ndb;9;1768248000;a;1\ndb;9;1768248000;b;2\n",
            "line 96: only 'job'",
        ),
        (
            tools.dstat().replace('"system","cpu0 usage"', '"cpu0 usage","system"'),
            "without the row of groups",
        ),
        (tools.nmon().replace("T0001,20:00:00", "T0001,"), "line 7: .* a time of day and a date"),
        (tools.nmon().replace("ZZZZ,T0001", "T0001,ZZZZ"), "line 7: ZZZZ is not in the first column"),
        ('{"partition":"n/a","offset":0,"payload":"[1]"}', 'line 1: .*its partition is "n/a"'),
        ('{"partition":0,"offset":0,"payload":"[1]",}', "line 1: .*not JSON: .* at column"),
    ],
    ids=range(8),
)
def test_a_refusal_names_the_cause(path, content, error):
    with pytest.raises(InputError, match=error):
        read(path, content)


def test_a_short_series_beside_one_spelt_alike_is_its_own(path):
    notes = []
    streams = read(path, tools.sadf() + "DB;900;1768248000;7\n", notes)
    assert streams.pop("DB").values.tolist() == [[7]]
    assert_clean(streams, names=SADF)
    assert notes == [f"{path}: 'DB' and 'db' are spelt alike, but kept apart"]


def test_points_that_may_group_thousands_are_not_read_in_silence(path):
    notes, content = [], tools.perfmon(";").replace(str(VALUES[0, 1]), "9.158")
    assert read(path, content, notes)["db"].values[0, 1] == 9.158
    assert "--decimal-mark comma" in notes[0]
    assert read(path, decimal_mark="comma")["db"].values[0, 1] == 9158


def test_whole_numbers_in_groups_show_no_decimal_mark(path):
    content = wide(
        ";", number=lambda x: f"{x:.3f}".replace(".", ",") if x < 1 else f"{x:_.0f}".replace("_", " ")
    )
    assert read(path, content)["db"].values[0].tolist() == [VALUES[0, 0], round(VALUES[0, 1]), VALUES[0, 2]]


def test_json_with_fluxs_keys_is_still_json(path):
    rows = ({"result": "_result", "table": "a", "_time": time, **values} for time, values in records())
    assert_clean(read(path, json_lines(rows)))


def lines(form, steps):
    """`form` may have a step's time, its number, and one of two letters that share each `half` time."""
    time = "2026-05-01T00:{:02}:00Z".format
    return "".join(form.format(t=time(i), half=time(i // 2), i=i, ab="ab"[i % 2]) + "\n" for i in steps)


def series(streams):
    """Each series's values, without its gaps."""
    return sorted(
        [x for x in column if x == x] for rows in streams.values() for column in rows.values.T.tolist()
    )


def long_table(usual, rare):
    return (
        "time,metric,value\n"
        + lines(f"{{t}},{usual},{{i}}", range(9))
        + lines(f"{{t}},{rare},{{i}}", [9, 10])
    )


def flux_table(usual, rare):
    rows = lines(f",,0,{{t}},{{i}},ms,http,{usual}", range(9)) + lines(
        f",,1,{{t}},{{i}},ms,http,{rare}", [9, 10]
    )
    return ",result,table,_time,_value,_field,_measurement,host,path\n" + rows


def cloudwatch_reply(usual, rare):
    results = [
        {"Id": label, "Label": label, "Timestamps": lines("{t}", steps).split(), "Values": [*steps]}
        for label, steps in [(usual, range(9)), (rare, [9, 10])]
    ]
    return json.dumps({"MetricDataResults": results})


@pytest.mark.parametrize(
    ("write", "usual", "rare"),
    [
        (long_table, "api.errors", "api..errors"),
        (long_table, "q{{zone=example.com}}", "q{{zone=example.com.}}"),
        (flux_table, "db,/login", "db,/Login"),
        (flux_table, "db,/", "DB,/"),
        (cloudwatch_reply, "Orders", "orders"),
    ],
)
def test_names_that_look_alike_stay_apart(path, write, usual, rare):
    assert series(read(path, write(usual, rare))) == [[*range(9)], [9, 10]]


def test_spellings_are_joined_only_if_they_share_no_time(path):
    hosts = {"web": range(9), "WEB": [8, 9], "Web": [10], "weB": [11], "wEb": [12], "wEB": [12]}
    rows = "".join(lines(host + ";60;{t};{i}", steps) for host, steps in hosts.items())
    streams = read(path, "# hostname;interval;timestamp;%user\n" + rows, notes := [])
    assert series(streams) == [[*range(9), 10, 11], [8, 9], [12], [12]]
    assert [note.split("'")[1] for note in notes if "is read as 'web'" in note] == ["Web", "weB"]


@pytest.mark.parametrize(
    ("heading", "form", "expected"),
    [
        ("# hostname: web1, interval: 60s, timestamp: UTC\ntime,cpu", "{t},{i}.5", [[0.5, 1.5, 2.5, 3.5]]),
        ("interval;timestamp;host;cpu %", "60;{half};{ab};{i}.5", [[0.5, 2.5], [1.5, 3.5]]),
        (",Result,Table,time,ms", "{i},ok,users,{t},{i}.5", [[0.5, 1.5, 2.5, 3.5]]),
    ],
)
def test_a_plain_table_with_an_exports_words_is_still_plain(path, heading, form, expected):
    found = series(read(path, f"{heading}\n{lines(form, range(4))}"))
    assert [values for values in found if 60 not in values] == expected


def test_a_table_with_sadfs_headings_and_a_column_of_names_is_plain(path):
    content = "#hostname,timestamp,interval,service,ms\n" + lines("h,{half},60,{ab},{i}.5", range(4))
    with pytest.raises(InputError, match="'service' tells them apart; give it as --stream-column"):
        read(path, content)


def test_a_column_that_begins_with_text_is_left_out(path):
    streams = read(path, tools.dstat().replace(",0.51", ",AC", 1), notes := [])
    assert streams["db"].values.tolist() == VALUES[:, 1:].tolist()
    assert any("begins with text" in note for note in notes)
