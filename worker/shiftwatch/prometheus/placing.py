"""Which partitions a feed's rows go to.

What a topic shows of its producers changes from run to run, and a stream's history must not be parted from
the rows of a later --follow. So a new feed goes by the topic, as a file does, and keeps that choice.
"""

from collections.abc import Iterable

from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import Cluster
from shiftwatch.kafka.placement import PARTITIONERS, Placement

_PROBES = [b"%d" % number for number in range(64)]


class FeedPlacement:
    def __init__(
        self, clients: Clients, cluster: Cluster, topic: str, partitions: int, kept: str | None
    ) -> None:
        """`kept` is the `partitioner` of the feed's last run, if there was one."""
        settings, self._topic = clients.settings, topic
        self._found = Placement(clients, cluster, topic, partitions)
        self.placement: Placement | None = self._found
        """None leaves it to the producer."""
        self.partitioner: str = settings.partitioner or ""
        """Empty for the producer's own."""
        if settings.partitioner or settings.for_topic(topic).input_format != "native":
            return  # No --follow can come to an agent's topic.
        self.partitioner = _shown(self._found, partitions) if kept is None else kept
        self.placement = None
        if self.partitioner in PARTITIONERS:
            chosen = settings.model_copy(update={"partitioner": self.partitioner})
            self.placement = Placement(Clients(chosen), cluster, topic, partitions)

    def doubt(self, keys: Iterable[bytes]) -> str | None:
        """A warning, if another program's live rows of these streams may go elsewhere."""
        if self.placement is None:
            return self._found.doubt_if_unplaced(keys)
        agrees = all(self._found.partition(key) in (-1, self.placement.partition(key)) for key in keys)
        if agrees or self._found.doubt:
            return self._found.doubt
        return (
            f"{self._topic} has live rows that another kind of client placed, and these rows went by "
            f"{self.partitioner}, as in the feed's last run. If that program sends the live rows, name its "
            f"client with --partitioner ({', '.join(PARTITIONERS)}), or its streams will train afresh."
        )


def _shown(found: Placement, partitions: int) -> str:
    """The partitioner by which new streams would be placed."""
    places = [found.partition(key) for key in _PROBES]
    for name, partitioner in PARTITIONERS.items():
        if name != "librdkafka" and places == [partitioner(key, partitions) for key in _PROBES]:
            return name
    return ""
