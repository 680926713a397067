"""A scorer's store: its curves with their points, and its centroids, in one file with its notices."""

import dataclasses
import json
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamer.curve import CurveId, Floats, Ints, Subject, subject_in
from streamer.engine.aggregates import PopulationKey, group_by_population
from streamer.engine.batch import CurveBatch, Extras
from streamer.engine.classes import Examined
from streamer.engine.population import sums_by_partition
from streamer.engine.rows import Rows
from streamer.engine.versions import VERSION, Arrival, Version
from streamer.engine.watch_cache import WatchCache
from streamer.errors import FoldwatchError
from streamer.messages.verdicts import Verdict
from streamer.method.paper.centroid import Centroid
from streamer.method.points import Points
from streamer.method.reference.score import features
from streamer.settings import Settings
from streamer.store import columns, records
from streamer.store.database import among, transaction, write_fact
from streamer.store.notice_store import NoticeStore, StoredNotice
from streamer.store.schema import MIGRATIONS
from streamer.store.worker_store import Checkpoint

FILE_NAME = "stars.duckdb"

_PREPROCESSING = ("box_width", "smoothing_window")
_BY_SERIAL = ("points", "audits")  # the tables whose rows go when their curve does
_PAGE = 8192  # rows read at a time

Sums = dict[tuple[int, PopulationKey], Centroid]  # by partition and population


@dataclass(slots=True)
class Changes:
    """What one transaction writes."""

    batches: list[CurveBatch] = field(default_factory=list)
    removed: list[Ints] = field(default_factory=list)
    audits: list[tuple[Ints, Floats, Floats]] = field(default_factory=list)
    notices: list[StoredNotice] = field(default_factory=list)
    sums: Sums = field(default_factory=dict)
    examinations: dict[int, Examined | None] = field(default_factory=dict)  # by serial; None removes one
    deletions: dict[Subject, Arrival] = field(default_factory=dict)
    verdicts: dict[str, Verdict | None] = field(default_factory=dict)  # by key; None removes one

    def __bool__(self) -> bool:
        return any(getattr(self, part.name) for part in dataclasses.fields(self))


class CurveStore(NoticeStore):
    """The point store of a service. What is `put` can be read at once, and lasts when its `Changes` are written."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, MIGRATIONS)
        self.watches = WatchCache(path.with_suffix(".forecasts"))
        self._changes = Changes()
        self._unwritten: list[CurveBatch] = []
        self._unwritten_lock = threading.Lock()
        if settings := self.settings:
            self._group_sums(settings)

    def close(self) -> None:
        self.watches.close()
        super().close()

    # Settings

    @property
    def settings(self) -> Settings | None:
        """Those that the store was last used with."""
        stored = self.fact("settings")
        values = json.loads(stored) if stored else None
        return values and Settings(**values | {"group_by": tuple(values["group_by"])})

    def use(self, settings: Settings) -> None:
        """Record `settings`, unless the stored shapes were made with others."""
        before = self.settings or settings
        for name in _PREPROCESSING:
            if getattr(before, name) != getattr(settings, name):
                flag = f"--{name.replace('_', '-')}"
                raise FoldwatchError(
                    f"{self.path} was made with {flag} {getattr(before, name)}. Run with that, or first run "
                    f"`foldwatch reprocess --state {self.path.parent} {flag} {getattr(settings, name)}`"
                )
        with transaction(self.connection):
            write_fact(self.connection, "settings", json.dumps(dataclasses.asdict(settings)))
            if self.fact("features") is None:
                write_fact(self.connection, "features", str(features.VERSION))
        self._group_sums(settings)

    @property
    def features_current(self) -> bool:
        return self.fact("features") == str(features.VERSION)

    def _group_sums(self, settings: Settings) -> None:
        """Make the sums from the stored shapes, unless they are those of the populations that `settings` makes."""
        if self.fact("sums grouped by") != (grouping := json.dumps(sorted(settings.group_by))):
            sums: Sums = defaultdict(Centroid)
            for rows in (page[~page.sparse] for page in self.rows()):
                for key, indices in group_by_population(rows, settings).items():
                    for partition, more in sums_by_partition(rows.shape[indices], rows.partition[indices]).items():
                        sums[partition, key] += more
            with transaction(self.connection):
                self.connection.execute("DELETE FROM sums")
                self._write_sums(sums)
                write_fact(self.connection, "sums grouped by", grouping)

    # The point store

    def put(self, batch: CurveBatch) -> None:
        with self._unwritten_lock:
            self._unwritten.append(batch)
        self._changes.batches.append(batch)
        rows = batch.rows
        if (audited := ~np.isnan(rows.exact_score)).any():
            self.put_audit(rows.serial[audited], rows.exact_score[audited], rows.correction[audited])

    def remove(self, serials: Ints) -> None:
        if len(serials):
            self._changes.removed.append(serials)

    def put_audit(self, serials: Ints, exact_scores: Floats, corrections: Floats) -> None:
        self._changes.audits.append((serials, exact_scores, corrections))

    def put_deletion(self, subject: Subject, arrival: Arrival) -> None:
        self._changes.deletions[subject] = arrival

    def put_examinations(self, stars: Sequence[Examined], replaced: Sequence[int]) -> None:
        self._changes.examinations |= dict.fromkeys(replaced) | {each.outline.serial: each for each in stars}

    def get(self, serials: Ints) -> tuple[Points, list[Extras]]:
        with self._unwritten_lock:
            unwritten = list(self._unwritten)
        wanted = (np.flatnonzero(np.isin(batch.rows.serial, serials)) for batch in unwritten)
        recent = [batch.take(some) for batch, some in zip(unwritten, wanted, strict=True) if len(some)]
        found = [(batch.rows.serial, batch.points, batch.extras) for batch in recent]
        rest = np.setdiff1d(serials, np.concatenate([serials[:0], *(known for known, _, _ in found)]))
        if len(rest):
            table = self._select(f"SELECT {columns.FACT_COLUMNS} FROM curves WHERE {among(rest)}").sort_by("serial")
            parts = self._select(f"FROM points WHERE {among(rest)}")
            found.append((table["serial"].to_numpy(), *columns.points_from(table, parts)))
        place = {serial: i for i, serial in enumerate(np.concatenate([known for known, _, _ in found]).tolist())}
        order = [place[serial] for serial in serials.tolist()]
        extras = [extra for _, _, some in found for extra in some]
        return Points.join([points for _, points, _ in found]).take(order), [extras[i] for i in order]

    # Writing

    def take_changes(self) -> Changes:
        """All that was put since the last call."""
        changes, self._changes = self._changes, Changes()
        return changes

    @property
    def has_changes(self) -> bool:
        return bool(self._unwritten or self._changes)

    def discard_changes(self) -> None:
        """Forget what was put and never written."""
        self._changes = Changes()
        with self._unwritten_lock:
            self._unwritten = []

    def write(self, changes: Changes, checkpoint: Checkpoint | None = None) -> None:
        with transaction(self.connection):
            if changes.batches:
                self._insert("curves", pa.concat_tables(map(columns.table_from, changes.batches)))
                parts = (columns.parts_from(batch.rows.serial, batch.points) for batch in changes.batches)
                self._insert("points", pa.concat_tables(parts, promote_options="default"))
            for serials, scores, corrections in changes.audits:
                self._delete("audits", serials)
                self._insert("audits", pa.table({"serial": serials, "exact_score": scores, "correction": corrections}))
            removed = np.concatenate([np.empty(0, np.int64), *changes.removed])
            for table in ("curves", *_BY_SERIAL):
                self._delete(table, removed)
            self._write_notices(changes.notices)
            self._write_sums(changes.sums)
            self._delete("examinations", np.array(list(changes.examinations)))
            if examined := list(filter(None, changes.examinations.values())):
                self._insert("examinations", records.table_from(examined))
            self._write_deletions(changes.deletions)
            self._write_verdicts(changes.verdicts)
            if checkpoint:
                self._write_checkpoint(checkpoint)
        written = set(map(id, changes.batches))
        with self._unwritten_lock:
            self._unwritten = [batch for batch in self._unwritten if id(batch) not in written]

    @property
    def lacks_versions(self) -> bool:
        return self.fact("versions") is None

    def write_versions(self, versions: Mapping[CurveId, Version]) -> None:
        """Give curves of format 1 their versions. One that Kafka no longer has stays older than any other."""
        names = {
            field: pa.array([curve[i] for curve in versions], pa.string()) for i, field in enumerate(CurveId._fields)
        }
        given = pa.table(names | columns.version_columns(np.array(list(map(tuple, versions.values())), VERSION)))
        same = " AND ".join(f"curves.{field} = given.{field}" for field in CurveId._fields)
        values = ", ".join(f"version_{field} = given.version_{field}" for field in Version._fields)
        with transaction(self.connection):
            self._execute(
                f"UPDATE curves SET {values} FROM given WHERE {same} AND curves.version_offset IS NULL", given
            )
            write_fact(self.connection, "versions", "known")

    def write_peers(self, messages: Sequence[bytes | None]) -> None:
        with transaction(self.connection):
            self.connection.execute("DELETE FROM peers")
            self._insert("peers", pa.table({"message": pa.array(messages, pa.large_binary())}))

    def _drop(self, partition: int) -> None:
        theirs = "SELECT serial FROM curves WHERE partition = ?"
        for table in _BY_SERIAL:
            self.connection.execute(f"DELETE FROM {table} WHERE serial IN ({theirs})", [partition])
        for table in ("curves", "notices", "sums", "deletions", "examinations"):
            self.connection.execute(f"DELETE FROM {table} WHERE partition = ?", [partition])

    def _write_sums(self, sums: Sums) -> None:
        if sums:
            names = ["partition", *PopulationKey._fields]
            rows = [(partition, *key, c.count, c.sums.ravel()) for (partition, key), c in sums.items()]
            table = pa.table(list(zip(*rows, strict=True)), [*names, "count", "sums"])
            same = " AND ".join(f"sums.{name} = given.{name}" for name in names)
            self._execute(f"DELETE FROM sums USING given WHERE {same}", table)
            self._insert("sums", table.filter(pa.array([each.count != 0 for each in sums.values()])))

    def _write_deletions(self, deletions: Mapping[Subject, Arrival]) -> None:
        if deletions:
            rows = [(arrival.partition, str(subject), *arrival.version) for subject, arrival in deletions.items()]
            names = ["partition", "key", *(f"version_{field}" for field in Version._fields)]
            table = pa.table(list(zip(*rows, strict=True)), names)
            self._execute("DELETE FROM deletions USING given WHERE deletions.key = given.key", table)
            self._insert("deletions", table)

    def _write_verdicts(self, verdicts: Mapping[str, Verdict | None]) -> None:
        if verdicts:
            messages = pa.array([verdict and verdict.encode() for verdict in verdicts.values()], pa.string())
            table = pa.table({"key": list(verdicts), "message": messages})
            self._execute("DELETE FROM verdicts USING given WHERE verdicts.key = given.key", table)
            self._insert("verdicts", table.drop_null())

    def _delete(self, name: str, serials: Ints) -> None:
        if len(serials):
            span = f"serial BETWEEN {serials.min()} AND {serials.max()}"
            self._execute(f"DELETE FROM {name} WHERE {span} AND serial IN (FROM given)", pa.table({"s": serials}))

    # Reading

    @property
    def is_empty(self) -> bool:
        return not self.next_serial

    def sums(self) -> Sums:
        rows = self.connection.execute("FROM sums ORDER BY partition, survey, var_class, band").fetchall()
        return {
            (partition, PopulationKey(*key)): Centroid(count, np.array(sums, np.int64).reshape(3, -1))
            for partition, *key, count, sums in rows
            if count  # older releases kept the sums of no curves
        }

    def deletions(self) -> dict[Subject, Arrival]:
        return {
            subject: Arrival(partition, Version(*version))
            for partition, key, *version in self.connection.execute("FROM deletions").fetchall()
            if (subject := subject_in(key.encode()))
        }

    def verdicts(self) -> dict[str, Verdict]:
        return {key: Verdict.decode(message) for key, message in self.connection.execute("FROM verdicts").fetchall()}

    def peers(self) -> list[bytes]:
        return self._select("SELECT message FROM peers")["message"].to_pylist()

    @property
    def next_serial(self) -> int:
        return self._next("curves", "serial")

    def rows(self) -> Iterator[Rows]:
        """Every curve, in order of serial."""
        audits = self._select("FROM audits ORDER BY serial")
        audited, scores, corrections = (column.to_numpy() for column in audits.columns)
        with_features = self.features_current
        for table in _read_ahead(self._pages("curves", columns.ROW_COLUMNS)):
            rows = columns.rows_from(table, with_features)
            near = slice(*np.searchsorted(audited, rows.serial[[0, -1]] + (0, 1)))
            _, here, there = np.intersect1d(rows.serial, audited[near], return_indices=True)
            rows.exact_score[here], rows.correction[here] = scores[near][there], corrections[near][there]
            yield rows

    def examinations(self) -> Iterator[Examined]:
        """In order of serial. Each page is read only when it is reached."""
        for table in self._pages("examinations", records.COLUMNS):
            yield from records.examined_from(table)

    def _pages(self, name: str, selection: str) -> Iterator[pa.Table]:
        """A table in order of serial."""
        serials = np.sort(self._select(f"SELECT serial FROM {name}")["serial"].to_numpy())
        for start in range(0, len(serials), _PAGE):
            first, last = serials[start : start + _PAGE][[0, -1]]
            page = self._select(f"SELECT {selection} FROM {name} WHERE serial BETWEEN {first} AND {last}")
            yield page if (np.diff(page["serial"].to_numpy()) > 0).all() else page.sort_by("serial")


def _read_ahead(pages: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """Another thread reads each page while the one before is being used."""
    with ThreadPoolExecutor(1, "reader") as pool:
        coming = pool.submit(next, pages, None)
        while (page := coming.result()) is not None:
            coming = pool.submit(next, pages, None)
            yield page
