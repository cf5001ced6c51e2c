"""A worker as a process of its own, seen from outside as an operator would see it."""

import http.client
import json
import signal
import subprocess
import tempfile
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support import forks
from tests.support.forks import ROOT


def wait_until(condition, what, timeout=60):
    """It asks less often the longer it waits, since asking takes the cores from what it waits for."""
    started = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - started
        assert waited < timeout, f"gave up waiting until {what}"
        time.sleep(min(0.05 + waited / 10, 0.3))
    return result


def flags(settings):
    for name, value in settings.items():
        for item in [f"{k}={v}" for k, v in value.items()] if isinstance(value, dict) else [value]:
            yield f"--{name.replace('_', '-')}={item}"


def shiftwatch(*words, env=None, cwd=ROOT):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = forks.start("shiftwatch", words, *outputs, env, cwd)
        try:
            status = process.wait()
        finally:
            process.kill()
            process.communicate()
        return subprocess.CompletedProcess(words, status, *(path.read_text() for path in outputs))


class WorkerProcess:
    def __init__(self, folder, settings, env=None):
        folder.mkdir(parents=True)
        self._log, self._trap = folder / "log", folder / "trap"
        words, env = ["run", *flags(settings)], {"TRAP_FILE": str(self._trap)} | (env or {})
        self.process = forks.start("tests.support.faulty_worker", words, self._log, self._log, env)

    @property
    def output(self):
        return self._log.read_text()

    @property
    def running(self):
        return self.process.poll() is None

    def logs(self, event=None, **fields):
        lines = [json.loads(line) for line in self.output.split("\n")[:-1] if line.startswith("{")]
        wanted = fields | ({"event": event} if event else {})
        return [line for line in lines if wanted.items() <= line.items()]

    def wait_for(self, condition, what, timeout=60):
        def checked():
            alive, result = self.running, condition()
            assert result or alive, f"the worker ended before {what}:\n{self.output}"
            return result

        try:
            return wait_until(checked, what, timeout)
        except AssertionError:
            self.process.send_signal(signal.SIGUSR1)  # If it hangs, its log will say where.
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            raise

    def wait_for_log(self, event=None, **fields):
        return self.wait_for(lambda: self.logs(event, **fields), f"it logs {event or ''} {fields}")[-1]

    def wait_until_ready(self):
        self.wait_for(lambda: self.get("/readyz")[0] == 200, "it is ready")
        return self

    def wait_for_metric(self, name, value, **labels):
        self.wait_for(lambda: self.metric(name, **labels) == value, f"{name}{labels} is {value}")

    @cached_property
    def _port(self):
        return self.wait_for_log("serving metrics")["port"]

    def get(self, path):
        connection = http.client.HTTPConnection("127.0.0.1", self._port)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def metric(self, name, **labels):
        """The sum of the series that have these labels; None if there are none."""
        names = (name, f"shiftwatch_{name}")
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(names)]
        samples = [s for family in text_string_to_metric_families("\n".join(lines)) for s in family.samples]
        values = [s.value for s in samples if s.name in names and labels.items() <= s.labels.items()]
        return sum(values) if values else None

    def set_trap(self, signal_name, step, of="alarms"):
        """Have it send itself this signal at this step of its next commit of alarms, or of events."""
        draft = self._trap.with_suffix(".draft")
        draft.write_text(f"{signal_name} {step} {of}")
        draft.rename(self._trap)

    def lift_trap(self):
        """Returns False if it is too late."""
        with suppress(FileNotFoundError):
            self._trap.unlink()
            return True
        return False

    @property
    def trapped(self):
        return not (self._trap.exists() or self._trap.with_suffix(".armed").exists())

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(45) == 0, self.output

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def last_words(self):
        """The one line with which it stops by itself."""
        assert self.process.wait(60) != 0
        assert "Traceback" not in self.output
        [line] = [line for line in self.output.splitlines() if line.startswith("shiftwatch: ")]
        return line
