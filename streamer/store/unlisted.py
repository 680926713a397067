"""Bounds the room that `fold`'s history gives to unlisted stars: those that are in no catalog."""

import math
import sqlite3
import time
from collections.abc import Iterable, Mapping

from streamer.curve import StarId
from streamer.readers.alerts.photometry import POINT

_ROW_BYTES = 400  # a curve's names and its entries in the indexes
_PAGE_BYTES = 4096
_PATIENCE = 30 * 86_400.0  # seconds without news that a star of one measurement is worth


class UnlistedStars:
    """The account of these stars in an open history. The caller holds the transaction.

    When they exceed `budget` bytes, those go first that have few points and have not been seen for long. By age alone,
    a survey that visits more stars in turn than there is room for would lose each before its next visit.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        self.budget = math.inf

    def __contains__(self, star: StarId) -> bool:
        return self._bytes_of(star) > 0

    def total(self) -> tuple[int, int]:
        """The number of stars, and the bytes that they are charged."""
        return self._db.execute("SELECT stars, bytes FROM unlisted_total").fetchone()

    def charge(self, stars: Iterable[StarId]) -> None:
        """Note that these stars have just been seen, and what their curves take now."""
        query = """SELECT length(points) + coalesce(length(recent), 0) FROM curves JOIN photometry USING (id)
            WHERE survey = ? AND object_id = ?"""
        now, changes = time.time(), {}
        for star in stars:
            sizes = [size for (size,) in self._db.execute(query, star)]
            taken = sum(_ROW_BYTES + size + min(size, _PAGE_BYTES) for size in sizes)  # a page may stay half empty
            changes[star] = self._bytes_of(star), taken
            worth_until = now + _PATIENCE * math.sqrt(sum(sizes) / POINT.itemsize)
            self._db.execute("REPLACE INTO unlisted VALUES (?, ?, ?, ?)", (*reversed(star), taken, worth_until))
        self._count(changes)

    def release(self, stars: Iterable[StarId]) -> None:
        """Take stars off the account, and leave their curves alone."""
        changes = {star: (self._bytes_of(star), 0) for star in stars}
        self._db.executemany("DELETE FROM unlisted WHERE survey = ? AND object_id = ?", changes)
        self._count(changes)

    def evict(self, most: float = math.inf) -> set[StarId]:
        """Delete at `most` so many whole stars, until the rest is within the budget, and return which."""
        excess = self.total()[1] - self.budget
        stars: set[StarId] = set()
        rows = self._db.execute("SELECT survey, object_id, bytes FROM unlisted ORDER BY worth_until")
        while excess > 0 and len(stars) < most and (row := rows.fetchone()):
            stars.add(StarId(*row[:2]))
            excess -= row[2]
        rows.close()
        curves = "FROM curves WHERE survey = ? AND object_id = ?"
        self._db.executemany(f"DELETE FROM photometry WHERE id IN (SELECT id {curves})", stars)
        self._db.executemany(f"DELETE {curves}", stars)
        self.release(stars)
        return stars

    def _bytes_of(self, star: StarId) -> int:
        row = self._db.execute("SELECT bytes FROM unlisted WHERE survey = ? AND object_id = ?", star).fetchone()
        return row[0] if row else 0

    def _count(self, changes: Mapping[StarId, tuple[int, int]]) -> None:
        """Given each star's bytes before and after. A sum over the table would take seconds."""
        if changes:
            stars = sum(bool(after) - bool(before) for before, after in changes.values())
            size = sum(after - before for before, after in changes.values())
            self._db.execute("UPDATE unlisted_total SET stars = stars + ?, bytes = bytes + ?", (stars, size))
