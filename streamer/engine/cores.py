"""Lends a second core to work that is mostly done in compiled loops."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from streamer.curve import Floats
from streamer.method.paper.exact import usable_cores

_WORTH_A_THREAD = 200  # rows

T = TypeVar("T")


def in_background(work: Callable[[], T]) -> Future[T]:
    return _thread("background", os.getpid()).submit(work)


def in_halves(work: Callable[[slice], Floats], rows: int) -> Floats:
    """What `work` gives for all of `rows`."""
    if rows < _WORTH_A_THREAD or usable_cores() < 2:
        return work(slice(0, rows))
    second = _thread("half", os.getpid()).submit(work, slice(rows // 2, rows))
    return np.concatenate([work(slice(0, rows // 2)), second.result()])


@cache
def _thread(name: str, process: int) -> ThreadPoolExecutor:
    """It lasts, as a thread must plan its transforms. A forked process needs its own."""
    return ThreadPoolExecutor(1, name)
