"""Restores a partition of the fleet topic."""

from contextlib import closing

from shiftwatch.kafka.clients import Clients
from shiftwatch.kafka.cluster import Cluster, TopicInfo
from shiftwatch.kafka.doubt import Doubt
from shiftwatch.runtime.fleet.state import FleetState
from shiftwatch.runtime.fleet.task import FleetTask
from shiftwatch.runtime.restore.fetch import fetch_state, group_offsets
from shiftwatch.runtime.restore.resume import LOSSES, resume_at
from shiftwatch.runtime.restore.task_restorer import Restore, Restored, TaskRestorer
from shiftwatch.runtime.state.position import Position
from shiftwatch.runtime.tenure import Tenure
from shiftwatch.runtime.topics import Topics
from shiftwatch.service.logs import log


class FleetRestorer(TaskRestorer[FleetTask]):
    def __init__(self, clients: Clients, inputs: dict[str, TopicInfo], cluster: Cluster) -> None:
        """`cluster` is for the tasks to ask, on the stage's thread."""
        super().__init__(clients)
        self._sources = [(topic, n) for topic, info in inputs.items() for n in range(info.partitions)]
        self._ends = cluster.ends

    def _attempt(self, restore: Restore[FleetTask], doubt: Doubt) -> Restored[FleetTask] | None:
        (topic, number), cluster = restore.place, Cluster(self._clients)
        topics, state_topic = Topics(cluster, self._settings), self._settings.state_topic(topic)
        source = topics.prepare_incidents()
        with closing(self._clients.consumer()) as consumer:
            if kept := restore.kept:
                same_topics = kept.rests_on(source.id, topics.ensure(state_topic).id)
                return self._resume(kept, consumer, restore.cancel) if same_topics else None
            [group] = group_offsets(consumer, topic, [number])
            fetched = fetch_state(cluster, consumer, state_topic, number, restore.cancel)
        if restore.cancel.is_set():
            return None
        state, bounds = FleetState(self._settings), cluster.bounds(topic, number)
        state.load(fetched.streams)
        offset, notices = resume_at(state.position, group.offset, bounds, source.id, bounds[0])
        if state.notices["damaged_state"] and "position_missing" in notices:
            notices.remove("position_missing")
        if losses := [notice for notice in notices if notice in LOSSES]:
            doubt.confirm(" and ".join(LOSSES[notice] for notice in losses))
        state.notices.update(
            "state_missing" if one == "position_missing" else "records_lost" for one in losses
        )
        state.notices["zombie_state"] += bool(fetched.repairs)
        task = FleetTask(
            number, Position(offset, 0.0, source.id), self._settings, state, self._sources, self._ends
        )
        task.tenure = Tenure(fetched.stamp._replace(epoch=max(group.epoch, fetched.stamp.epoch) + 1), group)
        task.repairs = fetched.repairs
        task.freeze()  # So the first commit has only a head, which later ones can fall back on.
        return Restored(task)

    def _report(self, restore: Restore[FleetTask], partition: FleetTask, seconds: float) -> None:
        teams = partition.state.teams.by_name.values()
        log.info(
            "incidents resumed" if partition is restore.kept else "incidents restored",
            partition=partition.number,
            teams=len(teams),
            open=sum(len(team.incidents) for team in teams),
            offset=partition.position,
            seconds=round(seconds, 3),
        )
