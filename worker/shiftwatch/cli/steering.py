"""What the commands that send steering messages share."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Any, Literal

import typer

from shiftwatch.errors import ConfigError, InputError
from shiftwatch.formats import steering
from shiftwatch.formats.steering import Command
from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import Cluster
from shiftwatch.kafka.sender import Sender
from shiftwatch.settings import Settings

Streams = Annotated[str, typer.Argument(help="A stream's name, or a pattern such as '*db-*'.")]
WriteToInput = Annotated[
    bool,
    typer.Option(
        "--write-to-input",
        help="With repartition = false: put the steering message on the agent's own topic.",
    ),
]


def option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


Until = Annotated[str | None, option("--until", "TIME", "When it ends, in place of --for.")]
CommandId = Annotated[
    str | None, option("--id", "NAME", "A name to cancel it by. It replaces one of the same name.")
]
ListOrCancel = Annotated[Literal["list", "cancel"], typer.Argument(help="What to do.")]
AlsoOver = Annotated[bool, typer.Option("--all", help="Also list those that are over.")]
AsCommands = Annotated[
    bool, typer.Option("--json", help="List as JSON Lines, which `replay --announcements` reads.")
]


def parse_command(fields: dict[str, Any], now: int, settings: Settings) -> Command:
    try:
        return steering.from_fields(fields, now, settings.timezone)
    except InputError as error:
        raise ConfigError(f"{fields['action']}: {error}") from None


def send_to_all(clients: Clients, *commands: Command, write_to_input: bool) -> None:
    """A stream that appears later may do so on any partition."""
    cluster, messages = Cluster(clients), list[tuple[str, int, Command]]()
    cluster.connect()
    for topic in clients.settings.stream_topics:
        if (found := cluster.describe(topic)) is None:
            raise ConfigError(f"there is no topic {topic!r}; check group_id, input_topics and input_format")
        messages += [(topic, number, command) for number in range(found.partitions) for command in commands]
    send(clients, messages, write_to_input=write_to_input)


def send(clients: Clients, messages: Iterable[tuple[str, int, Command]], *, write_to_input: bool) -> None:
    by_topic = defaultdict(list)
    for topic, partition, command in messages:
        _check_allowed(clients.settings, command, topic)
        by_topic[topic].append((command, partition))
    if not write_to_input:
        for topic in by_topic:
            _refuse_an_agents_topic(clients, topic)
    for topic, placed in by_topic.items():
        sender = Sender(clients, topic)
        for command, partition in placed:
            sender.steer(command, partition)
        sender.flush()


def _check_allowed(settings: Settings, command: Command, topic: str) -> None:
    try:
        settings.check_steering(command, on_input=topic in settings.input_topics)
    except InputError as error:
        raise ConfigError(f"the workers would refuse it: {error}") from None


def _refuse_an_agents_topic(clients: Clients, topic: str) -> None:
    settings = clients.settings
    if topic not in settings.input_topics:
        return
    if settings.for_topic(topic).input_format != "native":
        raise ConfigError(
            f"{topic!r} is an agent's topic with repartition = false, and its other consumers may not cope "
            "with a steering message: if it has none, add --write-to-input"
        )
    if Cluster(clients).describe_if_allowed(routed := settings.repartition_topic(topic)):
        raise ConfigError(
            f"{topic!r} seems to be an agent's topic, since {routed!r} exists: give the workers' "
            "input_format, or if they do read it as native, add --write-to-input"
        )


def local_time(nanoseconds: int, settings: Settings) -> str:
    return f"{datetime.fromtimestamp(nanoseconds // 10**9, settings.timezone):%Y-%m-%d %H:%M:%S %Z}"
