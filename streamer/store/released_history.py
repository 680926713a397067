"""Takes over the history of `fold` from version 0.1, which kept it in DuckDB. That file is left as it is."""

import logging
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from streamer.curve import CurveId
from streamer.errors import FoldwatchError
from streamer.readers.alerts import rubin
from streamer.readers.alerts.assembly import assemble
from streamer.readers.alerts.photometry import FORCED, UNPAIRED, merge, points_from
from streamer.store.history_tables import COPIED, Progress, store_points, stored_points

log = logging.getLogger(__name__)

_TAKEN = "released history taken over"  # a fact: the sizes and times that its files then had
_COLUMNS = "survey, object_id, band, var_class, period, ra, dec, alert_object_id, published_at"
_CURVES_AT_ONCE = 100  # so few are found through the index; a scan would hold the points of 2,048


def take_over(path: Path, new: sqlite3.Connection) -> None:
    """Add all that `path` holds, within the caller's transaction, unless that was done and it has not changed since.

    It changes when a user goes back to the release for a while.
    """
    files = [file.stat() for file in (path, path.with_name(f"{path.name}.wal")) if file.exists()]
    stamp = " ".join(f"{file.st_size} {file.st_mtime_ns}" for file in files)
    if not path.exists() or new.execute("SELECT 1 FROM facts WHERE name = ? AND value = ?", (_TAKEN, stamp)).fetchone():
        return
    log.info("taking over the history in %s, which can be deleted once fold is ready", path)
    try:
        with duckdb.connect(path, read_only=True, config={"threads": 1, "memory_limit": "400MB"}) as old:
            _take_positions(old, new)
            for points, unpublished, *columns in _curves(old):
                _take_curve(new, points, unpublished, columns)
    except duckdb.Error as error:
        raise FoldwatchError(f"cannot read {path}; is an earlier `foldwatch fold` still using it? {error}") from None
    new.execute("DELETE FROM facts WHERE name = ?", [COPIED])
    new.execute("REPLACE INTO facts VALUES (?, ?)", (_TAKEN, stamp))


def _take_positions(old: duckdb.DuckDBPyConnection, new: sqlite3.Connection) -> None:
    """Of two positions the later holds, since the points before either are kept."""
    new.executemany(
        "INSERT INTO facts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = max(value, excluded.value)",
        old.execute("SELECT name, value FROM facts WHERE name LIKE 'first night of %'").fetchall(),
    )
    new.executemany(
        """INSERT INTO offsets VALUES (?, ?, ?, ?) ON CONFLICT (topic, partition) DO UPDATE
        SET next_offset = max(next_offset, excluded.next_offset) WHERE topic_id = excluded.topic_id""",
        old.execute("SELECT topic, partition, topic_id, next_offset FROM offsets").fetchall(),
    )
    rejects = old.execute("SELECT key, value FROM rejects").fetchall()
    new.executemany("INSERT INTO outbox (role, key, value) VALUES ('rejects', ?, ?)", rejects)


def _curves(old: duckdb.DuckDBPyConnection) -> Iterator[tuple[Any, ...]]:
    with old.cursor() as names:
        names.execute("SELECT star FROM histories")
        while some := [name for (name,) in names.fetchmany(_CURVES_AT_ONCE)]:
            query = f"SELECT points, unpublished, {_COLUMNS} FROM histories WHERE star IN ?"
            yield from old.execute(query, [some]).fetchall()


def _take_curve(new: sqlite3.Connection, packed: bytes, unpublished: bool, columns: list[Any]) -> None:
    """A curve that now comes out otherwise is due again."""
    points, survey, period = points_from(packed, has_instruments=False), columns[0], columns[4]
    forced = points["kind"] == FORCED
    if survey == rubin.NAME:
        points["kind"][forced] = UNPAIRED
    serial, before = stored_points(new, CurveId(*columns[:3]))
    merged = merge(before.points, points)
    if serial is None:
        curve = assemble(merged.points, survey, period)
        differs = curve.failed if survey == rubin.NAME else forced.any()
        progress = Progress.CHANGED if unpublished or differs else Progress.PUBLISHED
        values = *columns, progress, float(np.max(curve.time, initial=-np.inf)), len(curve.time)
        names = f"{_COLUMNS}, progress, examined_through, examined_points"
        serial = new.execute(f"INSERT INTO curves ({names}) VALUES ({', '.join('?' * len(values))})", values).lastrowid
    elif merged.added:
        new.execute(f"UPDATE curves SET version = version + 1, progress = {Progress.CHANGED} WHERE id = ?", [serial])
    store_points(new, serial, before, merged, before.instruments)
