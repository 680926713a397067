"""Infers the dialect of a text table from its first lines: its separator, header, units and decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from streamer.readers.tables.header import TableHeader, keywords_in
from streamer.readers.tables.names import LABEL_ROLES, POINT_ROLES, RANKS
from streamer.readers.tables.roles import ColumnFinder, ColumnMap
from streamer.readers.text.cells import looks_like_unit, looks_numeric
from streamer.readers.warning_counter import NotATable

SPACES = " "
COMMENT_MARKS = ("#", "%", "\\", "//", "```")

_PLAIN_COLUMNS = ("time", "mag", "mag_err")
_SAMPLE = 30
_FACTS = re.compile(r"\s*(\w*Aperture|(VAR|CMP|CHK)\d* \w+): ")  # Muniwin's lines under its header

Lines = Sequence[tuple[int, str]]  # with their numbers, from 1


@dataclass(frozen=True)
class Dialect:
    separator: str
    width: int
    mapping: ColumnMap
    first_line: int  # of the data
    header: str | None = None
    decimal_mark: str = "."
    headed: bool = False  # each row takes further cells from the comment above it


class _Header(NamedTuple):
    """A line that may be the header. The likelier of two compares greater."""

    borne_out: bool  # by rows of its length below it
    roles: int
    number: int
    line: str
    names: list[str]
    separator: str


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == SPACES else separator)
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def fits(cells: Sequence[str], width: int) -> bool:
    """Whether a row has a cell for each column, and nothing beyond."""
    return len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip())


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS)


def find_dialect(head: Sequence[str], finder: ColumnFinder, file: str) -> Dialect:
    lines = [(number, line) for number, line in enumerate(head, 1) if line.strip(" \t,;")]
    sample = [line for _, line in lines if not (is_comment(line) or _FACTS.match(line))][-_SAMPLE:]
    if not sample:
        raise NotATable(f"{file} has no rows of data")
    marks = [mark for mark in "\t;|," if 2 * sum(mark in line for line in sample) >= len(sample)]
    spaced = _spaced_numbers(sample[-3:])  # then any commas are decimal
    separators = [*(mark for mark in marks if not (spaced and mark == ",")), SPACES]
    keywords = TableHeader((), keywords_in(line for _, line in lines if is_comment(line) or _FACTS.match(line)))
    headers = filter(None, (_header(lines, separator, finder, keywords) for separator in separators))
    number, line = next((number, line) for number, line in lines if not is_comment(line))
    if header := max(headers, key=lambda header: header.borne_out, default=None):
        mapping = finder.require(keywords.over(header.names), f"{file}:{header.number}")
        dialect = Dialect(header.separator, len(header.names), mapping, header.number + 1, header.line)
    elif names := finder.archive_of(keywords, line.strip()).names:
        names = names[: len(split(line, separators[0]))]
        dialect = Dialect(separators[0], len(names), finder.require(keywords.over(names), f"{file}:{number}"), number)
    else:
        dialect = _without_header(lines, sample, SPACES if spaced else separators[0], finder, file)
    dialect = _past_units(dialect, lines)
    return replace(dialect, decimal_mark=_decimal_mark(dialect, sample))


def _spaced_numbers(lines: Sequence[str]) -> bool:
    rows = [line.split() for line in lines]
    bare = all(looks_numeric(cell) and not cell.endswith(",") for cells in rows for cell in cells)
    return bare and all(len(cells) == len(rows[0]) > 1 for cells in rows)


def column_names(line: str, separator: str) -> list[str]:
    if is_comment(line):
        line = line.lstrip().lstrip("#%\\/")
        separator = separator if separator in line.strip() else SPACES
    if separator == SPACES:
        line = re.sub(r"(?<=\w)\s+(?=[(\[])", "", line)  # a unit belongs to the name before it
        line = line.replace(", ", " ")  # ZTF's forced photometry has commas in its header alone
    names = split(line, separator)
    while names and not names[-1].strip():
        names.pop()
    return names


def _header(lines: Lines, separator: str, finder: ColumnFinder, keywords: TableHeader) -> _Header | None:
    """The line that names the most columns, of those above the data. It may be a comment."""
    best: _Header | None = None
    for at, (number, line) in enumerate(lines):
        if best and best.borne_out and not is_comment(line) and _is_data(split(line, separator), len(best.names)):
            break
        if not re.search(r"[^\W\d_eE]", line):
            continue
        names = column_names(line, separator)
        if _is_prose(names) or finder.lacking(found := finder.find(keywords.over(names))):
            continue
        roles = [column.name for key, column in found.columns.items() if key in RANKS or key[0] == "#"]
        if any(map(looks_numeric, roles)):
            continue
        below = [text for _, text in lines[at + 1 :] if not is_comment(text)][:5]
        borne_out = any(fits(split(text, separator), len(names)) for text in below)
        header = _Header(borne_out, len(roles), number, line, names, separator)
        if (borne_out or not is_comment(line)) and (best is None or header > best):
            best = header
    return best


def _is_prose(words: Sequence[str]) -> bool:
    """A title such as "mag vs time" names columns, but not in their order."""
    return any(word.lower() in ("vs", "vs.", "versus", "against", "and", "of", "the", "over") for word in words)


def _is_data(cells: Sequence[str], width: int) -> bool:
    return fits(cells, width) and any(map(looks_numeric, cells))


def _without_header(lines: Lines, sample: Sequence[str], separator: str, finder: ColumnFinder, file: str) -> Dialect:
    """Number the columns; two or three of them are time, magnitude and error."""
    width = Counter(len(column_names(line, separator)) for line in reversed(sample)).most_common(1)[0][0]
    data = (
        at for at, (_, line) in enumerate(lines) if not is_comment(line) and _is_data(split(line, separator), width)
    )
    start = next(data, None)
    if start is None or (width < 2 and not finder.catalog):
        raise NotATable(f"{file} holds no table of numbers with a header that names its columns")
    number, first = lines[start]
    names = TableHeader([str(position + 1) for position in range(width)])
    if not finder.lacking(finder.find(names)):
        return Dialect(separator, width, finder.require(names, f"{file}:{number}"), number)
    for above, line in lines[:start]:
        header = column_names(line, separator)
        columns = finder.find(TableHeader(header)).columns
        found = {role: column.position for role, column in columns.items() if role in POINT_ROLES}
        in_order = found.items() <= {role: at for at, role in enumerate(_PLAIN_COLUMNS)}.items()
        if len(header) == width and not _is_prose(header) and not (is_comment(line) and in_order and width <= 3):
            finder.require(TableHeader(header), f"{file}:{above}")
    if finder.catalog:
        raise NotATable(f"{file}:{number}: the table has no header; add a line that names its columns")
    if width > 3 or not all(map(looks_numeric, split(first, separator)[:2])):
        raise NotATable(
            f"{file}:{number}: the table has {width} columns and no header; "
            "number them, as in --columns time=1,mag=2,mag_err=3"
        )
    return Dialect(separator, width, finder.require(TableHeader(_PLAIN_COLUMNS[:width]), f"{file}:{number}"), number)


def _past_units(dialect: Dialect, lines: Lines) -> Dialect:
    """Read a row of units under the header, and step over it, any rule of dashes and any line of facts."""
    below = [(number, line) for number, line in lines if number >= dialect.first_line and not is_comment(line)]
    for at, (number, line) in enumerate(below):
        cells = [] if _FACTS.match(line) else split(line, dialect.separator)
        ruled = at == 0 and len(below) > 1 and re.fullmatch(r"[-\s,;|]*---[-\s,;|]*", below[1][1])  # as VizieR has it
        if not (all(map(looks_like_unit, cells)) or (ruled and not any(map(looks_numeric, cells)))):
            break
        columns = dialect.mapping.columns
        if fits(cells, dialect.width) and re.search(r"\w", line):
            columns = {key: own._replace(unit=own.unit or cells[own.position].strip()) for key, own in columns.items()}
        dialect = replace(dialect, mapping=replace(dialect.mapping, columns=columns), first_line=number + 1)
    return dialect


def _decimal_mark(dialect: Dialect, sample: Sequence[str]) -> str:
    rows = [cells for line in sample if fits(cells := split(line, dialect.separator), dialect.width)]
    labels = (*LABEL_ROLES, "instrument")
    positions = [column.position for role, column in dialect.mapping.columns.items() if role.split()[0] not in labels]
    marks = Counter(mark for cells in rows for at in positions for mark in re.findall(r"[.,](?=\d)", cells[at])[-1:])
    return "," if marks[","] > marks["."] else "."
