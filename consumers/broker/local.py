"""Single-node Apache Kafka as a child process."""

import fcntl
import os
import re
import tempfile
import time
import uuid
from base64 import urlsafe_b64encode
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from consumers.broker.config import JVM_FLAGS, READY_LINE, server_properties
from consumers.broker.jars import obtain, pinned_jars
from consumers.broker.java import find_java
from consumers.broker.ports import HOST, reserved_port
from consumers.broker.process import Tethered
from streamer.errors import FoldwatchError
from streamer.settings import require

_START_TIMEOUT = 180  # seconds
_STOP_TIMEOUT = 30


class LocalBroker:
    """Kafka on loopback. Entering starts it, and within the block it can be stopped, killed and started again.

    With no `directory` its data is removed at the end; with no `port` it takes a free one. `properties` are added
    to the broker's. Raises `KafkaUnavailable` where Java or the jars cannot be had.
    """

    def __init__(
        self, directory: Path | None = None, port: int | None = None, properties: Mapping[str, str] = {}
    ) -> None:
        require(port is None or 0 < port < 2**16, "port", "from 1 to 65535", port)
        self._java = [find_java(), *JVM_FLAGS, "-cp", os.pathsep.join(map(str, obtain(pinned_jars())))]
        self._process: Tethered | None = None
        with ExitStack() as held:
            self.port = held.enter_context(reserved_port(port))
            controller_port = held.enter_context(reserved_port())
            self.directory = _claim(directory, held)
            self._litter = None if directory else self.directory
            text = server_properties(self.port, controller_port, properties)
            (self.directory / "server.properties").write_text(text)
            self._held = held.pop_all()
        self.bootstrap = f"{HOST}:{self.port}"
        self.log = self.directory / "broker.log"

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
        """Return when the broker serves."""
        if self.running:
            return
        try:
            if not (self.directory / "data" / "meta.properties").exists():
                cluster_id = urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
                self._run("kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", "server.properties")
            self._run("kafka.Kafka", "server.properties", until=READY_LINE)
        except BaseException:
            self.kill()
            raise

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

    def _run(self, *arguments: str, until: str | None = None) -> None:
        """Start a Java program, and wait for a line of its output, or else for its end."""
        deadline = time.monotonic() + _START_TIMEOUT
        with self.log.open("a+", errors="replace") as log:
            self._process = Tethered([*self._java, *arguments], self.directory, self.log, self._litter)
            output = ""
            while time.monotonic() < deadline:
                status = self._process.wait(0.05)
                output += log.read()
                if (until in output) if until else status == 0:
                    return
                if status is not None:
                    raise FoldwatchError(f"Kafka did not start: {_cause(output)}")
        raise FoldwatchError(f"Kafka did not start in {_START_TIMEOUT} s: {_cause(output)}")


def _claim(directory: Path | None, held: ExitStack) -> Path:
    if directory is None:
        return Path(held.enter_context(tempfile.TemporaryDirectory(prefix="foldwatch-kafka-")))
    directory = Path(directory).absolute()
    directory.mkdir(parents=True, exist_ok=True)
    try:
        fcntl.flock(held.enter_context((directory / "broker.lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise FoldwatchError(f"another broker is using {directory}") from None
    return directory


def _cause(output: str) -> str:
    """The innermost exception in a JVM's output, or else its last line."""
    exceptions = re.findall(r"\w+(?:Exception|Error): .*", output)
    return (exceptions or output.strip().splitlines() or ["it wrote nothing"])[-1]
