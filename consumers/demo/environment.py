"""What the demo needs before its first curve: a folder, compiled kernels and a broker. None outlives it."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from consumers.broker import KafkaUnavailable
from consumers.broker.local import LocalBroker
from consumers.broker.process import Tethered, scratch_folder
from consumers.demo.narration import say, step
from consumers.demo.warm_up import is_warm
from streamer.method.paper.exact import usable_cores

_WARM_UP = [sys.executable, "-m", "consumers.demo.warm_up"]
_PACKAGES = Path(__file__).parents[2]  # it runs there, to find this very copy of the code
_LOADING = 2.0  # seconds; a warm-up that outlasts the service's start by more is compiling, not reading its cache


class Environment(NamedTuple):
    folder: Path
    broker: LocalBroker | None  # None where Kafka cannot be had
    compiler: Tethered | None  # None where the kernels are compiled already

    def await_kernels(self, stop: threading.Event) -> None:
        """Should the warm-up fail, the scorer compiles them itself."""
        if self.compiler and self.compiler.wait(_LOADING) is None:
            with step("Waiting for the scoring kernels, which a first run must compile"):
                while self.compiler.wait(0.1) is None:
                    if stop.is_set():
                        raise KeyboardInterrupt


@contextmanager
def prepare_environment() -> Iterator[Environment]:
    with ExitStack() as stack:
        with _signal_held():
            folder = stack.enter_context(scratch_folder("foldwatch-demo-"))
            compiler = None if is_warm() else _start_warm_up(stack, folder)
            if compiler and usable_cores() > 1:
                _start_warm_up(stack, folder, "--ahead")
        yield Environment(folder, _start_kafka(stack), compiler)


def _start_warm_up(stack: ExitStack, folder: Path, *flags: str) -> Tethered:
    """A process and not a thread, since numba cannot be interrupted, and holds the interpreter while it compiles."""
    process = Tethered([*_WARM_UP, *flags], _PACKAGES, folder / "warm-up.log", None)
    stack.callback(process.end, 0)
    return process


def _start_kafka(stack: ExitStack) -> LocalBroker | None:
    try:
        broker = LocalBroker()
    except KafkaUnavailable as error:
        say(f"Scoring in this process, without Kafka: {error}")
        return None
    stack.callback(broker.close)
    with _signal_held(), step(f"Starting Apache Kafka on {broker.bootstrap}"):
        broker.start()
    return broker


@contextmanager
def _signal_held() -> Iterator[None]:
    """Keep a first Ctrl-C or SIGTERM for the end of the block: one that came just after a fork would lose the child."""
    held: list[int] = []

    def hold(number: int, _frame: object) -> None:
        if held:
            raise KeyboardInterrupt
        held.append(number)

    before = {number: signal.signal(number, hold) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    if held:
        raise KeyboardInterrupt
