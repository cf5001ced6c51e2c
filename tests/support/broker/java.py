"""Kafka as a local process, from jars that Maven fetches."""

import hashlib
import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from tests.support.broker.config import render
from tests.support.broker.node import JVM_OPTIONS, POM, BrokerUnavailable, format_arguments

OLDEST_JAVA = 17
BUILD_CLASSPATH = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath"


class JavaNode:
    def __init__(self, folder: Path, properties: Mapping[str, object], process_group: int) -> None:
        self._java = [_find_java(), *JVM_OPTIONS, "-cp", f"{_classpath()}{os.pathsep}{folder}"]
        self._process_group = process_group
        self._log_file = folder / "kafka.log"
        self._classes = folder / "classes.txt"
        self._config_file = folder / "server.properties"
        self._config_file.write_text(render({"log.dirs": folder / "data", **properties}))
        self._process = self._spawn([*_archive_option(), *format_arguments(str(self._config_file))])
        self._launched = False

    @property
    def pid(self) -> int:
        return self._process.pid

    def launch(self) -> None:
        if not self._launched and self._process.wait():
            raise RuntimeError(f"Kafka could not format its storage:\n{self.log()}")
        self._launched = True
        sharing = _archive_option() or [f"-XX:DumpLoadedClassList={self._classes}"]
        self._process = self._spawn([*sharing, "kafka.Kafka", str(self._config_file)])

    def archive_classes(self) -> None:
        """Call it once Kafka serves. Java's class data sharing then halves the time of every later start."""
        archive, draft = _cached("jsa"), _cached("draft")
        with suppress(Timeout), FileLock(_cached("lock"), timeout=0):
            if not archive.exists() and self._classes.exists():
                options = [f"-XX:SharedClassListFile={self._classes}", f"-XX:SharedArchiveFile={draft}"]
                dump = [_find_java(), *JVM_OPTIONS, "-Xshare:dump", *options, "-cp", _classpath()]
                if subprocess.run(dump, capture_output=True).returncode == 0:
                    draft.replace(archive)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def send_signal(self, number: int) -> None:
        self._process.send_signal(number)

    def is_running(self) -> bool:
        return self._launched and self._process.poll() is None

    def log(self) -> str:
        return self._log_file.read_text(errors="replace")

    def _spawn(self, arguments: list[str]) -> subprocess.Popen[bytes]:
        with self._log_file.open("ab") as log:
            return subprocess.Popen(
                [*self._java, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=self._process_group,
            )


@contextmanager
def java_node(folder: Path, properties: Mapping[str, object]) -> Iterator[JavaNode]:
    # The guard leads Kafka's process group and waits on a pipe from us. The pipe closes however we end,
    # SIGKILL included, and the guard then takes the data and the group with it.
    guard_command = ["/bin/sh", "-c", 'read -r _; rm -rf "$0"; kill -s KILL 0', str(folder)]
    with subprocess.Popen(guard_command, stdin=subprocess.PIPE, process_group=0) as guard:
        node = JavaNode(folder, properties, guard.pid)
        try:
            yield node
        finally:
            node.kill()
            guard.kill()


def has_java() -> bool:
    """A recent one, and Maven to fetch Kafka with."""
    with suppress(BrokerUnavailable):
        return bool(_find_java() and shutil.which("mvn"))
    return False


def install_plugin(source: Path, folders: list[Path]) -> None:
    """Compile a class into these nodes' folders, which are on their class paths."""
    javac = [_find_java(), *JVM_OPTIONS, "--module", "jdk.compiler/com.sun.tools.javac.Main"]
    subprocess.run([*javac, "-cp", _classpath(), "-d", folders[0], source], check=True)
    for folder in folders[1:]:
        shutil.copy(folders[0] / f"{source.stem}.class", folder)


def _archive_option() -> list[str]:
    archive = _cached("jsa")
    return [f"-XX:SharedArchiveFile={archive}"] if archive.exists() else []


def _missing(what: str) -> BrokerUnavailable:
    return BrokerUnavailable(
        f"Kafka needs Java {OLDEST_JAVA}+ and Maven, but {what}. "
        "Run `apt-get install default-jre-headless maven` or `brew install openjdk maven`. "
        "For a single broker, a running Docker engine will do instead."
    )


@cache
def _find_java() -> str:
    java = shutil.which("java")
    if java is None:
        raise _missing("java is not on the PATH")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    if version is None or int(version[1]) < OLDEST_JAVA:
        raise _missing(f"{java} is older or does not run")
    return java


def _cached(suffix: str) -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "shiftwatch"
    folder.mkdir(parents=True, exist_ok=True)
    return folder / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}.{suffix}"


def _classpath() -> str:
    cached = _cached("classpath")
    # Parallel test processes share the cache and Maven's repository.
    with FileLock(cached.with_name("maven.lock")):
        if not (cached.exists() and all(Path(jar).is_file() for jar in cached.read_text().split(os.pathsep))):
            _resolve(cached)
        return cached.read_text()


def _resolve(output: Path) -> None:
    if shutil.which("mvn") is None:
        raise _missing("mvn is not on the PATH")
    command = ["mvn", "--batch-mode", "--quiet", "--file", str(POM), f"-Dmdep.outputFile={output}"]
    maven = subprocess.run([*command, BUILD_CLASSPATH], capture_output=True, text=True)
    if maven.returncode:
        raise RuntimeError(f"Maven could not fetch Kafka:\n{maven.stdout}{maven.stderr}")
