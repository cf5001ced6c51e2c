"""How alarms become incidents, and which of those page."""

from datetime import timedelta
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from shiftwatch.detection.durations import Duration
from shiftwatch.incidents.population import SERVICE_LABELS
from shiftwatch.settings.values import parse_list


class TeamSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    page_every: Duration


class IncidentSettings(BaseModel):
    incident_stage: bool = Field(
        True, description="Whether workers join alarms into incidents, and publish those."
    )
    watch_services: bool = Field(
        True, description="Whether each service is watched as a whole, and its members against each other."
    )
    service_labels: Annotated[tuple[str, ...], BeforeValidator(parse_list)] = Field(
        SERVICE_LABELS,
        description="Streams that share the first of these labels that they have are a service.",
    )
    page_every: Duration = Field(
        timedelta(days=3), description="How often a team may be paged for what is not plain harm to users."
    )
    teams: dict[str, TeamSettings] = Field(
        {}, description="Another page_every, by the value of the team label."
    )

    @property
    def watches_services(self) -> bool:
        """The incident stage is where services are."""
        return self.watch_services and self.incident_stage

    def page_seconds(self, team: str) -> float:
        return self.teams.get(team, self).page_every.total_seconds()
