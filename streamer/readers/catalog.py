"""A catalog: each star's class, period and position."""

import re
from collections.abc import Container, Iterable, Sequence
from functools import cached_property, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import Floats
from streamer.errors import FoldwatchError
from streamer.readers.formats.any_table import read_table
from streamer.readers.formats.archives import load_archives
from streamer.readers.formats.ogle_tables import is_ogle_table, read_ogle_tables
from streamer.readers.input_file import InputFile, naming_failures
from streamer.readers.star_index import APART, NO_MATCH, IdIndex, SkyIndex, separation
from streamer.readers.tables.names import parse_choices, plain_name
from streamer.readers.tables.roles import ColumnFinder, ColumnMap
from streamer.readers.tables.row_batch import RowBatch
from streamer.readers.warning_counter import Warnings

SCHEMA = pa.schema(
    {"object_id": pa.string(), "var_class": pa.string()} | dict.fromkeys(("period", "ra", "dec"), pa.float64())
)

_FACTS = SCHEMA.append(pa.field("subtype", pa.string()))
_SERIAL_DIGITS = 6
_PREFIX = re.compile(r"^(?:v\*|tic|kic|epic|gaiae?dr\d|1swasp|asassn-v|asas|ztf(?=j))")
_ZEROS = re.compile(r"(?<=^v)0+(?=\d+[a-z]{3}$)|^(?=\d{9,}$)0+")  # as the GCVS and MAST pad their numbers


def read_catalog(path: str | PathLike[str], columns: Iterable[str] = (), encoding: str | None = None) -> pa.Table:
    """Read `object_id`, `var_class`, `period` (days), `ra` and `dec` (degrees), with null for what is absent.

    `columns` holds ROLE=NAME for columns with unusual names. Cells that cannot be read are logged as warnings.
    """
    warnings = Warnings()
    finder = ColumnFinder(catalog=True, chosen=parse_choices(columns), archives=load_archives())
    table, _ = load_catalog(InputFile(Path(path), encoding), finder, warnings)
    warnings.log()
    if table.num_columns > len(_FACTS) and table["object_id"].null_count == table["dec"].null_count == len(table):
        table = table.set_column(0, "object_id", table[len(_FACTS)])
    return table.select(SCHEMA.names)


def load_catalog(source: InputFile, finder: ColumnFinder, warnings: Warnings) -> tuple[pa.Table, ColumnMap]:
    """A table of `SCHEMA`, followed by `subtype` and by the catalog's other columns of ids under their own names."""
    mapping, tables = ColumnMap(), []
    if source.path.is_dir():
        raise FoldwatchError(f"the catalog {source.path} is a folder; name the table in it")
    if is_ogle_table(source.path):
        stars = read_ogle_tables([source.path], warnings).values()
        tables.append(pa.Table.from_pylist([star._asdict() for star in stars], _FACTS))
    else:
        with naming_failures(source.path):
            for rows in read_table(source, finder, warnings):
                mapping = rows.mapping
                tables.append(_convert(rows))
    if not sum(map(len, tables)):
        raise FoldwatchError(" ".join([f"the catalog {source.path} has no rows.", *warnings.sentences()]))
    return pa.concat_tables(tables, promote_options="default"), mapping


def _convert(rows: RowBatch) -> pa.Table:
    def text(key: str) -> pa.Array:
        return pc.if_else(pc.equal(labels := rows.labels(key), ""), None, labels)

    numbers = [pa.array(values, from_pandas=True) for values in (rows.periods(), *rows.positions())]
    table = pa.table([text("object_id"), text("var_class"), *numbers, text("subtype")], schema=_FACTS)
    for key in rows.candidates("object_id"):
        if key != "object_id":
            table = table.append_column(f"{key} {rows.roles[key].name}", text(key))
    return table


def loose_id(object_id: str) -> str:
    """One form for "SS CYG" and "V* SS_Cyg", for "TIC 123" and "123", and for "V0357 Her" and "V357 Her"."""
    return _ZEROS.sub("", _PREFIX.sub("", object_id.casefold().replace(" ", "").replace("_", "")))


class Catalog:
    """Looks stars up by any of their ids, or by position. `radius` is in arcseconds."""

    def __init__(self, table: pa.Table, path: Path, radius: float, warnings: Warnings) -> None:
        self.path, self.radius = path, radius
        self._warnings = warnings
        self._table = table.select([name for name in _FACTS.names if name in table.column_names]).combine_chunks()
        ids = {name: table[name] for name in table.column_names if name.startswith("object_id")}
        self._ids = [column for column in ids.values() if column.null_count < len(table)]
        self.has_ids = bool(self._ids)
        if not self._ids and table["dec"].null_count == len(table):
            raise FoldwatchError(f"the catalog {path} has no ids to find stars by; say --columns object_id=NAME")
        names = [column for name, column in ids.items() if plain_name(name).endswith("name")]  # before a serial number
        self._names = pc.coalesce(*names, *ids.values())
        self._index = lru_cache(None)(lambda column, key: IdIndex(self._ids[column], key))
        self._hits = np.zeros(len(self._ids), np.int64)
        self._links: dict[str, list[int]] = {}
        self._asked = np.zeros(len(table), dtype=bool)

    def find(self, object_id: str) -> dict[str, Any] | None:
        """What the catalog knows of the star of just that id, by the names of a curve's fields."""
        known: dict[str, Any] = {}
        for row in self._rows(object_id):
            known["object_id"] = object_id
            self._asked[row] = True
            for field, value in self._table.slice(row, 1).to_pylist()[0].items():
                if value is None or field == "object_id":
                    continue
                differs = str(known.setdefault(field, value)).casefold() != str(value).casefold()
                if differs and field in ("var_class", "period"):
                    raise FoldwatchError(
                        f"the catalog {self.path} lists {object_id} twice, with {field} {known[field]} and {value}"
                    )
        return known or None

    def rows_of(self, object_id: str, ra: float, dec: float) -> list[dict[str, Any]]:
        """The rows of that id in any spelling, less those of a namesake elsewhere on the sky; else the nearest row."""
        rows = [self._table.slice(row, 1).to_pylist()[0] for row in self._rows(self.spelling_of(object_id) or "")]
        rows = [
            row
            for row in rows
            if None in (row["ra"], row["dec"]) or not separation(row["ra"], row["dec"], ra, dec) > APART
        ]
        if rows or not np.isfinite(ra + dec):
            return rows
        [row], _ = self._sky.nearest(np.array([ra]), np.array([dec]))
        return [] if row == NO_MATCH else self._table.slice(row, 1).to_pylist()

    def link(self, object_id: str, listed_as: str) -> None:
        """From now on, find the star that is listed under one name by the other as well."""
        self._links[object_id] = self._rows(listed_as)

    def spelling_of(self, object_id: str) -> str | None:
        """The id as the catalog writes it, if it has one that differs at most in case, spaces or a survey's prefix."""
        if self._rows(object_id):
            return object_id
        for column, ids in enumerate(self._ids):
            found = {ids[row].as_py() for row in self._index(column, loose_id).rows(object_id)} - {object_id}
            if len(found) == 1:
                return found.pop()
        return None

    def match(self, ids: Sequence[str], ra: float, dec: float, where: str, taken: Container[str] = ()) -> str | None:
        """The catalog's name for a star: one of `ids` in its spelling, else the nearest unless that is `taken`."""
        for given in ids:
            if spelt := self.spelling_of(given):
                if spelt != given:
                    self._warnings.add("Matched {} id(s) to another spelling", f"{given} is {spelt} ({where})")
                return spelt
        if not np.isfinite(ra + dec):
            return None
        [row], [distance] = self._sky.nearest(np.array([ra]), np.array([dec]))
        if row == NO_MATCH or any(column[row].as_py() in taken for column in self._ids):
            return None
        name = self._names[row].as_py() or ids[0]
        self._links[name] = self._rows(name) or [row]
        self._warnings.add("Matched {} star(s) by position", f"{ids[0]} is {name}, at {distance:.2f}″ ({where})")
        return name

    def distances(self, ra: Floats, dec: Floats) -> Floats:
        """In arcseconds, to the nearest stars; inf where there is none within the radius."""
        return self._sky.nearest(ra, dec)[1] if np.isfinite(ra).any() else np.full(len(ra), np.inf)

    def classes(self) -> dict[str, int]:
        return {pair["values"]: pair["counts"] for pair in self._table["var_class"].drop_null().value_counts().tolist()}

    def never_found(self) -> pa.ChunkedArray:
        return self._names.filter(~self._asked).drop_null()

    @cached_property
    def _sky(self) -> SkyIndex:
        return SkyIndex(self._table["ra"].to_numpy(), self._table["dec"].to_numpy(), self.radius)

    def _rows(self, object_id: str) -> list[int]:
        if object_id in self._links or not self._ids:
            return self._links.get(object_id, [])
        found = (list(self._index(column, str).rows(object_id)) for column in range(len(self._ids)))
        if len(self._ids) == 1 or len(object_id) > _SERIAL_DIGITS or not object_id.isdecimal():
            return next(filter(None, found), [])
        rows = list(found)  # a small number may be in any serial column, so trust the one that has known the most
        self._hits += [bool(hit) for hit in rows]
        return rows[self._hits.argmax()]
