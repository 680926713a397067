"""Lends a second core to work that is mostly done in compiled loops."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from streamer.curve import Floats
from streamer.method.paper.exact import usable_cores

_WORTH_A_THREAD = 200  # rows

T = TypeVar("T")
R = TypeVar("R")


def in_background(work: Callable[[], T]) -> Future[T]:
    return _threads("background", 1, os.getpid()).submit(work)


def in_parallel(work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """The results in order. The caller can use each while the next are being made."""
    return (_threads("engine", 2, os.getpid()).map if len(items) > 1 and usable_cores() > 1 else map)(work, items)


def in_halves(work: Callable[[slice], Floats], rows: int) -> Floats:
    """What `work` gives for all of `rows`."""
    if rows < _WORTH_A_THREAD or usable_cores() < 2:
        return work(slice(0, rows))
    second = _threads("engine", 2, os.getpid()).submit(work, slice(rows // 2, rows))
    return np.concatenate([work(slice(0, rows // 2)), second.result()])


@cache
def _threads(name: str, count: int, process: int) -> ThreadPoolExecutor:
    """They last, as each must plan its transforms. A forked process needs its own."""
    return ThreadPoolExecutor(count, name)
