"""Whole-store work: backing up, restoring, and processing the stored points again."""

import logging
import shutil
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from streamer.engine.batch import CurveBatch, describe, profiles_of
from streamer.errors import FoldwatchError
from streamer.method.points import pieces
from streamer.output import replacing
from streamer.settings import Settings
from streamer.store.curve_store import FILE_NAME, Changes, CurveStore
from streamer.store.database import StoreBusy, attach, transaction

log = logging.getLogger(__name__)

_LOCK = "stars.lock"  # held by a command while it has the store, and by a worker while it starts


class _BorrowedStore(CurveStore):
    """A store that a command has for a while. A worker that starts meanwhile waits for it."""

    def __init__(self, state: Path) -> None:
        self._lock = FileLock(state / _LOCK, thread_local=False)
        try:
            self._lock.acquire(blocking=False)
            super().__init__(state / FILE_NAME)
        except Timeout:
            raise StoreBusy(f"another process is using {state / FILE_NAME}") from None
        except BaseException:
            self._lock.release()
            raise

    def close(self) -> None:
        super().close()
        self._lock.release()


@contextmanager
def worker_starting(state: Path, stop: threading.Event) -> Iterator[bool]:
    """Wait until no command has the store, and keep them off it for the block. Yields False if `stop` came first."""
    state.mkdir(parents=True, exist_ok=True)
    lock, told = FileLock(state / _LOCK), False
    while not lock.is_locked and not stop.is_set():
        with suppress(Timeout):
            lock.acquire(timeout=0.5)
        if not lock.is_locked and not told:
            log.info("waiting for another command to finish with %s", state / FILE_NAME)
            told = True
    try:
        yield lock.is_locked
    finally:
        lock.release()


def open_existing(state: Path) -> CurveStore:
    if not (state / FILE_NAME).is_file():
        raise FoldwatchError(f"{state} holds no store; `foldwatch run --state {state}` makes one")
    return _BorrowedStore(state)


def back_up(store: CurveStore, path: Path) -> None:
    """Write a snapshot of the store to a new file, while other threads go on writing to it."""
    with replacing(path) as draft:
        attach(store.connection, draft, "copy")
        try:
            with transaction(store.connection):
                store.connection.execute("COPY FROM DATABASE store TO copy")
        finally:
            store.connection.execute("DETACH copy")


def restore(backup: Path, state: Path) -> None:
    target = state / FILE_NAME
    if target.exists() or Path(f"{target}.wal").exists():
        raise FoldwatchError(f"{state} already holds a store; restore to a new folder, or move that one away")
    if not backup.is_file():
        raise FoldwatchError(f"there is no file {backup}")
    state.mkdir(parents=True, exist_ok=True)
    with replacing(target) as draft:
        shutil.copyfile(backup, draft)
        try:
            with closing(CurveStore(draft)) as store:
                used = store.settings is not None
        except FoldwatchError as error:
            raise FoldwatchError(str(error).replace(str(draft), str(backup))) from None
        if not used:
            raise FoldwatchError(f"{backup} is not the backup of a scorer's store")


def reprocess(store: CurveStore, settings: Settings) -> int:
    """Replace the store by one whose shapes are made with `settings`, close it, and return the number of curves.

    Points, notices and offsets stay. Audits go, as they were of the old shapes. Until the end nothing has changed.
    """
    done = 0
    with replacing(store.path) as draft:
        with closing(CurveStore(draft)) as fresh:
            for rows in (page[piece] for page in store.rows() for piece in pieces(page.n_points)):
                points, extras = store.get(rows.serial)
                describe(rows, points, profiles_of(points, settings), lambda rows: ~rows.sparse)
                for curve in rows.curve_id[(rows.spread == 0) & ~rows.sparse]:
                    raise FoldwatchError(f"these settings would smooth {curve} into a constant curve")
                rows.correction[:] = 0
                fresh.write(Changes([CurveBatch(rows, points, extras)]))
                done += len(rows)
            fresh.use(settings)
        attach(store.connection, draft, "fresh")
        with transaction(store.connection):
            for table in ("notices", "offsets", "deletions", "verdicts"):
                store.connection.execute(f"INSERT INTO fresh.{table} FROM store.{table}")
            store.connection.execute("DELETE FROM fresh.facts WHERE name = 'versions'")
            store.connection.execute("INSERT OR IGNORE INTO fresh.facts FROM store.facts")
        store.connection.execute("DETACH fresh")
        store.connection.execute("CHECKPOINT store")  # or the old file's log would be replayed into the new one
    store.close()
    return done
