"""Compiles an Avro schema into a plan that reads the wanted fields of a record into a table, and skips the rest."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import fastavro
import numpy as np
from numpy.typing import NDArray

from streamer.errors import Unusable
from streamer.readers.alerts import walk

MAX_ROWS = 50_000
_MAX_TYPES = 20_000  # named types that refer to each other can unfold exponentially
_MAX_DEPTH = 64
_FORCED = 2  # the place of the forced measurements among the sources

_PRIMITIVES = {
    "boolean": walk.BOOLEAN,
    "int": walk.LONG,
    "long": walk.LONG,
    "float": walk.FLOAT,
    "double": walk.DOUBLE,
    "bytes": walk.BYTES,
    "string": walk.BYTES,
}
_SIZES = {walk.BOOLEAN: 1, walk.FLOAT: 4, walk.DOUBLE: 8}
_FAILURES = {
    walk.TRUNCATED: ("truncated", "the packet ends in the middle of an alert"),
    walk.INVALID: ("broken_packet", "the bytes do not follow the schema"),
    walk.TOO_MANY_ROWS: ("too_many_points", f"the alert has more than {MAX_ROWS:,} measurements"),
}


@dataclass(frozen=True)
class Projection:
    """What to keep of an alert, as a table with a row for each measurement.

    `sources` are the fields that hold the latest detection, which shares row 0 with the alert's own fields, the earlier
    detections and the forced measurements. `columns` gives the column of each wanted field. Several boolean fields may
    share one. Those in `first_only` are wanted of the latest detection alone.
    """

    sources: tuple[str, str, str]
    columns: Mapping[str, str]
    first_only: tuple[str, ...] = ()

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(dict.fromkeys(self.columns.values()))}

    def of_records(self, detections: Sequence[Any], forced: Sequence[Any] = ()) -> "ProjectedRows":
        """The same table from dictionaries, as JSON gives them. The first detection is the latest."""
        if len(detections) + len(forced) > MAX_ROWS:
            raise Unusable(*_FAILURES[walk.TOO_MANY_ROWS])
        cells = np.full((len(detections) + len(forced), len(self.index) + 1), np.nan)
        for field, name in self.columns.items():
            values = [_number(record.get(field)) for record in (*detections, *forced)]
            cells[:, self.index[name]] = np.fmax(cells[:, self.index[name]], values)
        cells[len(detections) :, -1] = _FORCED
        return ProjectedRows(self, cells)


def _number(value: object) -> float:
    if isinstance(value, str):
        return walk.word(value) if len(value) <= walk.WORD_BYTES and value.isascii() else -1
    return value if isinstance(value, int | float) and abs(value) < 1e300 else np.nan


@dataclass(frozen=True, slots=True)
class ProjectedRows:
    """The kept values of one alert: numbers, NaN for null, and `walk.word` for strings."""

    projection: Projection
    cells: NDArray[np.float64]

    def __getitem__(self, column: str) -> NDArray[np.float64]:
        return self.cells[:, self.projection.index[column]]

    def first(self, column: str) -> float:
        """The value of the source that raised the alert."""
        return self.cells.item(0, self.projection.index[column])

    def latest(self) -> "ProjectedRows":
        """A copy of row 0."""
        return ProjectedRows(self.projection, self.cells[:1].copy())

    @property
    def is_forced(self) -> NDArray[np.bool_]:
        return self.cells[:, -1] == _FORCED


class Plan:
    """Reads the records of one schema."""

    def __init__(self, schema: Any, projection: Projection) -> None:
        compiler = _Compiler(projection)
        try:
            compiler.emit(walk.ROW)
            compiler.compile(schema, "", ())
            compiler.emit(walk.END)
            self._steps = np.array(compiler.steps, np.int32)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise Unusable("bad_schema", f"the schema is not valid Avro: {error!r}") from None
        self.projection = projection
        self.kinds, self._enums = compiler.kinds, compiler.enums
        self._cells = np.empty((MAX_ROWS, len(projection.index) + 1))  # untouched pages cost nothing
        self._places = np.zeros(len(projection.index), np.int64)

    def read(self, data: bytes, at: int, exact: str) -> tuple[ProjectedRows, Any, int]:
        """The table of the record at `data[at:]`, row 0's own value in column `exact`, and where the record ends."""
        column = self.projection.index[exact]
        self._places[column] = -1
        end, rows = walk.walk(self._steps, np.frombuffer(data, np.uint8), at, self._cells, self._places)
        if end < 0:
            raise Unusable(*_FAILURES[end])
        value = None
        if self._places[column] >= 0:
            stream = io.BytesIO(data)
            stream.seek(self._places[column])
            value = fastavro.schemaless_reader(stream, "bytes" if self.kinds[exact] == walk.BYTES else "long")
        cells = self._cells[:rows].copy()
        for (source, column), words in self._enums.items():
            ours = (cells[:, -1] == source) & (cells[:, column] >= 0)
            cells[ours, column] = words.take(cells[ours, column].clip(0, len(words)).astype(int), mode="clip")
        return ProjectedRows(self.projection, cells), value, end


class _Compiler:
    def __init__(self, projection: Projection) -> None:
        self.steps: list[list[int]] = []
        self.kinds: dict[str, int] = {}  # the operation that fills each column of row 0
        self.enums: dict[tuple[int, int], NDArray[np.float64]] = {}  # by source and column: the symbols, then −1
        self._projection = projection
        self._named: dict[str, tuple[Any, str]] = {}
        self._types = self._depth = 0

    def emit(self, operation: int, argument: int = 0, column: int = -1) -> list[int]:
        self.steps.append([operation, argument, column, -1])
        return self.steps[-1]

    def compile(self, schema: Any, namespace: str, path: tuple[str, ...]) -> None:
        """`path` holds the fields that lead here, and "[]" for each array or map on the way."""
        self._types += 1
        self._depth += 1
        if self._types > _MAX_TYPES or self._depth > _MAX_DEPTH:
            raise Unusable("bad_schema", "the schema is recursive, or too large to be an alert's")
        if isinstance(schema, list):
            self._union(schema, namespace, path)
        elif isinstance(schema, dict):
            self._definition(schema, namespace, path)
        elif schema in _PRIMITIVES:
            self._value(_PRIMITIVES[schema], path)
        elif schema != "null":
            self.compile(*(self._named.get(f"{namespace}.{schema}") or self._named[schema]), path)
        self._depth -= 1

    def _definition(self, schema: dict[str, Any], namespace: str, path: tuple[str, ...]) -> None:
        kind = schema["type"]
        if kind in ("record", "enum", "fixed"):
            given, _, name = schema["name"].rpartition(".")
            namespace = given or schema.get("namespace", namespace) or ""
            self._named[f"{namespace}.{name}"] = schema, namespace
        if kind == "record":
            if len(path) == 2 and path[0] in self._projection.sources[1:] and path[1] == "[]":
                self.emit(walk.ROW, self._projection.sources.index(path[0]))
            for field in schema["fields"]:
                self.compile(field["type"], namespace, (*path, field["name"]))
        elif kind in ("array", "map"):
            start, loop = len(self.steps), self.emit(walk.LOOP)
            if kind == "map":
                self.emit(walk.BYTES)
            self.compile(schema["items" if kind == "array" else "values"], namespace, (*path, "[]"))
            self.emit(walk.JUMP, start)
            loop[1] = len(self.steps)
        elif kind == "fixed":
            if size := int(schema["size"]):
                self.emit(walk.FIXED, size)
        elif kind == "enum":
            self._value(walk.LONG, path)
            if (column := self.steps[-1][2]) >= 0:
                source = self._projection.sources.index(path[0]) if "[]" in path else 0
                self.enums[source, column] = np.array([*(_number(name.lower()) for name in schema["symbols"]), -1.0])
        else:
            self.compile(kind, namespace, path)

    def _union(self, branches: list[Any], namespace: str, path: tuple[str, ...]) -> None:
        if len(branches) > walk.MAX_BRANCHES:
            raise Unusable("bad_schema", f"a union has more than {walk.MAX_BRANCHES} branches")
        if len(branches) == 2 and "null" in branches:
            null = branches.index("null")
            if isinstance(other := branches[1 - null], str) and other in _PRIMITIVES:
                self._value(_PRIMITIVES[other], path)
                step = self.steps[-1]
                step[3] = 2 * null
                if step[0] in _SIZES and step[2] < 0:
                    step[:2] = walk.SKIP, _SIZES[step[0]]
                return
        self.emit(walk.UNION, len(branches))
        entries = [self.emit(walk.JUMP) for _ in branches]
        exits = [entry for entry, branch in zip(entries, branches, strict=True) if branch == "null"]
        others = [(entry, branch) for entry, branch in zip(entries, branches, strict=True) if branch != "null"]
        for k, (entry, branch) in enumerate(others):
            if k:
                exits.append(self.emit(walk.JUMP))
            entry[1] = len(self.steps)
            self.compile(branch, namespace, path)
        for jump in exits:
            jump[1] = len(self.steps)

    def _column(self, path: tuple[str, ...]) -> str | None:
        """The column of the field at `path`, if it is wanted."""
        first, *others = self._projection.sources
        is_later = len(path) == 3 and path[0] in others and path[1] == "[]"
        is_kept = path[:-1] in ((), (first,)) or (is_later and path[2] not in self._projection.first_only)
        return self._projection.columns.get(path[-1]) if path and is_kept else None

    def _value(self, operation: int, path: tuple[str, ...]) -> None:
        column, in_later_row = self._column(path), "[]" in path
        if column is None:
            self.emit(operation)
            return
        if not in_later_row and self.kinds.setdefault(column, operation) != operation:
            raise Unusable("bad_schema", f"the field {path[-1]} has more than one type")
        self.emit(operation, in_later_row, self._projection.index[column])
