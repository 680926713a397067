"""Runs the shortlist's jobs in the background, one at a time, and gives way while the scorer is at work."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor

from streamer.engine.jobs import Job
from streamer.engine.ranker import Ranker

_DUTY_WHILE_SCORING = 0.02  # of one core. It costs the scorer twice that, in waits for the GIL
_BEHIND = 1000  # a batch of so many messages shows a backlog
_QUIET, _LONGEST_WAIT = 2.0, 600.0  # seconds without a message, or in all, after which the budget is spent


class Examiner:
    """All its methods are for the thread that drives the ranker."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "examiner")
        self._running: Future[Job] | None = None
        self._abandon, self._between_batches = threading.Event(), threading.Event()
        self._between_batches.set()
        self._last_message = self._last_spent = time.monotonic()

    def is_idle(self, ranker: Ranker) -> bool:
        return not self._running and not ranker.shortlist.examinations.backlog

    def give_way(self) -> None:
        """To a batch, and to the next too if it is a backlog's."""
        self._between_batches.clear()

    def tend(self, ranker: Ranker, messages: int) -> None:
        """Hand over a finished job and start the next, after a batch of so many `messages`. It never waits."""
        now = time.monotonic()
        if messages:
            self._last_message = now
        if messages < _BEHIND:
            self._between_batches.set()
        if self._running and self._running.done():
            running, self._running = self._running, None
            ranker.adopt_job(running.result())
        if not self._running and (job := ranker.next_job()):
            self._running = self._pool.submit(self._run_gently, job)
        # The best can go first only once the others have been seen.
        if (self.is_idle(ranker) and now > self._last_message + _QUIET) or now > self._last_spent + _LONGEST_WAIT:
            self._last_spent = now
            ranker.spend_budget()

    def finish(self, ranker: Ranker, pause: Callable[[], None]) -> None:
        """Wait for the job in progress, and hand it over. `pause` is called often, and may raise."""
        self._between_batches.set()
        while self._running and not self._running.done():
            pause()
            time.sleep(0.01)
        if self._running:
            running, self._running = self._running, None
            ranker.adopt_job(running.result())

    def abandon(self) -> None:
        """Stop the job in progress, for a ranker that is being given up."""
        if self._running:
            self._abandon.set()
            self._between_batches.set()
            self._running.exception()
            self._abandon.clear()
            self._running = None

    def _run_gently(self, job: Job) -> Job:
        rested_at = time.thread_time()

        def pause() -> None:
            nonlocal rested_at
            self._between_batches.wait((time.thread_time() - rested_at) * (1 / _DUTY_WHILE_SCORING - 1))
            if self._abandon.is_set():
                raise CancelledError
            rested_at = time.thread_time()

        return job.run(1, pause)
