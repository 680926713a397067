"""A catalog: each star's class, period and position."""

from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.errors import FoldwatchError
from streamer.readers.cells import Rows
from streamer.readers.columns import Roles, Wanted, parse_choices
from streamer.readers.notes import Notes
from streamer.readers.ogle_tables import is_ogle_table, read_ogle_tables
from streamer.readers.sources import Source, naming_failures
from streamer.readers.tables import open_table

SCHEMA = pa.schema(
    {
        "object_id": pa.string(),
        "var_class": pa.string(),
        "period": pa.float64(),
        "ra": pa.float64(),
        "dec": pa.float64(),
    }
)


def read_catalog(path: str | PathLike[str], columns: Iterable[str] = (), encoding: str | None = None) -> pa.Table:
    """Read `object_id`, `var_class`, `period` (days), `ra` and `dec` (degrees), with null for what is absent.

    `columns` holds ROLE=NAME for columns with unusual names. Cells that cannot be read are logged as warnings.
    """
    notes = Notes()
    table, _ = load_catalog(Source(Path(path), encoding), Wanted(catalog=True, chosen=parse_choices(columns)), notes)
    notes.log()
    return table


def load_catalog(source: Source, wanted: Wanted, notes: Notes) -> tuple[pa.Table, Roles]:
    roles: Roles = {}
    if source.path.is_dir():
        raise FoldwatchError(f"the catalog {source.path} is a folder; name the table in it")
    if is_ogle_table(source.path):
        stars = read_ogle_tables([source.path], notes).values()
        table = pa.Table.from_pylist([star._asdict() for star in stars], SCHEMA)
    else:
        roles, batches = open_table(source, wanted, notes)
        with naming_failures(source.path):
            table = pa.Table.from_batches(map(_convert, batches), SCHEMA)
    if not len(table):
        raise FoldwatchError(" ".join([f"the catalog {source.path} has no rows.", *notes.sentences()]))
    return table, roles


def _convert(rows: Rows) -> pa.RecordBatch:
    names = [pc.if_else(pc.equal(text, ""), None, text) for text in map(rows.labels, ("object_id", "var_class"))]
    numbers = [pa.array(values, from_pandas=True) for values in (rows.periods(), *rows.positions())]
    return pa.record_batch([*names, *numbers], SCHEMA)


class Catalog:
    """Looks stars up by id. Sorted hashes take a tenth of the memory that a dictionary of millions would."""

    def __init__(self, table: pa.Table, path: Path) -> None:
        self.path = path
        self._table = table.filter(table["object_id"].is_valid()).combine_chunks()
        if not len(self._table):
            raise FoldwatchError(f"the catalog {path} has no ids to find stars by; say --columns object_id=NAME")
        ids = (name for batch in self._table.to_batches(2**16) for name in batch["object_id"].to_pylist())
        hashes = np.fromiter(map(hash, ids), np.int64, len(self._table))
        self._order = np.argsort(hashes, kind="stable")
        self._hashes = hashes[self._order]
        self._asked = np.zeros(len(hashes), dtype=bool)

    def find(self, object_id: str) -> dict[str, Any] | None:
        """What the catalog knows of a star, by the names of a curve's fields."""
        known: dict[str, Any] = {}
        for row, entry in self._rows_of(object_id):
            self._asked[row] = True
            for field, value in entry.items():
                if value is not None and known.setdefault(field, value) != value and field not in ("ra", "dec"):
                    raise FoldwatchError(
                        f"the catalog {self.path} lists {object_id} twice, with {field} {known[field]} and {value}"
                    )
        return known or None

    def never_found(self) -> pa.ChunkedArray:
        return self._table["object_id"].filter(~self._asked)

    def _rows_of(self, object_id: str) -> Iterator[tuple[int, dict[str, Any]]]:
        key = hash(object_id)
        for row in self._order[self._hashes.searchsorted(key) : self._hashes.searchsorted(key, "right")]:
            [entry] = self._table.slice(row, 1).to_pylist()
            if entry["object_id"] == object_id:
                yield row, entry
