"""Turns settings into flags, so that each is declared once."""

import inspect
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ByteSize, SecretStr

from shiftwatch.detection import MonitorConfig
from shiftwatch.errors import ConfigError
from shiftwatch.settings import Settings, load_settings
from shiftwatch.settings.prometheus import PrometheusSettings
from shiftwatch.settings.sources import PROPERTY_TABLES

CONNECTION = ("bootstrap_servers", "kafka", "kafka_files", "oauth_provider")
TOPICS = (
    "input_topics",
    "alerts_topic",
    "dead_letter_topic",
    "state_topic_prefix",
    "group_id",
    "input_format",
    "repartition",
)
STEERING = ("input_steering", "longest_announcement")
INCIDENT_TOPICS = ("incident_stage", "incidents_topic")
SERVICES = ("watch_services", "service_labels")
ASSEMBLY = ("stream_tags", "label_tags", "naming", "bucket", "lateness")
MAPPING = (
    *("stream_path", "time_path", "values_path", "name_path", "tags_path"),
    *("schema_registry_url", "schema_registry"),
)

Command = Callable[..., None]


def with_settings(*names: str, detection: bool = True) -> Callable[[Command], Command]:
    """Give a command flags for the named settings, and pass it a `Settings` as its first argument."""
    panels = {name: "Prometheus" if name in PrometheusSettings.model_fields else "Settings" for name in names}
    if detection:
        panels |= dict.fromkeys(MonitorConfig.model_fields, "Detection")

    def decorate(command: Command) -> Command:
        def run(config: Path | None, **arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in panels}
            flags = {name: _value(name, texts) for name, texts in given.items() if texts}
            command(load_settings(flags, config), **arguments)

        own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
        flags = [_flag(name, panel) for name, panel in panels.items()]
        run.__signature__ = inspect.Signature([*own, _config_flag(), *flags])  # type: ignore[attr-defined]
        run.__annotations__ = {}
        run.__name__, run.__doc__ = command.__name__, command.__doc__
        return run

    return decorate


def _value(name: str, texts: list[str]) -> Any:
    """A flag given twice adds to a list or a table, and otherwise replaces its value."""
    if name in PROPERTY_TABLES:
        if not all("=" in text for text in texts):
            raise ConfigError(f"{name}: should be NAME=VALUE")
        return dict(text.split("=", 1) for text in texts)
    if name == "query":  # PromQL has commas of its own.
        return texts
    if name == "meanings":
        return texts[-1]
    return ",".join(texts) if "tuple" in str(Settings.model_fields[name].annotation) else texts[-1]


def _flag(name: str, panel: str) -> inspect.Parameter:
    field = Settings.model_fields[name]
    default = "" if field.default_factory else _show(field.default)
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=f"{field.description} [dim]Default: {default}[/dim]" if default else field.description,
        metavar="VALUE",
        show_default=False,
        rich_help_panel=panel,
    )
    return _keyword(name, Annotated[list[str] | None, option])


def _config_flag() -> inspect.Parameter:
    option = typer.Option(
        "--config",
        envvar="SHIFTWATCH_CONFIG",
        help="TOML file of settings; shiftwatch.toml if there is one.",
        show_default=False,
    )
    return _keyword("config", Annotated[Path | None, option])


def _keyword(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _show(default: Any) -> str:
    if isinstance(default, tuple):
        return ",".join(default)
    if isinstance(default, timedelta):
        return f"{default.days}d" if default.days else f"{default.total_seconds():g}s"
    if isinstance(default, SecretStr):
        return default.get_secret_value()
    if isinstance(default, ByteSize):
        return default.human_readable()
    return "" if default in (None, {}) else str(default)
