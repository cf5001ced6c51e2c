"""`shiftwatch demo`."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from rich.console import Console
from rich.live import Live

from shiftwatch.backtest.fleet import HOSTS_WITH_DATABASE, STEP, cascade, simulate_fleet
from shiftwatch.cli.demo_view import FleetView, alarm_panel, incident_line, incident_panel
from shiftwatch.cli.options import with_settings
from shiftwatch.cli.reading import FILE_SETTINGS, reading
from shiftwatch.cli.terminal import count, plain
from shiftwatch.errors import ShiftwatchError
from shiftwatch.formats.rows import Rows
from shiftwatch.incidents.event import MOST_ALARM_IDS
from shiftwatch.runtime.embedded import Pipeline, embedded_pipeline
from shiftwatch.settings import Settings

_QUIET_ROWS, _FAULTY_ROWS = 100, 40
_QUIET_SECONDS, _FAULTY_SECONDS = 2.0, 6.0
"""How long the simulated hours before the fault take to play, and the minutes after it."""
_MOST_PANELS = 10


class _Script(NamedTuple):
    blocks: Iterator[tuple[str, Rows]]
    total: int
    due: Callable[[int], float] = lambda _sent: 0.0
    """The second at which so many messages should have been sent."""
    most_panels: int = _MOST_PANELS
    shows_incidents: bool = False
    """Files may hold one stream after another, and then only `replay` can put their alarms in order."""


@with_settings(*FILE_SETTINGS)
def demo(
    settings: Settings,
    files: Annotated[list[Path] | None, typer.Argument(help="Your own files, in place of the fleet.")] = None,
) -> None:
    """Watch a simulated fleet, or your files, with the real worker on an embedded broker."""
    console = Console(markup=False, highlight=False)
    if not files:
        _show_fleet(console, settings)
        return
    with reading(files, settings) as reader:
        total = sum(len(rows.values) for _, rows in reader.blocks("Checking"))
        with reader.paused():
            alarms, _ = _run(console, settings, _Script(reader.blocks("Sending"), total))
    if context := sum(alarm["context_only"] for alarm in alarms):
        console.print(f"Not shown: {context:,} about context alone. `shiftwatch replay` prints them.")
    if len(alarms) - context > _MOST_PANELS:
        console.print(plain(f"The first {_MOST_PANELS} are shown; `shiftwatch replay` prints them all."))


def _show_fleet(console: Console, settings: Settings) -> None:
    fault, hosts = cascade(settings.training + _QUIET_ROWS), HOSTS_WITH_DATABASE
    settings = settings.model_copy(update={"watch_services": False})  # Their rows wait for the wall clock.
    length = fault.row + _FAULTY_ROWS
    blocks = simulate_fleet(length, fault, start=(time.time_ns() // STEP - length) * STEP, hosts=hosts)
    console.print(
        f"{len(hosts)} servers send a row of metrics a minute. The first {settings.training} rows train."
    )
    console.print(
        f"At row {fault.row}, {fault.host} will turn slow, and then {len(fault.effects)} servers behind it.\n"
    )

    def due(sent: int) -> float:
        row = sent / len(hosts)
        return (
            _QUIET_SECONDS * min(row / fault.row, 1)
            + _FAULTY_SECONDS * max(row - fault.row, 0) / _FAULTY_ROWS
        )

    script = _Script(blocks, length * len(hosts), due, most_panels=1, shows_incidents=True)
    alarms, incidents = _run(console, settings, script)
    if not any(alarm["stream"] == fault.host and alarm["index"] >= fault.row for alarm in alarms):
        raise ShiftwatchError(f"the shift in {fault.host} was missed with these settings")
    pages = [incident for incident in incidents if incident["page"]]
    paged = {id for incident in pages for id in incident["alarm_ids"]}
    if pages:
        console.print(plain(f"{count(len(paged), 'alarm')} became {count(len(pages), 'page')}.", "bold"))
    if others := len(incidents) - len(pages):
        console.print(f"{count(others, 'incident')} would have woken nobody.")


def _run(
    console: Console, settings: Settings, script: _Script
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Returns the alarms, and the last event of each incident that is shown."""
    with embedded_pipeline(settings) as pipeline:
        with console.status("Starting a broker and a worker"):
            pipeline.wait_until_ready()
        _play(console, pipeline, script)
        alarms, rejected = pipeline.alarms(), int(pipeline.total("rejected_messages_total"))
        incidents = _newest(pipeline) if script.shows_incidents else []
    for incident in incidents:
        if incident["page"]:
            console.print(incident_panel(incident))
    refusals = f", {rejected:,} rejected" if rejected else ""
    console.print(
        f"\n{count(script.total, 'message')} through Kafka{refusals}, {count(len(alarms), 'alarm')}."
    )
    return alarms, incidents


def _play(console: Console, pipeline: Pipeline, script: _Script) -> None:
    view, started = FleetView(script.total), time.monotonic()
    alarms_shown, events_shown, drawn = 0, 0, 0.0

    def show(live: Live) -> None:
        nonlocal alarms_shown, events_shown, drawn
        alarms, drawn = pipeline.alarms(), time.monotonic()
        worth_reading = [alarm for alarm in alarms if not alarm["context_only"]]
        for alarm in worth_reading[alarms_shown : script.most_panels]:
            console.print(alarm_panel(alarm))
        events = [one for one in pipeline.incidents() if script.shows_incidents and not one["context_only"]]
        for event in events[events_shown:]:
            console.print(incident_line(event))
        alarms_shown, events_shown = len(worth_reading), len(events)
        ratios = {labels["stream"]: ratio for labels, ratio in pipeline.series("stream_threshold_ratio")}
        live.update(view.render(ratios, alarms), refresh=True)

    with Live(console=console, auto_refresh=False, transient=True) as live:
        for stream, rows in script.blocks:
            pipeline.send(stream, rows)
            view.add(stream, rows)
            time.sleep(max(0.0, started + script.due(pipeline.sent) - time.monotonic()))
            if time.monotonic() - drawn > 0.1:
                show(live)
        pipeline.settle()
        show(live)
        if script.shows_incidents:
            pipeline.wait_until(lambda: _has_joined_all(pipeline))
            show(live)


def _newest(pipeline: Pipeline) -> list[dict[str, Any]]:
    return list({event["id"]: event for event in pipeline.incidents()}.values())


def _has_joined_all(pipeline: Pipeline) -> bool:
    """Whether every change is in an incident. A large incident names only its first alarms."""
    lists = [incident["alarm_ids"] for incident in _newest(pipeline)]
    changes = {alarm["id"] for alarm in pipeline.alarms() if alarm["kind"] == "change"}
    return not changes.difference(*lists) or any(len(ids) == MOST_ALARM_IDS for ids in lists)
