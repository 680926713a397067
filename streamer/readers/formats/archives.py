"""Declarations of the archives whose tables need more than the usual column names, read from TOML."""

import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any

from streamer.errors import FoldwatchError
from streamer.readers.tables.formula import Formula
from streamer.readers.tables.names import USUAL_NAMES, plain_name

_HEADER_ROLES = ("object_id", "survey", "var_class", "band", "instrument", "period", "ra", "dec")
_TIME_SCALES = ("utc", "tai", "hjd", "bjd")


@dataclass(frozen=True)
class Archive:
    """How to know an archive's tables, and how to read them. The manual's page on archives explains each field."""

    name: str = ""
    has: Sequence[frozenset[str]] = ()  # a table has one plain name of each set among its columns
    lacks: Sequence[frozenset[str]] = ()  # and none of these
    when: Formula | None = None  # of the header's keywords
    row: re.Pattern[str] | None = None  # the first row of a text that has no header at all
    names: Sequence[str] = ()  # of the columns, where the file has no line for them
    columns: Mapping[str, Sequence[str | Formula]] = field(default_factory=dict)  # by role, best first
    header: Mapping[str, Sequence[str | Formula]] = field(default_factory=dict)  # keywords, by role
    limits: Sequence[Formula] = ()  # true where a row is no measurement
    flags: Sequence[Formula] = ()  # true where the archive advises against a measurement
    bands: Mapping[str, "Archive"] = field(default_factory=dict)  # where they stand side by side
    time_zero: float = 0.0  # the Julian date from which short times count
    time_scale: Sequence[Formula] = ()  # of the header's keywords; the first that can be evaluated names it
    exposure: float = 0.0  # seconds, if the times are of its start
    difference: bool = False  # its fluxes are differences from a reference image
    id_per_band: bool = False  # a star has an id for each band and field
    level_per_file: bool = False  # each of a star's files has a flux scale of its own
    caveat: str = ""  # what the user should know of such a table


def load_archives(paths: Iterable[Path] = ()) -> list[Archive]:
    """The archives in the user's files, then the built-in ones. The first that fits a table is used."""
    return [*(archive for path in paths for archive in _read(path)), *_built_in()]


@cache
def _built_in() -> list[Archive]:
    return _read(Path(__file__).with_suffix(".toml"))


def _read(path: Path) -> list[Archive]:
    try:
        declared = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise FoldwatchError(f"cannot read the archives in {path}: {error}") from None
    archives: list[Archive] = []
    for name, table in declared.items():
        try:
            if "like" in _table(table, "an archive"):
                if (model := table.pop("like")) not in list(declared)[len(archives) + 1 :]:
                    raise ValueError("`like` must name an archive further down in the file")
                table = declared[model] | table
            archives.append(_archive(name, table))
            if not {"has", "when", "row"} & table.keys():
                raise ValueError("it needs `has` or `when`, or else `row`, to say which tables are its own")
        except (ValueError, re.error) as error:
            raise FoldwatchError(f"the archive {name!r} in {path}: {error}") from None
    return archives


def _archive(name: str, table: Any) -> Archive:
    values = dict(_table(table, "an archive", [key.name for key in fields(Archive)][1:]))
    for key, value in values.items():
        match key:
            case "has" | "lacks":
                values[key] = [frozenset(map(plain_name, names.split("|"))) for names in _strings(value, key)]
            case "when":
                values[key] = Formula(" and ".join(f"({rule})" for rule in _strings(value, key)))
            case "row":
                values[key] = re.compile("|".join(_strings(value, key)))
            case "caveat":
                values[key] = " ".join(_strings(value, key))
            case "names":
                values[key] = _strings(value, key)
            case "time_scale":
                values[key] = [_time_scale(text) for text in _strings(value, key)]
            case "limits" | "flags":
                values[key] = [Formula(rule) for rule in _strings(value, key)]
            case "columns" | "header":
                roles = _table(value, key, list(USUAL_NAMES if key == "columns" else _HEADER_ROLES))
                values[key] = {role: list(map(_source, _strings(given, role))) for role, given in roles.items()}
            case "bands":
                values[key] = {band: _archive(name, part) for band, part in _table(value, key).items()}
            case _ if not isinstance(value, int | float):
                raise ValueError(f"{key} must be {'a number' if key in ('time_zero', 'exposure') else 'true or false'}")
    return Archive(name, **values)


def _table(value: Any, what: str, keys: Sequence[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{what} must be a table")
    if keys and (unknown := value.keys() - set(keys)):
        raise ValueError(f"{min(unknown)!r} is no key of {what}, which takes {', '.join(keys)}")
    return value


def _strings(value: Any, key: str) -> list[str]:
    values = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) for item in values):
        raise ValueError(f"{key} must be a string or a list of strings")
    return values


def _time_scale(text: str) -> Formula:
    if not text.startswith("=") and text not in _TIME_SCALES:
        raise ValueError(f"time_scale must be a formula or one of {', '.join(_TIME_SCALES)}")
    return Formula(text[1:] if text.startswith("=") else repr(text))


def _source(text: str) -> str | Formula:
    return Formula(text[1:]) if text.startswith("=") else text
