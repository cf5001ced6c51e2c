"""A contestant's process, seen from outside."""

import os
import re
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks.environments import one_thread
from benchmarks.results import BenchmarkError

_PATIENCE_SECONDS = 300


class Process:
    def __init__(self, command: Sequence[str], log: Path, more: dict[str, str]) -> None:
        self._log = log
        variables = {k: v for k, v in one_thread().items() if not k.upper().startswith("SHIFTWATCH_")}
        with log.open("ab") as output:
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=log.parent,
                env=variables | more,
            )
        self.pid = self._child.pid

    def cpu_seconds(self) -> float:
        """User and system time of all its threads, those that have ended too."""
        return time.clock_gettime(~self.pid << 3 | 2)  # Linux's clock_getcpuclockid, which Python lacks.

    def waiting_seconds(self) -> float:
        """For how long its main thread has been ready to run, with no core free."""
        return int(Path(f"/proc/{self.pid}/schedstat").read_text().split()[1]) / 1e9

    def thread_seconds(self) -> dict[tuple[str, str], float]:
        """By the thread's name, and "user" or "system"."""
        seconds: dict[tuple[str, str], float] = {}
        for stat in Path(f"/proc/{self.pid}/task").glob("*/stat"):
            name, _, rest = stat.read_text().partition("(")[2].rpartition(")")
            for kind, ticks in zip(("user", "system"), rest.split()[11:13], strict=True):
                seconds[name, kind] = seconds.get((name, kind), 0) + int(ticks) / os.sysconf("SC_CLK_TCK")
        return seconds

    def resident_bytes(self) -> int:
        return int(re.findall(r"VmRSS:\s*(\d+) kB", Path(f"/proc/{self.pid}/status").read_text())[0]) * 1024

    def check(self) -> None:
        if self._child.poll() is not None:
            raise self.failure("ended early")

    def failure(self, what: str) -> BenchmarkError:
        return BenchmarkError(f"{self._log.stem} {what}:\n{self._log.read_text(errors='replace')[-3000:]}")

    def stop(self) -> None:
        self._child.terminate()
        try:
            self._child.wait(30)
        except subprocess.TimeoutExpired:
            self.kill()

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()


def wait_until(condition: Callable[[], bool], what: str, processes: Sequence[Process], pause: float) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not condition():
        for process in processes:
            process.check()
        if time.monotonic() > deadline:
            raise processes[0].failure(f"took over {_PATIENCE_SECONDS} s to {what}")
        time.sleep(pause)
