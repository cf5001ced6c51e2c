"""Builds what the peers and the profiler run in, on first use, in the user's cache folder."""

import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from benchmarks.results import BenchmarkError
from tests.support.broker.java import BUILD_CLASSPATH

PEERS = Path(__file__).with_name("peers")
_VECTOR_API = "--add-modules=jdk.incubator.vector"
# On a core or two the serial collector takes the least CPU.
_JVM_OPTIONS = ["-Xms3g", "-Xmx3g", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]


def one_thread() -> dict[str, str]:
    """Variables for a peer: idle BLAS threads spin, and that would count against it."""
    return os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def virtualenv(name: str, requirements: Path) -> Path:
    """The `bin` folder of an environment with these packages."""

    def build(folder: Path) -> None:
        _run(sys.executable, "-m", "venv", folder)
        _run(folder / "bin/python", "-m", "pip", "install", "--quiet", "--requirement", requirements)

    return _cached(f"{name}-{sys.implementation.cache_tag}", [requirements], build) / "bin"


def python_peer(name: str, script: str) -> list[str]:
    return [str(virtualenv(name, PEERS / name / "requirements.txt") / "python"), str(PEERS / name / script)]


def kafka_streams_peer() -> list[str]:
    pom, sources = PEERS / "kafka_streams/pom.xml", sorted(PEERS.glob("kafka_streams/*.java"))

    def build(folder: Path) -> None:
        jars = folder / "jars"
        _run("mvn", "--batch-mode", "--quiet", "--file", pom, f"-Dmdep.outputFile={jars}", BUILD_CLASSPATH)
        _run("javac", _VECTOR_API, "-encoding", "UTF-8", "-cp", jars.read_text(), "-d", folder, *sources)

    folder = _cached("kafka-streams", [pom, *sources], build)
    classpath = f"{folder}{os.pathsep}{(folder / 'jars').read_text()}"
    return ["java", _VECTOR_API, *_JVM_OPTIONS, "-cp", classpath, "App"]


def _cached(name: str, inputs: list[Path], build: Callable[[Path], None]) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "shiftwatch"
    cache.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()[:12]
    folder = cache / f"{name}-{digest}"
    with FileLock(cache / f"{name}.lock"):
        if not (folder / "built").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            (folder / "built").touch()
    return folder


def _run(program: str | Path, *arguments: str | Path) -> None:
    if shutil.which(program) is None:
        raise BenchmarkError(f"{program} is missing: Kafka Streams needs Maven and a JDK, 17 or later")
    done = subprocess.run([program, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise BenchmarkError(f"{program} failed:\n{done.stdout}{done.stderr}")
