"""The settings of one stream's detection."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    field_validator,
    model_validator,
)

from shiftwatch.detection.alarm import Nature
from shiftwatch.detection.durations import Duration
from shiftwatch.meaning.model import MeaningRule

Detector = Literal["max", "sum", "sparse"]

LONGEST_RUN = 1e15
SHORTEST_ADAPTIVE_RUN = 50.0
_CRITICAL_MAGNITUDE = 5.0
_ALL_SIGNALS = tuple(sorted(get_args(Nature)))
_ADAPTIVE_ONLY = (
    "false_alarm_every",
    "signals",
    "min_effect",
    "direction",
    "include",
    "exclude",
    "counters",
    "gauges",
)


def _split_on_commas(value: Any) -> Any:
    """Unlike other lists, one of patterns may start with a bracket and not be JSON, as `[ab]*` does."""
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith('["'):
        return json.loads(value)
    return [item.strip() for item in value.split(",") if item.strip()]


def _all_detectors(given: dict[str, Any]) -> tuple[Detector, ...]:
    return ("max", "sum") if given.get("mode") == "paper" else ("max", "sparse", "sum")


def _heed_critical_magnitude(given: dict[str, Any]) -> dict[str, Any]:
    """A dump has every field, so one that holds the default says nothing of the user's wish."""
    if "critical_magnitude" not in given:
        return given
    chosen = "severity_by" not in given or given["critical_magnitude"] != _CRITICAL_MAGNITUDE
    return given | {"severity_by": "magnitude"} if chosen else given


def _as_rules(value: Any) -> Any:
    """From a table of rules by their patterns, as TOML has them, or from the JSON of one."""
    value = json.loads(value) if isinstance(value, str) else value
    if not isinstance(value, Mapping):
        return value
    if not all(isinstance(rule, Mapping) for rule in value.values()):
        raise ValueError('should give a table for each pattern of metrics, as in {"cpu*": {"page": "never"}}')
    return [{"metrics": pattern, **rule} for pattern, rule in value.items()]


MeaningRules = Annotated[tuple[MeaningRule, ...], BeforeValidator(_as_rules)]
as_meaning_rules = TypeAdapter(MeaningRules).validate_python
Patterns = Annotated[tuple[str, ...], BeforeValidator(_split_on_commas)]


class MonitorConfig(BaseModel):
    """How a `Monitor` watches its stream. Settings that cannot work are refused here."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    mode: Literal["adaptive", "paper"] = Field(
        default="adaptive", description="adaptive is for real telemetry; paper is the published procedure."
    )
    window: int = Field(default=100, ge=4, le=2000, description="Rows in the moving window.")
    training: int = Field(default=200, ge=4, le=5000, description="Rows to learn from before any alarm.")
    arl: float = Field(
        default=10_000, gt=1, le=LONGEST_RUN, description="Average run length: mean rows to a false alarm."
    )
    false_alarm_every: Duration | None = Field(
        default=None, description="The same as a time, such as 7d. It replaces arl once the cadence is known."
    )
    fleet_size: int = Field(
        default=1, ge=1, le=10**9, description="Streams that share the false-alarm budget between them."
    )
    detectors: Annotated[tuple[Detector, ...], BeforeValidator(_split_on_commas)] = Field(
        default_factory=_all_detectors,
        min_length=1,
        description="From max, sum and sparse; all that the mode has if not set.",
    )
    signals: Annotated[tuple[Nature, ...], BeforeValidator(_split_on_commas)] = Field(
        default=_ALL_SIGNALS,
        min_length=1,
        description="From shift, drift, calendar, missed, spread, stuck, absent and spike; all if not set.",
    )
    min_effect: float = Field(
        default=0, ge=0, description="An alarm needs a metric that moved this many standard deviations."
    )
    direction: Literal["both", "up", "down"] = Field(
        default="both", description="Which way a metric must move for an alarm: both, up or down."
    )
    include: Patterns = Field(default=(), description="Patterns of the metrics to watch; all if not set.")
    exclude: Patterns = Field(default=(), description="Patterns of metrics to leave out.")
    counters: Patterns = Field(default=(), description="Patterns of metrics that are counters for certain.")
    gauges: Patterns = Field(default=(), description="Patterns of metrics never to be taken for counters.")
    critical_magnitude: float = Field(
        default=_CRITICAL_MAGNITUDE,
        gt=0,
        description="If set, an alarm is critical when a metric moved so many deviations.",
    )
    severity_by: Literal["harm", "impact", "magnitude"] = Field(
        default="harm",
        description="What is critical: harm, by what the metrics mean; impact, any large and lasting move; "
        "or magnitude, which setting critical_magnitude implies.",
    )
    meanings: MeaningRules = Field(
        default=(), description="What metrics mean and whether they page, by pattern on the metric's name."
    )
    max_metrics: int = Field(default=100_000, ge=1, description="Rows with more metrics are refused.")

    @model_validator(mode="before")
    @classmethod
    def _derive_severity_by(cls, given: Any) -> Any:
        return _heed_critical_magnitude(given) if isinstance(given, dict) else given

    @field_validator("detectors", "signals")
    @classmethod
    def _sort(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(value)))

    @model_validator(mode="after")
    def _fits_the_mode(self) -> Self:
        if self.mode == "adaptive":
            if self.run_length() < SHORTEST_ADAPTIVE_RUN:
                raise ValueError(
                    f"arl={self.arl:g} is too short: raise it to {SHORTEST_ADAPTIVE_RUN:g} or more"
                )
            return self
        for name in _ADAPTIVE_ONLY:
            is_old_default = name == "signals" and {*self.signals, "spike"} == set(_ALL_SIGNALS)
            if getattr(self, name) != MonitorConfig.model_fields[name].default and not is_old_default:
                raise ValueError(f"{name} needs mode=adaptive")
        if "sparse" in self.detectors:
            raise ValueError("detectors: sparse needs mode=adaptive")
        from shiftwatch.detection.theory import solve_threshold  # It loads SciPy and numba.

        for detector in self.detectors:
            solve_threshold(detector, self.window, self.run_length())
        return self

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy is not validated, so what validation derives from a setting is derived here."""
        given = _heed_critical_magnitude(dict(update or {}))
        if "meanings" in given:
            given["meanings"] = as_meaning_rules(given["meanings"])
        return super().model_copy(update=given, deep=deep)

    @property
    def severity_rule(self) -> Literal["harm", "impact", "magnitude"]:
        """`severity_by`, also where the settings were put together without validation."""
        return "magnitude" if self.critical_magnitude != _CRITICAL_MAGNITUDE else self.severity_by

    def rules_at(self, time: datetime | None) -> tuple[MeaningRule, ...]:
        """Those of `meanings` that hold at a row's time."""
        return tuple(rule for rule in self.meanings if rule.holds_at(time))

    @property
    def keeps_calendar(self) -> bool:
        return "calendar" in self.signals or "missed" in self.signals

    def run_length(self, cadence: float | None = None) -> float:
        """One stream's mean rows to a false alarm, at `cadence` seconds a row."""
        if self.false_alarm_every and cadence:
            rows = self.false_alarm_every.total_seconds() / cadence * self.fleet_size
            return min(max(rows, SHORTEST_ADAPTIVE_RUN), LONGEST_RUN)
        return min(self.arl * self.fleet_size, LONGEST_RUN)
