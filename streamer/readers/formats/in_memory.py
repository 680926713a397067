"""Tables of pandas, Arrow, astropy and Lightkurve, as files to read. pandas and Lightkurve are never imported."""

import io
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from streamer.errors import FoldwatchError
from streamer.readers.input_file import InputFile


def is_table(data: object) -> bool:
    return hasattr(data, "colnames") or hasattr(data, "__arrow_c_stream__")


def as_file(table: Any, name: str) -> InputFile:
    """`name` stands for the file's, in messages and as the id of a star that has none."""
    if not is_table(table):
        raise FoldwatchError(f"cannot read curves from {type(table).__name__}; give curves, a path or a table")
    if hasattr(table, "colnames"):
        return InputFile(Path(name), table=table)
    try:
        pq.write_table(_from_pandas(table) if hasattr(table, "iloc") else pa.table(table), file := io.BytesIO())
    except (pa.ArrowException, ValueError) as error:
        raise FoldwatchError(f"cannot read the {name}: {error}") from None
    return InputFile(Path(name), stored=file.getvalue())


def _from_pandas(frame: Any) -> pa.Table:
    """An index counts as a column if it has a name, or holds dates."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.dtype.kind == "M" and "time" not in frame.columns:
        frame = frame.reset_index(names="time")
    columns = []
    for _, cells in frame.items():
        try:
            columns.append(pa.array(cells))
        except (pa.ArrowException, OverflowError):  # numbers and text mixed, as in a column with limits
            columns.append(pa.array(cells.astype("string")))
    return pa.table(columns, list(map(str, frame.columns)))
