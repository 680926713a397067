"""Writes published turns to the store, several at a time, so that neither its cost nor its stalls delay a notice."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from consumers.runtime.processor import Processor
from streamer.store.worker_store import Checkpoint

MOST_BYTES = 24 * 2**20  # of messages whose changes wait. DuckDB writes thousands of rows once, and fewer twice
_REST = 1.0  # seconds between two saves, unless it is hurried


class Saver:
    """One thread at a time may add to it. After a save has failed it makes no other, which would leave a gap."""

    def __init__(self, processor: Processor[Any]) -> None:
        self._processor, self._pool = processor, ThreadPoolExecutor(1, "saver")
        self._lock, self._hurried = threading.Lock(), threading.Event()
        self._queue: list[tuple[object, Checkpoint]] = []
        self._bytes, self._rest_until = 0, 0.0
        self._before = self._last = self._pool.submit(lambda: None)  # the last two saves
        self.checkpoint = processor.store.checkpoint()  # of the last save that has ended

    def add(self, changes: object, checkpoint: Checkpoint, size: int) -> None:
        """The changes came of `size` bytes. If the queue is full, this waits until its save can begin."""
        with self._lock:
            if not self._queue:
                self._before, self._last = self._last, self._pool.submit(self._save_queue, self._last)
            self._queue.append((changes, checkpoint))
            self._bytes += size
            full = self._bytes >= MOST_BYTES
        if full:
            self.hurry()
            self._before.result()

    def hurry(self) -> None:
        self._hurried.set()

    def wait(self) -> None:
        """Until all is saved; raises if it was not."""
        self.hurry()
        self._last.result()

    def check(self) -> None:
        if (last := self._last).done():
            last.result()

    def close(self) -> None:
        self.hurry()
        self._pool.shutdown()

    def _save_queue(self, before: Future[None]) -> None:
        before.result()
        self._hurried.wait(self._rest_until - time.monotonic())
        self._hurried.clear()
        with self._lock:
            queue, self._queue, self._bytes = self._queue, [], 0
        with self._processor.metrics.stage("store"):
            self._processor.save([changes for changes, _ in queue if changes], checkpoint := queue[-1][1])
        self.checkpoint, self._rest_until = checkpoint, time.monotonic() + _REST
