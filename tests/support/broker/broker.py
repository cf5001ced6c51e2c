"""The broker as tests see it."""

import base64
import json
import socket
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import trustme
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.broker.config import HOST, SHORT_TIMERS, SINGLE_NODE, Ports, listeners, quorum, security
from tests.support.broker.container import container_node, docker_answers
from tests.support.broker.java import JavaNode, has_java, java_node
from tests.support.broker.node import PASSWORD, USERNAME, Node

START_SECONDS = 120


class Access:
    """What a client needs: plain text at `bootstrap_servers`, SASL_SSL at `secure_servers`."""

    username = USERNAME
    password = PASSWORD
    replicas = 1

    def __init__(self, ports: Ports, ca_file: Path) -> None:
        self.ports = ports
        self.bootstrap_servers = f"{HOST}:{ports.plain}"
        self.secure_servers = f"{HOST}:{ports.secure}"
        self.ca_file = str(ca_file)

    def oauth_token(self, lifetime: float = 3600) -> tuple[str, float]:
        """An unsigned JWT that the secure listener accepts, and its expiry: what `oauth_cb` returns."""
        expiry = time.time() + lifetime
        parts = ({"alg": "none"}, {"sub": self.username, "exp": expiry})
        encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") for part in parts)
        return ".".join(encoded) + ".", expiry


class Broker(Access):
    """One KRaft node, which its owner may kill."""

    def __init__(self, node: Node, ports: Ports, ca_file: Path) -> None:
        super().__init__(ports, ca_file)
        self._node = node

    @property
    def pid(self) -> int | None:
        """The id of the Java process, or None in Docker."""
        return self._node.pid

    def is_running(self) -> bool:
        return self._node.is_running()

    def log(self) -> str:
        """The end of Kafka's own log."""
        return self._node.log()[-4000:]

    def kill(self) -> None:
        """SIGKILL: nothing is flushed and no client is told."""
        self._node.kill()

    def start(self) -> None:
        """Start on the same ports and data, unless running, and wait until clients are served."""
        if not self.is_running():
            self._node.launch()
        deadline = time.monotonic() + START_SECONDS
        while not self._serves():
            if not self.is_running():
                raise RuntimeError(f"Kafka stopped while starting:\n{self.log()}")
            if time.monotonic() > deadline:
                raise TimeoutError(f"Kafka did not start in {START_SECONDS} s:\n{self.log()}")
            time.sleep(0.1)

    def _serves(self) -> bool:
        try:
            for port in (self.ports.plain, self.ports.secure):
                socket.create_connection((HOST, port), timeout=1).close()
            admin = AdminClient({"bootstrap.servers": self.bootstrap_servers, "log_level": 0})
            cluster = admin.list_topics(timeout=2)
        except (OSError, KafkaException):
            return False
        partitions = (
            partition for topic in cluster.topics.values() for partition in topic.partitions.values()
        )
        return bool(cluster.brokers) and all(partition.leader >= 0 for partition in partitions)


@contextmanager
def start_broker(port: int | None = None, properties: Mapping[str, object] | None = None) -> Iterator[Broker]:
    """Run an empty broker for the length of a `with` block.

    `properties` override the rig's settings; None as a value means Kafka's own default.
    Raises BrokerUnavailable if neither Docker nor Java and Maven are there.
    """
    ports = Ports.choose(port)
    authority = trustme.CA()
    in_docker = not has_java() and docker_answers()
    # A container's published ports arrive on its outer interface. On the host they are loopback only.
    bind = "0.0.0.0" if in_docker else HOST
    settings = {
        **SINGLE_NODE,
        **SHORT_TIMERS,
        **listeners(ports, bind),
        **quorum([ports]),
        **security(authority),
        **(properties or {}),
    }
    with tempfile.TemporaryDirectory(prefix="shiftwatch-kafka-") as name:
        folder = Path(name)
        authority.cert_pem.write_to_path(folder / "ca.pem")
        with container_node(ports, settings) if in_docker else java_node(folder, settings) as node:
            broker = Broker(node, ports, folder / "ca.pem")
            broker.start()
            if isinstance(node, JavaNode):
                node.archive_classes()
            yield broker
