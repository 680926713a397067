"""Streams the rows of CSV, TSV and plain columns, each with its line number."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamer.errors import FoldwatchError
from streamer.readers.input_file import InputFile
from streamer.readers.tables.header import TableHeader, keywords_in
from streamer.readers.tables.roles import ColumnFinder, header_constant
from streamer.readers.tables.row_batch import RowBatch, mask
from streamer.readers.text.cells import looks_numeric
from streamer.readers.text.dialect import (
    COMMENT_MARKS,
    SPACES,
    Dialect,
    column_names,
    find_dialect,
    fits,
    is_comment,
    split,
)
from streamer.readers.warning_counter import Warnings

BLOCK_CHARACTERS = 4 * 2**20

_HEAD_ROWS = 80
_HEAD_LINES = 5000
_LONGEST_LINE = 2**20
_LINES_IN_A_CELL = 100


def _dialect(source: InputFile, finder: ColumnFinder) -> Dialect:
    head: list[str] = []
    rows = 0
    with source.text() as text:
        while rows < _HEAD_ROWS and len(head) < _HEAD_LINES and (line := text.readline(_LONGEST_LINE)):
            head.append(_without_padding(line).rstrip("\n"))
            rows += not (line.isspace() or is_comment(line))
    if head and is_comment(head[0]):
        joined = list(_Headings().lend(head))
        if finder.archive_of(TableHeader(), next(filter(None, joined), "")).row:
            return replace(find_dialect(joined, finder, str(source.path)), headed=True, first_line=1)
    return find_dialect(head, finder, str(source.path))


class _Headings:
    """In ZTF's first releases, a comment above each star's rows holds its id, band and position."""

    def __init__(self) -> None:
        self._cells = ""

    def lend(self, lines: Iterable[str]) -> Iterator[str]:
        """Each row with the cells of the last comment after its own. A comment becomes an empty line."""
        for line in map(str.strip, lines):
            if is_comment(line):
                self._cells, line = line[1:].strip(), ""
            yield line and f"{line} {self._cells}"


def text_rows(source: InputFile, finder: ColumnFinder, warnings: Warnings) -> Iterator[RowBatch]:
    dialect, prefix = _dialect(source, finder), f"{source.path}:"
    with source.text() as text:
        for number, line in enumerate(itertools.islice(text, dialect.first_line - 1), 1):
            cells = split(line, dialect.separator)
            if not is_comment(line) and fits(cells, dialect.width) and sum(map(looks_numeric, cells)) > 1:
                warnings.add("Passed over {} row(s) above the header", f"{prefix}{number}")
        blocks = _blocks(text, dialect.first_line)
        if dialect.headed:
            lend = _Headings().lend
            blocks = ((first, "\n".join(lend(block.split("\n")))) for first, block in blocks)
        for first, block, order in _sections(blocks, dialect):
            if cells_at_once := _split_at_once(block, order):
                places = first + np.arange(block.count("\n") + 1)
                rows = RowBatch.of(order.mapping, cells_at_once, prefix, places, warnings, dialect.decimal_mark)
            else:
                rows = _split_by_line(block, first, order, prefix, warnings)
            filled = np.logical_or.reduce([mask(rows.cells[key].is_valid()) for key in order.mapping.columns])
            if filled.any():
                yield rows if filled.all() else rows.take(np.flatnonzero(filled))


def _without_padding(text: str) -> str:
    """Drop what fixed-width exports, DOS and the joining of files leave behind."""
    return text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")


def _blocks(text: IO[str], number: int) -> Iterator[tuple[int, str]]:
    """Runs of whole rows, each with the number of its first line."""
    while block := text.read(BLOCK_CHARACTERS):
        block += text.readline()
        quotes = block.count('"')
        more: list[str] = []
        while quotes % 2 and len(more) < _LINES_IN_A_CELL and (line := text.readline()):
            quotes += line.count('"')
            more.append(line)
        block += "".join(more)
        yield number, _without_padding(block).rstrip("\n")
        number += block.count("\n")


def _sections(blocks: Iterator[tuple[int, str]], dialect: Dialect) -> Iterator[tuple[int, str, Dialect]]:
    """Cut blocks where the header comes again, maybe in another order, as in joined files and ASAS-3's data sets."""
    names = dialect.mapping.header.names
    word, order = max(names, key=len), dialect
    keywords = dialect.mapping.archive.header.get("instrument", ()) if "instrument" in dialect.mapping.constants else ()
    for first, block in blocks:
        if not (dialect.header and word in block):
            yield first, block, order
            continue
        start, lines = 0, block.split("\n")
        for at, line in enumerate(lines):
            again = [name.strip() for name in column_names(line, dialect.separator)] if word in line else []
            if sorted(again) == sorted(names):
                yield first + start, "\n".join(lines[start:at]), order
                columns = dialect.mapping.columns
                if again != names:
                    columns = {key: own._replace(position=again.index(own.name)) for key, own in columns.items()}
                above = TableHeader((), keywords_in(itertools.takewhile(is_comment, reversed(lines[start:at]))))
                constants = order.mapping.constants
                if instrument := header_constant(above, "instrument", keywords):
                    constants = constants | {"instrument": instrument}
                mapping = replace(dialect.mapping, columns=columns, constants=constants)
                start, order = at + 1, replace(dialect, mapping=mapping)
        yield first + start, "\n".join(lines[start:]), order


def _split_at_once(block: str, dialect: Dialect) -> dict[str, pa.Array] | None:
    """Split with Arrow's parser, if every line is one row and nothing else."""
    marks = [mark for mark in COMMENT_MARKS if mark in block]
    if marks and re.search(rf"^\s*(?:{'|'.join(map(re.escape, marks))})", block, re.MULTILINE):
        return None
    separator = dialect.separator
    if f'{separator} "' in block or '\n "' in "\n" + block:
        return None
    if separator == SPACES:
        if '"' in block:
            return None
        block = "\n".join([" ".join(line.split()) for line in block.split("\n")])
    used = {role: f"f{column.position}" for role, column in dialect.mapping.columns.items()}
    names = [f"f{at}" for at in range(dialect.width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * len(block) + 1024),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(used.values(), pa.string()),
                include_columns=sorted(set(used.values())),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != block.count("\n") + 1:
        return None
    return {role: table[name].combine_chunks() for role, name in used.items()}


def _split_by_line(block: str, first: int, dialect: Dialect, prefix: str, warnings: Warnings) -> RowBatch:
    kept, places, ragged = [], [], []
    for number, cells in _records(block, first, dialect, prefix, warnings):
        if not "".join(cells).strip():
            continue
        if fits(cells, dialect.width):
            kept.append(cells)
            places.append(number)
        else:
            ragged.append(f"{prefix}{number} has {len(cells)} cells where the table has {dialect.width} columns")
    if len(ragged) > max(len(kept), 2):
        raise FoldwatchError(f"{ragged[0]}, and most rows are like it; is there a separator within a cell?")
    for example in ragged:
        warnings.add("Passed over {} row(s) of the wrong length", example)
    columns = {
        role: pa.array([cells[column.position].strip() or None for cells in kept], pa.string())
        for role, column in dialect.mapping.columns.items()
    }
    return RowBatch.of(dialect.mapping, columns, prefix, np.array(places, np.int64), warnings, dialect.decimal_mark)


def _records(
    block: str, first: int, dialect: Dialect, prefix: str, warnings: Warnings
) -> Iterator[tuple[int, list[str]]]:
    separator = dialect.separator
    lines = enumerate(io.StringIO(block), first)
    for number, line in lines:
        if is_comment(line):
            cells = split(line.strip().lstrip("#% "), separator)
            if fits(cells, dialect.width) and any(map(looks_numeric, cells)):
                warnings.add("Passed over {} row(s) marked as a comment", f"{prefix}{number}")
        elif '"' not in line or separator == SPACES:
            yield number, split(line.rstrip("\n"), separator)
        else:
            continued = itertools.chain([line], (later for _, later in lines))
            yield number, _quoted_record(continued, dialect, f"{prefix}{number}")


def _quoted_record(lines: Iterator[str], dialect: Dialect, where: str) -> list[str]:
    """One row, which a line break within quotes may carry over several lines."""
    unclosed = FoldwatchError(f"{where}: a quotation mark is not closed, and would swallow the rows below")
    try:
        cells = next(csv.reader(lines, delimiter=dialect.separator, skipinitialspace=True))
    except csv.Error:
        raise unclosed from None
    inner_lines = (line for cell in cells for line in cell.split("\n")[1:])
    if any(line.count(dialect.separator) >= dialect.width - 1 for line in inner_lines):
        raise unclosed
    return cells
