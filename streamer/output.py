"""Writes an Arrow table in the format that a file's name asks for, with what its columns mean and where it is from."""

import csv
import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from streamer.errors import FoldwatchError
from streamer.text import inert_cell, printable

_PROVENANCE = ("creator", "version", "settings", "inputs")
_VOTABLE_TYPES = {
    "b": {"datatype": "boolean"},
    "i": {"datatype": "long"},
    "f": {"datatype": "double"},
    "U": {"datatype": "unicodeChar", "arraysize": "*"},
}
_LINE_BREAKS = {ord(mark): printable(mark) for mark in "\n\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"}
_IN_ASCII = str.maketrans({"σ": "sigma", "χ": "chi", "²": "^2", "−": "-", "–": "-", "×": "x", "’": "'"})


def column(name: str, kind: pa.DataType, description: str, unit: str = "", ucd: str = "") -> pa.Field:
    """A field that says what it means. `unit` is spelt as astropy spells it, and `ucd` is from the IVOA's list."""
    about = {"description": description, "unit": unit, "ucd": ucd}
    return pa.field(name, kind, metadata={key: text for key, text in about.items() if text})


def with_provenance(table: pa.Table, settings: Any = None, inputs: Iterable[object] = ()) -> pa.Table:
    """Record the version, the settings (a dataclass or a dict) and the inputs, the last two as JSON."""
    given = {"settings": msgspec.to_builtins(settings, enc_hook=str), "inputs": list(map(str, inputs))}
    made = {"creator": "Foldwatch", "version": version("foldwatch")}
    made |= {key: json.dumps(value) for key, value in given.items() if value}
    return table.replace_schema_metadata(_metadata(table.schema) | made)


def to_astropy(table: pa.Table) -> Any:
    """An astropy `Table` with the units, UCDs, descriptions and provenance. Nulls are masked, and lists are JSON."""
    from astropy.table import MaskedColumn, Table  # slow to import

    columns = []
    for field, cells in zip(table.schema, table.columns, strict=True):
        about = _metadata(field)
        columns.append(
            MaskedColumn(
                _to_numpy(cells),
                field.name,
                mask=cells.is_null(nan_is_null=True).to_numpy(),
                unit=about.get("unit"),
                description=about.get("description"),
                meta={"ucd": about["ucd"]} if "ucd" in about else {},
            )
        )
    recorded = _metadata(table.schema)
    return Table(columns, meta={key: recorded[key] for key in _PROVENANCE if key in recorded}, copy=False)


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
        _WRITERS[path.suffix.lower()](with_provenance(table), draft)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which becomes `path` once it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _metadata(owner: pa.Schema | pa.Field) -> dict[str, str]:
    return {key.decode(): value.decode() for key, value in (owner.metadata or {}).items()}


def _to_numpy(cells: pa.ChunkedArray) -> Any:
    """Numbers and booleans keep their type, and all else becomes text."""
    if pa.types.is_boolean(cells.type):
        return cells.fill_null(False).to_numpy()
    if pa.types.is_integer(cells.type):
        return cells.fill_null(0).to_numpy().astype(np.int64)  # FITS and VOTable lack some of the smaller types
    if pa.types.is_floating(cells.type):
        return cells.to_numpy().copy()
    values = ("" if value is None else msgspec.to_builtins(value) for value in cells.to_pylist())
    return np.array([value if isinstance(value, str) else json.dumps(value) for value in values], str)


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


def _write_fits(table: pa.Table, path: Path) -> None:
    """FITS knows only ASCII, so text goes in as the bytes of UTF-8, which astropy decodes again."""
    from astropy.io import fits

    whole = to_astropy(table)
    whole.convert_unicode_to_bytestring()
    for name in whole.colnames:
        if whole[name].dtype.kind == "b" and whole[name].mask.any():  # astropy would write true for null
            whole[name] = whole[name].astype(np.int16)
        if whole[name].dtype.kind == "i":
            whole[name].fill_value = np.iinfo(whole[name].dtype).min
    whole.write(path, format="fits")
    with fits.open(path, "update") as units:  # astropy has put these into comments, where TOPCAT does not look
        units[1].header["LONGSTRN"] = "OGIP 1.0"
        for number, field in enumerate(table.schema, 1):
            for key, keyword in (("description", f"TCOMM{number}"), ("ucd", f"TUCD{number}")):
                if text := _metadata(field).get(key):
                    units[1].header[keyword] = text.translate(_IN_ASCII).encode("ascii", "replace").decode()


def _write_votable(table: pa.Table, path: Path) -> None:
    """In binary, since XML cannot hold every character. `from_table` would write booleans that TOPCAT cannot read."""
    from astropy.io.votable import tree

    whole, document, resource = to_astropy(table), tree.VOTableFile(), tree.Resource()
    element = tree.TableElement(document)
    document.resources.append(resource)
    resource.tables.append(element)
    for key, text in whole.meta.items():
        element.params.append(tree.Param(document, name=key, value=text, datatype="char", arraysize="*"))
    for cells in whole.itercols():
        kind = _VOTABLE_TYPES[cells.dtype.kind]
        element.fields.append(tree.Field(document, name=cells.name, unit=cells.unit, **kind, **cells.meta))
        element.fields[-1].description = cells.description
    element.create_arrays(len(whole))
    for cells in whole.itercols():
        element.array[cells.name] = cells.data
    document.to_xml(str(path), tabledata_format="binary2")


def _write_ecsv(table: pa.Table, path: Path) -> None:
    """It is read line by line, so line breaks are spelt out, and quotes keep an id such as #7 from being a comment."""
    from astropy.io.ascii import Ecsv, get_writer

    for at, field in enumerate(table.schema):
        if pa.types.is_string(field.type):
            texts = [text and text.translate(_LINE_BREAKS) for text in table[at].to_pylist()]
            table = table.set_column(at, field, pa.array(texts, field.type))
    writer = get_writer(Ecsv)
    if any(str(cell).lstrip().startswith("#") for cell in table[0].to_pylist()):
        writer.data.splitter.quoting = csv.QUOTE_ALL
    path.write_text("\n".join(writer.write(to_astropy(table))) + "\n", encoding="utf-8")


_WRITERS: dict[str, Callable[[pa.Table, Path], None]] = {
    ".csv": _write_csv,
    ".parquet": pq.write_table,
    ".jsonl": _write_json_lines,
    ".ndjson": _write_json_lines,
    ".fits": _write_fits,
    ".vot": _write_votable,
    ".ecsv": _write_ecsv,
}
