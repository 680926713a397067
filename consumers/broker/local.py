"""Apache Kafka on loopback, as child processes: one broker, or a replicated cluster."""

import os
import re
import tempfile
import time
import uuid
from base64 import urlsafe_b64encode
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self

from filelock import FileLock, Timeout

from consumers.broker.config import JVM_FLAGS, READY_LINE, server_properties
from consumers.broker.jars import obtain, pinned_jars
from consumers.broker.java import find_java
from consumers.broker.ports import HOST, reserved_port
from consumers.broker.process import Tethered
from streamer.errors import FoldwatchError
from streamer.settings import require

_FORMATTED = "data/meta.properties"
_START_TIMEOUT = 180  # seconds
_STOP_TIMEOUT = 30


class _Seat(NamedTuple):
    """A node's place in its cluster."""

    number: int  # from 1
    cluster_id: str
    controller_ports: Sequence[int]


class LocalBroker:
    """Kafka on loopback. Entering starts it, and within the block it can be stopped, killed and started again.

    With no `directory` its data is removed at the end; with no `port` it takes a free one. `properties` are added
    to the broker's, and Java classes in the folder `classes` of its `directory` to its class path. Raises
    `KafkaUnavailable` where Java or the jars cannot be had.
    """

    def __init__(
        self,
        directory: Path | None = None,
        port: int | None = None,
        properties: Mapping[str, str] = {},
        *,
        _seat: _Seat | None = None,
    ) -> None:
        require(port is None or 0 < port < 2**16, "port", "from 1 to 65535", port)
        self._java = [find_java(), *JVM_FLAGS, "-cp", os.pathsep.join([*map(str, obtain(pinned_jars())), "classes"])]
        self._process: Tethered | None = None
        with ExitStack() as held:
            self.port = held.enter_context(reserved_port(port))
            self._seat = seat = _seat or _Seat(1, _new_cluster_id(), [held.enter_context(reserved_port())])
            self.directory = _claim(directory, held)
            if (self.directory / "node-1").exists():
                raise FoldwatchError(f"{self.directory} holds a cluster of several nodes; give --nodes")
            self._litter = None if directory else self.directory
            text = server_properties(seat.number, self.port, seat.controller_ports, properties)
            (self.directory / "server.properties").write_text(text)
            self._held = held.pop_all()
        self.bootstrap = f"{HOST}:{self.port}"
        self.log = self.directory / "broker.log"
        self._logged = 0  # bytes, before the last program began

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.wait(0) is None

    @property
    def pid(self) -> int:
        """The JVM's process id."""
        if self._process is None:
            raise FoldwatchError("the local broker is not running")
        return self._process.pid

    def start(self) -> None:
        """Return when the broker serves. A node of a cluster does so only once most of its nodes run."""
        _start([self])

    def stop(self) -> None:
        """Shut down cleanly."""
        self._end(_STOP_TIMEOUT)

    def kill(self) -> None:
        """End as in a crash."""
        self._end(0)

    def close(self) -> None:
        """End for good, and give up the port and the directory."""
        with self._held:
            self._end(0 if self._litter else _STOP_TIMEOUT)

    def last_words(self) -> str:
        """The line of the log that best says why the broker ended."""
        return _cause(self.log.read_text(errors="replace")[-5000:])

    def _end(self, grace: float) -> None:
        if self._process:
            self._process.end(grace)
            self._process = None

    def _launch(self) -> None:
        if not (self.directory / _FORMATTED).exists():
            cluster_id = f"--cluster-id={self._seat.cluster_id}"
            self._spawn("kafka.tools.StorageTool", "format", cluster_id, "-c", "server.properties")
            self._await()
        self._spawn("kafka.Kafka", "server.properties")

    def _spawn(self, *arguments: str) -> None:
        self._logged = self.log.stat().st_size if self.log.exists() else 0
        self._process = Tethered([*self._java, *arguments], self.directory, self.log, self._litter)

    def _await(self, line: str | None = None) -> None:
        """Wait for a line of the Java program's output, or else for its end."""
        deadline, output = time.monotonic() + _START_TIMEOUT, ""
        with self.log.open(errors="replace") as log:
            log.seek(self._logged)
            while self._process and time.monotonic() < deadline:
                status = self._process.wait(0.05)
                output += log.read()
                if (line in output) if line else status == 0:
                    return
                if status is not None:
                    raise FoldwatchError(f"Kafka did not start: {_cause(output)}")
        raise FoldwatchError(f"Kafka did not start in {_START_TIMEOUT} s: {_cause(output)}")


class LocalCluster:
    """Brokers that replicate each other, each also a controller. Any of its `nodes` can be stopped, killed and started.

    The arguments are those of `LocalBroker`. The nodes take the ports from `port` on, and `node-1` and so on in
    `directory`. The cluster serves while most of its nodes run.
    """

    def __init__(
        self, nodes: int = 3, directory: Path | None = None, port: int | None = None, properties: Mapping[str, str] = {}
    ) -> None:
        require(nodes >= 2, "nodes", "at least 2", nodes)
        cluster_id = _cluster_id_in(Path(directory), nodes) if directory else _new_cluster_id()
        self.nodes: list[LocalBroker] = []
        with ExitStack() as held:
            controller_ports = [held.enter_context(reserved_port()) for _ in range(nodes)]
            for number in range(1, nodes + 1):
                folder, seat = (
                    directory and Path(directory, f"node-{number}"),
                    _Seat(number, cluster_id, controller_ports),
                )
                self.nodes.append(LocalBroker(folder, port and port + number - 1, properties, _seat=seat))
                held.callback(self.nodes[-1].close)
            self._held = held.pop_all()
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        """Start those that do not run, and return when all serve."""
        _start(self.nodes)

    def close(self) -> None:
        """The nodes are killed, since the last ones could not shut down cleanly without a quorum. Their data stays."""
        with self._held:
            for node in self.nodes:
                node.kill()


def _start(brokers: Sequence[LocalBroker]) -> None:
    """Together, since each waits for a quorum of the others."""
    stopped = [broker for broker in brokers if not broker.running]
    try:
        for broker in stopped:
            broker._launch()
        for broker in stopped:
            broker._await(READY_LINE)
    except BaseException:
        for broker in stopped:
            broker.kill()
        raise


def _new_cluster_id() -> str:
    return urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")


def _cluster_id_in(directory: Path, nodes: int) -> str:
    """That of the cluster which `directory` holds, or a new one. A cluster's controllers are fixed when it is made."""
    found = len(list(directory.glob("node-*"))) or (directory / _FORMATTED).exists()
    if found and found != nodes:
        raise FoldwatchError(f"{directory} was made with --nodes {found:d}; give that, or another folder")
    for facts in directory.glob(f"node-*/{_FORMATTED}"):
        return re.findall(r"^cluster\.id=(.*)", facts.read_text(), re.M)[0]
    return _new_cluster_id()


def _claim(directory: Path | None, held: ExitStack) -> Path:
    if directory is None:
        return Path(held.enter_context(tempfile.TemporaryDirectory(prefix="foldwatch-kafka-")))
    directory = Path(directory).absolute()
    directory.mkdir(parents=True, exist_ok=True)
    try:
        held.enter_context(FileLock(directory / "broker.lock", timeout=0, thread_local=False))
    except Timeout:
        raise FoldwatchError(f"another broker is using {directory}") from None
    return directory


def _cause(output: str) -> str:
    """The innermost exception in a JVM's output, or else its last line."""
    exceptions = re.findall(r"\w+(?:Exception|Error): .*", output)
    return (exceptions or output.strip().splitlines() or ["it wrote nothing"])[-1]
