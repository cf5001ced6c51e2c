"""Whether an incident pages, and the sentence that says why."""

from datetime import timedelta
from typing import NamedTuple

from shiftwatch.detection.wording.quantities import length
from shiftwatch.incidents import tuning
from shiftwatch.incidents.incident import Incident
from shiftwatch.incidents.population import Population
from shiftwatch.incidents.rarity import DAY, History

MOST_REQUESTS = 0.5
"""The share of a service's traffic whose loss is plain harm."""


class Decision(NamedTuple):
    pages: bool
    reason: str


def plain_harm(incident: Incident, population: Population) -> str | None:
    """Why it pages whatever the budget, if it does."""
    if "always" in incident.harms:
        return "A setting says that this always pages."
    if incident.harms - {"traffic"}:
        return "It is plain harm to users, which always pages."
    if any(
        lost >= MOST_REQUESTS * population.by_label.get(service, 0) for service, lost in incident.lost.items()
    ):
        return "Most of a service's requests are lost, which always pages."
    return None


def by_budget(incident: Incident, history: History, every: float) -> Decision:
    if incident.routine:
        return Decision(False, "Its service's totals are as they were, so it is taken for routine.")
    if not incident.sizes:
        return Decision(False, "Nothing got worse: it is good news, a trifle, or muted.")
    if not incident.critical and max(incident.sizes.values()) < tuning.LEAST_SCORE:
        return Decision(False, "No alarm is critical, and too few streams have moved far.")
    standing = history.standing(incident, every)
    if not incident.critical and standing.seconds < DAY:
        return Decision(
            False, "No alarm is critical, and the team has under a day's past to call it rare by."
        )
    if not incident.critical and standing.score < tuning.LEAST_SCORE:
        return Decision(False, "No alarm is critical, and no more streams have moved than often do.")
    others = {0: "none was", 1: "1 other was"}.get(standing.as_large, f"{standing.as_large:,} others were")
    past = f"in the last {_length(standing.seconds)}" if standing.seconds >= 60 else "so far"
    facts = f"{others} as unusual {past}"
    facts += f", and the budget is a page in {_length(every)}"
    if standing.score <= standing.limit:
        return Decision(False, f"It is not rare for this team: {facts}.")
    return Decision(True, f"It is rare for this team: {facts}.")


def _length(seconds: float) -> str:
    return length(timedelta(seconds=seconds))
