"""The loop of one target: read, word, send, and only then move its position."""

import logging
import math
import threading
import time
from collections import deque
from datetime import UTC, datetime, timedelta
from datetime import time as TimeOfDay

from consumers.kafka.errors import BrokerUnreachable
from consumers.notify.metrics import NotifyMetrics
from consumers.notify.reader import NoticeReader, Taken
from consumers.notify.refusals import Refusal
from consumers.notify.settings import NotifySettings
from consumers.notify.target import Part, Target
from consumers.notify.wording import Digest, is_wanted, message_of
from consumers.runtime.health import Health
from streamer.errors import FoldwatchError

log = logging.getLogger(__name__)

FIRST_WAIT = 1.0  # seconds after a failure; it doubles with each one more
_LONGEST_WAIT = 300.0
_LONGEST_ASKED_WAIT = 86_400.0
_TRIES_UNTIL_IDLE = 8
_MOST_SET_ASIDE = 10  # in a row. After that the target is more likely at fault than the messages are,
_TRIES_WHEN_IN_DOUBT = 20  # and so each is tried for an hour
_NOTICES_A_TURN = 500


def next_digest(after: float, at: TimeOfDay) -> float:
    """The first moment after `after` with that time of day in UTC. Both moments are in seconds since 1970."""
    same_day = datetime.combine(datetime.fromtimestamp(after, UTC), at, UTC)
    return (same_day + timedelta(days=same_day.timestamp() <= after)).timestamp()


class Sender:
    """A kill between a message and its commit sends that message again. Only one that is refused for good
    is ever skipped.
    """

    def __init__(self, settings: NotifySettings, target: Target, notices: NoticeReader, metrics: NotifyMetrics) -> None:
        self.health = Health(stalled_after=max(300, 4 * settings.cluster.broker_timeout))
        self.name, self.sent, self.set_aside = target.name, 0, 0
        self._settings, self._target, self._notices, self._metrics = settings, target, notices, metrics
        self._parts: deque[Part] = deque()  # the rest of the message that is on its way
        self._digest = Digest(settings.page, settings.digest_size)
        self._digest_due = math.inf  # seconds since 1970
        self._next_try = 0.0  # on the monotonic clock
        self._failures = self._skipped = 0  # in a row
        self._problem: str | None = None
        metrics.add(self.name)

    def run(self, stop: threading.Event) -> None:
        """Until `stop` is set, or all is sent if the settings say so."""
        while not stop.is_set():
            self.health.beat()
            try:
                self._turn(stop)
                if self._settings.until_idle and not (self._parts or self._digest) and self._is_drained():
                    return
                self._wait_for(self._problem)
            except BrokerUnreachable as outage:
                if self._settings.until_idle:
                    raise
                self._wait_for(f"{outage}; trying again")
                stop.wait(FIRST_WAIT)

    def _turn(self, stop: threading.Event) -> None:
        self._notices.commit()  # one that failed comes before any more is sent
        self._notices.look(unless_recent=True)
        if not self._parts:
            with self._metrics.stage("read"):
                self._read()
        if self._parts and (wait := self._next_try - time.monotonic()) > 0:
            stop.wait(min(wait, 1.0))
        elif self._parts:
            with self._metrics.stage("send"):
                self._send()
        if not (self._parts or self._digest):
            self._notices.settle()
            self._notices.commit()
        self._metrics.lag.labels(self.name).set(self._notices.lag)

    def _read(self) -> None:
        for _ in range(_NOTICES_A_TURN):
            if self._parts or not (taken := self._notices.take()):
                break
            self._metrics.notices.labels(self.name, self._sort(taken)).inc()
        is_due = self._settings.until_idle or time.time() >= self._digest_due
        if self._digest and is_due and not self._notices.unread:
            self._parts += self._target.pack(self._digest.message())
            self._digest = Digest(self._settings.page, self._settings.digest_size)

    def _sort(self, taken: Taken) -> str:
        """Put a notice where it belongs, and say what became of it."""
        news, at = taken.news, self._settings.digest_time
        if news is None:
            return "unreadable"
        if not is_wanted(news, self._settings.wanted):
            if news.status == "withdrawn":  # before its digest went out, so it is no news
                self._digest.forget(news)
            return "filtered"
        if at is None:
            self._parts += self._target.pack(message_of(news, self._settings.page))
        else:  # by the notice's own time, so that a digest that was missed goes out at the next start
            due = next_digest(min(max(taken.written_at, 0), time.time()), at)
            self._digest_due = min(due, self._digest_due) if self._digest else due
            self._digest.add(news)
        return "wanted"

    def _send(self) -> None:
        part = self._parts[0]
        refusal = self._target.send(part)
        self._next_try = time.monotonic() + 60 / self._settings.per_minute
        if refusal is None:
            self._metrics.messages.labels(self.name).inc()
            self.sent, self._skipped = self.sent + 1, 0
        elif refusal.is_final and not part.pictures and self._may_set_aside(part):
            self._metrics.set_aside.labels(self.name).inc()
            self.set_aside, self._skipped = self.set_aside + 1, 0 if part.reached else self._skipped + 1
            text = f"{part.title}\n{part.body}"
            log.error("%s refuses a message for good (%s), so it is set aside: %r", self.name, refusal, text)
        else:
            self._try_later(refusal)
            return
        self._parts.popleft()
        self._failures, self._problem = 0, None
        self._metrics.failing.labels(self.name).set(False)

    def _may_set_aside(self, part: Part) -> bool:
        return bool(part.reached) or self._skipped < _MOST_SET_ASIDE or self._failures >= _TRIES_WHEN_IN_DOUBT

    def _try_later(self, refusal: Refusal) -> None:
        self._metrics.failures.labels(self.name).inc()
        self._metrics.failing.labels(self.name).set(True)
        self._failures += 1
        if self._settings.until_idle and self._failures >= _TRIES_UNTIL_IDLE:
            raise FoldwatchError(f"{self.name} does not take a message ({refusal}); the next run goes on from it")
        self._problem = f"it does not take a message ({refusal}); trying again"
        wait = min(FIRST_WAIT * 2 ** min(self._failures - 1, 20), _LONGEST_WAIT)
        wait = max(wait, min(refusal.retry_after, _LONGEST_ASKED_WAIT))
        self._next_try = max(self._next_try, time.monotonic() + wait)
        if refusal.may_be_of_the_plot and self._parts[0].pictures:
            log.warning("%s: %s, so the message goes again without its plot", self.name, refusal)
            self._parts[0].pictures = {}

    def _is_drained(self) -> bool:
        if not self._notices.unread:
            self._notices.look()
        return not self._notices.unread

    def _wait_for(self, problem: str | None) -> None:
        if problem != self.health.waiting_for:
            log.log(logging.WARNING if problem else logging.INFO, "%s: %s", self.name, problem or "ready")
            self.health.waiting_for = problem
