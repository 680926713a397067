"""Writes a ranking's table in the format that a file's name asks for."""

import csv
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from streamer.errors import FoldwatchError
from streamer.text import inert_cell


def check_table_path(path: Path) -> None:
    """Refuse, before any work is done, a file that could not be written after it."""
    if path.suffix.lower() not in _WRITERS:
        raise FoldwatchError(f"cannot tell a format from the name {path}; end it in one of {', '.join(_WRITERS)}")
    check_folder(path)


def check_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise FoldwatchError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise FoldwatchError(f"cannot write {path}: it is a folder")


def write_table(table: pa.Table, path: Path) -> None:
    check_table_path(path)
    with replacing(path) as draft:
        _WRITERS[path.suffix.lower()](table, draft)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which becomes `path` once it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _records(table: pa.Table) -> Iterator[dict[str, object]]:
    for batch in table.to_batches(10_000):
        yield from batch.to_pylist()


def _write_csv(table: pa.Table, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(table.column_names)
        writer.writerows(map(_cell, record.values()) for record in _records(table))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    return inert_cell(value) if isinstance(value, str) else value


def _write_json_lines(table: pa.Table, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(msgspec.json.encode(record) + b"\n" for record in _records(table))


_WRITERS: dict[str, Callable[[pa.Table, Path], None]] = {
    ".csv": _write_csv,
    ".parquet": pq.write_table,
    ".jsonl": _write_json_lines,
    ".ndjson": _write_json_lines,
}
