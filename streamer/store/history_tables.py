"""The tables of `fold`'s history."""

import json
import sqlite3
from enum import IntEnum
from typing import NamedTuple

from streamer.curve import CurveId
from streamer.readers.alerts.photometry import POINT, Merged, Photometry, merge, points_from

# Names in the table of facts.
RECOVERED = "changelog read"  # set once the history holds all that its changelog does
COPIED = "changelog written"  # the topic that has all the history, or will once the outbox is sent


class Progress(IntEnum):
    """Where a curve stands on its way to Kafka. Stores hold these numbers."""

    PUBLISHED = 0
    CHANGED = 1  # and not yet examined
    HELD = 2  # until --republish-after has passed
    TOO_SHORT = 3
    UNCOVERED = 4  # its points leave too much of the cycle empty
    INCOMPLETE = 5  # it lacks a period or a class, and the search is off
    UNREFERENCED = 6  # it is too short for want of the reference that its differences need


# The points have a table of their own, so that they are not written again when their curve's progress changes.
_FORMAT_1 = """
    CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE curves (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        survey TEXT NOT NULL,
        band TEXT NOT NULL,
        object_id TEXT NOT NULL,
        var_class TEXT NOT NULL,
        period REAL,
        ra REAL,
        dec REAL,
        alert_object_id TEXT,
        version INTEGER NOT NULL DEFAULT 0,
        progress INTEGER NOT NULL DEFAULT 1,
        published_at REAL NOT NULL DEFAULT -9e999,
        urgent_until REAL NOT NULL DEFAULT -9e999,
        examined_through REAL NOT NULL DEFAULT -9e999,
        examined_points INTEGER NOT NULL DEFAULT 0,
        UNIQUE (object_id, survey, band)
    );
    CREATE INDEX unpublished ON curves (progress, published_at) WHERE progress != 0;
    CREATE TABLE photometry (id INTEGER PRIMARY KEY, points BLOB NOT NULL);
    CREATE TABLE offsets (
        topic TEXT, partition INTEGER, topic_id TEXT NOT NULL, next_offset INTEGER NOT NULL,
        PRIMARY KEY (topic, partition)
    );
    CREATE TABLE deferrals (
        topic TEXT, partition INTEGER, schema_id INTEGER, first_offset INTEGER NOT NULL, messages INTEGER NOT NULL,
        PRIMARY KEY (topic, partition, schema_id)
    );
    CREATE TABLE outbox (id INTEGER PRIMARY KEY, role TEXT NOT NULL, key BLOB, value BLOB NOT NULL);
    CREATE TABLE unlisted (
        object_id TEXT, survey TEXT, bytes INTEGER NOT NULL, worth_until REAL NOT NULL,
        PRIMARY KEY (object_id, survey)
    ) WITHOUT ROWID;
    CREATE INDEX least_worth ON unlisted (worth_until);
    CREATE TABLE unlisted_total AS SELECT 0 AS stars, 0 AS bytes
"""
# A JSON list of the names of the points' instruments. While it is NULL, the points are in the layout that has none.
_FORMAT_2 = "ALTER TABLE photometry ADD COLUMN instruments TEXT"
# The last few points of a long curve wait here, so that each need not have all the others written again.
_FORMAT_3 = "ALTER TABLE curves ADD COLUMN recent BLOB"
MIGRATIONS = (_FORMAT_1, _FORMAT_2, _FORMAT_3)
FORMAT = len(MIGRATIONS)
POINT_COLUMNS = "recent, instruments, points"  # what `unpack_points` takes

_MOST_RECENT, _LONG = 16, 200  # points


class StoredPoints(NamedTuple):
    """All the points of a curve, those of them that are `recent`, and the names of their instruments."""

    points: Photometry
    recent: bytes
    instruments: list[str]


def stored_points(db: sqlite3.Connection, curve: CurveId) -> tuple[int | None, StoredPoints]:
    """The curve's serial number if it has one, and its points."""
    query = f"""SELECT id, {POINT_COLUMNS} FROM curves JOIN photometry USING (id)
        WHERE survey = ? AND object_id = ? AND band = ?"""
    serial, *columns = db.execute(query, curve).fetchone() or (None, None, "[]", b"")
    return serial, unpack_points(*columns)


def unpack_points(recent: bytes | None, instruments: str | None, points: bytes) -> StoredPoints:
    older = points_from(points, instruments is not None)
    whole = merge(older, points_from(recent)).points if recent else older
    return StoredPoints(whole, recent or b"", json.loads(instruments or "[]"))


def store_points(
    db: sqlite3.Connection, serial: int | None, before: StoredPoints, merged: Merged, instruments: list[str]
) -> None:
    recent = before.recent + merged.news.tobytes()
    only_grew = len(merged.points) == len(before.points) + len(merged.news) and instruments == before.instruments
    if not only_grew or len(before.points) < _LONG or len(recent) > _MOST_RECENT * POINT.itemsize:
        row, recent = (serial, merged.points.tobytes(), json.dumps(instruments)), b""
        db.execute("REPLACE INTO photometry VALUES (?, ?, ?)", row)
    if recent or before.recent:
        db.execute("UPDATE curves SET recent = ? WHERE id = ?", (recent or None, serial))
