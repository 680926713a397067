"""Makes the times of a file's curves barycentric, and warns of times that are too coarse for the period."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.curve import Curve, Floats, Ints, time_resolution
from streamer.readers.tables.names import plain_name
from streamer.readers.tables.roles import ColumnMap
from streamer.readers.timescales import DAY, MJD_ZERO, any_utc_to_tt, as_mjd, barycentric, tai_to_tt
from streamer.readers.warning_counter import Warnings

_AT_THE_EARTH = ("utc", "tai")
_SHORT_PERIOD = 10.0  # days; eight minutes are less than a thousandth of a longer cycle
_COARSE, _COARSE_IN_FLOAT32 = 0.05, 0.01  # of a cycle; what float32 has lost can usually be had again
_HARMONICS = 6
_CLEARLY_BETTER = 9.0  # in χ²


class TimeScale(NamedTuple):
    name: str = ""  # utc, tai, hjd (in UTC) or bjd (in TDB); empty for times that stay as they are
    lag: float = 0.0  # seconds from the time to the middle of the exposure


def time_scale(asked: str | None, mapping: ColumnMap | None = None, column: str = "") -> TimeScale:
    """The archive's scale, else the one that was `asked` for. Either yields to a column that is named HJD or BJD."""
    mapping = mapping or ColumnMap()
    stated = filter(mapping.header.has_keywords, mapping.archive.time_scale)
    name = next((str(formula.evaluate(mapping.header.keyword)) for formula in stated), asked)
    if not name or asked == "as-given":
        return TimeScale()
    if named := re.match(r"m?([hb])[mtk]?jd|jd(h)el|(h)elio", plain_name(column)):
        return TimeScale(f"{named[named.lastindex or 0]}jd")
    return TimeScale(name, mapping.archive.exposure / 2)


def settle_times(
    curve: Curve, where: str, warnings: Warnings, scales: Sequence[TimeScale], sources: Ints | None = None
) -> None:
    """`sources` numbers each point's instrument from 0, and `scales` has the time scale of each; or of all points."""
    if curve.time is None:
        return
    time, example = np.asarray(curve.time), f"{curve.object_id} ({where})"
    step, period = time_resolution(time), curve.period if curve.period and curve.period > 0 else np.inf
    warn_if_coarse(step, period, example, warnings)
    names = {scale.name for scale in scales}
    if names <= {"", "bjd"} or (curve.meta and curve.meta.get("time_scale")):
        return
    matters = period < _SHORT_PERIOD and not names.isdisjoint(_AT_THE_EARTH)
    if curve.ra is None or curve.dec is None:
        if matters:
            warnings.add(
                "Left the times of {} curve(s) up to 8 minutes from barycentric, for want of a position", example
            )
        return
    sources = np.zeros(len(time), np.int64) if sources is None else sources
    moved = time.astype(np.float64)
    for scale in set(scales):
        own = np.array([other == scale for other in scales])[sources]
        moved[own] += _delay(moved[own], curve, scale)
    values = np.asarray(curve.flux if curve.mag is None else curve.mag, np.float64)
    if matters and len(values) == len(time) and _folds_better(time / period, moved / period, values, sources):
        warnings.add("Left the times of {} curve(s) as given, since their fold shows them corrected already", example)
        return
    curve.time = np.rint(moved / step) * step if step else moved  # they must not seem more precise than they are
    if "" not in names:
        curve.meta = (curve.meta or {}) | {"time_scale": "BJD_TDB", "given_time_scale": max(names)}


def warn_if_coarse(step: float, period: float, example: str, warnings: Warnings) -> None:
    single = step < 1 and math.frexp(step)[0] == 0.5  # a power of two
    if step > (_COARSE_IN_FLOAT32 if single else _COARSE) * period > 0:
        cause = "as Julian dates kept in float32 are" if single else "having few decimals"
        sentence = f"The times of {{}} curve(s) are too coarse for the period, {cause}; export them with more precision"
        warnings.add(sentence, f"{example} has steps of {step:.2g} d and a period of {period:.3g} d")


def in_times_of(curve: Curve, time: float) -> float:
    """A moment in the times of the curve's file, as the curve has it."""
    given = (curve.meta or {}).get("given_time_scale")
    if given not in (*_AT_THE_EARTH, "hjd") or curve.ra is None or curve.dec is None:
        return time
    return time + float(_delay(np.array([time], np.float64), curve, TimeScale(given))[0])


def _delay(time: Floats, curve: Curve, scale: TimeScale) -> Floats:
    """The days to add for BJD (TDB), so that times keep their zero point; 0 for what is no date."""
    if scale.name in ("", "bjd") or curve.ra is None or curve.dec is None:
        return np.zeros(len(time))
    mjd = as_mjd(time)
    tt = (tai_to_tt if scale.name == "tai" else any_utc_to_tt)(mjd + scale.lag / DAY)
    return np.nan_to_num(barycentric(tt, (curve.ra, curve.dec), heliocentric=scale.name == "hjd") - MJD_ZERO - mjd)


def _folds_better(cycles: Floats, rival: Floats, values: Floats, sources: Ints) -> bool:
    """People correct times and keep the column's name. A second correction would do the harm that the first undid."""
    known = np.isfinite(cycles + values)
    if (count := int(known.sum())) < 4 * _HARMONICS:
        return False
    values = values[known].clip(*np.percentile(values[known], [1, 99]))
    ours, theirs = (_misfit(each[known], values, sources[known]) for each in (cycles, rival))
    gain = theirs - ours
    widespread = gain.sum() > np.sqrt(count) * gain.std()  # and not in a few points of a narrow eclipse
    return bool(widespread and gain.sum() > _CLEARLY_BETTER * ours.sum() / (count - 2 * _HARMONICS))


def _misfit(cycles: Floats, values: Floats, sources: Ints) -> Floats:
    """The square of how far each point is from a Fourier series that has a zero point for each instrument."""
    waves = np.vander(np.exp(2j * np.pi * (cycles % 1)), _HARMONICS + 1)[:, :-1]
    table = np.vstack([waves.real.T, waves.imag.T, values])
    table -= (np.array([np.bincount(sources, row) for row in table]) / np.bincount(sources).clip(1))[:, sources]
    terms, rest = table[:-1], table[-1]
    return np.square(rest - np.linalg.solve(terms @ terms.T + 1e-9 * np.eye(len(terms)), terms @ rest) @ terms)
