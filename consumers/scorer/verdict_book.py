"""A worker's copy of the verdicts topic, which the review page reads and writes through, and the scorer follows."""

import logging
import threading
from collections import deque
from collections.abc import Iterable, Mapping

from kafka import TopicPartition

from consumers.kafka.reading import poll, read_between, start_at
from consumers.kafka.settings import Cluster
from consumers.kafka.verdicts import Logged, logged_in, publish_verdicts
from consumers.runtime.processor import Context
from streamer.engine.versions import Version
from streamer.errors import FoldwatchError
from streamer.messages.verdicts import Verdict

log = logging.getLogger(__name__)

_MOST_REPLACED = 10_000


class VerdictBook:
    """Any thread may read `standing`, which is replaced and never changed, and may `record`."""

    def __init__(self, stored: Mapping[str, Verdict]) -> None:
        self.standing = stored  # by key, without those that were undone
        self._topic: str | None = None  # None where there is no Kafka, and the store alone keeps the verdicts
        self._cluster: Cluster | None = None
        self._versions: dict[str, Version] = {}
        self._replaced: deque[Verdict] = deque(maxlen=_MOST_REPLACED)
        self._lock = threading.Lock()

    def record(self, verdict: Verdict) -> None:
        """Returns once Kafka has the verdict and `standing` shows it, or a later one."""
        if self._topic is None:
            self._take([Logged(verdict.key, None if verdict.is_blank else verdict, Version())])
        elif self._cluster is None:
            raise FoldwatchError("the verdict was not saved, as this worker has not yet reached Kafka")
        else:
            self._take(publish_verdicts([verdict], self._cluster, self._topic))

    def earlier(self, key: str) -> list[Verdict]:
        """The verdicts that once stood under this key, the latest first, as far as they are remembered."""
        with self._lock:
            return [verdict for verdict in reversed(self._replaced) if verdict.key == key]

    def keep_in(self, topic: str) -> None:
        """From now on a verdict counts only once it is in this topic."""
        self._topic = topic

    def catch_up(self, context: Context) -> None:
        """Read the whole topic. It overrules the store, but what it has lost is published again from there."""
        clients, _, pause = context
        assert self._topic is not None
        self._reader, self._cluster = clients.table_reader, clients.cluster
        places = [TopicPartition(self._topic, number) for number in range(clients.partitions_of[self._topic])]
        with self._lock:
            self._versions = {}
        starts, ends = clients.oldest(places, pause), clients.ends(places, pause)
        batches = read_between(self._reader, starts, ends, clients.patience, pause)
        found = [logged for records, _ in batches for logged in logged_in(records)]
        last = {logged.key: logged for logged in found}
        if lost := [verdict for key, verdict in self.standing.items() if _is_lost(verdict, last.get(key))]:
            log.warning("%s lacks %d stored verdicts, which are now published again", self._topic, len(lost))
            found += publish_verdicts(lost, self._cluster, self._topic, restored=True)
        self._take(found)
        start_at(self._reader, ends)

    def listen(self) -> None:
        """Take in what has come since. It never waits."""
        if records := poll(self._reader, 2000, wait_ms=0):
            self._take(logged_in(records))

    def _take(self, news: Iterable[Logged]) -> None:
        """A verdict that was recorded here is known before the older ones of its key have been read."""
        with self._lock:
            standing = dict(self.standing)
            for key, verdict, version, _ in news:
                if _is_later(version, self._versions.get(key)):
                    self._versions[key] = version
                    if (before := standing.pop(key, None)) and before != verdict:
                        self._replaced.append(before)
                    standing |= {key: verdict} if verdict else {}
            self.standing = standing


def _is_lost(stored: Verdict, last: Logged | None) -> bool:
    """An undo leaves a message, so silence is a loss. Another worker may have restored an older verdict than ours."""
    return last is None or bool(last.restored and last.verdict and last.verdict.issued_at < stored.issued_at)


def _is_later(version: Version, known: Version | None) -> bool:
    """Within a partition the offsets decide. A worker's clock may be ahead of that of the next to write."""
    return known is None or (
        version.offset >= known.offset if version.partition == known.partition else version > known
    )
