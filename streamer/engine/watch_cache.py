"""Keeps the detector's state of each star on disk, so that a new point need not take it through all the old ones."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamer.curve import StarId
from streamer.errors import FoldwatchError

_SCHEMA = """
PRAGMA page_size = 16384; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA locking_mode = EXCLUSIVE;
CREATE TABLE watches (survey TEXT, object_id TEXT, state BLOB, UNIQUE (survey, object_id));
"""
_ONE = "FROM watches WHERE survey = ? AND object_id = ?"


class WatchCache:
    """It lasts as long as its process, so no crash or upgrade can leave a state that is torn or of another layout.

    SQLite rewrites single rows, as DuckDB cannot. With no `path`, it makes a temporary file.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._connection: sqlite3.Connection | None = None

    def __contains__(self, star: StarId) -> bool:
        with self._using() as connection:
            return connection.execute(f"SELECT 1 {_ONE}", star).fetchone() is not None

    def get(self, star: StarId) -> bytes | None:
        with self._using() as connection:
            row = connection.execute(f"SELECT state {_ONE}", star).fetchone()
        return row and row[0]

    def put(self, states: Iterable[tuple[StarId, bytes]]) -> None:
        upsert = "INSERT INTO watches VALUES (?, ?, ?) ON CONFLICT (survey, object_id) DO UPDATE SET state = ?3"
        with self._using() as connection:
            connection.executemany(upsert, ((*star, state) for star, state in states))

    def forget(self, stars: Iterable[StarId]) -> None:
        with self._using() as connection:
            connection.executemany(f"DELETE {_ONE}", stars)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
            self._delete()

    @contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._connection is None:
                self._delete()
                self._connection = sqlite3.connect(self._path or "", check_same_thread=False)
                self._connection.executescript(_SCHEMA)
            yield self._connection
            self._connection.commit()
        except sqlite3.OperationalError as error:
            self.close()
            cause = f"{error}, as when the disk is full"  # SQLite keeps the system's own words to itself
            raise FoldwatchError(f"cannot write to the store: {self._path or 'its forecasts'}: {cause}") from None

    def _delete(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)
