"""Whatever fails, a read_committed reader sees exactly the alarms of an undisturbed replay."""

from collections import Counter

import pytest

from tests.support.broker import start_broker
from tests.support.faulty_worker import STEPS, UNSENT
from tests.support.process import wait_until
from tests.support.site import CLASSIC, KIP_848, PATIENT
from tests.support.workload import Workload, essence

both_protocols = pytest.mark.parametrize(
    "kafka", [CLASSIC, pytest.param(KIP_848, marks=pytest.mark.long)], ids=["classic", "kip-848"]
)


def kill_at_each_step(site, workload):
    """Each worker gets new rows with alarms in them, and dies committing one."""
    for number, step in enumerate(STEPS):
        site.send(workload.messages(100 * number, 100 * (number + 1)))
        worker = site.start_worker()
        worker.set_trap("SIGKILL", step)
        assert worker.process.wait(90) == -9, worker.output
    site.send(workload.messages(100 * len(STEPS)))
    site.start_worker()


def test_sigkill_at_every_step_of_a_commit(site):
    workload = Workload(rows=800)
    kill_at_each_step(site, workload)
    assert {alarm["kind"] for alarm in site.assert_like_replay(workload)} == {"change", "recovery"}


def test_at_least_once_loses_nothing_and_repeats_alarms_unchanged(make_site):
    site, workload = make_site(guarantee="at_least_once"), Workload(rows=800)
    kill_at_each_step(site, workload)
    site.wait_until_consumed()
    alarms = site.alarms()
    first_of_each = {}
    for alarm in alarms:
        assert first_of_each.setdefault(alarm["id"], alarm) == alarm
    assert len(alarms) > len(first_of_each), "the faults should have repeated some"
    assert essence(first_of_each.values()) == workload.replay(site.settings)
    assert len(site.read(site.state)) == sum(site.ends(site.state)), "no transaction markers"


def freeze_and_resume(site, workload, step, env=None):
    zombie = site.start_worker(env).wait_until_ready()
    zombie.set_trap("SIGSTOP", step)
    site.send(workload.messages(0, 200))
    zombie.wait_for(lambda: zombie.trapped, "it freezes")
    site.start_worker(env)
    site.send(workload.messages(200, 300))
    site.wait_until_consumed()
    zombie.thaw()
    zombie.wait_for_log("partitions lost")
    site.send(workload.messages(300))
    return zombie


@pytest.mark.parametrize(
    ("kafka", "step"),
    [
        pytest.param(CLASSIC, "before", id="classic-before"),
        pytest.param(CLASSIC, "_write_offsets", id="classic-offsets", marks=pytest.mark.long),
        pytest.param(KIP_848, "before", id="kip-848-before", marks=pytest.mark.long),
        pytest.param(KIP_848, "_write_offsets", id="kip-848-offsets"),
    ],
)
def test_worker_frozen_past_its_session_commits_nothing(make_site, workload, kafka, step):
    site = make_site(kafka=kafka)
    zombie = freeze_and_resume(site, workload, step)
    site.assert_like_replay(workload)
    assert zombie.metric("commit_failures_total") >= 1
    zombie.wait_for(lambda: zombie.metric("partitions", state="active"), "it works again")


def test_state_that_a_zombie_writes_without_transactions_is_void(make_site):
    site, workload = make_site(partitions=1, guarantee="at_least_once"), Workload(rows=600)
    site.send(workload.messages(0, 30))
    zombie = site.start_worker()
    site.wait_until_consumed()
    zombie.set_trap("SIGSTOP", UNSENT)
    site.send(workload.messages(30, 200))
    zombie.wait_for(lambda: zombie.trapped, "it freezes")
    site.send(workload.messages(200, 300))
    heir = site.start_worker()
    site.wait_until_consumed()
    site.send(workload.messages(300, 400))
    site.wait_until_consumed()
    heir.stop()
    ends = site.ends(site.state)
    zombie.thaw()
    zombie.wait_for_log("partition restored", offset=400 * len(workload.streams))
    assert site.ends(site.state) > ends

    site.send(workload.messages(400))
    site.wait_until_consumed()
    assert essence({a["id"]: a for a in site.alarms()}.values()) == workload.replay(site.settings)
    assert zombie.metric("retrained_streams_total") == 0
    assert zombie.metric("restore_notices_total", notice="zombie_state") == 1
    zombie.stop()
    assert not site.run_worker().logs(notice="zombie_state"), "the good records were written again"


def test_a_commit_that_went_through_unanswered_is_not_made_again(make_site, workload):
    site = make_site(partitions=1, kafka=PATIENT)
    site.send(workload.messages())
    worker = site.start_worker({"LOST_ANSWER": "1"})
    alarms = site.assert_like_replay(workload)
    worker.wait_for_metric("alarms_total", len(alarms))
    assert worker.logs("partition resumed")


@both_protocols
def test_partitions_that_come_back_untouched_are_not_restored(make_site, workload, kafka):
    site = make_site(partitions=1, kafka=kafka)
    site.send(workload.messages(0, 200))
    worker = site.start_worker()
    site.wait_until_consumed()
    restores = worker.metric("restore_duration_seconds_count")
    worker.freeze()
    site.send(workload.messages(200))
    wait_until(lambda: not site.members(), "its session has ended")
    worker.thaw()
    worker.wait_for_log("partition resumed")
    site.assert_like_replay(workload)
    assert worker.logs("partitions lost")
    assert worker.metric("restore_duration_seconds_count") == restores


@both_protocols
def test_scaling_one_three_one_under_load(make_site, kafka):
    site, workload = make_site(partitions=6, kafka=kafka), Workload(streams=12, rows=900)
    with site.sending(workload):
        workers = [site.start_worker().wait_until_ready(), site.start_worker(), site.start_worker()]
        for worker in workers:
            worker.wait_for_metric("partitions", 2, state="active")
        wait_until(lambda: all(worker.metric("vectors_total") for worker in workers), "all three have worked")
        for worker in workers[:2]:
            worker.stop()
        workers[2].wait_for_metric("partitions", 6, state="active")
    site.assert_like_replay(workload)


def test_eager_assignor(make_site, workload):
    site = make_site(kafka=CLASSIC | {"partition.assignment.strategy": "range"})
    with site.sending(workload):
        site.start_worker().wait_until_ready()
        site.start_worker().wait_for_log("partition restored")
    site.assert_like_replay(workload)


def test_rebalance_during_a_restore(site, workload):
    site.send(workload.messages(0, 200))
    site.run_worker()
    slow = site.start_worker({"SLOW_RESTORE": "600"})
    slow.wait_for_metric("partitions", 3, state="restoring")
    assert slow.get("/readyz")[0] == 503
    site.send(workload.messages(200))
    site.start_worker().wait_for_log("partition restored")
    assert slow.logs("partitions revoked")
    slow.stop()
    assert not slow.logs("partition restored")
    site.assert_like_replay(workload)


def test_restore_longer_than_max_poll_interval(site, workload):
    site.send(workload.messages(0, 200))
    site.run_worker()
    site.send(workload.messages(200))
    timers = {"session.timeout.ms": 8000, "max.poll.interval.ms": 8000}
    worker = site.start_worker({"SLOW_RESTORE": "12"}, kafka=CLASSIC | timers)
    site.assert_like_replay(workload)
    assert len(worker.logs("partitions assigned")) == 1
    assert all(line["seconds"] > 8 for line in worker.logs("partition restored"))


def test_aborted_input_is_never_seen(site, workload):
    worker = site.start_worker()
    for start in range(0, 400, 100):
        with site.transaction(abort=False) as producer:
            site.send(workload.messages(start, start + 100), producer=producer)
        with site.transaction(abort=True) as producer:
            site.send(Workload(seed=1).messages(0, 50), producer=producer)
    site.assert_like_replay(workload)
    worker.wait_for_metric("lag_messages", 0)


def test_restore_after_real_compaction(site):
    workload = Workload(rows=600)
    worker = site.start_worker().wait_until_ready()
    site.configure(site.state, "segment.ms", "100")
    site.configure(site.state, "delete.retention.ms", "100")
    site.configure(site.state, "min.cleanable.dirty.ratio", "0.0")
    for row in range(0, 400, 10):
        site.send(workload.messages(row, row + 10))
        site.wait_until_consumed()
    worker.stop()

    def compacted():
        """Of the 40 commits, only the last few are left whole: the newest segment is never compacted."""
        kept = Counter(
            message.partition() for message in site.read(site.state) if message.key() == b"position"
        )
        return max(kept.values()) <= 5

    wait_until(compacted, "the state topic is compacted")
    site.send(workload.messages(400))
    site.start_worker()
    site.assert_like_replay(workload)


def test_offsets_that_are_never_answered_cost_one_commit_and_not_the_worker(site, workload):
    site.send(workload.messages())
    worker = site.start_worker({"HUNG_OFFSETS": "1"})
    site.assert_like_replay(workload)
    assert worker.logs(code="_TIMED_OUT")


def test_broker_away_at_start_and_killed_under_load(make_site, workload):
    with start_broker() as broker:
        site = make_site(broker)
        broker.kill()
        worker, quitter = site.start_worker(), site.start_worker()
        worker.wait_for_log("waiting for Kafka")
        assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
        quitter.wait_for_log("waiting for Kafka")
        quitter.stop()
        broker.start()
        site.send(workload.messages(0, 100))
        site.wait_until_consumed()

        worker.set_trap("SIGSTOP", "_write_state")
        with site.sending(workload, start=100):
            worker.wait_for(lambda: worker.trapped, "it is in the middle of a commit")
            broker.kill()
            worker.thaw()
            worker.wait_for_metric("connected", 0)
            assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
            broker.start()
        site.assert_like_replay(workload)
        worker.wait_until_ready()

        broker.kill()
        worker.stop()


def test_a_broker_that_cannot_start_transactions_stops_the_worker(make_site):
    with start_broker(properties={"transaction.state.log.replication.factor": 3}) as broker:
        site = make_site(broker)
        worker = site.start_worker(kafka=site.options["kafka"] | {"transaction.timeout.ms": 1000})
        assert "transaction.state.log.replication.factor" in worker.last_words()
