"""The alarms that no monitor raises: for a member that is unlike its peers, and for a silent service."""

from datetime import datetime, timedelta

from shiftwatch.detection import Alarm
from shiftwatch.detection.alarm import EPOCH, MetricShift, alarm_id
from shiftwatch.detection.wording.names import short_name, shorten
from shiftwatch.detection.wording.quantities import both, length, unit_from
from shiftwatch.incidents.digest import REPORTING
from shiftwatch.rollup.peers import Outlier

OPEN_FOR = timedelta(days=1)


def moment(tick: float) -> datetime:
    return EPOCH + timedelta(seconds=tick)


def outlier_alarm(
    member: str, service: str, found: list[Outlier], index: int, tick: int, step: int, worsens: str | None
) -> Alarm:
    """The gravest comes first in `found`. `index` counts the service's rows."""
    lead, ticks = found[0], max(one.ticks for one in found)
    own, peers = both(lead.level, lead.median, unit_from(lead.meaning.unit))
    lasted = length(timedelta(seconds=ticks * step))
    return Alarm(
        id=alarm_id(service, member, "change", f"outlier {tick}"),
        kind="change",
        stream=member,
        time=moment(tick),
        index=index,
        change_index=max(index - ticks + 1, 0),
        change_time=moment(tick - (ticks - 1) * step),
        detectors={},
        magnitude=lead.deviations,
        severity="critical" if lead.is_critical else "warning",
        metrics=[_shift(one) for one in found],
        summary=f"{shorten(member)} is unlike its peers in {shorten(service)}: "
        f"{short_name(lead.metric, ())} is {own}, against their {peers}, for {lasted}.",
        nature="outlier",
        worsens=worsens,
        open_until=moment(tick) + OPEN_FOR,
        reason="It is far worse for users than its peers are, and has stayed so."
        if lead.is_critical
        else "It may only be warming up, or harm nobody.",
    )


def _shift(outlier: Outlier) -> MetricShift:
    sign, meaning = 1 if outlier.level > outlier.median else -1, outlier.meaning
    shift = MetricShift(
        name=outlier.metric, before=outlier.median, after=outlier.level, z=sign * outlier.deviations
    )
    if meaning.unit:
        shift["unit"] = meaning.unit
    if meaning.role:
        shift["role"], shift["verdict"] = meaning.role, "harm" if outlier.is_critical else "worse"
    return shift


def silence_alarm(stream: str, members: int, index: int, since: int, now: int, *, is_critical: bool) -> Alarm:
    """`since` is the first tick that is missing."""
    return Alarm(
        id=alarm_id("", stream, "change", f"silence {since}"),
        kind="change",
        stream=stream,
        time=moment(now),
        index=index,
        change_index=index,
        change_time=moment(since),
        detectors={},
        magnitude=0.0,
        severity="critical" if is_critical else "warning",
        metrics=[
            MetricShift(
                name=REPORTING,
                before=members,
                after=0,
                z=0,
                role="availability",
                verdict="harm" if is_critical else "worse",
            )
        ],
        summary=f"{shorten(stream)} has sent no data for {length(timedelta(seconds=now - since))}, "
        "while others have gone on.",
        nature="absent",
        open_until=moment(now) + OPEN_FOR,
        reason="A service that stops sending may be down."
        if is_critical
        else "It was still training, and may have been a job.",
    )
