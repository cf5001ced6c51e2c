"""Every setting, under the one name that its flag, its variable and its TOML key share."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import timedelta
from fnmatch import fnmatchcase
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    ImportString,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from shiftwatch.detection import MonitorConfig
from shiftwatch.detection.config import as_meaning_rules
from shiftwatch.detection.durations import Duration
from shiftwatch.formats.agents.config import InputConfig
from shiftwatch.formats.files.options import FileOptions
from shiftwatch.formats.labels import check_labels, common_tags
from shiftwatch.formats.limits import MAX_LABELS, MAX_METRICS, MAX_STREAMS
from shiftwatch.incidents.digest import TEAM_LABEL
from shiftwatch.settings.files import FileSettings
from shiftwatch.settings.forwarding import ForwardSettings
from shiftwatch.settings.incidents import IncidentSettings
from shiftwatch.settings.inputs import InputSettings
from shiftwatch.settings.prometheus import PrometheusSettings
from shiftwatch.settings.steering import SteeringSettings
from shiftwatch.settings.values import Topic, check_topic, describe, parse_list, parse_properties

ENV_PREFIX = "SHIFTWATCH_"


class StreamSettings(NamedTuple):
    """What applies to one stream once the patterns that match its name are laid over the defaults."""

    monitor: MonitorConfig
    labels: dict[str, str]


class Settings(
    BaseSettings,
    MonitorConfig,
    InputSettings,
    FileSettings,
    PrometheusSettings,
    IncidentSettings,
    ForwardSettings,
    SteeringSettings,
):
    """The fields of `MonitorConfig`, and those of everything around it."""

    model_config = SettingsConfigDict(
        env_prefix=ENV_PREFIX,
        env_nested_delimiter="__",
        env_ignore_empty=True,
        enable_decoding=False,
        extra="forbid",
        frozen=True,
        hide_input_in_errors=True,
    )

    bootstrap_servers: str = Field("localhost:9092", min_length=1, description="Kafka brokers, as host:port.")
    input_topics: Annotated[tuple[Topic, ...], BeforeValidator(parse_list)] = Field(
        ("telemetry",), min_length=1, description="Topics to read vectors from, separated by commas."
    )
    alerts_topic: Topic = Field("alerts", description="Topic that alarms are written to.")
    incidents_topic: Topic | None = Field(
        None, description="Topic that incidents are written to; GROUP_ID-incidents if not set."
    )
    dead_letter_topic: Topic | None = Field(
        None, description="Topic for messages that cannot be used; GROUP_ID-dead-letters if not set."
    )
    state_topic_prefix: Topic | None = Field(
        None,
        description="Put before an input topic's name to name its state topic; GROUP_ID-state- if not set.",
    )
    group_id: str = Field("shiftwatch", min_length=1, description="Workers of one group share the streams.")
    partitioner: Literal["librdkafka", "java", "sarama"] | None = Field(
        None, description="send: the live producer's kind of client; found from the topic if not set."
    )
    start_from: Literal["earliest", "latest"] = Field("earliest", description="Where a new group starts.")
    guarantee: Literal["exactly_once", "at_least_once"] = Field(
        "exactly_once", description="Use at_least_once on brokers that have no transactions."
    )
    commit_interval: Duration = Field(
        timedelta(seconds=1), description="Time between commits. An alarm is committed at once."
    )
    expire_after: Duration = Field(
        timedelta(days=7), description="Idle time after which a stream is deleted."
    )
    silent_after: Duration = Field(
        timedelta(minutes=5), description="Idle time after which a stream is silent, if also 10 of its steps."
    )
    max_streams: int = Field(
        MAX_STREAMS, ge=1, description="Streams a worker holds before it refuses new ones."
    )
    max_memory: ByteSize = Field(
        ByteSize(4 * 2**30), gt=0, description="Memory a worker's streams take before it refuses new ones."
    )
    metrics_host: str = Field("0.0.0.0", description="Address that serves /metrics, /healthz and /readyz.")
    metrics_port: int = Field(9464, ge=0, le=65535, description="Its port; 0 picks a free one.")
    metrics_streams: int = Field(
        20, ge=0, description="How many of the nearest and of the silent streams get a series of their own."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="Least level logged.")
    log_format: Literal["auto", "json", "text"] = Field(
        "auto", description="auto is text on a terminal, and JSON elsewhere."
    )
    kafka: Annotated[dict[str, SecretStr], BeforeValidator(parse_properties)] = Field(
        {}, description="A librdkafka property, as NAME=VALUE."
    )
    kafka_files: Annotated[dict[str, Path], BeforeValidator(parse_properties)] = Field(
        {}, description="A librdkafka property whose value is in a file, as NAME=PATH."
    )
    oauth_provider: ImportString[Callable[[], tuple[str, float]]] | None = Field(
        None, description="module:function that returns an OAuth token and its expiry in epoch seconds."
    )
    streams: dict[str, dict[str, Any]] = Field(
        {}, description="Detection settings and labels by pattern on the stream's name."
    )

    @classmethod
    def settings_customise_sources(cls, settings_cls: Any, init_settings: Any, *_: Any, **__: Any) -> Any:
        """`load_settings` lays the sources over each other; a `Settings` holds only what it is given."""
        return (init_settings,)

    @property
    def dead_letters(self) -> str:
        return self.dead_letter_topic or f"{self._group_as_topic}-dead-letters"

    @property
    def incident_events(self) -> str:
        return self.incidents_topic or f"{self._group_as_topic}-incidents"

    @property
    def fleet_topic(self) -> str:
        """Where partitions report to the teams' owners."""
        return f"{self._group_as_topic}-fleet"

    @property
    def fleet_group(self) -> str:
        """The group in which the workers share that topic out."""
        return f"{self.group_id}-fleet"

    def state_topic(self, input_topic: str) -> str:
        return (self.state_topic_prefix or f"{self._group_as_topic}-state-") + input_topic

    def repartition_topic(self, input_topic: str) -> str:
        return f"{self._group_as_topic}-repartition-{input_topic}"

    @cached_property
    def stream_topics(self) -> dict[str, str]:
        """The topics that the group shares out, where a stream keeps to one partition, to their inputs."""
        topics = {}
        for topic in self.input_topics:
            config = self.for_topic(topic)
            routed = config.input_format != "native" and config.repartition
            topics[self.repartition_topic(topic) if routed else topic] = topic
        return topics

    @property
    def _group_as_topic(self) -> str:
        return re.sub(r"[^a-zA-Z0-9._-]", "_", self.group_id)

    @property
    def monitor(self) -> MonitorConfig:
        """The detection settings of a stream that no pattern matches."""
        return self._layered(()).monitor

    @property
    def monitors(self) -> list[MonitorConfig]:
        """Those, and each pattern's."""
        return [self.monitor, *(self._layered((pattern,)).monitor for pattern in self.streams)]

    def for_stream(self, name: str) -> StreamSettings:
        """Apply each pattern that matches `name`, in the order written, so that the last one wins."""
        return self._meeting(tuple(pattern for pattern in self.streams if fnmatchcase(name, pattern)))

    def for_patterns(self, applies: Callable[[Callable[[str], bool]], bool]) -> StreamSettings:
        """The same for several streams at once. `applies` is given each pattern, as a test of a name."""
        return self._meeting(tuple(one for one in self.streams if applies(partial(fnmatchcase, pat=one))))

    def labels_of(self, stream: str, own: Mapping[str, str], names: tuple[str, ...] | None) -> dict[str, str]:
        """All of a stream's: the tags that its metrics' `names` share, its `own`, and its patterns'."""
        given = {**own, **self.for_stream(stream).labels}
        common = common_tags(names or ())
        return common | given if len(common) + len(given) <= MAX_LABELS else given

    def _meeting(self, patterns: tuple[str, ...]) -> StreamSettings:
        try:
            return self._layered(patterns)
        except ValueError:
            # Patterns are checked alone at start; which of them meet only shows in the data.
            return self._layered(patterns[-1:])

    def file_options(self, inputs: InputConfig) -> FileOptions:
        return replace(
            super().file_options(inputs),
            monitor=lambda stream: self.for_stream(stream).monitor,
            label_columns=(*self.service_labels, TEAM_LABEL),
            max_streams=self.max_streams,
            max_metrics=max(MAX_METRICS, *(monitor.max_metrics for monitor in self.monitors)),
        )

    @cached_property
    def _layered(self) -> Callable[[tuple[str, ...]], StreamSettings]:
        defaults = {
            name: getattr(self, name) for name in self.model_fields_set & MonitorConfig.model_fields.keys()
        }

        @cache
        def layered(patterns: tuple[str, ...]) -> StreamSettings:
            fields, labels = dict(defaults), dict[str, str]()
            for pattern in patterns:
                if "arl" in self.streams[pattern]:  # The nearer budget wins, in whichever form it is given.
                    fields.pop("false_alarm_every", None)
                rules = fields.get("meanings", ())
                fields |= self.streams[pattern]
                if "meanings" in self.streams[pattern]:  # They are added, and so have the last word.
                    fields["meanings"] = (*rules, *as_meaning_rules(fields["meanings"]))
                labels |= check_labels(fields.pop("labels", {}))
            return StreamSettings(MonitorConfig(**fields), labels)

        return layered

    @model_validator(mode="after")
    def _check_patterns(self) -> Self:
        for pattern in self.streams:
            try:
                self._layered((pattern,))
            except ValidationError as error:
                raise ValueError(f"streams.{pattern!r}: {describe(error, MonitorConfig)}") from None
            except ValueError as error:
                raise ValueError(f"streams.{pattern!r}: {error}") from None
        return self

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        for topic in self.inputs:
            if topic not in self.input_topics:
                raise ValueError(f"inputs.{topic!r}: this topic is not among input_topics")
        return self

    @model_validator(mode="after")
    def _check_topics_differ(self) -> Self:
        states = [check_topic(self.state_topic(topic)) for topic in self.input_topics]
        routed = [check_topic(topic) for topic, source in self.stream_topics.items() if topic != source]
        topics = [
            *self.input_topics,
            *routed,
            *states,
            self.alerts_topic,
            self.incident_events,
            self.dead_letters,
        ]
        if self.incident_stage:
            topics += [self.fleet_topic, check_topic(self.state_topic(self.fleet_topic))]
        for topic in topics:
            if topics.count(topic) > 1:
                raise ValueError(
                    f"topic {topic!r} is named twice among input_topics, alerts_topic, incidents_topic, "
                    "dead_letter_topic and the state, repartition and fleet topics"
                )
        return self
