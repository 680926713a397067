"""What `fold` remembers: each curve's measurements, how far the survey's topics are read, and what is unsent."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from streamer.curve import CurveId, StarId
from streamer.readers.alerts import rubin
from streamer.readers.alerts.differences import count_incomplete
from streamer.readers.alerts.matching import CatalogStar, Matcher
from streamer.readers.alerts.photometry import joined, merge
from streamer.store.curve_updates import MAX_INSTRUMENTS, CurveUpdate, encode_updates
from streamer.store.history_file import open_history, writing
from streamer.store.history_tables import POINT_COLUMNS, Progress, store_points, stored_points, unpack_points
from streamer.store.unlisted import UnlistedStars

_STEP_ROWS, _STEP_BYTES = 500, 8 * 2**20  # the most that is read at once
_CURVE = "survey, band, object_id, var_class, period, ra, dec, alert_object_id"
_IS_OURS = "id % :shares = :share"


class TopicOffset(NamedTuple):
    """Where to go on in a partition. A topic of the same name but another id is another topic."""

    topic_id: str
    offset: int


class Deferral(NamedTuple):
    """So many messages of one partition and schema are yet to be read, none of them before `first_offset`."""

    first_offset: int
    messages: int


Offsets = dict[tuple[str, int], TopicOffset]  # by topic and partition
Deferrals = dict[tuple[str, int, int], Deferral]  # by topic, partition and schema id


class StoredCurve(NamedTuple):
    """A curve with all its measurements. `version` counts its changes.

    `published_at`, `urgent_until` and `star_published_at`, the latest of all the star's bands, are Unix times. When
    last examined it had `examined_points`, the last of them at `examined_through`. Times are −∞ until they are set.
    """

    serial: int
    version: int
    published_at: float
    urgent_until: float
    examined_through: float
    examined_points: int
    star_published_at: float
    whole: CurveUpdate


class Unsent(NamedTuple):
    """A message that Kafka does not have yet."""

    serial: int
    role: Literal["rejects", "changelog"]
    key: bytes | None
    value: bytes


class History:
    """The store of `fold`. Several processes may write to it, of which each sends the `share` (from 0) of `shares`.

    Each method that writes is one transaction.
    """

    def __init__(self, state: Path, share: int = 0, shares: int = 1) -> None:
        self._db = open_history(state)
        self._ours = {"share": share, "shares": shares}
        self.keeps_changelog = False  # whether `add` leaves a copy of what is new among the unsent messages
        self.unlisted = UnlistedStars(self._db)
        self.evicted = 0  # unlisted stars that this process has deleted for want of room
        self.unreferenced: set[CurveId] = set()  # the curves of the last `add` whose differences lack a reference

    def close(self) -> None:
        self._db.close()

    def add(
        self,
        updates: Iterable[CurveUpdate],
        offsets: Offsets | None = None,
        deferrals: Deferrals | None = None,
        rejects: Sequence[tuple[bytes, bytes]] = (),
    ) -> int:
        """Keep a batch's points, the positions after it and its rejects; return how many exposures were new.

        An exposure that has only a difference counts once it has a reference. A deferral of no messages is forgotten.
        """
        by_curve: dict[CurveId, list[CurveUpdate]] = {}
        for update in updates:
            by_curve.setdefault(update.curve_id, []).append(update)
        news: list[CurveUpdate] = []
        self.unreferenced = set()
        with writing(self._db):
            added = sum(self._grow(curve_id, some, news) for curve_id, some in by_curve.items())
            evicted = self._bound(news)
            news = [update for update in news if update.curve_id.star_id not in evicted] if evicted else news
            unsent: list[tuple[str, bytes | None, bytes]] = [("rejects", *reject) for reject in rejects]
            if self.keeps_changelog:
                unsent += [("changelog", None, entry) for entry in encode_updates(news)]
            self._db.executemany("INSERT INTO outbox (role, key, value) VALUES (?, ?, ?)", unsent)
            self._db.executemany("REPLACE INTO offsets VALUES (?, ?, ?, ?)", _flat(offsets))
            if deferrals:
                self._db.executemany("REPLACE INTO deferrals VALUES (?, ?, ?, ?, ?)", _flat(deferrals))
                self._db.execute("DELETE FROM deferrals WHERE messages = 0")
        self.evicted += len(evicted)
        return added

    def follow_catalog(self, matcher: Matcher) -> int:
        """Take over changed classes and periods, and return how many curves are to be published again for it."""
        query = """SELECT id, survey, object_id, var_class, period, bytes FROM curves
            LEFT JOIN unlisted USING (object_id, survey) WHERE id > ? ORDER BY id LIMIT 50000"""
        count = after = 0
        while rows := self._db.execute(query, [after]).fetchall():
            stars = matcher.by_id([row[2] for row in rows])
            listed = [(row, star) for row, star in zip(rows, stars, strict=True) if star]
            changed = [(*star[1:3], row[0]) for row, star in listed if star[1:3] != row[3:5]]
            with writing(self._db):
                self._db.executemany(
                    f"""UPDATE curves SET var_class = ?, period = ?, version = version + 1,
                    progress = {Progress.CHANGED} WHERE id = ?""",
                    changed,
                )
                self.unlisted.release({StarId(*row[1:3]) for row, _ in listed if row[5]})
            count, after = count + len(changed), rows[-1][0]
        return count

    def limit_unlisted(self, budget: float) -> Iterator[None]:
        """Give unlisted stars `budget` bytes from now on. Yields after each step of deleting what exceeds them."""
        self.unlisted.budget = budget
        while self.unlisted.total()[1] > budget:
            with writing(self._db):
                self.evicted += len(self.unlisted.evict(_STEP_ROWS))
            yield

    def count(self, *stages: Progress) -> int:
        """How many curves of this share stand at any of these stages, of which none is PUBLISHED."""
        query = f"SELECT count(*) FROM curves WHERE progress != 0 AND progress IN ({', '.join(map(str, stages))})"
        return self._db.execute(f"{query} AND {_IS_OURS}", self._ours).fetchone()[0]

    def due(self, now: float, interval: float) -> list[StoredCurve]:
        """Some of this share's curves that have changed, or were held and not published in the last `interval` seconds.

        Those that were published last come first, so that a seeding does not hold up a star that is being watched.
        """
        cases = (
            f"progress = {Progress.CHANGED}",
            f"progress = {Progress.HELD} AND published_at <= :now - :interval",
            f"progress = {Progress.HELD} AND published_at > :now",  # the clock has been set back
        )
        given = self._ours | {"now": now, "interval": interval}
        for case in cases:
            if found := self._curves(f"progress != 0 AND {case} AND {_IS_OURS} ORDER BY published_at DESC", given):
                return found
        return []

    def everything(self, through: int) -> Iterator[list[CurveUpdate]]:
        """The curves up to the serial number `through`, some at a time."""
        given = {"after": 0, "through": through}
        while some := self._curves("id > :after AND id <= :through ORDER BY id", given):
            yield [curve.whole for curve in some]
            given["after"] = some[-1].serial

    def last_serial(self) -> int:
        return self._db.execute("SELECT max(id) FROM curves").fetchone()[0] or 0

    def unsent(self) -> list[Unsent]:
        """The oldest of this share's messages."""
        return [Unsent(*row) for row in self._step(f"SELECT * FROM outbox WHERE {_IS_OURS} ORDER BY id", self._ours)]

    def settle(self, curves: Sequence[tuple[StoredCurve, Progress]], sent: Sequence[Unsent] = ()) -> None:
        """Record the curves' progress and what else an examination sets, and that Kafka has the messages `sent`.

        A curve that has changed since it was read stays changed. Urgency holds for all the bands of a star.
        """
        with writing(self._db):
            self._db.executemany(
                """UPDATE curves SET published_at = ?, examined_through = ?, examined_points = ?,
                progress = CASE version WHEN ? THEN ? ELSE progress END WHERE id = ?""",
                [
                    (c.published_at, c.examined_through, c.examined_points, c.version, int(progress), c.serial)
                    for c, progress in curves
                ],
            )
            self._db.executemany(
                f"""UPDATE curves SET urgent_until = :until,
                progress = CASE progress WHEN {Progress.HELD} THEN {Progress.CHANGED} ELSE progress END
                WHERE object_id = :object_id AND survey = :survey AND urgent_until < :until""",
                [
                    {"until": curve.urgent_until, **curve.whole.curve_id._asdict()}
                    for curve, _ in curves
                    if curve.urgent_until > curve.published_at
                ],
            )
            self._db.executemany("DELETE FROM outbox WHERE id = ?", [(message.serial,) for message in sent])

    def examine_again(self, *stages: Progress) -> None:
        with writing(self._db):
            update = f"UPDATE curves SET progress = {Progress.CHANGED} WHERE progress != 0 AND progress = ?"
            self._db.executemany(update, [(int(stage),) for stage in stages])

    def publish_again(self, searched: bool) -> int:
        """Make due at once the curves that have been sent to the search, or else the others. Return their number."""
        with writing(self._db):
            return self._db.execute(
                f"""UPDATE curves SET progress = {Progress.CHANGED}, version = version + 1, published_at = 0
                WHERE published_at >= 0 AND (var_class = '' OR period IS NULL) = ?""",
                [searched],
            ).rowcount

    def offsets(self) -> Offsets:
        return {(row[0], row[1]): TopicOffset(*row[2:]) for row in self._db.execute("SELECT * FROM offsets")}

    def deferrals(self) -> Deferrals:
        return {(row[0], row[1], row[2]): Deferral(*row[3:]) for row in self._db.execute("SELECT * FROM deferrals")}

    def forget_offsets(self, partitions: Iterable[tuple[str, int]]) -> None:
        partitions = list(partitions)
        with writing(self._db):
            for table in ("offsets", "deferrals"):
                self._db.executemany(f"DELETE FROM {table} WHERE topic = ? AND partition = ?", partitions)

    def fact(self, name: str) -> str | None:
        row = self._db.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return row[0] if row else None

    def set_fact(self, name: str, value: str) -> None:
        with writing(self._db):
            self._db.execute("REPLACE INTO facts VALUES (?, ?)", [name, value])

    def _grow(self, curve_id: CurveId, updates: Sequence[CurveUpdate], news: list[CurveUpdate]) -> int:
        """Append to `news` what changes the curve, and return the number of new exposures."""
        serial, before = stored_points(self._db, curve_id)
        known = before.points
        survey, band, star, alert_object_id, new, *_ = updates[0]
        if len(updates) > 1:
            new = joined(*(update.points for update in updates))
        merged = merge(known, rubin.with_known_visits(known, new) if survey == rubin.NAME else new)
        if incomplete := count_incomplete(merged.points):
            self.unreferenced.add(curve_id)
        if not len(merged.news) or merged.points.tobytes() == known.tobytes():
            return 0
        named = (name for update in updates for name in sorted(update.instruments))
        instruments = list(dict.fromkeys([*before.instruments, *named]))[:MAX_INSTRUMENTS]
        if serial is None:
            insert = f"INSERT INTO curves ({_CURVE}) VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
            serial = self._db.execute(insert, (survey, band, *star, alert_object_id)).lastrowid
        else:
            self._db.execute(
                f"""UPDATE curves SET var_class = ?, period = ?, ra = coalesce(?, ra), dec = coalesce(?, dec),
                alert_object_id = coalesce(alert_object_id, ?), version = version + 1, progress = {Progress.CHANGED}
                WHERE id = ?""",
                (*star[1:], alert_object_id, serial),
            )
        store_points(self._db, serial, before, merged, instruments)
        news.append(updates[0]._replace(points=merged.news, instruments=instruments))
        return max(merged.added + count_incomplete(known) - incomplete, 0)

    def _bound(self, news: Sequence[CurveUpdate]) -> set[StarId]:
        """Charge the unlisted stars that have grown, and return the stars that had to go."""
        self.unlisted.charge({update.curve_id.star_id for update in news if not update.is_listed})
        return self.unlisted.evict()

    def _curves(self, which: str, given: Mapping[str, float]) -> list[StoredCurve]:
        latest = "SELECT max(published_at) FROM curves b WHERE (b.object_id, b.survey) = (a.object_id, a.survey)"
        columns = f"id, version, published_at, urgent_until, examined_through, examined_points, ({latest}), {_CURVE}"
        query = f"SELECT {columns}, {POINT_COLUMNS} FROM curves a JOIN photometry USING (id) WHERE {which}"
        curves = []
        for row in self._step(query, given):
            points, _, instruments = unpack_points(*row[15:])
            whole = CurveUpdate(row[7], row[8], CatalogStar(*row[9:14]), row[14], points, instruments=instruments)
            curves.append(StoredCurve._make((*row[:7], whole)))
        return curves

    def _step(self, query: str, given: Mapping[str, float]) -> list[Any]:
        """The first rows of a query whose last column is large."""
        rows, size, cursor = [], 0, self._db.execute(f"{query} LIMIT {_STEP_ROWS}", given)
        for row in cursor:
            rows.append(row)
            if (size := size + len(row[-1])) > _STEP_BYTES:
                break
        cursor.close()
        return rows


def _flat(table: Offsets | Deferrals | None) -> list[tuple[object, ...]]:
    return [(*key, *value) for key, value in (table or {}).items()]
