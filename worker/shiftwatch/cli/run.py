"""`shiftwatch run`."""

import signal
from threading import Event

from shiftwatch.cli.options import (
    ASSEMBLY,
    CONNECTION,
    INCIDENT_TOPICS,
    MAPPING,
    SERVICES,
    STEERING,
    TOPICS,
    with_settings,
)
from shiftwatch.runtime.lifetime import run_worker
from shiftwatch.runtime.metrics import Metrics
from shiftwatch.service.logs import configure_logs
from shiftwatch.settings import Settings


@with_settings(
    *CONNECTION,
    *TOPICS,
    *ASSEMBLY,
    *MAPPING,
    *STEERING,
    *("timezone", "start_from", "guarantee", "commit_interval"),
    *("expire_after", "silent_after", "max_streams", "max_memory"),
    *INCIDENT_TOPICS,
    *SERVICES,
    "page_every",
    *("metrics_host", "metrics_port", "metrics_streams", "log_level", "log_format"),
)
def run(settings: Settings) -> None:
    """Run the worker: vectors in from Kafka, alarms and incidents out."""
    configure_logs(settings.log_level, settings.log_format)
    run_worker(settings, stop_on_signal(), Metrics(settings))


def stop_on_signal() -> Event:
    """An event that SIGTERM or SIGINT sets. A second signal ends the process at once."""
    stop = Event()

    def on_signal(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    return stop
