"""The exports of monitoring tools."""

import json
import re
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest

from shiftwatch.errors import InputError
from tests.support import tools
from tests.support.exports import MOMENTS, TIMES, assert_clean, read

SADF = ("%user{CPU=all}", "%user{CPU=0}", "ldavg-1")
PERFMON = (r"Processor(_Total)\% Processor Time", r"Memory\Available MBytes", r"A(0 C:)\B")
FLUX = ("cpu.user{cpu=cpu0}", "cpu.user{cpu=cpu1}", "mem.used")
DSTAT = ("cpu0 usage.usr", "dsk/total.read", "dsk/total.writ")
NMON = ("CPU_ALL.User%", "DISKREAD.sda", "DISKREAD.sdb")
CLOUDWATCH = ("CPUUtilization", "NetworkIn{id=m1}", "NetworkIn{id=m2}")
EXPORTS = {
    "sadf": (tools.sadf(), SADF),
    "sadf with epochs": (tools.sadf(lambda moment: int(moment.timestamp())), SADF),
    "sadf with decimal commas": (tools.sadf().replace(".", ","), SADF),
    "sadf with tabs, but for a heading": (
        tools.sadf().replace(";", "\t").replace("\tinterval\ttimestamp\tld", ";interval;timestamp;ld"),
        SADF,
    ),
    "perfmon": (tools.perfmon(), PERFMON),
    "perfmon in TSV, west of Greenwich": (
        tools.perfmon("\t", 420).replace("CSV", "TSV").encode("utf-16"),
        PERFMON,
    ),
    "typeperf": (f"\r\n{tools.perfmon(bias=0)}Exiting, please wait...\r\n", PERFMON),
    "flux": (tools.flux(), FLUX),
    "flux without annotations": (tools.flux(annotated=False), FLUX),
    "flux, pivoted": (tools.pivoted_flux(), ("m.a", "m.b", "m.c")),
    "dstat": (tools.dstat(), DSTAT),
    "dstat, run twice": (tools.dstat(tools.ROWS[:9]) + tools.dstat(tools.ROWS[9:], "-03", -3), DSTAT),
    "dool": (tools.dstat(day="%b-%d").replace("Dstat", "Dool"), DSTAT),
    "nmon": (tools.nmon(), NMON),
    "nmon, sorted": ("".join(sorted(tools.nmon().splitlines(keepends=True))), NMON),
    "nmon, two days joined": (tools.nmon(tools.ROWS[:9]) + tools.nmon(tools.ROWS[9:]), NMON),
    "cloudwatch": (tools.cloudwatch(), CLOUDWATCH),
    "cloudwatch in pages": (tools.cloudwatch(slice(9, None)) + tools.cloudwatch(slice(9)), CLOUDWATCH),
    "cloudwatch statistics": (
        tools.cloudwatch_statistics(),
        ("Latency.Average", "Latency.Sum", "Latency.p99"),
    ),
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_each_export_reads_as_the_table(path, kind):
    content, names = EXPORTS[kind]
    assert_clean(read(path, content), names=names)


def test_dstat_runs_on_into_the_new_year(path):
    early = timedelta(days=12)
    rows = read(path, tools.dstat([(moment - early, row) for moment, row in tools.ROWS]))["db"]
    assert ((MOMENTS[0] - early).year, (MOMENTS[-1] - early).year) == (2025, 2026)
    assert rows.times == [time - early.days * 86_400 * 10**9 for time in TIMES]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (tools.nmon(), "name no zone, so they are taken as UTC"),
        (tools.dstat(), "CET is taken as UTC+01:00"),
        ("PDH CSV,a\n2026-01-01,1\n2026-01-02,2\n", "Performance Monitor with changed headings"),
        (tools.flux(), "whose values are text"),
        (
            tools.cloudwatch().replace('"Id"', '"StatusCode": "Forbidden", "Id"', 1),
            "not give all of 'CPUUtilization'",
        ),
    ],
    ids=["no zone", "an abbreviation", "an edit", "text", "a status"],
)
def test_what_is_assumed_or_missing_is_said(path, content, note):
    notes = []
    read(path, content, notes)
    assert [note in one for one in notes] == [True]


def test_an_abbreviation_of_several_zones_needs_the_flag(path):
    with pytest.raises(InputError, match=r"line 7: 'CST' .* --timezone"):
        read(path, tools.dstat(zone="CST", hours=8))
    assert_clean(read(path, timezone=ZoneInfo("Asia/Shanghai")), names=DSTAT)


def test_sadfs_interrupts_and_a_heading_that_two_tables_share(path):
    tables = {"INTR;CPU*": "sum;3;1;2", "call/s;retrans/s": "4;5", "estres/s;retrans/s": "6;7"}
    text = "".join(
        f"# hostname;interval;timestamp;{top}\ndb;1;1768248000;{row}\n" for top, row in tables.items()
    )
    rows = read(path, text)["db"]
    assert dict(zip(rows.names, rows.values[0], strict=True)) == {
        "intr/s{INTR=sum,CPU=all}": 3,
        "intr/s{INTR=sum,CPU=0}": 1,
        "intr/s{INTR=sum,CPU=1}": 2,
        "call/s": 4,
        "retrans/s": 5,
        "estres/s": 6,
        "retrans/s (estres/s)": 7,
    }


def test_each_machine_in_a_perfmon_log_is_a_stream(path):
    streams = read(path, tools.perfmon().replace(r"\\db\Memory", r"\\web\Memory"))
    assert {stream: len(rows.names) for stream, rows in streams.items()} == {"db": 2, "web": 1}


def test_naming_a_column_reads_an_export_as_a_plain_table(path):
    heading = r"\\db\Memory\Available MBytes"
    table = tools.perfmon().replace(',"A log\'s description"', "").replace('," "', "")
    assert read(path, table, value_columns=(heading,))["db"].names == (heading,)


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (tools.sadf().replace("%user", "%user[...]"), "leave out -h"),
        (tools.sadf() + "db;1;1768248000;1;2\n", "line 94: 2 cells, where the heading has 1"),
        (tools.perfmon().replace('"0.51"', '"high"', 1), "line 2: .*'high' is not a number"),
        (tools.nmon() + "CPU_ALL,T0099,1\n", "no ZZZZ line gives the time of T0099"),
        ("#group,true,true\n#datatype,string,long\n,error,reference\n,out of memory,897\n", "out of memory"),
        (json.dumps({"MetricDataResults": [{"Timestamps": [1], "Values": []}]}), "as many Timestamps"),
        (json.dumps({"MetricDataResults": []}), "no row of numbers"),
        (
            "Linux 6.1.0 (db) \t01/12/2026 \t_x86_64_\t(2 CPU)\n\n10:00:01 CPU %user\n10:10:01 all 1.5\n",
            "sadf -d",
        ),
        ("# HELP up Up.\n# TYPE up gauge\nup 1\n", "--prometheus"),
        ('{"metric":{"__name__":"up"},"values":[1,1],"timestamps":[1,2]}\n', "VictoriaMetrics"),
        ('[{"target": "a", "datapoints": [[1, 1768248000]]}, {"target": "b"}]', "Graphite"),
        (b"\x96\xd5\x75\x21" + bytes(99), "sysstat's own data"),
    ],
    ids=lambda value: re.sub(r"\W", "", str(value))[:20],
)
def test_what_cannot_be_read_is_named(path, content, error):
    with pytest.raises(InputError, match=error):
        read(path, content)


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_converter_that_passes_over_the_first_annotations_changes_nothing(path, separator):
    top, header, rest = tools.flux().partition(",result,")
    [converted] = read(path, top + (header + rest).replace(",", separator)).values()
    assert_clean(
        read(path, tools.flux()), names=converted.names, times=converted.times, values=converted.values
    )


def test_a_line_of_dstats_details_is_no_heading_whatever_it_starts_with(path):
    names = ("cpu0 usage.usr", "dsk/total.read", "dsk/total.writ")
    assert_clean(read(path, tools.dstat().replace("Host:", "Rechner")), path.stem, names)


def test_a_column_of_dstats_with_no_heading_is_no_metric(path):
    names = ("cpu0 usage.usr", "dsk/total.read", "dsk/total.writ")
    assert_clean(
        read(path, tools.dstat().replace('"cpu process"', ',"cpu process"').replace(",java", ",,java")),
        names=names,
    )
