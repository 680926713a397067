"""Reads a table of verdicts, as a person types it, a spreadsheet saves it, or the report and the commands write it."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from streamer.curve import StarId
from streamer.errors import FoldwatchError
from streamer.messages.verdicts import BadVerdict, Verdict
from streamer.readers.input_file import STRAY_BYTE, InputFile, as_western, naming_failures
from streamer.text import inert_cell
from streamer.vocabulary import VERDICTS

COLUMNS = (
    *("object_id", "verdict", "survey", "episode_id", "note", "period", "var_class"),
    *("reviewer", "issued_at", "note_by", "period_by", "class_by"),
)

_SEPARATORS = ",;\t| "
_OTHER_NAMES = {"id": "object_id", "objectid": "object_id", "class": "var_class", "notes": "note"}
_ABSENT = ("", "-", "na", "n/a", "nan", "none", "null")  # as people, R and pandas write an empty cell
_SUMMARY = re.compile(r"(grand |sub-? ?)?(totals?|sum|count):?", re.IGNORECASE)  # a spreadsheet's row of sums

Row = tuple[int, dict[str, str]]  # the number of its line, and its cells by the names of their columns
GivenVerdicts = str | PathLike[str] | Mapping[Any, str] | Iterable[tuple[Any, str]]


def verdicts_from(given: GivenVerdicts) -> list[Verdict]:
    """From a file, or from ids with their verdicts, as a dictionary, a pandas series or pairs."""
    if isinstance(given, str | PathLike):
        return read_verdicts(given)
    pairs = given.items() if hasattr(given, "items") else given
    verdicts = (_verdict({"object_id": str(name), "verdict": str(word)}) for name, word in dict(pairs).items())
    return [verdict for verdict in verdicts if not verdict.is_blank]


def read_verdicts(path: str | PathLike[str]) -> list[Verdict]:
    """From a text table with `object_id` and `verdict`, and any other of `COLUMNS`. A star's last row counts."""
    source = InputFile(Path(path))
    with naming_failures(source.path):
        if source.format() != "text":
            raise FoldwatchError(f"{path} is not a text table; save the verdicts as CSV")
        with source.text() as text:
            lines = list(text)
    verdicts = {}
    for number, cells in _rows(lines, source.path):
        try:
            verdict = _verdict(cells)
        except BadVerdict as problem:
            raise FoldwatchError(f"{path}:{number}: {problem}") from None
        verdicts[verdict.key] = verdict
    return [verdict for verdict in verdicts.values() if not verdict.is_blank]


def with_surveys(verdicts: Iterable[Verdict], stars: Collection[StarId]) -> list[Verdict]:
    """A verdict that names no survey takes that of the one star of its id."""
    verdicts = list(verdicts)
    surveys: dict[str, set[str]] = {verdict.object_id: set() for verdict in verdicts if not verdict.survey}
    for star in stars:
        surveys.get(star.object_id, set()).add(star.survey)
    for object_id, found in surveys.items():
        if len(found) > 1 and "" not in found:
            raise FoldwatchError(f"the verdict on {object_id} needs a survey: one of {', '.join(sorted(found))}")
    return [
        msgspec.structs.replace(verdict, survey=verdict.survey or min(surveys[verdict.object_id], default=""))
        for verdict in verdicts
    ]


def _rows(lines: list[str], path: Path) -> Iterator[Row]:
    start, separator, names = _header(lines, path)
    body = (line.strip() + "\n" if separator == " " else line for line in lines[start:])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True)
    number = start + 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)) and _names(cells)[: len(names)] != names and not _is_remark(cells, names):
                if any(map(str.strip, cells[len(names) :])):
                    raise FoldwatchError(f"{path}:{number}: the row has more cells than the header; quote its note")
                yield number, dict(zip(names, cells, strict=False))
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise FoldwatchError(f"{path}:{number}: {error}") from None


def _header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The number of its line, its separator and its names. A title or comments may stand above it."""
    for number, line in enumerate(lines[:100], 1):
        for separator in _SEPARATORS:
            text = line.strip(" \n").lstrip("# ")[:10_000]
            names = _names(next(csv.reader([text], delimiter=separator, skipinitialspace=True), []))
            if "object_id" in names and "verdict" in names:
                for name in filter(lambda name: names.count(name) > 1, COLUMNS):
                    raise FoldwatchError(f"{path}:{number}: two columns are called {name}")
                if {"score", "fitted_period"} & {
                    *names
                }:  # a table of results, whose periods and classes nobody has accepted
                    names = ["" if name in ("period", "var_class") else name for name in names]
                return number, separator, names
    raise FoldwatchError(f"{path} needs a header that names the columns object_id and verdict")


def _names(cells: Iterable[str]) -> list[str]:
    names = (re.sub(r"[\s-]+", "_", cell.strip().casefold()) for cell in cells)
    return [_OTHER_NAMES.get(name, name) for name in names]


def _is_remark(cells: list[str], names: list[str]) -> bool:
    """A comment, or a row of sums. Only a verdict makes a star of a row that is called Total."""
    first, *others = filter(None, map(str.strip, cells))
    judged = _word(dict(zip(names, cells, strict=False)).get("verdict", "")) in VERDICTS
    return (cells[0].startswith("#") and not others) or (bool(_SUMMARY.fullmatch(first)) and not judged)


def _word(cell: str) -> str:
    return cell.strip().casefold().replace("artifact", "artefact")


def _verdict(cells: Mapping[str, str]) -> Verdict:
    fields: dict[str, Any] = {
        name: text
        for name in COLUMNS
        if (text := _text(cells.get(name, ""))) and (name == "object_id" or text.casefold() not in _ABSENT)
    }
    word: Any = _word(fields.pop("verdict", ""))
    if "period" in fields:
        try:
            fields["period"] = float(fields["period"].replace(",", "."))
        except ValueError:
            raise BadVerdict(f"period must be a number of days, not {fields['period']!r}") from None
    return Verdict(object_id=fields.pop("object_id", ""), **fields, verdict=word or None)


def _text(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    if STRAY_BYTE.search(cell) and not (cell := as_western(cell) or ""):
        raise BadVerdict("the row is neither UTF-8 nor Western European; save the file as UTF-8")
    return (cell[1:] if inert_cell(cell[1:]) == cell else cell).strip()
