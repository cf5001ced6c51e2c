"""Exports that have been through a spreadsheet, or edited by hand."""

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
    "no column of hosts": (columns(tools.sadf(), lambda row: row[1:], ";"), SADF, None),
    "the time first": (columns(tools.sadf(), lambda row: [row[2], *row[:2], *row[3:]], ";"), SADF, None),
    "units": (tools.sadf().replace("%user\n", "%user\n;s;;-;%\n"), SADF, None),
    "totals": (tools.sadf() + "Total;2400;;25\n", SADF, "line 94: left out a row with no time"),
    "remarks": (columns(tools.sadf(), lambda row: [*row, "Seen"], ";"), SADF, "'Seen' begins with text"),
    "a remark": (tools.sadf().rstrip() + ";;seen\n", SADF, "line 93: left out text"),
    "a cut in the last time": (tools.sadf() + "db;900;2026-01-1", SADF, None),
    "a measurement with a full stop": (once(tools.flux(), ",cpu,cpu1", ",cpu.,cpu1"), FLUX, "is read as"),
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
    assert [note in one for one in notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (tools.sadf() + "db;900;0.79;1\n", "line 94: '0.79' is under timestamp"),
        (tools.sadf().replace(";0.51", ";high", 1), "'%user' has numbers, but 'high' on line 2"),
        (tools.dstat().replace(",0.51", ",high", 1), "has numbers, but 'high' on line 7"),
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
