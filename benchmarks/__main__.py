"""`python -m benchmarks [NAME...]`."""

import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from threadpoolctl import threadpool_limits

from benchmarks import detection, formats, growth, report, startup
from benchmarks.kafka import agents, contests, fleets, services
from benchmarks.kafka.rig import Rig
from benchmarks.results import BenchmarkError, Row
from benchmarks.sizes import FULL, QUICK, Size
from tests.support.broker import BrokerUnavailable

IN_PROCESS: dict[str, Callable[[Size], Iterable[Row]]] = {
    "paper": detection.paper,
    "adaptive": detection.adaptive,
    "one-row": detection.one_row,
    "compile": startup.first_compile,
    "in-turn": detection.in_turn,
    "memory": detection.memory,
    "growth": growth.growth,
    "formats": formats.formats,
}
ON_KAFKA: dict[str, Callable[[Size, Rig], Iterable[Row]]] = {
    "peers": contests.peers,
    "live-peers": contests.live_peers,
    "json": contests.json_arrays,
    "two-workers": contests.two_workers,
    "agents": agents.agents,
    "narrow-fleet": fleets.narrow,
    "wide-fleet": fleets.wide,
    "services": services.cost,
    "churn": services.churn,
}
NAMES = [*IN_PROCESS, *ON_KAFKA]


def run(names: list[str], size: Size, rig: Rig) -> tuple[dict[str, list[Row]], dict[str, str]]:
    """The rows of each benchmark, and why any failed. One failure does not cost the others' figures."""
    results: dict[str, list[Row]] = {}
    failures = {}
    for name in names:
        print(f"{name}...", end=" ", file=sys.stderr, flush=True)
        started, results[name] = time.monotonic(), []
        try:
            with threadpool_limits(1), rig.scenario(name):
                results[name] += IN_PROCESS[name](size) if name in IN_PROCESS else ON_KAFKA[name](size, rig)
        except (BenchmarkError, BrokerUnavailable) as error:
            failures[name] = str(error)
        except Exception:
            failures[name] = traceback.format_exc()
        outcome = "failed after " if name in failures else ""
        print(f"{outcome}{time.monotonic() - started:.0f} s", file=sys.stderr)
    return results, failures


def main(
    names: Annotated[list[str] | None, typer.Argument(help=f"From {', '.join(NAMES)}; else all.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small size, to try the suite out.")] = False,
    json: Annotated[Path | None, typer.Option(help="Also write every sample to this file.")] = None,
    profile: Annotated[Path | None, typer.Option(help="Write the workers' profiles to this folder.")] = None,
) -> None:
    """Measure shiftwatch against its targets. Exits with 1 if a benchmark fails, but not for a miss."""
    if unknown := [name for name in names or () if name not in NAMES]:
        raise typer.BadParameter(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(NAMES)}")
    if json and not json.parent.is_dir():
        raise typer.BadParameter(f"there is no folder {json.parent} for --json")
    if sys.platform != "linux":
        sys.exit("The benchmarks read /proc, so they need Linux.")
    size, machine = QUICK if quick else FULL, report.describe_machine()
    results, failures = {}, {}
    with Rig(profiles=profile) as rig:
        for name in names or NAMES:
            rows, failure = run([name], size, rig)
            results, failures = results | rows, failures | failure
            if json:  # After each, so that a run that is cut short keeps what it has.
                json.write_text(report.to_json(results, failures, machine, size), encoding="utf-8")
    console = Console(width=None if sys.stdout.isatty() else 170, highlight=False)
    console.print(report.table(results), machine)
    if quick or profile:
        console.print("The targets are for the full size with no profiler, so these figures settle nothing.")
    if failures:
        sys.exit("\n".join(f"{name} failed: {cause}" for name, cause in failures.items()))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the workers are stopped too.
    typer.run(main)
