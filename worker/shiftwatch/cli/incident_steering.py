"""Accepts and announces an incident, by sending the steering messages for its streams."""

import time
from collections.abc import Iterable
from typing import Any

from shiftwatch.cli.steering import local_time, parse_command, send, send_to_all
from shiftwatch.cli.terminal import count, errors, plain
from shiftwatch.errors import ShiftwatchError
from shiftwatch.formats.steering import Accept, Announcement, name_lists
from shiftwatch.formats.times import format_time
from shiftwatch.incidents.event import IncidentEvent
from shiftwatch.kafka.clients import Clients
from shiftwatch.runtime.incident_log import read_alarms, unlisted_streams
from shiftwatch.runtime.inventory import find_announcements, find_streams
from shiftwatch.steering.announcements import MOST_KEPT


def accept_incident(
    clients: Clients, incident: IncidentEvent, known: Iterable[IncidentEvent], *, write_to_input: bool
) -> None:
    """A stream accepts all its changes or none, so it warns of other `known` incidents on the same ones."""
    if incident.ending:
        raise ShiftwatchError(
            f"incident {incident.id} has ended ({incident.ending}); "
            "to accept what is open on its streams now, use `shiftwatch streams accept`"
        )
    names = {*_streams(clients, incident), *incident.services}
    found = (stream for stream in find_streams(clients, "*") if stream.name in names)
    messages = [(stream.stream_topic, stream.partition, Accept(stream.name)) for stream in found]
    send(clients, messages, write_to_input=write_to_input)
    is_about_services = any(command.stream in incident.services for *_, command in messages)
    names -= set(incident.services)
    if sent := {command.stream for *_, command in messages} & names:
        errors.print(
            f"Sent an accept for {_share(len(sent), incident)}; a worker applies it when it reads that far"
        )
    for other in known:
        is_open = other.id != incident.id and not other.ending and not other.context_only
        if is_open and (shared := sent.intersection(other.streams)):
            text = f"It also accepts the changes of incident {other.id} on {count(len(shared), 'stream')}"
            errors.print(plain(f"{text}: {other.summary}", "yellow"))
    if gone := sorted(names - sent):
        errors.print(
            plain(f"No worker has state for {count(len(gone), 'stream')}, such as {gone[0]}", "yellow")
        )
    if not is_about_services:  # Else its streams may be pods that have gone since.
        _require_all(len(sent), incident, "accepted", "streams accept")


def announce_incident(
    clients: Clients, incident: IncidentEvent, fields: dict[str, Any], *, write_to_input: bool
) -> None:
    """Its streams go by their exact names, as many to an announcement as fit."""
    settings, now, stem = clients.settings, time.time_ns(), f"incident-{incident.id}-"
    names, parts = _streams(clients, incident), []
    for number, listed in enumerate(name_lists([*names, *incident.services]), 1):
        own = {"action": "announce", "id": f"{stem}{number}", "streams": listed, "from": format_time(now)}
        part = parse_command(fields | own, now, settings)
        assert isinstance(part, Announcement)
        parts.append(part)
    if not parts:
        raise ShiftwatchError(f"the streams of incident {incident.id} are not known")
    taken = {one.id for one in find_announcements(clients) if one.end > now} - {one.id for one in parts}
    if len(taken) + len(parts) > MOST_KEPT:
        raise ShiftwatchError(
            f"nothing was announced: it takes {count(len(parts), 'announcement')}, and there is room for "
            f"{max(MOST_KEPT - len(taken), 0)}; cancel some, or give `shiftwatch announce` a pattern"
        )
    send_to_all(clients, *parts, write_to_input=write_to_input)
    print(f"{stem}*", flush=True)
    errors.print(f"Announced for {_share(len(names), incident)} until {local_time(parts[0].end, settings)}")
    if incident.page and not incident.ending:
        errors.print("Its page goes on until it recovers or is accepted")
    _require_all(len(names), incident, "announced", "announce")


def _streams(clients: Clients, incident: IncidentEvent) -> list[str]:
    if len(incident.streams) >= incident.stream_count:
        return incident.streams
    return incident.streams + unlisted_streams(incident, read_alarms(clients))


def _share(covered: int, incident: IncidentEvent) -> str:
    return f"{covered:,} of the incident's {count(incident.stream_count, 'stream')}"


def _require_all(covered: int, incident: IncidentEvent, done: str, command: str) -> None:
    if covered < incident.stream_count:
        raise ShiftwatchError(
            f"not {done}: {_share(incident.stream_count - covered, incident)}, which could not be found; "
            f"give `shiftwatch {command}` a pattern for them"
        )
