"""`shiftwatch replay`."""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from shiftwatch.backtest.replay import Replay
from shiftwatch.cli.destinations import check_destinations, write
from shiftwatch.cli.options import SERVICES, STEERING, with_settings
from shiftwatch.cli.reading import SOURCE_SETTINGS, Files, Reading, note, reading, reads_prometheus
from shiftwatch.cli.status_view import Metrics, print_status
from shiftwatch.cli.terminal import count, errors, plain
from shiftwatch.detection.explanation import OpenChange
from shiftwatch.formats.alarms import encode_alarm
from shiftwatch.formats.announcement_file import read_announcements
from shiftwatch.formats.patterns import matching, suggestion
from shiftwatch.formats.steering import Command
from shiftwatch.incidents.event import encode_event
from shiftwatch.meaning.names import matches
from shiftwatch.rollup.service import PREFIX
from shiftwatch.settings import Settings
from shiftwatch.steering.status import MOST_STREAMS

Report = Annotated[
    Path | None,
    typer.Option(metavar="PAGE.html", help="Also draw the replay as one web page.", show_default=False),
]

AnnouncementFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Deploys and maintenance: a table with the columns streams, from, for and reason, "
        "or what `shiftwatch announcements --all --json` and `shiftwatch mutes --json` print.",
        show_default=False,
    ),
]


ReportJson = Annotated[
    Path | None,
    typer.Option(metavar="FILE.json", help="Also write the report's findings as JSON.", show_default=False),
]
Incidents = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE.jsonl", help="Also write the incidents' events, as JSON Lines.", show_default=False
    ),
]
Explain = Annotated[
    bool,
    typer.Option(
        "--explain",
        help="At the end, say on standard error where each stream stands, and what would alarm next.",
    ),
]


@with_settings(*SOURCE_SETTINGS, *STEERING, *SERVICES, "page_every")
def replay(
    settings: Settings,
    files: Files = None,
    *,
    incidents: Incidents = None,
    report: Report = None,
    report_json: ReportJson = None,
    explain: Explain = False,
    metrics: Metrics = None,
    announcements: AnnouncementFile = None,
) -> None:
    """Print the alarms that these files, or these Prometheus queries, would have raised, as JSON Lines."""
    files = [] if reads_prometheus(files, settings) else files or []
    planned = read_announcements(announcements, settings.timezone, note) if announcements else []
    inputs = [*files, announcements] if announcements else files
    check_destinations(report, report_json, incidents, inputs)
    with reading(files, settings) as reader:
        run: Replay
        if report or report_json:
            from shiftwatch.backtest.report import Survey
            from shiftwatch.cli.reporting import write_report

            run = survey = Survey(settings)
            _print_alarms(survey, reader, planned)
            write_report(survey, reader, metrics or [], report, report_json)
        else:
            _print_alarms(run := Replay(settings), reader, planned)
    if incidents:
        _write_incidents(run, incidents)
    if explain or metrics:
        _explain(run, metrics or [])


def _write_incidents(run: Replay, path: Path) -> None:
    pages: dict[str, bool] = {}

    def lines() -> Iterator[bytes]:
        for event in run.incidents():
            pages[event.id] = event.page
            yield encode_event(event) + b"\n"

    write(path, lines(), "incidents")
    errors.print(f"{count(len(pages), 'incident')}, of which {sum(pages.values()):,} would have paged")


def _explain(run: Replay, metrics: list[str]) -> None:
    errors.print()
    monitors = {one.stream: one.watch.monitor for one in run.services.by_name.values()} | run.monitors
    names = sorted(monitors, key=lambda name: _gravity(monitors[name].open_changes), reverse=True)
    for name in names[:MOST_STREAMS]:
        print_status(run.status(name, metrics), stderr=True)
    if len(names) > MOST_STREAMS:
        note(f"{MOST_STREAMS} of {len(names):,} streams are explained, those with open changes first")


def _gravity(changes: list[OpenChange]) -> tuple[int, int, int]:
    critical = sum(change.severity == "critical" for change in changes)
    return critical, sum(not change.context_only for change in changes), len(changes)


def _print_alarms(run: Replay, reader: Reading, planned: list[Command]) -> None:
    kinds = Counter[str]()
    run.plan(planned)
    for alarm in run.alarms(reader.blocks("Replaying")):
        with reader.paused():
            sys.stdout.buffer.write(encode_alarm(alarm) + b"\n")
            sys.stdout.flush()
        kinds[alarm.kind if alarm.ending in (None, "recovered") else alarm.ending] += 1
        kinds["announced"] += alarm.kind == "change" and alarm.announced is not None
        kinds["context" if alarm.context_only else alarm.severity] += alarm.kind == "change"
    for warning in run.unmatched.warnings():
        note(warning)
    if run.refusals:
        note(f"steering refused, as in the worker: {len(run.refusals):,}; the first: {run.refusals[0]}")
    _note_unused(run)
    _note_unused_mutes(run)
    split = f" ({kinds['critical']} critical, {kinds['warning']} warning, {kinds['context']} context only)"
    others = [kind for kind in ("announced", "accepted", "reset", "dropped") if kinds[kind]]
    errors.print(
        f"{count(run.rows, 'row')} of {count(len(run.monitors), 'stream')}: "
        f"{count(kinds['change'], 'change')}{split * bool(kinds['context'])}, {kinds['recovery']} recovered"
        + "".join(f", {kinds[kind]} {kind}" for kind in others)
        + (f"; {kinds['change'] - kinds['announced']} would have been routed" if kinds["announced"] else "")
    )
    untrained = [name for name, monitor in run.monitors.items() if monitor.phase == "training"]
    if untrained:
        names = ", ".join(untrained[:5]) + (", ..." if len(untrained) > 5 else "")
        errors.print(plain(f"Too short to finish training (see --training): {names}"))


def _note_unused(run: Replay) -> None:
    """A misspelt pattern or a wrong date would otherwise pass for a deploy that changed nothing."""
    unused = [
        one
        for one in run.announcements
        if not any(
            one.start <= last and first < one.end and one.is_about(name)
            for name, (first, last) in run.spans.items()
        )
    ]
    if unused:
        examples = ", ".join(repr(one.reason) for one in unused[:3]) + (", ..." if len(unused) > 3 else "")
        note(f"no row is in the streams and the window of {count(len(unused), 'announcement')}: {examples}")
    for pattern in list(dict.fromkeys(one.streams for one in unused if one.streams))[:3]:
        if not matching(pattern, run.monitors) and not pattern.startswith(PREFIX):
            note(f"{pattern!r} matches no stream{suggestion(pattern, run.monitors)}")


def _note_unused_mutes(run: Replay) -> None:
    for mute in run.mutes:
        streams = matching(mute.streams, run.monitors)
        names = {name for stream in streams for name in run.monitors[stream].names}
        if not streams:
            note(f"mute: {mute.streams!r} matches no stream{suggestion(mute.streams, run.monitors)}")
        elif not any(matches(name, mute.metrics) for name in names):
            note(f"mute: {mute.metrics!r} matches no metric{suggestion(mute.metrics, names)}")
