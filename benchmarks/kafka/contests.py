"""The worker in paper mode: beside its peers, on JSON, and with a second worker."""

from collections import Counter
from collections.abc import Iterator, Sequence

from benchmarks.kafka.contestants import KafkaStreams, QuixStreams, Shiftwatch
from benchmarks.kafka.deployment import Alarm, Deployment, race, race_live
from benchmarks.kafka.rig import Rig
from benchmarks.results import BenchmarkError, Cost, Figure, Row, Target
from benchmarks.sizes import Size
from benchmarks.workload import Fleet
from shiftwatch import MonitorConfig

TRAINING = MonitorConfig(mode="paper").training


def peers(size: Size, rig: Rig) -> Iterator[Row]:
    """Every stream shifts during the warm-up, after a restart that shows each contestant's state is kept."""
    changes = range(TRAINING, TRAINING + size.messages // size.few_streams // 2)
    fleet = Fleet(size.few_streams, size.wide, (changes,))
    deployments = _all_three(Shiftwatch(rig, "shiftwatch", fleet, "paper"))
    for deployment in deployments:
        deployment.start()
        deployment.take(TRAINING + len(changes) // 2)
        deployment.stop()
        deployment.start()
    work = f"Worker, a backlog of {fleet.streams} streams of {fleet.width} metrics, paper"
    yield from _judge(
        work, deployments, _race(deployments, size), leads=(3, 1), least_alarms=fleet.streams // 2
    )


def live_peers(size: Size, rig: Rig) -> Iterator[Row]:
    """They train on one window, which only shortens the wait. Some streams shift in the warm-up."""
    window = MonitorConfig(mode="paper").window
    fleet = Fleet(size.many_streams, size.narrow, (range(window, window + 2),), every=100)
    deployments = _all_three(Shiftwatch(rig, "shiftwatch", fleet, "paper", training=window))
    for deployment in deployments:
        deployment.start()
        for _ in range(4):
            deployment.take(window // 4)
    costs = race_live(deployments, size.live_seconds, size.warm_ups, size.rounds)
    work = f"Worker, {fleet.streams:,} live streams of {fleet.width} metrics, paper"
    yield from _judge(work, deployments, costs, leads=(5, 2), least_alarms=fleet.streams // fleet.every // 2)


def _all_three(ours: Shiftwatch) -> tuple[Shiftwatch, QuixStreams, KafkaStreams]:
    return ours, QuixStreams(ours.rig, "quix", ours), KafkaStreams(ours.rig, "kafka-streams", ours)


def _judge(
    work: str,
    deployments: Sequence[Deployment],
    costs: list[list[Cost]],
    leads: tuple[int, int],
    least_alarms: int,
) -> Iterator[Row]:
    ours, *others = deployments
    ours.check_undisturbed()
    for deployment in deployments:
        deployment.stop()
    alarms = ours.alarms()
    if len(alarms) < least_alarms:
        raise BenchmarkError(f"{len(alarms)} alarms are too few to show that the peers do the same work")
    for name, peer, own, lead in zip(
        ("Quix Streams", "Kafka Streams"), others, costs[1:], leads, strict=True
    ):
        yield Row(work, Figure.of(costs[0]), Figure.of(own, name), Target("≥", lead), speed_up=True)
        check_same_alarms(alarms, peer.alarms(), name)
    yield Row("Alarms of that run, the same from all three", Figure([len(alarms)], "alarms"))


def check_same_alarms(ours: list[Alarm], theirs: list[Alarm], peer: str) -> None:
    missing, extra = Counter(ours) - Counter(theirs), Counter(theirs) - Counter(ours)
    if missing or extra:
        raise BenchmarkError(
            f"{peer} lacks {missing.total()} of our {len(ours)} alarms and has {extra.total()} more; "
            f"the first to differ is {min([*missing, *extra], key=lambda alarm: alarm[1])}"
        )


def json_arrays(size: Size, rig: Rig) -> Iterator[Row]:
    fleet = Fleet(size.few_streams, size.wide)
    text, binary = trained(rig, "json", fleet, as_json=True), trained(rig, "binary", fleet)
    text_costs, binary_costs = _race([text, binary], size, warm_ups=1)
    text.check_undisturbed()
    binary.check_undisturbed()
    work = f"Worker, {fleet.streams} streams, JSON arrays of six-digit numbers"
    yield Row(work, Figure.of(text_costs), Figure.of(binary_costs, "binary"), Target("≤", 2))


def two_workers(size: Size, rig: Rig) -> Iterator[Row]:
    """Commits are frequent, because the wait for a round's last one would blur the wall time."""
    fleet = Fleet(size.few_streams, size.wide)
    pair, single = (
        trained(rig, "two", fleet, workers=2, commit_ms=200),
        trained(rig, "one", fleet, commit_ms=200),
    )
    pair_costs, single_costs = _race([pair, single], size, warm_ups=1)
    pair.check_undisturbed()
    single.check_undisturbed()
    yield Row(
        "Two workers together", Figure.of(pair_costs), Figure.of(single_costs, "one"), Target("≤", 1.25)
    )
    vectors = pair.metric("vectors_total")
    share = Figure([100 * max(vectors) / sum(vectors)], "%")
    yield Row("The busier one's share of the vectors", share, target=Target("≤", 60))


def trained(rig: Rig, label: str, fleet: Fleet, workers: int = 1, **options) -> Shiftwatch:
    deployment = Shiftwatch(rig, label, fleet, "paper", **options)
    for _ in range(workers):
        deployment.start()
    deployment.wait_until_working()
    deployment.take(TRAINING)
    return deployment


def _race(deployments: Sequence[Deployment], size: Size, warm_ups: int = 0) -> list[list[Cost]]:
    return race(deployments, size.messages // size.few_streams, warm_ups or size.warm_ups, size.rounds)
