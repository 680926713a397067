"""The store of a search worker: the last message of each curve that it was sent, and what it made of each star."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from streamer.curve import StarId, Subject, subject_in
from streamer.engine.versions import Version
from streamer.messages.periods import SearchResult
from streamer.store.database import transaction
from streamer.store.worker_store import OFFSETS_TABLE, Checkpoint, WorkerStore

FILE_NAME = "search.duckdb"
_PIECE = 4000  # bytes; DuckDB handles 2,048 rows at a time, whatever their size

_FORMAT_1 = f"""{OFFSETS_TABLE}
CREATE TABLE messages (
    partition INTEGER NOT NULL, "offset" BIGINT NOT NULL,
    subject VARCHAR NOT NULL,  -- the key of a curve or, for a deletion, of a star
    deletes BOOLEAN NOT NULL,
    version_timestamp BIGINT NOT NULL, version_partition INTEGER NOT NULL, version_offset BIGINT NOT NULL
);
CREATE TABLE pieces (partition INTEGER NOT NULL, "offset" BIGINT NOT NULL, number INTEGER NOT NULL, piece BLOB);
CREATE TABLE results (partition INTEGER NOT NULL, star VARCHAR NOT NULL, message BLOB NOT NULL);
"""
MIGRATIONS = (_FORMAT_1,)


class StoredMessage(NamedTuple):
    """A message of the search topic, without its value: a curve, or the deletion of one or of a star."""

    partition: int
    offset: int
    subject: Subject
    deletes: bool
    version: Version


@dataclass(slots=True)
class SearchChanges:
    """`added` has each curve's value, and `results` each star's partition. A deleted star has no result."""

    added: dict[StoredMessage, bytes] = field(default_factory=dict)
    dropped: list[StoredMessage] = field(default_factory=list)
    results: dict[StarId, tuple[int, SearchResult | None]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.added or self.dropped or self.results)


class SearchStore(WorkerStore):
    def __init__(self, path: Path) -> None:
        super().__init__(path, MIGRATIONS)

    @property
    def is_empty(self) -> bool:
        return not self.connection.execute("FROM messages LIMIT 1").fetchall()

    def messages(self) -> Iterator[StoredMessage]:
        """In the order of their partitions."""
        rows = self.connection.execute('FROM messages ORDER BY partition, "offset"').fetchall()
        for partition, offset, key, deletes, *version in rows:
            if subject := subject_in(key.encode()):
                yield StoredMessage(partition, offset, subject, deletes, Version(*version))

    def results(self) -> Iterator[SearchResult]:
        return (
            SearchResult.decode(row[0]) for row in self.connection.execute("SELECT message FROM results").fetchall()
        )

    def values(self, messages: Collection[StoredMessage]) -> dict[StoredMessage, bytes]:
        wanted = {message[:2]: message for message in messages}
        pieces: dict[StoredMessage, list[bytes]] = {message: [] for message in messages}
        if wanted:
            offsets = ", ".join(str(offset) for _, offset in wanted)
            query = f'SELECT partition, "offset", piece FROM pieces WHERE "offset" IN ({offsets}) ORDER BY number'
            for partition, offset, piece in self.connection.execute(query).fetchall():
                if message := wanted.get((partition, offset)):
                    pieces[message].append(piece)
        return {message: b"".join(parts) for message, parts in pieces.items()}

    def write(self, changes: SearchChanges, checkpoint: Checkpoint) -> None:
        with transaction(self.connection):
            self._append("messages", [(*m[:2], str(m.subject), m.deletes, *m.version) for m in changes.added])
            pieces = [
                (*message[:2], start // _PIECE, value[start : start + _PIECE])
                for message, value in changes.added.items()
                for start in range(0, len(value), _PIECE)
            ]
            self._append("pieces", pieces)
            if changes.dropped:
                places = _table([message[:2] for message in changes.dropped])
                for name in ("messages", "pieces"):
                    self._execute(f'DELETE FROM {name} USING given WHERE partition = c0 AND "offset" = c1', places)
            if results := changes.results:
                self._execute("DELETE FROM results USING given WHERE star = c0", _table([(str(s),) for s in results]))
                self._append("results", [(p, str(star), r.encode()) for star, (p, r) in results.items() if r])
            self._write_checkpoint(checkpoint)

    def _append(self, name: str, rows: Collection[tuple[object, ...]]) -> None:
        if rows:
            self._execute(f"INSERT INTO {name} FROM given", _table(rows))

    def _drop(self, partition: int) -> None:
        for name in ("messages", "pieces", "results"):
            self.connection.execute(f"DELETE FROM {name} WHERE partition = ?", [partition])


def _table(rows: Collection[tuple[object, ...]]) -> pa.Table:
    """Its columns are called c0, c1 and so on."""
    return pa.table({f"c{i}": list(column) for i, column in enumerate(zip(*rows, strict=True))})
