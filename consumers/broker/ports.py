"""Loopback ports that no parallel run can take, even while their broker is down."""

import random
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from streamer.errors import FoldwatchError

HOST = "127.0.0.1"
# Below the ports that the system lends to outgoing connections, one of which could take ours during a restart.
_CHOICES = range(20_000, 32_000)


@contextmanager
def reserved_port(port: int | None = None) -> Iterator[int]:
    """Yield `port`, or any free one. The claim is the UDP port of the same number, which Kafka has no use for."""
    with ExitStack() as stack:
        for choice in [port] if port else random.SystemRandom().sample(_CHOICES, 100):
            claim = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            with suppress(OSError):
                claim.bind((HOST, choice))
                socket.create_server((HOST, choice)).close()
                break
            claim.close()
        else:
            raise FoldwatchError(f"port {port} is in use or not allowed" if port else f"{HOST} has no free port")
        yield choice
