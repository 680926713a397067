"""FITS, ECSV, VOTable, IPAC and the journals' machine-readable tables, through astropy."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from warnings import catch_warnings, filterwarnings, simplefilter

import numpy as np
import pyarrow as pa
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.table import Table
from astropy.time import Time, TimeDelta
from astropy.utils.exceptions import AstropyWarning

from streamer.curve import in_units
from streamer.errors import FoldwatchError
from streamer.readers.input_file import Format, InputFile
from streamer.readers.tables.header import TableHeader
from streamer.readers.tables.names import RANKS, plain_name
from streamer.readers.tables.roles import ColumnFinder
from streamer.readers.tables.row_batch import RowBatch
from streamer.readers.warning_counter import NotATable, Warnings

ROWS_A_PIECE = 50_000
CHARACTERS_A_PIECE = 4 * 2**20

_BYTES_A_PIECE = 16 * 2**20
_MJD_ZERO = 2_400_000.5


def astropy_rows(source: InputFile, kind: Format, finder: ColumnFinder, warnings: Warnings) -> Iterator[RowBatch]:
    """The rows of every table in the file that has the wanted columns."""
    readers = {"fits": _fits_pieces, "votable": _votable_pieces, "astropy": _whole_table}
    pieces = readers.get(kind, partial(_text_pieces, kind=kind))(source)
    starts: dict[str, int] = {}
    others: dict[str, NotATable] = {}
    while True:
        with _naming_failures(source):
            name, piece = next(pieces, ("", None))
            if piece is None:
                break
            columns, where = _plain_columns(piece), f"{source.path}{name}"
            try:
                mapping = finder.require(TableHeader(list(columns), piece.meta), where)
            except NotATable as error:
                others[name] = error
                continue
            listed = list(columns.values())
            used = {role: listed[column.position] for role, column in mapping.columns.items()}
            cells = {role: _to_arrow(values) for role, values in _with_whole_times(used).items()}
        units = {key: str(getattr(values, "unit", None) or "") for key, values in used.items()}
        roles = {key: own._replace(unit=own.unit or units[key]) for key, own in mapping.columns.items()}
        start = starts.get(name, 1)
        starts[name] = start + len(piece)
        yield RowBatch.of(
            replace(mapping, columns=roles), cells, f"{where} row ", start + np.arange(len(piece)), warnings
        )
    if not starts:
        raise next(iter(others.values()), NotATable(f"{source.path} holds no table"))
    for name in others:
        warnings.add("Passed over {} table(s) with other columns", f"{source.path}{name}")


@contextmanager
def _naming_failures(source: InputFile) -> Iterator[None]:
    try:
        with catch_warnings():
            simplefilter("ignore", AstropyWarning)  # archives break the standards in harmless ways
            filterwarnings("error", "File may have been truncated")
            yield
    except FoldwatchError:
        raise
    except Exception as error:  # astropy's parsers have no common exception
        raise FoldwatchError(f"cannot read {source.path}: {error}") from None


def _whole_table(source: InputFile) -> Iterator[tuple[str, Table]]:
    """A table in memory, with its times as a `Curve` takes them, and what Lightkurve knows of its star."""
    table = Table(source.table, copy=False)
    for name in table.colnames:
        if isinstance(table[name], Time):
            table[name] = in_units(table[name], "d")
    star = next(filter(None, map(table.meta.get, ("OBJECT", "LABEL", "TARGETID"))), None)
    if star and RANKS["object_id"].keys().isdisjoint(map(plain_name, table.colnames)):
        table["object_id"] = str(star)
    if "time_original" in table.colnames and "PERIOD" in table.meta:  # Lightkurve has folded it
        table["period"] = in_units(table.meta["PERIOD"], "d")
    if "flux" in table.colnames and str(table["flux"].unit).startswith("mag"):  # Lightkurve has no other place for them
        table = table[[name for name in table.colnames if name not in ("mag", "mag_err")]]
        for name in {"flux", "flux_err"}.intersection(table.colnames):
            table.rename_column(name, name.replace("flux", "mag"))
    yield "", table


def _fits_pieces(source: InputFile) -> Iterator[tuple[str, Table]]:
    with source.binary() as raw, fits.open(raw, character_as_bytes=True) as units:
        for number, unit in enumerate(units):
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU):
                table = Table.read(unit, mask_invalid=False, unit_parse_strict="silent")
                table.meta = dict(units[0].header) | dict(unit.header)
                if "TIME" in table.colnames and not getattr(table["TIME"], "unit", True):
                    table["TIME"].unit = table.meta.get("TIMEUNIT")
                row_bytes = unit.header["NAXIS1"] + unit.header.get("PCOUNT", 0) // max(len(table), 1)
                rows = min(ROWS_A_PIECE, 1 + _BYTES_A_PIECE // max(row_bytes, 1))
                for start in range(0, len(table) or 1, rows):
                    yield f"[{number}]", table[start : start + rows]


def _text_pieces(source: InputFile, kind: Format) -> Iterator[tuple[str, Table]]:
    """Runs of rows, each under the header. A machine-readable table is short, and comes whole."""
    with source.text() as text:
        header, rows = [], []
        for line in text:
            if kind == "ipac" and line.strip() and not line.startswith(("\\", "|")):
                rows.append(line)
                break
            header.append(line)
            if kind == "ecsv" and line.strip() and not line.startswith("#"):
                break
        options = {"fill_values": [("", "0"), ("null", "0")]} if kind == "ecsv" else {}  # null is Gaia's
        rows += text.readlines(CHARACTERS_A_PIECE)
        while True:
            table = Table.read([line.rstrip("\n") for line in header + rows], format=f"ascii.{kind}", **options)
            if kind == "ipac":
                table.meta = {name: keyword["value"] for name, keyword in table.meta["keywords"].items()}
            yield "", table
            if not (rows := text.readlines(CHARACTERS_A_PIECE)):
                return


def _votable_pieces(source: InputFile) -> Iterator[tuple[str, Table]]:
    with source.text() as text:
        # The text is decoded already, so the declaration of its encoding no longer holds.
        document = re.sub(r"^\s*<\?xml[^>]*>", "", text.read())
    if "VOTABLE" not in document:
        raise NotATable(f"{source.path} is XML, but no VOTable")
    if re.search(r"<(\w+:)?STREAM\b(\"[^\"]*\"|'[^']*'|[^>\"'])*href|<!ENTITY", document):  # astropy would fetch it
        raise FoldwatchError(f"{source.path} points to data that is stored elsewhere; save it with its data inside")
    parsed = votable.parse(io.BytesIO(b'<?xml version="1.0" encoding="utf-8"?>' + document.encode()), verify="ignore")
    for number, table in enumerate(parsed.iter_tables(), 1):
        piece = table.to_table(use_names_over_ids=True)
        piece.meta = {parameter.name: parameter.value for parameter in table.params}
        yield f"[{number}]", piece


def _plain_columns(table: Table) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, column in table.columns.items():
        if isinstance(column, SkyCoord):
            columns |= {"ra": column.icrs.ra.deg, "dec": column.icrs.dec.deg}
        elif isinstance(column, TimeDelta | Time):
            columns[name] = column.jd if isinstance(column, TimeDelta) else column.mjd
        else:
            columns[name] = column
    return columns


def _with_whole_times(columns: dict[str, Any]) -> dict[str, Any]:
    """FITS may keep a time as two numbers, whose sum is the Julian date. The sum is returned as MJD."""
    time, brightness = columns.get("time"), columns.get("mag", columns.get("flux"))
    if time is None or brightness is None or (time.shape[1:], brightness.ndim, brightness.dtype.kind) != ((2,), 1, "f"):
        return columns
    days = np.asarray(time[:, 0])
    return columns | {"time": np.where(days > _MJD_ZERO, days - _MJD_ZERO, days) + np.asarray(time[:, 1])}


def _to_arrow(column: Any) -> pa.Array:
    values = np.asarray(column)
    hidden = np.broadcast_to(getattr(column, "mask", False), values.shape)
    if values.ndim == 2:
        return pa.FixedSizeListArray.from_arrays(_flat(values.ravel(), hidden.ravel()), values.shape[1])
    if values.dtype == object and any(isinstance(cell, np.ndarray) for cell in values):
        return pa.array([_numbers(cell) if isinstance(cell, np.ndarray) else None for cell in values])
    return _flat(values, hidden)


def _numbers(cell: Any) -> Any:
    return np.ma.filled(np.ma.asarray(cell).astype(np.float64), np.nan)


def _flat(values: Any, hidden: Any) -> pa.Array:
    native = values.astype(values.dtype.newbyteorder("="))
    return pa.array(native.tolist() if native.dtype.kind in "SU" else native, mask=np.array(hidden))
