"""The alerts, entries and events that a worker has published, as its store keeps them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple, TypeVar

import pyarrow as pa

from streamer.curve import CurveId
from streamer.engine.outbox import NOTICE_TYPES
from streamer.messages.alerts import Alert
from streamer.messages.notices import Notice
from streamer.store.database import among, transaction
from streamer.store.worker_store import WorkerStore

_PAGE = 2048  # notices read at a time
KEPT_NOTICES = 32  # the latest of each key in each topic
_PRUNE = f"""
DELETE FROM notices USING given
WHERE notices.topic = given.topic AND notices.key = given.key AND notices.sequence <= given.sequence - {KEPT_NOTICES}
"""

N = TypeVar("N", bound=Notice)


class StoredNotice(NamedTuple):
    partition: int  # of the curves topic
    notice: Notice
    message: bytes


class NoticeStore(WorkerStore):
    def last_notices(self) -> Iterator[Notice]:
        """The last notice of each key in each topic."""
        numbers = self._select("SELECT max(number) FROM notices GROUP BY topic, key ORDER BY 1")[0].to_numpy()
        for start in range(0, len(numbers), _PAGE):
            some = numbers[start : start + _PAGE]
            wanted = f"number BETWEEN {some[0]} AND {some[-1]} AND number IN (FROM given)"
            page = self._select(f"SELECT topic, encode(message) FROM notices WHERE {wanted}", pa.table({"n": some}))
            for topic, message in zip(*(column.to_numpy() for column in page.columns), strict=True):
                yield NOTICE_TYPES[topic].decode(message)

    def history(self, kind: type[N], *keys: str) -> list[N]:
        """The notices of these keys, each key's oldest first."""
        return self._notices(kind, f"key IN ({', '.join('?' * len(keys))}) ORDER BY sequence", *keys)

    def alerts_of(self, curve: CurveId) -> list[Alert]:
        return self.history(Alert, str(curve))

    def latest(self, kind: type[N], count: int) -> list[N]:
        """The newest notices, newest first."""
        newest = "SELECT number FROM notices WHERE topic = ? ORDER BY number DESC LIMIT ?"
        numbers = self.connection.execute(newest, [kind.TOPIC, count]).fetchnumpy()["number"]
        return self._notices(kind, f"{among(numbers, 'number')} ORDER BY number DESC") if len(numbers) else []

    def assign_notices(self, home: Callable[[bytes], int], partitions: Collection[int]) -> bool:
        """File the notices by the `home` of their keys, keep those of `partitions`, and have the changelogs read anew.

        Says whether any notice went.
        """
        keys = self._select("SELECT DISTINCT key FROM notices")["key"]
        homes = [home(key.encode()) for key in keys.to_pylist()]
        with transaction(self.connection):
            update = (
                "UPDATE notices SET partition = home FROM given WHERE notices.key = given.key AND partition != home"
            )
            self._execute(update, pa.table({"key": keys, "home": pa.array(homes, pa.int32())}))
            self.connection.execute("DELETE FROM notices WHERE partition NOT IN ?::INTEGER[]", [list(partitions)])
            self._write_checkpoint(self.checkpoint()._replace(changelogs={}))
        return not set(homes) <= set(partitions)

    def _write_notices(self, notices: Sequence[StoredNotice]) -> None:
        if notices:
            rows = [
                (number, partition, notice.TOPIC, notice.key, notice.sequence, message.decode())
                for number, (partition, notice, message) in enumerate(notices, self._next("notices", "number"))
            ]
            names = ["number", "partition", "topic", "key", "sequence", "message"]
            self._insert("notices", table := pa.table(list(zip(*rows, strict=True)), names))
            if any(notice.sequence > KEPT_NOTICES for _, notice, _ in notices):
                self._execute(_PRUNE, table)

    def _notices(self, kind: type[N], clause: str, *parameters: object) -> list[N]:
        query = f"SELECT message FROM notices WHERE topic = ? AND {clause}"
        rows = self.connection.execute(query, [kind.TOPIC, *parameters]).fetchall()
        return [kind.decode(message) for (message,) in rows]
