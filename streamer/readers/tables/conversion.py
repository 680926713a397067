"""Turns a table's own columns into times and brightnesses: band by band, in days, less its limits and flagged rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamer.curve import Bools
from streamer.method.paper.units import MAG_PER_LN_FLUX
from streamer.readers.options import ReadOptions
from streamer.readers.tables.nested import padding
from streamer.readers.tables.roles import BandMap, Column, Cut
from streamer.readers.tables.row_batch import RowBatch
from streamer.readers.text.cells import unit_scale
from streamer.readers.timing import time_scale

_LONGEST_TIME = 1e7  # days
_EARLIEST_UNIX_TIME = 7300  # days after 1970; a smaller count is likelier to be from the start of a survey
_JD_OF_1970 = 2_440_587.5
_FULL = 0.95  # a heliocentric time is worth the loss of a few points, and no more
_LONGEST_SHORT_TIME = 30_000  # days; a time above it is a whole JD or MJD


class TimeColumn(NamedTuple):
    key: str
    unit: str
    zero: float  # the Julian date from which it counts, or 0 if that is not known


class Conversion:
    """For one table with a row per point. Its first batch settles which column is the time, and in what unit."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self.time: TimeColumn | None = None

    def apply(self, rows: RowBatch) -> Iterator[RowBatch]:
        """A batch for each band that has columns of its own, or one for all."""
        if not len(rows):
            return
        if "time" in rows.cells:
            key, unit, _ = self.time = self.time or _choose_time(rows)
            rows = rows.with_role("time", rows.cells[key], rows.roles[key]._replace(unit=unit))
        for band in rows.mapping.bands:
            points = _with_sources(rows, band)
            if column := points.roles.get("time"):
                points = replace(points, time_scale=time_scale(self._options.time_scale, rows.mapping, column.name))
            for cut in band.cuts:
                if self._options.quality_cuts or not cut.optional:
                    points = _without(points, _hit(points, cut), _sentence(points, cut))
            points = _in_numbers(points, self.time.zero if self.time else rows.mapping.archive.time_zero)
            if len(points := _without(points, padding(points), "Dropped {} point(s) of padding")):
                yield points


def is_plain(rows: RowBatch) -> bool:
    """Whether the columns of a table are its points as they stand, with nothing to compute or to cut."""
    (first, *others), both = rows.mapping.bands, {"mag", "flux"} <= rows.cells.keys()
    dated = rows.mapping.archive.time_zero or rows.mapping.archive.time_scale
    return not (others or both or first.sources or first.cuts or dated or "instrument" in rows.cells)


def _choose_time(rows: RowBatch) -> TimeColumn:
    """The best column of times that is filled in. HJD is often given for only some of the JDs."""
    keys = rows.candidates("time")
    filled = [_times_in(rows, key) for key in keys] if len(keys) > 1 else [1]
    key = next(key for key, count in zip(keys, filled, strict=True) if count >= _FULL * max(filled))
    column = rows.roles[key]
    if key != "time":
        example = f"{column.name} for {rows.roles['time'].name} ({rows.where(0)})"
        rows.warnings.add("Took the fuller of two time columns in {} table(s)", example)
    days = rows.sample().numbers(key)
    size = np.median(np.abs(np.nan_to_num(days)))
    if size > _LONGEST_TIME and not column.unit:
        unit = "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
        unix = size * unit_scale("time", unit) > _EARLIEST_UNIX_TIME
        example = f"{column.name} in {unit}{' since 1970' * bool(unix)} ({rows.where(0)})"
        rows.warnings.add("Guessed the unit of times that are too large for days, in {} table(s)", example)
        return TimeColumn(key, unit, _JD_OF_1970 if unix else 0.0)
    return TimeColumn(key, column.unit, rows.mapping.archive.time_zero)


def _times_in(rows: RowBatch, key: str) -> int:
    """How many rows have one. A time of day, such as 03:15, is none."""
    filled = np.flatnonzero(rows.filled(key))
    return 0 if len(filled) and re.match(r"\s*\d\d?:\d\d", str(rows.cells[key][filled[0]])) else len(filled)


def _values(rows: RowBatch, name: str, as_text: bool) -> Any:
    """What a name in a formula stands for: a column, or else a keyword of the header."""
    header = rows.mapping.header
    if (at := header.position(name)) is None:
        return header.keyword(name, as_text)
    return rows.labels(f"#{at}").to_numpy(zero_copy_only=False) if as_text else rows.flags(f"#{at}")


def _with_sources(rows: RowBatch, band: BandMap) -> RowBatch:
    for role, source in band.sources.items():
        if isinstance(source, int):
            rows = rows.with_role(role, rows.cells[f"#{source}"], rows.roles[f"#{source}"])
        else:
            values = np.broadcast_to(source.evaluate(partial(_values, rows)), len(rows))
            rows = rows.with_role(role, pa.array(values), Column(-1, source.text))
    if band.band:  # a row that was not measured in this band is no loss
        rows = rows.with_role("band", pa.repeat(band.band, len(rows)))
        rows = rows.take(np.flatnonzero(rows.filled("mag" if "mag" in rows.cells else "flux")))
    return rows


def _hit(rows: RowBatch, cut: Cut) -> Bools:
    """The rows for which the rule holds. A row with an empty flag is not flagged."""
    values = {name: _values(rows, name, as_text) for name, as_text in cut.rule.names.items()}
    hit = np.broadcast_to(cut.rule.evaluate(lambda name, _: values[name]), len(rows)).astype(bool)
    for name, as_text in cut.rule.names.items():
        hit &= values[name] != "" if as_text else ~np.isnan(values[name])
    return hit


def _sentence(rows: RowBatch, cut: Cut) -> str:
    rule, archive = (text.replace("{", "(").replace("}", ")") for text in (cut.rule.text, rows.mapping.archive.name))
    if cut.optional:
        return f"Dropped {{}} flagged point(s) of {archive}, where {rule} (see --no-quality-cuts)"
    return f"Dropped {{}} limit(s) or other point(s) with no measurement, where {rule}"


def _without(rows: RowBatch, dropped: Bools, sentence: str) -> RowBatch:
    if not dropped.any():
        return rows
    rows.warnings.add(sentence, rows.where(dropped.argmax()), int(dropped.sum()))
    return rows.take(np.flatnonzero(~dropped))


def _in_numbers(rows: RowBatch, zero: float) -> RowBatch:
    """The points as numbers, with times as whole Julian dates where their `zero` point is known."""
    numbers = {role: rows.numbers(role) for role in rows.point_roles}
    if "time" in numbers and zero:
        numbers["time"] = np.where(numbers["time"] < _LONGEST_SHORT_TIME, numbers["time"] + zero, numbers["time"])
    if {"mag", "flux", "flux_err"} <= numbers.keys() and "mag_err" not in numbers:
        with np.errstate(all="ignore"):
            numbers["mag_err"] = MAG_PER_LN_FLUX * numbers["flux_err"] / numbers["flux"]
    for role, values in numbers.items():
        rows = rows.with_role(role, pa.array(values))
    return rows
