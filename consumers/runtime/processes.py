"""Processes that examine stars. That is many short steps, for which threads would queue at the GIL."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

from streamer.method.paper.exact import usable_cores


@contextmanager
def forks(most: int = 16) -> Iterator[Executor | None]:
    """One for each further core. They are forked when first given work, with the kernels that are loaded by then.

    That is safe only on Linux, and while no other thread is at work.
    """
    if sys.platform != "linux" or usable_cores() < 2:
        yield None
        return
    pool = ProcessPoolExecutor(min(usable_cores() - 1, most), multiprocessing.get_context("fork"), _follow_parent)
    gc.freeze()  # or each would copy every page of the parent's at its first collection
    try:
        yield pool
    finally:
        gc.unfreeze()
        pool.shutdown(cancel_futures=True)


@contextmanager
def second_process() -> Iterator[Executor | None]:
    """For a service. It is forked at once, before there are threads, or files and sockets that it would keep open."""
    if threading.active_count() > 1 or multiprocessing.current_process().daemon:  # a daemon may have no children
        yield None
        return
    with forks(1) as pool:
        if pool:
            pool.submit(os.getpid)
        yield pool


def end_with_parent() -> None:
    """Have this process end when the one that started it does, even if that is killed."""

    def end() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end, daemon=True).start()


def _follow_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's
    end_with_parent()
