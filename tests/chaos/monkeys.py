"""The faults. One monkey strikes the brokers while the other strikes shiftwatch's processes."""

import random
import time
from contextlib import suppress

from tests.support.faulty_worker import STEPS
from tests.support.process import wait_until
from tests.support.workload import Workload

PAST_THE_SESSION = 8
"""Seconds: longer than a worker's session, and than a broker's."""


class Monkey:
    def __init__(self, seed, weights):
        self.random, self._weights = random.Random(seed), weights

    def strike(self):
        """Returns the fault's name."""
        [fault] = self.random.choices(list(self._weights), list(self._weights.values()))
        target = fault()
        return fault.__name__ + (f" ({target})" if target else "")


class BrokerMonkey(Monkey):
    """It leaves the cluster whole after each fault: three brokers can spare only one."""

    def __init__(self, site, trio, seed):
        super().__init__(seed, {self.kill_broker: 10, self.freeze_broker: 10, self.restart_all_brokers: 1})
        self.site, self.trio = site, trio

    def kill_broker(self):
        return self._hit(self.trio.kill, self.random.uniform(0, PAST_THE_SESSION))

    def freeze_broker(self):
        return self._hit(self.trio.freeze, self.random.uniform(2, 2 * PAST_THE_SESSION))

    def restart_all_brokers(self):
        for id in self.random.sample(self.trio.ids, len(self.trio.ids)):
            self.trio.stop(id)
            self.trio.heal()

    def _hit(self, blow, seconds):
        site, trio, choose = self.site, self.trio, self.random.choice
        roles = {
            "controller": trio.controller,
            "group coordinator": lambda: trio.group_coordinator(site.name),
            "transaction coordinator": lambda: choose(trio.transaction_coordinators()),
            "leader of input": lambda: trio.leader(choose(site.inputs), 0),
            "leader of state": lambda: trio.leader(site.state, 0),
            "leader of alarms": lambda: trio.leader(site.settings.alerts_topic, 0),
        }
        if site.settings.guarantee != "exactly_once":
            del roles["transaction coordinator"]
        role = choose(list(roles))
        blow(roles[role]())
        time.sleep(seconds)
        trio.heal()
        time.sleep(self.random.uniform(0, 3))
        return role


class WorkerMonkey(Monkey):
    def __init__(self, site, pager, seed, start_worker):
        weights = {
            self.kill: 3,
            self.kill_in_commit: 6,
            self.freeze: 1,
            self.freeze_in_commit: 3,
            self.kill_in_commit_of_incidents: 3,
            self.freeze_in_commit_of_incidents: 2,
            self.terminate: 2,
            self.add_worker: 2,
            self.abort_input: 1,
            self.kill_forwarder: 1,
        }
        super().__init__(seed, weights)
        self.site, self.pager, self._start_worker = site, pager, start_worker
        self.workers = []

    def strike(self):
        name = super().strike()
        self.fill_up()
        time.sleep(self.random.uniform(0, 1))
        for process in (*self.workers, self.pager.forwarder):
            assert process.running, f"a process stopped by itself:\n{process.output[-3000:]}"
        return name

    def fill_up(self):
        while len(self.workers) < 3:
            self.add_worker()

    def add_worker(self):
        if len(self.workers) == 4:
            self.terminate()
        self.workers.append(self._start_worker())

    def kill(self):
        self._take().kill()

    def terminate(self):
        self._take().stop()

    def terminate_stage(self):
        def owners():
            return [w for w in self.workers if w.metric("incident_partitions", state="active")]

        self.workers.remove(owner := wait_until(owners, "one runs the incident stage")[0])
        owner.stop()

    def kill_in_commit(self):
        self.workers.remove(worker := self._trap("SIGKILL"))
        worker.process.wait()

    def freeze(self):
        worker = self._choose()
        worker.freeze()
        time.sleep(self.random.uniform(1, PAST_THE_SESSION))
        worker.thaw()

    def freeze_in_commit(self):
        worker = self._trap("SIGSTOP")
        time.sleep(PAST_THE_SESSION)
        worker.thaw()

    def kill_in_commit_of_incidents(self):
        self.workers.remove(worker := self._trap_stage("SIGKILL"))
        worker.process.wait()

    def freeze_in_commit_of_incidents(self):
        worker = self._trap_stage("SIGSTOP")
        time.sleep(PAST_THE_SESSION)
        worker.thaw()

    def abort_input(self):
        with self.site.transaction(abort=True) as producer:
            self.site.send(Workload(streams=20, rows=30, seed=99).messages(), producer=producer)

    def kill_forwarder(self):
        self.pager.restart_forwarder()

    def _choose(self):
        """One that has been given work, and not one that is still starting."""
        working = wait_until(
            lambda: [w for w in self.workers if '"partitions assigned"' in w.output], "one works", 180
        )
        return self.random.choice(working)

    def _take(self):
        self.workers.remove(worker := self._choose())
        return worker

    def _trap_stage(self, signal_name):
        """Whichever worker next commits events, since the stage may be changing hands."""
        step = self.random.choice(STEPS)
        for worker in self.workers:
            worker.set_trap(signal_name, step, of="events")
        [owner] = wait_until(lambda: [w for w in self.workers if w.trapped], "one commits an event", 180)
        for worker in self.workers:
            worker.lift_trap()
        return owner

    def _trap(self, signal_name):
        """A worker's streams may have no alarm due for minutes, so it tries one worker after another."""
        step, deadline = self.random.choice(STEPS), time.monotonic() + 300
        while True:
            assert time.monotonic() < deadline, "no worker commits an alarm"
            (worker := self._choose()).set_trap(signal_name, step)
            with suppress(AssertionError):
                wait_until(lambda: worker.trapped, "it commits an alarm", 30)
            if not worker.lift_trap():
                worker.wait_for(lambda: worker.trapped, "it is trapped")
                return worker
