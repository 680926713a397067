"""What is held in memory of each curve, as columns."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamer.curve import Bools, CurveId, Floats, Ints
from streamer.engine.versions import VERSION, Arrival, Version
from streamer.method.paper.centroid import Shapes, best_correlation
from streamer.method.paper.smoothing import GRID
from streamer.method.reference.score.features import WIDTH

_ALIKE = 0.9  # an audit's correction passes to a newer curve that correlates this well with the audited one


@dataclass(slots=True, kw_only=True)
class Rows:
    """One row per curve. The columns down to `features` never change, so other threads may read them."""

    curve_id: NDArray[np.object_]
    var_class: NDArray[np.object_]
    serial: Ints  # rises with each curve that arrives; the point store knows a curve by it
    partition: Ints
    version: NDArray[np.void]  # of the type `VERSION`
    sparse: Bools  # too few points to be ranked; it only bears witness on its star
    period: Floats
    period_confidence: Floats  # NaN for a period that was given, not found
    class_confidence: Floats  # the same for the class
    given_period: Floats  # NaN, unless a reviewer's period has taken the place of this one
    given_class: NDArray[np.object_]  # None, unless the same holds of the class
    n_points: Ints
    mean_mag: Floats
    spread: Floats
    sample_key: Floats  # in [0, 1), as if drawn at random: the lowest make a population's sample
    shape: Shapes
    weight: Floats
    features: Floats  # NaN where they were not needed
    alive: Bools  # false once a newer curve has replaced this one
    status: Ints
    correlation: Floats  # the fast measure
    exact_score: Floats  # NaN until an audit has seen this curve
    correction: Floats  # what audits have found must be added to the fast measure to rank as the exact one does
    score: Floats

    @classmethod
    def blank(cls, size: int) -> "Rows":
        return cls(
            curve_id=np.empty(size, object),
            var_class=np.empty(size, object),
            serial=np.zeros(size, np.int64),
            partition=np.zeros(size, np.int32),
            version=np.zeros(size, VERSION),
            sparse=np.zeros(size, bool),
            period=np.empty(size),
            period_confidence=np.full(size, np.nan),
            class_confidence=np.full(size, np.nan),
            given_period=np.full(size, np.nan),
            given_class=np.empty(size, object),
            n_points=np.empty(size, np.int32),
            mean_mag=np.empty(size),
            spread=np.empty(size),
            sample_key=np.empty(size),
            shape=np.empty((size, GRID), np.int16),
            weight=np.empty((size, GRID), np.float16),
            features=np.full((size, WIDTH), np.nan, np.float32),
            alive=np.ones(size, bool),
            status=np.zeros(size, np.int8),
            correlation=np.zeros(size),
            exact_score=np.full(size, np.nan),
            correction=np.zeros(size),
            score=np.ones(size),
        )

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS})

    def __len__(self) -> int:
        return len(self.serial)

    @property
    def measured(self) -> Bools:
        """Which of the curves have their features."""
        return ~np.isnan(self.features[:, 0])

    def note(self, arrivals: Sequence[Arrival]) -> None:
        """Record how each curve came."""
        if arrivals:
            self.partition[:], versions, self.exact_score[:], self.correction[:] = zip(*arrivals, strict=True)
            self.version[:] = np.array(list(map(tuple, versions)), VERSION)

    def arrivals(self) -> list[Arrival]:
        versions = map(Version._make, self.version.tolist())
        return list(
            map(Arrival, self.partition.tolist(), versions, self.exact_score.tolist(), self.correction.tolist())
        )

    def provenance(self, i: int) -> dict[str, Any]:
        """Whether a curve's period and class were given, found or accepted, and how surely found."""
        facts: dict[str, Any] = {}
        for name, confidence, accepted in (
            ("period", float(self.period_confidence[i]), not math.isnan(self.given_period[i])),
            ("class", float(self.class_confidence[i]), self.given_class[i] is not None),
        ):
            facts[f"{name}_source"] = source = (
                "accepted" if accepted else "given" if math.isnan(confidence) else "found"
            )
            facts[f"{name}_confidence"] = confidence if source == "found" else None
        return facts

    def __getitem__(self, index: Any) -> "Rows":
        return Rows(**{name: getattr(self, name)[index] for name in COLUMNS})


COLUMNS = tuple(field.name for field in fields(Rows))


def objects(values: Iterable[Any]) -> NDArray[np.object_]:
    """A column of Python objects; `np.array` would unpack the tuples among them."""
    return np.fromiter(values, object)


def inherit(rows: Rows, known: list[int], old: Rows) -> Bools:
    """Pass on to the rows at `known` what still holds of their `old` curves, and say which of them differ."""
    new, corrected = rows[known], np.flatnonzero(old.correction)
    same = (new.shape == old.shape).all(axis=1) & (new.mean_mag == old.mean_mag) & (new.n_points == old.n_points)
    same &= (new.spread == old.spread) & np.isclose(new.period, old.period, rtol=0, atol=0, equal_nan=True)
    alike = corrected[best_correlation(new.shape[corrected], old.shape[corrected]) >= _ALIKE]
    rows.correction[np.asarray(known)[alike]] = old.correction[alike]
    for name in ("correlation", "exact_score", "score"):
        getattr(rows, name)[np.asarray(known)[same]] = getattr(old, name)[same]
    return ~same


class Members:
    """The rows of one population. They are only ever appended, so a slice of them is a snapshot that costs nothing."""

    def __init__(self) -> None:
        self._room = Rows.blank(0)
        self.rows = self._room
        self.row_of: dict[CurveId, int] = {}

    def __len__(self) -> int:
        return len(self.row_of)

    @property
    def living(self) -> Ints:
        return np.flatnonzero(self.rows.alive)

    def reserve(self, size: int) -> None:
        """Make room for at least so many rows."""
        if size > len(self._room):
            held = len(self.rows)
            self._move(np.arange(held), room=size + size // 2)
            self.rows = self._room[:held]

    def append(self, new: Rows) -> Ints:
        """Add curves that are not members, and return their positions."""
        start, end = len(self.rows), len(self.rows) + len(new)
        self.reserve(end)
        for name in COLUMNS:
            getattr(self._room, name)[start:end] = getattr(new, name)
        self.rows = self._room[:end]
        self.row_of.update(zip(new.curve_id.tolist(), range(start, end), strict=True))
        return np.arange(start, end)

    def remove(self, curves: Iterable[CurveId]) -> Rows:
        positions = [self.row_of.pop(curve) for curve in curves]
        self.rows.alive[positions] = False
        return self.rows[positions]

    def find(self, serials: Ints) -> tuple[Ints, Ints]:
        """The positions of those of `serials` that are still members, and which of `serials` they are."""
        positions = np.searchsorted(self.rows.serial, serials)
        found = np.flatnonzero(positions < len(self.rows))
        found = found[(self.rows.serial[positions[found]] == serials[found]) & self.rows.alive[positions[found]]]
        return positions[found], found

    def compact(self) -> None:
        """Let go of replaced rows. Positions change."""
        self._move(self.living, room=len(self) + len(self) // 2)
        self.rows = self._room[: len(self)]
        self.row_of.update(zip(self.rows.curve_id, range(len(self)), strict=True))

    def _move(self, kept: Ints, room: int) -> None:
        """Copy to new arrays a column at a time, so that the rows are never held twice over."""
        old = self._room
        self.rows = self._room = old[:]
        for name in COLUMNS:
            column = getattr(old, name)
            moved = np.empty((room, *column.shape[1:]), column.dtype)
            np.take(column, kept, axis=0, out=moved[: len(kept)], mode="clip")
            setattr(self._room, name, moved)
            setattr(old, name, moved[:0])
