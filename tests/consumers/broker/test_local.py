import os
import signal
import socket
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from consumers.broker.local import LocalBroker
from consumers.broker.ports import reserved_port
from streamer.errors import FoldwatchError
from tests.kafka_support import Kafka, local_broker
from tests.support import FOLDWATCH, wait_until


def is_free(address):
    try:
        with reserved_port(int(address.rpartition(":")[2])):
            return True
    except FoldwatchError:
        return False


@contextmanager
def broker_command(*arguments, **environment):
    local_broker().close()
    command = [*FOLDWATCH, "broker", "--port", "0", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | environment, text=True, **pipes) as process:
        try:
            process.bootstrap = process.stdout.readline().strip()
            assert process.bootstrap.startswith("127.0.0.1:"), process.stderr.read()
            yield process
        finally:
            process.kill()


def test_the_command_stops_cleanly_and_its_folder_keeps_the_topics(tmp_path):
    folder = tmp_path / "ä, b"
    with broker_command("--dir", folder) as process:
        kafka = Kafka(process)
        kafka.send("kept", [(b"key", b"value")])
        with pytest.raises(FoldwatchError, match="another broker is using"):
            LocalBroker(folder)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
        assert is_free(process.bootstrap)
    assert (folder / "data" / ".kafka_cleanshutdown").exists()
    with LocalBroker(folder) as again:
        assert [record.value for record in Kafka(again).read("kept")] == [b"value"]


def test_nothing_outlives_a_killed_command_on_the_extras_java(tmp_path):
    """With no PATH there is no system Java."""
    with broker_command(TMPDIR=str(tmp_path), PATH="", JAVA_HOME="") as process:
        kafka = Kafka(process)
        kafka.send("topic", [(b"key", b"value")])
        assert len(kafka.read("topic")) == 1
        assert list(tmp_path.iterdir())
        process.kill()
    wait_until(lambda: is_free(process.bootstrap), "the JVM to end")
    wait_until(lambda: not list(tmp_path.iterdir()), "its data to go")


def test_a_scratch_folder_goes_with_a_process_that_is_killed_and_needs_nothing_of_unix(tmp_path):
    """As near to Windows as this comes: the modules that it lacks cannot be imported."""
    script = """
import os, sys
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pwd", "resource", "termios"]))
import consumers.demo.session
from consumers.broker.process import scratch_folder
with scratch_folder("test") as folder:
    print(folder, flush=True)
    os._exit(0)
"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).startswith(str(tmp_path))
    wait_until(lambda: not list(tmp_path.glob("test*")), "the folder to go")


def test_a_port_that_is_in_use_or_reserved_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as busy, closing(local_broker()) as stopped:
        for port in (busy.getsockname()[1], stopped.port):
            with pytest.raises(FoldwatchError, match=f"port {port} is in use"):
                LocalBroker(port=port)
    assert is_free(stopped.bootstrap)
    with pytest.raises(FoldwatchError, match="port must be from 1 to 65535"):
        LocalBroker(port=70_000)


def test_a_failed_start_names_the_cause_and_leaves_nothing():
    broker = local_broker(properties={"num.io.threads": "many"})
    with pytest.raises(FoldwatchError, match=r"Kafka did not start: .*many.*num\.io\.threads"), broker:
        pass
    assert not broker.directory.exists()
    assert is_free(broker.bootstrap)
