"""The terms that can be added to the plain star, and those that every fit has for the telescope's sake."""

from collections.abc import Callable, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from streamer.curve import Floats, Ints
from streamer.method.fit.photometry import Photometry
from streamer.method.fit.solver import LEVEL, PHASE, SIZE

PRIORS = np.array([0.5, 0.5, 0.3])  # how large a term may be, by role: magnitudes, a fraction, cycles

_ALL_OF_ROLE = list(np.repeat(np.arange(3)[:, None], 64, axis=1))  # more than a slow change has columns
_ALL_PRIORS = [PRIORS[roles] for roles in _ALL_OF_ROLE]
_MOST_INSTRUMENTS = 24  # the points of any others count as their band's
_FEWEST_FOR_A_SCALE = 20
_ZERO_POINT, _DILUTION = 0.2, 0.03  # by how much an instrument may differ: in magnitudes, and in size
_BAND_SIZE, _BAND_LAG, _SLIP = 0.6, 0.02, 2.0


class Term(msgspec.Struct, frozen=True, eq=False):
    """Columns for the solver, (columns, points), of which the first `count` are in use and the rest may follow.

    `looks` is the logarithm of the number of like terms that were tried, by which its significance is lowered. Where
    the columns depend on `parameters`, of which the first is a frequency, `build` makes them, and `steps` are changes
    small enough to differentiate by.
    """

    name: str
    columns: Floats
    roles: Ints
    count: int
    looks: float = 0.0
    priors: Floats | None = None
    parameters: tuple[float, ...] = ()
    steps: tuple[float, ...] = ()
    build: Callable[..., Floats] | None = None

    @property
    def frequency(self) -> float:
        """Cycles a day, or zero for a term that is not periodic."""
        return self.parameters[0] if self.parameters else 0.0

    @property
    def widths(self) -> Floats:
        """The standard deviation of each column's prior."""
        return PRIORS[self.roles] if self.priors is None else self.priors

    @property
    def in_use(self) -> tuple[Floats, Ints, Floats]:
        """The columns that are, with their roles and their widths."""
        return self.columns[: self.count], self.roles[: self.count], self.widths[: self.count]

    def moved(self, parameters: Sequence[float]) -> "Term":
        assert self.build
        return replace(self, parameters=tuple(parameters), columns=self.build(*parameters))


def course(name: str, role: int, columns: Floats, looks: float = 0.0) -> Term:
    """A slow change, of which no column is in use yet."""
    return Term(name, columns, _ALL_OF_ROLE[role][: len(columns)], 0, looks, _ALL_PRIORS[role][: len(columns)])


def calibration(star: Photometry) -> Term:
    """The slip of the period, then each band's zero point, and each further band's size and lag, in this order."""
    rows = [(star.age * star.timed, PHASE, min(_SLIP, 0.1 * star.span / star.period))]
    inside = [star.band == band for band in range(len(star.bands))]
    rows += [(own, LEVEL, 10.0) for own in inside]
    rows += [(own, role, prior) for role, prior in ((SIZE, _BAND_SIZE), (PHASE, _BAND_LAG)) for own in inside[1:]]
    return _of_rows("calibration", rows)


def instruments(star: Photometry) -> Term | None:
    """A zero point for each instrument but the main one of its band, and a scale if it has points enough."""
    if not star.instrument.any():
        return None
    pairs, counts = np.unique(star.instrument.astype(np.int64) * len(star.bands) + star.band, return_counts=True)
    rows, anchored = [], set()
    for pair in np.argsort(-counts, kind="stable")[:_MOST_INSTRUMENTS].tolist():
        code, band = divmod(int(pairs[pair]), len(star.bands))
        if band in anchored:
            own = (star.band == band) & (star.instrument == code)
            rows += [(own, LEVEL, _ZERO_POINT), (own, SIZE, _DILUTION)][: 1 + (own.sum() >= _FEWEST_FOR_A_SCALE)]
        anchored.add(band)
    return _of_rows("instruments", rows) if rows else None


def _of_rows(name: str, rows: Sequence[tuple[Floats, int, float]]) -> Term:
    columns, roles, priors = zip(*rows, strict=True)
    return Term(name, np.array(columns, float), np.array(roles), len(rows), priors=np.array(priors))
