"""Reads files to their end, and tells how they were understood and what became of their points."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import NamedTuple

from streamer.batching import batches, point_count
from streamer.curve import Curve
from streamer.method.paper.cleaning import clean
from streamer.readers.files import Reading
from streamer.readers.options import ReadOptions
from streamer.readers.tables.formula import Formula
from streamer.readers.tables.roles import Column, ColumnMap
from streamer.readers.text.cells import unit_scale
from streamer.readers.timing import time_scale

_UNITS = {"time": "d", "period": "d", "frequency": "1/d", "mag": "mag", "mag_err": "mag", "ra": "deg", "dec": "deg"}
_CURVES_A_BATCH = 1024


class ColumnUse(NamedTuple):
    role: str
    source: str  # a column's name, a formula or a value from the header
    unit: str


class FileKind(NamedTuple):
    """What some files have in common: their archive or format, and the use of their columns."""

    name: str
    uses: tuple[ColumnUse, ...] = ()
    unused: tuple[str, ...] = ()


@dataclass
class Inspection:
    files: dict[FileKind, list[str]] = field(default_factory=dict)
    stars: set[tuple[str, str]] = field(default_factory=set)  # survey and object_id
    curves: Counter[str] = field(default_factory=Counter)  # by band
    points: Counter[str] = field(default_factory=Counter)  # by band, as read
    usable: Counter[str] = field(default_factory=Counter)  # by band, after cleaning
    classes: Counter[str] = field(default_factory=Counter)  # of curves; "" for none
    no_period: int = 0  # curves
    notes: list[str] = field(default_factory=list)  # what was dropped, mended or guessed


def inspect_files(paths: Iterable[str | PathLike[str]], options: ReadOptions, min_points: int) -> Inspection:
    """Curves that lack a period or a class count too, so that a file can be looked at before it has a catalog."""
    found = Inspection()

    def observe(what: str, file: str, mapping: ColumnMap | None) -> None:
        found.files.setdefault(_kind(what, mapping, options) if mapping else FileKind(what), []).append(file)

    reading = Reading(paths, options, incomplete=True, observer=observe)
    dropped = mended = 0
    rejects: dict[str, list[str]] = {}
    for batch in batches(reading, _CURVES_A_BATCH):
        cleaned = clean([_completed(curve) for curve in batch], min_points)
        dropped, mended = dropped + cleaned.dropped_points, mended + cleaned.mended_errors
        for at, problem in sorted(cleaned.refused.items()):
            rejects.setdefault(problem.reason, []).append(f"{batch[at].object_id}: {problem.detail}")
        for at, count in zip(cleaned.kept, cleaned.points.counts.tolist(), strict=True):
            found.usable[batch[at].band] += count
        for curve in batch:
            found.stars.add((curve.survey, curve.object_id))
            found.curves[curve.band] += 1
            found.points[curve.band] += point_count(curve)
            found.classes[curve.var_class] += 1
            found.no_period += curve.period is None and curve.phase is None
    found.notes = [*reading.notes]
    if dropped:
        found.notes.append(f"Cleaning drops {dropped:,} of the points as empty, out of range or repeated")
    if mended:
        found.notes.append(f"Cleaning gives {mended:,} of the points their curve's median error, for want of their own")
    found.notes += [f"Cleaning rejects {len(all_):,} as {why}, such as {all_[0]}" for why, all_ in rejects.items()]
    return found


def _completed(curve: Curve) -> Curve:
    period = 1.0 if curve.period is None and curve.phase is None else curve.period
    return replace(curve, var_class=curve.var_class or "?", period=period)


def _kind(what: str, mapping: ColumnMap, options: ReadOptions) -> FileKind:
    archive = mapping.archive.name or "no known archive"
    used = {column.position for column in mapping.columns.values()}
    unused = tuple(name for at, name in enumerate(mapping.header.names) if at not in used and name)
    return FileKind(f"{what}, {archive}", tuple(_uses(mapping, options)), unused)


def _uses(mapping: ColumnMap, options: ReadOptions) -> Iterator[ColumnUse]:
    def use(role: str, column: Column | Formula, band: str = "") -> ColumnUse:
        source, unit = (f"= {column.text}", "") if isinstance(column, Formula) else (column.name, column.unit)
        if unit_scale(role, unit) != 1:
            unit = f"{unit}, converted"
        elif role == "time" and mapping.archive.time_zero:
            unit = f"d from JD {mapping.archive.time_zero}"
        unit = unit or _UNITS.get(role, "")
        if role == "time" and (scale := time_scale(options.time_scale, mapping, source).name):
            unit = f"{unit}, {scale}"
        return ColumnUse(f"{role} {band}".strip(), source, unit)

    if not any(key.startswith("object_id") for key in mapping.columns):
        yield ColumnUse("object_id", "the header or the file's name", "")
    for key, column in mapping.columns.items():
        if key[0] != "#":
            role = key.partition(" ")[0]
            yield use(role, column, "" if key == role else "(and)" if role == "instrument" else "(or else)")
    yield from (
        ColumnUse(role, "the header", _UNITS.get(role, "")) for role in mapping.constants if role != "object_id"
    )
    for band in mapping.bands:
        for role, source in band.sources.items():
            yield use(role, mapping.columns[f"#{source}"] if isinstance(source, int) else source, band.band)
    flag = "flag" if options.quality_cuts else "flag (kept)"
    for cut in dict.fromkeys(cut for band in mapping.bands for cut in band.cuts):
        yield ColumnUse(flag if cut.optional else "limit", cut.rule.text, "")
