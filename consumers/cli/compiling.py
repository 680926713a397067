"""Shortens a first `scan`: other processes compile its later steps while it compiles the first."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from consumers.broker.process import Tethered
from streamer.method.compiled import is_cached
from streamer.method.fit import solver
from streamer.method.paper.exact import usable_cores
from streamer.method.reference.score import features
from streamer.settings import Settings

_PACKAGES = Path(__file__).parents[2]  # they run there, to find this very copy of the code


@contextmanager
def compiling_ahead(settings: Settings) -> Iterator[None]:
    steps = {"evidence": features} | ({"shortlist": solver} if settings.shortlist else {})
    with ExitStack() as stack:
        for step, module in steps.items() if usable_cores() > 1 and os.name == "posix" else ():
            if not is_cached(module):
                command = [sys.executable, "-m", "consumers.demo.warm_up", step]
                stack.callback(Tethered(command, _PACKAGES, Path(os.devnull), None).end, 0)
        yield
