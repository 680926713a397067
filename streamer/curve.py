"""The light curve as it arrives, and the limits on it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamer.errors import FoldwatchError

MAX_POINTS = 100_000
MAX_NAME_LENGTH = 200
ARRAYS = ("time", "phase", "mag", "mag_err", "flux", "flux_err")

_PLAIN = frozenset({type(None), np.ndarray, list, str, float, np.float64, int})
_UNITS = {"time": "d", "period": "d", "phase": "cycle", "mag": "mag", "mag_err": "mag", "ra": "deg", "dec": "deg"}
_FINEST_STEP = 4e-4  # days; half a minute blurs no star's fold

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
    astropy's `Time` becomes a Julian date (or an MJD, in that format), a `Quantity` is converted to these units, a
    masked value is missing, and an id may be a whole number.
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

    def __post_init__(self) -> None:
        if type(self.object_id) is not str and isinstance(self.object_id, str | int | np.integer):
            self.object_id = str(self.object_id)
        given = (self.time, self.phase, self.mag, self.mag_err, self.flux, self.flux_err, self.instrument)
        if not _PLAIN.issuperset(map(type, (*given, self.period, self.ra, self.dec))):
            self._take_units_and_masks()

    def _take_units_and_masks(self) -> None:
        units = _UNITS | {"flux_err": getattr(self.flux, "unit", None)}
        for name in ("period", "ra", "dec", *ARRAYS):
            values = getattr(self, name)
            try:
                if name == "phase" and hasattr(values, "to") and _is_duration(values) and self.period:
                    values = in_units(values, "d") / self.period
                setattr(self, name, in_units(values, units.get(name)))
            except (TypeError, ValueError) as error:
                raise FoldwatchError(f"the {name} of {self.object_id} cannot be used: {error}") from None
        if np.ma.isMaskedArray(self.instrument):
            self.instrument = np.ma.filled(np.ma.array(self.instrument).astype(str), "")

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


def in_units(values: Any, unit: Any) -> Any:
    """Plain numbers from a `Time`, a `Quantity`, a table's column or a masked array; NaN where they are masked."""
    if hasattr(values, "jd"):
        values = values.mjd if values.format == "mjd" else values.jd
    elif (own := getattr(values, "unit", None)) is not None and hasattr(values, "to"):
        numbers = np.asarray(getattr(values, "unmasked", values), np.float64)
        as_it_is = unit is None or own == "" or (unit == "mag" and str(own).startswith("mag"))  # such as mag(AB)
        values = np.ma.array(numbers if as_it_is else own.to(unit, numbers), mask=getattr(values, "mask", False))
    if not isinstance(values, np.ndarray) or not hasattr(values, "mask"):
        return values
    plain = np.where(values.mask, np.nan, np.asarray(getattr(values, "unmasked", values), np.float64))
    return plain if plain.ndim else None if np.isnan(plain) else float(plain)


def _is_duration(values: Any) -> bool:
    return hasattr(values, "jd") or (values.unit is not None and values.unit.is_equivalent("d"))


def time_resolution(time: Floats) -> float:
    """The step in days to which times were rounded, by float32 or to a few decimals; 0 if it is too fine to matter.

    A Julian date in float32 has steps of 0.25 d, and an MJD of 0.0039 d. Times at a steady cadence count as exact.
    """
    if len(time) < 10 or not _could_be_rounded(float(time[len(time) // 2])):
        return 0.0
    time = np.sort(time[np.abs(time) < 1e7].astype(np.float64))
    gaps = np.diff(time).round(7)
    if len(time) < 10 or (np.median(gaps) > 0 and np.mean(gaps == np.median(gaps)) > 0.5):
        return 0.0
    steps = (step for step in (1.0, 0.1, 0.01, 0.001) if np.abs(time / step - np.rint(time / step)).max() < 1e-4)
    step = next(steps, 0.0)
    if np.abs(time - time.astype(np.float32)).max() <= step / 2 + 1e-8:  # text holds a float32 in few decimals
        step = max(step, float(np.spacing(np.float32(np.abs(time).max()))))
    return step if step > _FINEST_STEP else 0.0


def _could_be_rounded(time: float) -> bool:
    """Spares nearly all curves the full test."""
    return not abs(time) < 1e7 or round(time, 3) == round(time, 7) or float(np.float32(time)) == time
