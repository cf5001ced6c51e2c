"""`shiftwatch send`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from shiftwatch.cli.options import CONNECTION, with_settings
from shiftwatch.cli.progress import progress
from shiftwatch.cli.reading import SOURCE_SETTINGS, Files, note, reading, reads_prometheus
from shiftwatch.cli.run import stop_on_signal
from shiftwatch.cli.terminal import count, errors
from shiftwatch.errors import ConfigError
from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import Cluster
from shiftwatch.kafka.placement import Placement
from shiftwatch.kafka.sender import Sender, stream_key
from shiftwatch.runtime.topics import Topics
from shiftwatch.settings import Settings

History = Annotated[
    bool, typer.Option("--history", help="Only train the streams: these rows raise no alarm.")
]
Follow = Annotated[bool, typer.Option("--follow", help="Keep sending Prometheus's new rows, until stopped.")]
Afresh = Annotated[
    bool, typer.Option("--afresh", help="Start at --since, and not where these queries last stopped.")
]


@with_settings(*CONNECTION, "input_topics", "group_id", "partitioner", *SOURCE_SETTINGS, detection=False)
def send(
    settings: Settings,
    files: Files = None,
    history: History = False,
    follow: Follow = False,
    afresh: Afresh = False,
) -> None:
    """Publish files, or the results of Prometheus queries, to the first input topic."""
    topic = settings.input_topics[0]
    from_prometheus = reads_prometheus(files, settings)
    if (follow or afresh) and not from_prometheus:
        raise ConfigError("--follow and --afresh are for --prometheus, not for files")
    if follow and settings.until:
        raise ConfigError("until: cannot be used with --follow")
    if (expected := settings.for_topic(topic).input_format) != "native" and (follow or not history):
        what = "queries" if from_prometheus else "files"
        raise ConfigError(
            f"input_format: {topic!r} is read as {expected}, so {what} can only go to it as --history"
        )
    if from_prometheus:
        rows, streams = _send_queries(settings, topic, history=history, follow=follow, afresh=afresh)
    else:
        rows, streams = _send_files(settings, topic, files or [], history=history)
    errors.print(f"Sent {count(rows, 'row')} of {count(streams, 'stream')} to {topic}")


def _send_files(settings: Settings, topic: str, files: list[Path], *, history: bool) -> tuple[int, int]:
    with reading(files, settings) as reader:
        # A first pass, so that a fault on a late line leaves nothing half sent.
        rows, keys = 0, set()
        for stream, block in reader.blocks("Checking"):
            rows += len(block.values)
            keys.add(stream_key(stream))
        clients, cluster, partitions = _connect(settings, topic)
        placement = Placement(clients, cluster, topic, partitions)
        sender = Sender(clients, topic, history=history, placement=placement)
        for stream, block in reader.blocks("Sending"):
            sender.send(stream, block)
        sender.flush()
    if history and placement.doubt:
        note(placement.doubt)
    return rows, len(keys)


def _send_queries(
    settings: Settings, topic: str, *, history: bool, follow: bool, afresh: bool
) -> tuple[int, int]:
    from shiftwatch.prometheus.bookmark import Bookmark
    from shiftwatch.prometheus.feed import Feed
    from shiftwatch.prometheus.placing import FeedPlacement
    from shiftwatch.prometheus.queries import Queries

    stop = stop_on_signal()
    with progress() as bar, closing(Queries(settings, note, bar.advance, stop)) as queries:
        clients, cluster, partitions = _connect(settings, topic)
        with closing(Bookmark(clients, cluster, topic)) as bookmark:
            placed = FeedPlacement(clients, cluster, topic, partitions, bookmark.last_partitioner())
            bookmark.partitioner = placed.partitioner
            sender = Sender(clients, topic, placement=placed.placement, mark=bookmark.header)
            feed = Feed(queries, sender, bookmark, note)
            bar.begin(f"Sending {queries.name}")
            feed.run(stop, history=history, follow=follow, afresh=afresh)
    if history and not follow and feed.rows and (doubt := placed.doubt(map(stream_key, feed.streams))):
        note(f"{doubt} To send these rows again, add --afresh.")
    return feed.rows, len(feed.streams)


def _connect(settings: Settings, topic: str) -> tuple[Clients, Cluster, int]:
    """With the topic's number of partitions."""
    clients = Clients(settings)
    cluster = Cluster(clients)
    cluster.connect()
    return clients, cluster, Topics(cluster, settings).ensure(topic).partitions
