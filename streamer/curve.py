"""The light curve as it arrives, and the limits on it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_POINTS = 100_000
MAX_NAME_LENGTH = 200
ARRAYS = ("time", "phase", "mag", "mag_err", "flux", "flux_err")

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class StarId(NamedTuple):
    survey: str
    object_id: str

    def __str__(self) -> str:
        return _key(self)


class CurveId(NamedTuple):
    """Names one band of one star. A newer curve with the same id replaces the older one, even in another class."""

    survey: str
    object_id: str
    band: str

    def __str__(self) -> str:
        return _key(self)

    @property
    def star_id(self) -> StarId:
        return StarId(self.survey, self.object_id)


Subject = StarId | CurveId


def subject_in(key: bytes | None) -> Subject | None:
    """The star or the curve whose key this is, if it is one's."""
    names = [name.replace("%2F", "/").replace("%25", "%") for name in (key or b"").decode(errors="replace").split("/")]
    if len(names) not in (2, 3) or not names[1] or max(map(len, names)) > MAX_NAME_LENGTH:
        return None
    return StarId(*names) if len(names) == 2 else CurveId(*names)


def _key(names: tuple[str, ...]) -> str:
    """The key of a subject's messages; the escapes keep two subjects from sharing one."""
    return "/".join(name.replace("%", "%25").replace("/", "%2F") for name in names)


@dataclass(slots=True, kw_only=True, eq=False)
class Curve:
    """One star's light curve in one band, uncleaned.

    Give `time` with `period` (both in days), or `phase`; and `mag` or `flux`, with errors if there are any.
    The arrays are one-dimensional and of one length. `ra` and `dec` are in degrees; they and `meta` pass through.
    `instrument` names what took the points (a camera, field, chip, observer or sector), since each has a zero point of
    its own: one name for all of them, or one for each.
    With `find_periods`, the class and the period may be left out. The two confidences, from 0 to 1, mark those that
    the search has found; leave them None for what a catalog gives.
    """

    object_id: str
    var_class: str = ""
    survey: str = ""
    band: str = ""
    period: float | None = None
    time: ArrayLike | None = None
    phase: ArrayLike | None = None
    mag: ArrayLike | None = None
    mag_err: ArrayLike | None = None
    flux: ArrayLike | None = None
    flux_err: ArrayLike | None = None
    instrument: ArrayLike | None = None
    ra: float | None = None
    dec: float | None = None
    meta: dict[str, Any] | None = None
    period_confidence: float | None = None
    class_confidence: float | None = None

    @property
    def lacks_period(self) -> bool:
        """Whether it has times, and neither phases nor a period. Catalogs also write 0, −99 or NaN for none."""
        return self.time is not None and self.phase is None and not (self.period is not None and self.period > 0)

    @property
    def needs_search(self) -> bool:
        return self.lacks_period or not self.var_class

    @property
    def curve_id(self) -> CurveId:
        return CurveId(self.survey, self.object_id, self.band)

    star = curve_id  # its released name
