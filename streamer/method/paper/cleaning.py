"""Curves as they arrive to points that the method can trust."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from streamer.curve import MAX_NAME_LENGTH, MAX_POINTS, Bools, Curve, Floats, Ints
from streamer.errors import Unusable
from streamer.method.compiled import strict_kernel
from streamer.method.paper.instruments import coded
from streamer.method.paper.units import (
    CENTURY,
    FAR_FROM_STAR,
    flux_to_mag,
    on_one_zero_point,
    phase_in_cycles,
    placeholders,
)
from streamer.method.points import Points, merge_sort, offsets_of, select

PERIOD_RANGE = (1e-9, 1e9)

_ADVICE = "; --find-periods would find one"
_MAX_TIME = 1e15
_MAX_MAG = 50.0  # 99.99, -99 and -999 mean "not measured"; MACHO's -9 to -2 are real
_ASAS_MISSING = 29.999
_MAX_ERROR = 5.0  # magnitudes; such a point says nothing
_MIN_ERROR = 1e-6
_ERROR_FLOOR = 0.1  # of the median error, so that no point can outweigh its curve
_SAME_PHASE = 1e-6  # a phase and its copy in the second cycle differ by rounding


@dataclass(frozen=True, slots=True)
class Cleaned:
    """`points` holds the curves at the positions `kept`, and `refused` says why each other one is missing."""

    points: Points
    kept: Ints
    refused: dict[int, Unusable]
    dropped_points: int
    mended_errors: int


class _Columns(NamedTuple):
    time: Floats
    mag: Floats
    err: Floats
    period: float
    timed: bool


def clean(curves: Sequence[Curve], min_points: int) -> Cleaned:
    """Drop the points that are missing, repeated or absurd, mend errors that are not positive, and sort by time."""
    refused: dict[int, Unusable] = {}
    columns: list[_Columns] = []
    positions, instruments = [], {}
    for position, curve in enumerate(curves):
        try:
            found = _columns(curve)
            if curve.instrument is not None:
                instruments[len(columns)] = coded(curve.instrument, len(found.time))
            columns.append(found)
            positions.append(position)
        except Unusable as problem:
            refused[position] = problem
    times, mags, errs, periods, timed = zip(*columns, strict=True) if columns else ((),) * 5
    given = offsets_of([len(time) for time in times])
    time, mag, err = (np.concatenate([np.empty(0), *arrays]) for arrays in (times, mags, errs))
    points = Points(
        offsets=np.zeros_like(given),
        time=time,
        mag=np.empty(len(time), np.float32),
        err=np.empty(len(time), np.float32),
        period=np.array(periods, np.float64),
        timed=np.array(timed, bool),
        has_errors=np.empty(len(columns), bool),
        instrument_names={code: name for _, names in instruments.values() for code, name in names.items()},
    )
    for at, (codes, _) in instruments.items():
        points.instrument[given[at] : given[at + 1]] = codes
    for i in np.flatnonzero(_far_flung(given, time, mag)):
        own = slice(given[i], given[i + 1])
        mag[own][placeholders(mag[own])] = np.nan
        time[own] = on_one_zero_point(time[own], mag[own], periods[i] if periods[i] > 0 else None)
    filled = points.offsets, points.mag, points.err, points.has_errors
    mended = _clean_all(given, time, mag, err, points.instrument, points.timed, *filled)
    counts, kept = points.counts, np.array(positions, np.int64)
    dropped = int(given[-1] - points.offsets[-1])
    if len(short := np.flatnonzero(counts < min_points)):
        for i in short:
            detail = f"{counts[i]} of the curve's {len(times[i])} points are usable; it needs {min_points}"
            refused[positions[i]] = Unusable("too_few_points", detail)
        points, kept = points.take(np.flatnonzero(counts >= min_points)), np.delete(kept, short)
    return Cleaned(_trimmed(points), kept, refused, dropped, mended)


def _trimmed(points: Points) -> Points:
    end = points.offsets[-1]
    return replace(points, **{name: getattr(points, name)[:end] for name in ("time", "mag", "err", "instrument")})


def _columns(curve: Curve) -> _Columns:
    _check_names(curve)
    period = curve.period
    if period is not None and not PERIOD_RANGE[0] <= period <= PERIOD_RANGE[1]:
        if curve.phase is None:
            raise Unusable("bad_period", f"period must be a positive number of days, not {period:g}")
        period = None
    if curve.time is not None and period is not None:
        time, timed = _array(curve.time, "time"), True
    elif curve.phase is not None:
        time, timed = phase_in_cycles(_array(curve.phase, "phase"), period), False
    elif curve.time is not None:
        raise Unusable("no_period", f"the curve has times but no period to fold them by{_ADVICE}")
    else:
        raise Unusable("missing_field", "the curve needs phase, or time with period")
    n = len(time)
    if n > MAX_POINTS:
        raise Unusable("too_many_points", f"the curve has {n:,} points; the limit is {MAX_POINTS:,}")
    if curve.mag is not None:
        mag, err = _array(curve.mag, "mag", n), None if curve.mag_err is None else _array(curve.mag_err, "mag_err", n)
        if err is None and curve.flux is not None and curve.flux_err is not None:
            err = flux_to_mag(_array(curve.flux, "flux", n), _array(curve.flux_err, "flux_err", n))[1]
    elif curve.flux is not None:
        flux_err = None if curve.flux_err is None else _array(curve.flux_err, "flux_err", n)
        differences = bool(curve.meta and curve.meta.get("difference_flux"))
        mag, err = flux_to_mag(_array(curve.flux, "flux", n).astype(np.float64), flux_err, differences)
    else:
        raise Unusable("missing_field", "the curve needs mag or flux")
    return _Columns(time, mag, np.zeros(n) if err is None else err, np.nan if period is None else period, timed)


def _check_names(curve: Curve) -> None:
    if not curve.object_id or not curve.var_class:
        raise Unusable("missing_field", f"var_class is empty{_ADVICE}" if curve.object_id else "object_id is empty")
    try:
        names = curve.object_id + curve.var_class + curve.survey + curve.band
        names.encode()
    except (TypeError, UnicodeEncodeError):
        raise Unusable("bad_field", "object_id, var_class, survey and band must be valid text") from None
    if len(names) > MAX_NAME_LENGTH:
        for field in ("object_id", "var_class", "survey", "band"):
            if (length := len(getattr(curve, field))) > MAX_NAME_LENGTH:
                raise Unusable("name_too_long", f"{field} has {length:,} characters; the limit is {MAX_NAME_LENGTH}")


def _array(values: ArrayLike, name: str, length: int | None = None) -> Floats:
    if type(values) is not np.ndarray or values.dtype.kind != "f":
        try:
            masked = np.ma.isMaskedArray(values)
            values = np.asarray(np.ma.filled(np.ma.array(values, float), np.nan) if masked else values, np.float64)
        except (TypeError, ValueError):
            raise Unusable("bad_field", f"{name} must be an array of numbers") from None
    if values.ndim != 1:
        raise Unusable("bad_field", f"{name} must be one-dimensional")
    if length is not None and len(values) != length:
        raise Unusable("unequal_lengths", f"{name} has {len(values):,} values for {length:,} times or phases")
    return values


@strict_kernel
def _clean_all(
    given: Ints,
    time: Floats,
    mag: Floats,
    err: Floats,
    instrument: Ints,
    timed: Bools,
    offsets: Ints,
    clean_mag: Floats,
    clean_err: Floats,
    has_errors: Bools,
) -> int:
    """Fill the last four arrays and close up `time` and `instrument` in place. Returns the number of errors mended."""
    mended = 0
    for curve in range(len(timed)):
        start, end = given[curve], given[curve + 1]
        t, m, e, by = time[start:end], mag[start:end], err[start:end], instrument[start:end]
        n = len(t)
        if not _flawless(t, m, e, timed[curve]):
            n = _drop_missing(t, m, e, by)
            n = _drop_repeats(t[:n], m[:n], e[:n], by[:n], 0.0 if timed[curve] else _SAME_PHASE)
        first = offsets[curve]
        offsets[curve + 1] = first + n
        kept_time, kept_mag, kept_err = time[first : first + n], clean_mag[first:], clean_err[first : first + n]
        if first != start:
            for i in range(n):
                kept_time[i], instrument[first + i] = t[i], by[i]
        for i in range(n):
            kept_mag[i], kept_err[i] = m[i], e[i]
        flawed = _mend_errors(kept_err)
        has_errors[curve] = flawed < n
        mended += flawed if flawed < n else 0
    return mended


@strict_kernel
def _measured(time: float, mag: float) -> bool:
    return (abs(time) < _MAX_TIME) & (abs(mag) < _MAX_MAG) & (abs(mag - _ASAS_MISSING) > 1e-5)


@strict_kernel
def _far_flung(given: Ints, time: Floats, mag: Floats) -> Bools:
    """The few curves whose times or magnitudes lie so far apart that some may be of another kind."""
    found = np.empty(len(given) - 1, np.bool_)
    for curve in range(len(found)):
        t, m = time[given[curve] : given[curve + 1]], mag[given[curve] : given[curve + 1]]
        first = far = 0
        while first < len(t) - 1 and not _measured(t[first], m[first]):
            first += 1
        for i in range(len(t)):
            far += _measured(t[i], m[i]) & ((abs(t[i] - t[first]) > CENTURY) | (abs(m[i] - m[first]) > FAR_FROM_STAR))
        found[curve] = far > 0
    return found


@strict_kernel
def _flawless(time: Floats, mag: Floats, err: Floats, timed: bool) -> bool:
    """The usual case, tested in a form that vectorizes."""
    good = 0
    for i in range(len(time)):
        good += _measured(time[i], mag[i]) & (err[i] < _MAX_ERROR)
    later = time[1:]
    for i in range(len(later)):
        good += later[i] > time[i]
    return timed and good == 2 * len(time) - 1


@strict_kernel
def _drop_missing(time: Floats, mag: Floats, err: Floats, instrument: Ints) -> int:
    errors_known = False  # a column that is 99.99 throughout says that there are no errors, not no points
    for i in range(len(err)):
        errors_known |= 0 < err[i] < _MAX_ERROR
    n = 0
    for i in range(len(time)):
        if _measured(time[i], mag[i]) and not (errors_known and err[i] >= _MAX_ERROR):
            time[n], mag[n], err[n] = time[i], mag[i], err[i] if 0 < err[i] < _MAX_ERROR else 0.0
            instrument[n] = instrument[i]
            n += 1
    return n


@strict_kernel
def _drop_repeats(time: Floats, mag: Floats, err: Floats, instrument: Ints, tolerance: float) -> int:
    """Sort by time, and of points at one time with one magnitude keep one."""
    n = len(time)
    _sort_by(time, time, mag, err, instrument)
    kept = start = 0
    while start < n:
        end = start + 1
        while end < n and time[end] - time[start] <= tolerance:
            end += 1
        if end - start > 1:  # the order in which tied points arrived must not show
            time[start:end] = time[start]
            for keys in (instrument[start:end].astype(np.float64), err[start:end], mag[start:end]):
                _sort_by(keys, time[start:end], mag[start:end], err[start:end], instrument[start:end])
        for i in range(start, end):
            if i == start or mag[i] != mag[kept - 1]:
                time[kept], mag[kept], err[kept], instrument[kept] = time[i], mag[i], err[i], instrument[i]
                kept += 1
        start = end
    return kept


@strict_kernel
def _sort_by(keys: Floats, time: Floats, mag: Floats, err: Floats, instrument: Ints) -> None:
    descents = 0
    for i in range(1, len(keys)):
        descents += keys[i] < keys[i - 1]
    if descents:
        order = np.empty(len(keys), np.int32)
        merge_sort(keys, order)
        for column in (time, mag, err):
            before = column.copy()
            for i in range(len(order)):
                column[i] = before[order[i]]
        codes = instrument.copy()
        for i in range(len(order)):
            instrument[i] = codes[order[i]]


@strict_kernel
def _mend_errors(err: Floats) -> int:
    """Give the median error to the points that have none, and return their number."""
    bits = err.view(np.int32)  # these order as the errors do, and their minimum vectorizes
    least, most = np.int32(2**31 - 1), np.int32(0)
    for i in range(len(bits)):
        least, most = min(least, bits[i]), max(most, bits[i])
    smallest, largest = np.int32(least).view(np.float32), np.int32(most).view(np.float32)
    if smallest >= _ERROR_FLOOR * largest and smallest >= _MIN_ERROR:
        return 0
    known, n = np.empty_like(err), 0
    for value in err:
        known[n] = value
        n += value > 0
    median = select(known[:n], n // 2) if n else 1.0
    for i in range(len(err)):
        err[i] = max(err[i] if err[i] > 0 else median, _ERROR_FLOOR * median, _MIN_ERROR)
    return len(err) - n
