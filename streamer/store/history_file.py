"""The file that holds `fold`'s history: opening it, writing to it, and its backups.

It is SQLite, since the work is to look up and rewrite single rows of up to 1 MB. That takes the same small memory
whatever the histories' number and length, and other processes can share the file or copy it meanwhile.
"""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from streamer.errors import FoldwatchError
from streamer.output import replacing
from streamer.store.history_tables import FORMAT, MIGRATIONS, RECOVERED
from streamer.store.released_history import take_over

FILE_NAME = "history.sqlite3"
RELEASED_FILE_NAME = "history.duckdb"  # of version 0.1

_APPLICATION_ID = int.from_bytes(b"Fold")
_PATIENCE = 3600.0  # seconds to wait for another process's transaction, which may be the upgrade of a large history
_PRAGMAS = (
    "journal_mode = WAL",  # a power cut can undo the last transactions, but each as a whole, offsets included
    "synchronous = NORMAL",
    "wal_autocheckpoint = 8192",
    f"journal_size_limit = {64 * 2**20}",
    "cache_size = -32000",  # KiB, so that a batch's pages are written once
    "secure_delete = OFF",  # some builds overwrite every page that they free
)


class HistoryConnection(sqlite3.Connection):
    """`turn` is a file that a process locks while it writes.

    SQLite moves its log into the file after a commit, once it has let go of its own lock. Before version 3.51.3, a
    write by another process at that moment can corrupt the file.
    """

    turn: Path


@contextmanager
def locked(file: Path, patience: float) -> Iterator[bool]:
    """Says whether the lock came within `patience` seconds. It is SQLite's, so it ends with the process anywhere."""
    with ExitStack() as opened:
        try:
            connection = opened.enter_context(closing(sqlite3.connect(file, timeout=patience, isolation_level=None)))
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise FoldwatchError(f"cannot lock {file}: {error}") from None
        yield connection.in_transaction


def open_history(state: Path) -> HistoryConnection:
    """Open or create the history in the folder `state`, taking over that of version 0.1 if it is there."""
    state.mkdir(parents=True, exist_ok=True)
    return _open(state / FILE_NAME, state / RELEASED_FILE_NAME)


@contextmanager
def writing(connection: HistoryConnection) -> Iterator[None]:
    """Write all or nothing. A full disk becomes an error that names it."""
    try:
        with _turn(connection), connection:
            connection.execute("BEGIN IMMEDIATE")
            yield
    except sqlite3.OperationalError as error:
        raise FoldwatchError(f"cannot write to the history: {error}") from None


def holds_history(state: Path) -> bool:
    return (state / FILE_NAME).is_file() or (state / RELEASED_FILE_NAME).is_file()


def back_up_history(state: Path, path: Path) -> None:
    """Write the history as it is at one moment to a new file, while `fold` goes on writing."""
    if path.resolve() in ((state / FILE_NAME).resolve(), (state / RELEASED_FILE_NAME).resolve()):
        raise FoldwatchError(f"{path} is the history itself; name another file")
    with replacing(path) as draft:
        if not (state / FILE_NAME).exists():
            _open(draft, state / RELEASED_FILE_NAME).close()
            return
        try:
            with closing(sqlite3.connect(state / FILE_NAME, timeout=_PATIENCE)) as connection:
                connection.execute("VACUUM INTO ?", [str(draft)])
        except sqlite3.Error as error:
            raise FoldwatchError(f"cannot copy the history to {path}: {error}") from None


def is_history_backup(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(72)
    return header.startswith(b"SQLite format 3\0") and int.from_bytes(header[68:]) == _APPLICATION_ID


def restore_history(backup: Path, state: Path) -> None:
    """The next `fold` on `state` takes what is newer than the backup from its changelog."""
    if holds_history(state) or (state / f"{FILE_NAME}-wal").exists():
        raise FoldwatchError(f"{state} already holds a history; restore to a new folder, or move that one away")
    state.mkdir(parents=True, exist_ok=True)
    with replacing(state / FILE_NAME) as draft:
        shutil.copyfile(backup, draft)
        try:
            with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
                _format_of(connection, backup)
                if (verdict := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise sqlite3.DatabaseError(verdict)
                connection.execute("DELETE FROM facts WHERE name = ?", [RECOVERED])
        except sqlite3.Error as error:
            raise FoldwatchError(f"the backup {backup} is damaged: {error}") from None


def _format_of(connection: sqlite3.Connection, path: Path) -> int:
    """0 for an empty file."""
    found: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if found > FORMAT:
        raise FoldwatchError(f"{path} has format {found}, newer than the {FORMAT} of this release; upgrade Foldwatch")
    return found


@contextmanager
def _turn(connection: HistoryConnection) -> Iterator[None]:
    with locked(connection.turn, _PATIENCE) as ours:
        if not ours:
            raise FoldwatchError(f"another process has been writing to the history for {_PATIENCE:,.0f} s")
        yield


def _open(path: Path, released: Path) -> HistoryConnection:
    connection = None
    try:
        connection = sqlite3.connect(path, timeout=_PATIENCE, isolation_level=None, factory=HistoryConnection)
        connection.turn = released.with_name("writer.lock")
        with _turn(connection):
            for pragma in _PRAGMAS:
                connection.execute(f"PRAGMA {pragma}")
        with writing(connection):
            for migration in MIGRATIONS[_format_of(connection, path) :]:
                for statement in migration.split(";"):
                    connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
                connection.execute(f"PRAGMA user_version = {FORMAT}")
            take_over(released, connection)
    except BaseException as error:
        if connection:
            connection.close()
        if isinstance(error, sqlite3.Error):
            raise FoldwatchError(f"cannot open the history {path}: {error}") from None
        raise
    return connection
