"""What the store of any transactional worker has: its partitions, and how far it has read."""

import dataclasses
import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import pyarrow as pa

from streamer.store.database import Connection, Migration, cursor, open_database, read_fact, transaction, write_fact

OFFSETS_TABLE = """
CREATE TABLE offsets (changelog VARCHAR, partition INTEGER NOT NULL, next_offset BIGINT NOT NULL);  -- NULL: the source
"""
_STANDBY = ""  # in place of a changelog's name

C = TypeVar("C", bound=Any)


class Checkpoint(NamedTuple):
    """The next offsets to read: in each partition of the source topic that the store holds, and in the changelogs."""

    source: dict[int, int]
    changelogs: dict[tuple[str, int], int]
    standby: Mapping[int, int] = MappingProxyType({})  # partitions of the source whose changelogs it has not read

    @property
    def held(self) -> dict[int, int]:
        return {**self.standby, **self.source}


def merged(changes: C, later: Iterable[C]) -> C:
    """Add `later` ones to `changes`, a dataclass of lists and dictionaries. Of one key, the last value stands."""
    for more in later:
        for part in dataclasses.fields(more):
            own = getattr(changes, part.name)
            (own.update if isinstance(own, dict) else own.extend)(getattr(more, part.name))
    return changes


class WorkerStore:
    """A DuckDB file whose migrations make `OFFSETS_TABLE`. Each thread gets a connection of its own."""

    def __init__(self, path: Path, migrations: Sequence[Migration]) -> None:
        self.path = path
        self._root = open_database(path, migrations, memory="200MB")
        self._local = threading.local()

    def close(self) -> None:
        self._root.close()

    @property
    def connection(self) -> Connection:
        if not hasattr(self._local, "connection"):
            self._local.connection = cursor(self._root)
        return self._local.connection

    @property
    def is_empty(self) -> bool:
        raise NotImplementedError

    def fact(self, name: str) -> str | None:
        return read_fact(self.connection, name)

    def set_fact(self, name: str, value: str) -> None:
        with transaction(self.connection):
            write_fact(self.connection, name, value)

    def checkpoint(self) -> Checkpoint:
        rows = self.connection.execute("FROM offsets ORDER BY ALL").fetchall()
        source = {partition: offset for topic, partition, offset in rows if topic is None}
        standby = {partition: offset for topic, partition, offset in rows if topic == _STANDBY}
        return Checkpoint(source, {(topic, partition): offset for topic, partition, offset in rows if topic}, standby)

    def keep_only(self, partitions: Collection[int]) -> bool:
        """Drop the other partitions, which are now with other workers. Says whether there were any."""
        lost = self.checkpoint().held.keys() - set(partitions)
        with transaction(self.connection):
            for partition in lost:
                self._drop(partition)
                self.connection.execute(
                    "DELETE FROM offsets WHERE coalesce(changelog, '') = '' AND partition = ?", [partition]
                )
        return bool(lost)

    def _drop(self, partition: int) -> None:
        """Delete all that came of one partition of the source."""
        raise NotImplementedError

    def _write_checkpoint(self, checkpoint: Checkpoint) -> None:
        """Call it in the transaction that writes what was read."""
        offsets = {(None, partition): offset for partition, offset in checkpoint.source.items()} | checkpoint.changelogs
        offsets |= {(_STANDBY, partition): offset for partition, offset in checkpoint.standby.items()}
        self.connection.execute("DELETE FROM offsets")
        if offsets:
            columns = [*zip(*offsets, strict=True), list(offsets.values())]
            self._insert("offsets", pa.table(columns, ["changelog", "partition", "next_offset"]))

    def _next(self, table: str, column: str) -> int:
        return self.connection.execute(f"SELECT coalesce(max({column}) + 1, 0) FROM {table}").fetchall()[0][0]

    def _insert(self, name: str, table: pa.Table) -> None:
        self._execute(f"INSERT INTO {name} BY NAME FROM given", table)

    def _execute(self, statement: str, given: pa.Table) -> None:
        """Run a statement that reads the table `given`."""
        self.connection.register("given", given)
        self.connection.execute(statement)
        self.connection.unregister("given")

    def _select(self, query: str, given: pa.Table | None = None) -> pa.Table:
        if given is None:
            return self.connection.sql(query).to_arrow_table()
        self.connection.register("given", given)
        found = self._select(query)
        self.connection.unregister("given")
        return found
