"""Groups points by their curve, on disk once they outgrow memory."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from streamer.curve import Floats, Ints
from streamer.errors import FoldwatchError

POINTS_IN_MEMORY = 2_000_000

_POINTS_A_FETCH = 2**17
_FIELDS = ("time", "phase", "value", "error", "source")


class PointSorter:
    """Takes arrays with a row for each of `_FIELDS`, and a key a point; gives each key's points as they came."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._keys: list[Ints] = []
        self._points: list[Floats] = []
        self._held = 0
        self._spilled = 0
        self._database: Any = None

    def add(self, keys: Ints, points: Floats) -> None:
        self._keys.append(keys)
        self._points.append(points)
        self._held += len(keys)
        if self._held > POINTS_IN_MEMORY:
            with _naming_disk_failures():
                self._spill()

    def groups(self) -> Iterator[tuple[int, Floats]]:
        current = -1
        parts: list[Floats] = []
        for keys, points in self._sorted():
            starts = np.flatnonzero(np.diff(keys, prepend=-1)).tolist()
            for start, end in zip(starts, [*starts[1:], len(keys)], strict=True):
                if keys[start] != current and parts:
                    yield current, np.concatenate(parts, axis=1)
                    parts = []
                current = int(keys[start])
                parts.append(points[:, start:end])
        if parts:
            yield current, np.concatenate(parts, axis=1)

    def _take(self) -> tuple[Ints, Floats]:
        keys, points = np.concatenate(self._keys), np.concatenate(self._points, axis=1)
        self._keys, self._points, self._held = [], [], 0
        return keys, points

    def _sorted(self) -> Iterator[tuple[Ints, Floats]]:
        if self._database is not None:
            with _naming_disk_failures():
                if self._held:
                    self._spill()
                query = self._database.sql("SELECT * EXCLUDE (arrival) FROM points ORDER BY key, arrival")
                for batch in query.to_arrow_reader(_POINTS_A_FETCH):
                    columns = [column.to_numpy(zero_copy_only=False) for column in batch.columns]
                    yield columns[0], np.stack(columns[1:])
        elif self._held:
            keys, points = self._take()
            order = np.argsort(keys, kind="stable")
            yield keys[order], points[:, order]

    def _spill(self) -> None:
        if self._database is None:
            self._open()
        keys, points = self._take()
        arrival = self._spilled + np.arange(len(keys))
        self._spilled += len(keys)
        self._database.register("held", pa.table([keys, arrival, *points], ["key", "arrival", *_FIELDS]))
        self._database.execute("INSERT INTO points FROM held")
        self._database.unregister("held")

    def _open(self) -> None:
        import duckdb  # most readings never get here

        folder = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="foldwatch-"))
        offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
        database = duckdb.connect(f"{folder}/points.duckdb", config={**offline, "memory_limit": "300MB", "threads": 1})
        self._database = self._stack.enter_context(database)
        columns = ", ".join(f"{field} DOUBLE" for field in _FIELDS)
        database.execute(f"CREATE TABLE points (key INTEGER, arrival BIGINT, {columns})")


@contextmanager
def _naming_disk_failures() -> Iterator[None]:
    import duckdb

    try:
        yield
    except (duckdb.OperationalError, duckdb.FatalException, OSError) as error:
        raise FoldwatchError(f"cannot sort the points in {tempfile.gettempdir()} (see TMPDIR): {error}") from None
