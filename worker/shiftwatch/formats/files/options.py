"""What a user can say of a file, where the file itself does not."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import Literal

from shiftwatch.detection import MonitorConfig
from shiftwatch.formats.agents.config import InputConfig
from shiftwatch.formats.limits import MAX_METRICS, MAX_STREAMS

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]
Notify = Callable[[str], None]
"""Takes a sentence on something that was assumed or left out."""


@dataclass(frozen=True)
class FileOptions:
    """Whatever is left empty is found from the file. `FileSettings` describes each field."""

    timezone: tzinfo = UTC
    stream_name: str | None = None
    time_column: str | None = None
    stream_column: str | None = None
    name_columns: tuple[str, ...] = ()
    value_columns: tuple[str, ...] = ()
    label_columns: tuple[str, ...] = ()
    """The labels that a table's text columns of these names give their rows' streams."""
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    inputs: InputConfig = field(default_factory=InputConfig)
    """How tags name streams, and how samples are joined, where the file is an agent's output."""
    monitor: Callable[[str], MonitorConfig] | None = None
    """Gives a stream's detection settings, which have a say in what is watched of an agent's series."""
    schema_registry: Mapping[str, str] = field(default_factory=dict, repr=False)
    max_streams: int = MAX_STREAMS
    max_metrics: int = MAX_METRICS
