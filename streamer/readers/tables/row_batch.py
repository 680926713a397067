"""A batch of a table's rows, and the conversion of whole columns to numbers and names."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamer.curve import Bools, Floats, Ints
from streamer.errors import FoldwatchError
from streamer.readers.tables.header import TRUTH
from streamer.readers.tables.names import CLASS_TRAILERS, PERIOD_ROLES, POINT_ROLES, RANKS
from streamer.readers.tables.roles import Column, ColumnMap, Roles
from streamer.readers.text.cells import (
    MJD_OF_1970,
    SECONDS_A_DAY,
    Ambiguous,
    parse_date,
    parse_label,
    parse_number,
    unit_scale,
)
from streamer.readers.timing import TimeScale
from streamer.readers.warning_counter import Warnings

_SEXAGESIMAL = (
    r"^(?P<sign>[-+−]?)\s*(?P<whole>\d{1,3})(?P<mark>[:hd°\s])\s*(?P<minutes>[0-5]?\d(?:\.\d+)?)"
    r"(?:[:m'′\s]\s*(?P<seconds>(?:[0-5]?\d|60)(?:\.\d*)?)[s\"″]?|[m'′])?$"
)
_NOTHING = pa.array(["NaN", "nan", "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "None", "-", "--", "\\N"])
_TICKS_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}

Cells = dict[str, pa.Array]


def is_list(kind: pa.DataType) -> bool:
    return bool(pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind))


def mask(flags: pa.Array) -> Bools:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class RowBatch:
    """Unconverted columns by role (time, mag, …). `prefix` names the file, and `places[i]` the line of row `i`."""

    cells: Cells
    roles: Roles
    prefix: str
    places: Ints
    warnings: Warnings
    decimal_mark: str = "."
    mapping: ColumnMap = field(default_factory=ColumnMap)
    time_scale: TimeScale = field(default_factory=TimeScale)

    @classmethod
    def of(
        cls, mapping: ColumnMap, cells: Cells, prefix: str, places: Ints, warnings: Warnings, mark: str = "."
    ) -> "RowBatch":
        """From the cells of `mapping.columns`. The header's constants become columns."""
        rows = cls(cells, mapping.columns, prefix, places, warnings, mark, mapping)
        for role, value in mapping.constants.items():
            if role != "object_id":  # the file's name may come first
                rows = rows.with_role(role, pa.repeat(value, len(rows)))
        return rows

    @property
    def point_roles(self) -> list[str]:
        return [role for role in POINT_ROLES if role in self.cells]

    def __len__(self) -> int:
        return len(self.places)

    def where(self, row: int | np.integer) -> str:
        return f"{self.prefix}{self.places[row]}"

    def take(self, rows: Ints) -> "RowBatch":
        cells = {role: column.take(rows) for role, column in self.cells.items()}
        return replace(self, cells=cells, places=self.places[rows])

    def sample(self) -> "RowBatch":
        """At most a hundred rows from all over the batch, whose faults are not reported."""
        return self.take(np.arange(0, len(self), 1 + len(self) // 100)).quietly()

    def quietly(self) -> "RowBatch":
        return replace(self, warnings=Warnings())

    def with_role(self, role: str, cells: pa.Array, column: Column | None = None) -> "RowBatch":
        return replace(self, cells=self.cells | {role: cells}, roles=self.roles | {role: column or Column(-1, role)})

    def candidates(self, role: str) -> list[str]:
        """The keys of the columns that may play a role, best first."""
        keys = (key for key in self.cells if key.partition(" ")[0] == role)
        return [key for key in keys if key == role or not pa.types.is_nested(self.cells[key].type)]

    def runs(self, keys: Iterable[str]) -> tuple[Ints, Ints]:
        """The first row and the length of each run of rows that agree in these columns."""
        new = np.arange(len(self)) == 0
        for column in (self._decoded(key) for key in keys if key in self.cells):
            if pa.types.is_nested(column.type):
                new[:] = True
            elif column.null_count < len(column):
                new[1:] |= ~mask(pc.equal(column[1:], column[:-1]))
        starts = np.flatnonzero(new)
        return starts, np.diff(starts, append=len(self))

    def filled(self, key: str) -> Bools:
        column = self._decoded(key)
        if pa.types.is_string(column.type):
            return mask(pc.not_equal(self.quietly().labels(key), ""))
        return ~mask(column.is_null(nan_is_null=True))

    def flags(self, key: str) -> Floats:
        """Like `numbers`, with 1 for true and 0 for false, however they are spelt."""
        column = self._decoded(key)
        if pa.types.is_boolean(column.type):
            return _to_floats(column)
        if pa.types.is_string(column.type):
            words = pc.index_in(pc.utf8_lower(pc.utf8_trim_whitespace(column)), pa.array(list(TRUTH)))
            column = pc.coalesce(pa.array([f"{value:g}" for value in TRUTH.values()]).take(words), column)
        return self.with_role(key, column, Column(-1, self.roles[key].name)).numbers(key)

    def labels(self, role: str) -> pa.Array:
        """A column as text, empty where there is none. Digits are kept as they are written."""
        if role not in self.cells:
            return pa.repeat("", len(self))
        text = pc.utf8_trim_whitespace(self._as_text(role)).fill_null("")
        unusual = pc.match_substring_regex(text, r"[^ -~]|^['=]")
        if (rows := np.flatnonzero(mask(unusual))).size:
            cells, spelt = text.take(rows).to_pylist(), {}
            for row, cell in zip(rows, cells, strict=True):
                if cell not in spelt:
                    spelt[cell] = parse_label(cell, self.where(row), self.warnings)
            text = pc.replace_with_mask(text, unusual, pa.array([spelt[cell] for cell in cells], pa.string()))
        if role == "object_id":
            self._refuse_rounded_ids(mask(pc.match_substring_regex(text, r"^\d([.,]\d+)?[eE]\+\d\d$")))
            return text
        if role in ("var_class", "subtype"):
            text = pc.utf8_rtrim(text, CLASS_TRAILERS)
        return pc.if_else(pc.is_in(text, _NOTHING), "", text)

    def instruments(self) -> pa.Array:
        """Each row's, from all the columns that name it, as in "686/3/4"; empty where there is none."""
        parts = [self.labels(key) for key in self.candidates("instrument") or ["instrument"]]
        return pc.utf8_rtrim(pc.binary_join_element_wise(*parts, "/"), "/")

    def numbers(self, role: str) -> Floats:
        """A column in days, degrees or its own unit; NaN where there is none. Only brightness stays float32."""
        if role not in self.cells:
            return np.full(len(self), np.nan)
        column, scale = self._decoded(role), unit_scale(role.partition(" ")[0], self.roles[role].unit)
        kind = column.type
        if pa.types.is_string(kind):
            return self._parse(role, column, scale)
        if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
            ticks = column.cast(pa.int64()).to_numpy(zero_copy_only=False)
            days = ticks / (_TICKS_A_SECOND[kind.unit] * SECONDS_A_DAY)
            return days + MJD_OF_1970 if pa.types.is_timestamp(kind) else days
        if is_list(kind) or pa.types.is_boolean(kind) or pa.types.is_temporal(kind):
            raise FoldwatchError(f"{self.where(0)}: column {self.roles[role].name} holds {kind}, not a number")
        if not (pa.types.is_float32(kind) and role.startswith(("mag", "flux"))):
            column = column.cast(pa.float64(), safe=False)
        values = column.to_numpy(zero_copy_only=False)
        return values if scale == 1 else values * scale

    def periods(self) -> Floats:
        """In days, from the first column that has one for the row. Zero or less means none, and is NaN."""
        days = np.full(len(self), np.nan)
        for key in self.period_keys:
            with np.errstate(all="ignore"):
                values = self.numbers(key)
                values = 1 / values if key == "frequency" else 10**values if key == "log_period" else values
            if not np.isnan(days := np.where(np.isnan(days) & (values > 0) & (values < np.inf), values, days)).any():
                break
        return days

    @property
    def period_keys(self) -> list[str]:
        return [key for role in PERIOD_ROLES for key in self.candidates(role)]

    def positions(self) -> tuple[Floats, Floats]:
        ra, dec = self.numbers("ra"), self.numbers("dec")
        outside = (np.abs(ra) > 360) | (np.abs(dec) > 90)
        if (rows := np.flatnonzero(outside)).size:
            example = f"{ra[rows[0]]:g} {dec[rows[0]]:g} ({self.where(rows[0])})"
            self.warnings.add("Ignored {} position(s) not on the sky", example, rows.size)
        return np.where(outside, np.nan, ra % 360), np.where(outside, np.nan, dec)

    def _decoded(self, role: str) -> pa.Array:
        column = self.cells[role]
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        texts = (pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())
        return column.cast(pa.string()) if column.type in texts else column

    def _as_text(self, role: str) -> pa.Array:
        column = self._decoded(role)
        if pa.types.is_nested(column.type):
            raise FoldwatchError(f"{self.where(0)}: column {self.roles[role].name} holds {column.type}, not a name")
        if pa.types.is_floating(column.type):  # pandas stores whole numbers so, once one of them is missing
            values = column.to_numpy(zero_copy_only=False)
            if role == "object_id":
                self._refuse_rounded_ids(np.abs(values) > 2 ** (np.finfo(values.dtype).nmant + 1))
            column = pa.array(values, from_pandas=True)
            if np.all(np.nan_to_num(values) % 1 == 0):
                column = column.cast(pa.int64())
        return column.cast(pa.string())

    def _refuse_rounded_ids(self, rounded: Bools) -> None:
        if rounded.any():
            row = int(rounded.argmax())
            raise FoldwatchError(
                f"{self.where(row)}: the id {self.cells['object_id'][row].as_py()} was saved as a floating-point "
                "number, which loses digits; export the ids again as text"
            )

    def _parse(self, role: str, text: pa.Array, scale: float) -> Floats:
        """Convert at once whatever is plainly spelt, and only the rest cell by cell."""
        if self.decimal_mark == ".":
            try:
                return _to_floats(text) * scale
            except pa.ArrowInvalid:
                pass
        text = pc.utf8_trim_whitespace(text)
        plain = pc.match_substring_regex(text, rf"^[+-]?\d+([{self.decimal_mark}]\d*)?([eE][+-]?\d+)?$")
        pointed = pc.replace_substring(text, ",", ".")
        values = _to_floats(pc.if_else(plain, pointed, None)) * scale
        if role in ("ra", "dec"):
            values = np.where(np.isnan(values), _sexagesimal(pointed, in_hours=role == "ra"), values)
        limit = mask(pc.match_substring_regex(text, r"^[<>]=?\s*-?\d"))
        if limit.any() and role in ("mag", "flux"):
            example = f"{text[limit.argmax()].as_py()[:40]!r} ({self.where(limit.argmax())})"
            self.warnings.add("Dropped {} upper limit(s)", example, int(limit.sum()))
            text = pc.if_else(limit, "", text)
        rest = np.flatnonzero(np.isnan(values) & mask(pc.not_equal(text, "")) & ~mask(pc.is_in(text, _NOTHING)))
        unread = []
        for row, cell in zip(rest.tolist(), text.take(rest).to_pylist(), strict=True):
            try:
                dated = role.startswith("time") and cell[4:5] == "-" == cell[7:8]
                values[row] = parse_date(cell) if dated else parse_number(cell, self.decimal_mark) * scale
            except Ambiguous as error:
                raise FoldwatchError(f"{self.where(row)}: {error}; write all numbers in one way") from None
            except ValueError:
                unread.append((row, cell))
        if unread:
            self._report(role, unread, fatal=len(unread) > 2 and not np.isfinite(values).any())
        return values

    def _report(self, role: str, unread: list[tuple[int, str]], fatal: bool) -> None:
        (row, cell), name = unread[0], self.roles[role].name
        if fatal and role in RANKS and not cell.startswith(("<", ">")):
            form = "a number of days or an ISO 8601 date" if role == "time" else "a number"
            raise FoldwatchError(
                f"{self.where(row)}: {cell[:40]!r} in column {name} is not {form}; "
                f"if that column is not the {role}, say --columns {role}=NAME"
            )
        example = f"{cell[:40]!r} in column {name} ({self.where(row)})"
        self.warnings.add("Took {} cell(s) with no readable number as empty", example, len(unread))


def _to_floats(text: pa.Array) -> Floats:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _sexagesimal(text: pa.Array, in_hours: bool) -> Floats:
    """Degrees from "05:32:57.75", "-00 22 35.7" or "5h32m57s"; NaN for anything else."""
    sign, whole, mark, minutes, seconds = pc.extract_regex(text, _SEXAGESIMAL).flatten()
    angle = _to_floats(whole) + _to_floats(minutes) / 60 + _to_floats(pc.utf8_lpad(seconds, 1, "0")) / 3600
    hours = in_hours & ~mask(pc.is_in(mark, pa.array(["d", "°"])))
    return angle * np.where(hours, 15, 1) * np.where(mask(pc.is_in(sign, pa.array(["-", "−"]))), -1, 1)
