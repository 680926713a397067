"""Brings phases to cycles, fluxes to magnitudes and times to one zero point, and finds what only stands for a value."""

import math

import numpy as np

from streamer.curve import Bools, Floats
from streamer.errors import Unusable

MAG_PER_LN_FLUX = 2.5 / np.log(10)
CENTURY = 36_525.0  # days; no curve has so long a gap, and no two of the usual zero points are closer
FAR_FROM_STAR = 4.0  # magnitudes

_CYCLE_RANGES = ((0.0, 1.0), (-0.5, 0.5), (0.0, 2.0), (-1.0, 1.0), (-0.5, 1.5))
_ODDS_OF_ONE_CYCLE = 20.0  # against days, before the phases are seen
_ODDS_OF_TWO_CYCLES = 1e-6  # where the second is no copy of the first
_FLUX_SENTINELS = (-99.0, -999.0, -9999.0, -99999.0)
_MAG_SENTINELS = np.array([0, -1, -9, -9.9, -9.99, -9.999, -10, 9.99, 9.999, 30, 32.767, -32.768], np.float32)
_TIME_SENTINELS = (0.0, -1.0, -9.99, -99.0, -99.99, -999.0, -9999.0, -99999.0, 9999.0, 99999.0)
_MOST_NEGATIVE_FLUXES = 0.2
# For times up to each size, the Julian dates that they may count from, the likeliest first.
_ZERO_POINTS = {
    30_000: (2_450_000.0, 2_450_000.5, 2_457_000.0, 2_454_833.0, 2_455_197.5),
    100_000: (2_400_000.5, 2_400_000.0),
    2_300_000: (),
    2_600_000: (0.0,),
}
_CLEARLY_SMOOTHER = 0.8


def phase_in_cycles(phase: Floats, period: float | None) -> Floats:
    """Phases in [0, 1), from cycles in any of the usual ranges or, with a period, from days."""
    finite = phase[np.isfinite(phase)]
    if not len(finite):
        return phase
    low, high = float(finite.min()), float(finite.max())
    slack = 1e-3 * (high - low)  # phases are often rounded, and so is the period

    def narrowest(*ranges: tuple[float, float]) -> float:
        return min((end - start for start, end in ranges if start - slack <= low and high <= end + slack), default=0)

    cycles = narrowest(*_CYCLE_RANGES)
    days = narrowest((-period / 2, period / 2), (0.0, period)) if period else 0
    if not (cycles or days):
        rule = "cycles (from 0 to 1, from -0.5 to 0.5, or two of them) or, with a period, days from -P/2 or from 0"
        raise Unusable("bad_phase", f"phase runs from {low:g} to {high:g}; it must be {rule}")
    unit = days if days and (not cycles or _are_days(finite, days, cycles)) else 1.0
    with np.errstate(invalid="ignore"):
        folded = phase / unit % 1.0
    return np.where(folded == 1.0, 0.0, folded)


def _are_days(phase: Floats, period: float, cycles: float) -> bool:
    """For phases that fit both one period in days and one or two `cycles`: n even ones favour the narrower n times."""
    n, evidence = len(phase), len(phase) * math.log(cycles / period)
    if cycles == 1:  # cycles that cover only part of the curve would leave much of the period empty as well
        return evidence > math.log(_ODDS_OF_ONE_CYCLE) and float(np.ptp(phase)) > period * min(0.8, 1 - 8 / n)
    ordered = np.sort(phase)
    later = ordered[ordered >= ordered[0] + 1 - 1e-6] - 1
    copies = np.abs(ordered[np.searchsorted(ordered, later - 1e-6)] - later) < 1e-6
    return not (len(later) and copies.mean() > 0.5) and evidence > math.log(_ODDS_OF_TWO_CYCLES)


def flux_to_mag(flux: Floats, flux_err: Floats | None, differences: bool = False) -> tuple[Floats, Floats | None]:
    """Magnitudes with the median flux at zero, and their errors.

    `differences` from a template, which many negative fluxes also show, have no magnitudes. They keep their linear
    shape, turned over so that larger is fainter and scaled to a range of about one.
    """
    missing = np.isin(flux, _FLUX_SENTINELS)
    if flux_err is not None and (flux_err > 0).any():
        missing |= (flux == 0) & (flux_err <= 0)
    flux = np.where(missing, np.nan, flux)
    finite = flux[np.isfinite(flux)]
    if not len(finite):
        return flux, flux_err
    with np.errstate(all="ignore"):
        low, middle, high = np.percentile(finite, [2, 50, 98])
        if differences or np.mean(finite <= 0) > _MOST_NEGATIVE_FLUXES:
            scale = (high - low) or np.ptp(finite) or 1.0
            return (middle - flux) / scale, None if flux_err is None else flux_err / scale
        mag = -MAG_PER_LN_FLUX * np.log(flux / middle)
        return mag, None if flux_err is None else MAG_PER_LN_FLUX * flux_err / flux


def placeholders(mag: Floats) -> Bools:
    """The magnitudes that are just 0, -1, -9.99 or the like, in a star that is nowhere near."""
    with np.errstate(over="ignore"):
        suspect = (mag.astype(np.float32)[:, None] == _MAG_SENTINELS).any(axis=1)
    if not suspect.any() or not len(others := mag[~suspect & (np.abs(mag) < 29)]):
        return np.zeros(len(mag), bool)
    low, high = np.percentile(others, [5, 95])
    return suspect & ((mag < low - FAR_FROM_STAR) | (mag > high + FAR_FROM_STAR))


def on_one_zero_point(time: Floats, value: Floats, period: float | None) -> Floats:
    """Times in days, where JD, MJD and shortened dates are mixed, as the longest kind; else `time` itself.

    Where a kind has several zero points (MJD, or JD − 2400000), the fold decides. A stray time becomes NaN.
    """
    known = np.flatnonzero(np.isfinite(time))
    if not len(known) or np.ptp(time[known]) <= CENTURY:
        return time
    known = known[np.argsort(time[known])]
    kinds = []
    for rows in np.split(known, 1 + np.flatnonzero(np.diff(time[known]) > CENTURY))[::-1]:
        zeros = next((zeros for size, zeros in _ZERO_POINTS.items() if -CENTURY < time[rows[-1]] < size), ())
        if not np.isin(time[rows], _TIME_SENTINELS).all():
            kinds.append((rows, zeros))
    undated = sum(len(rows) for rows, zeros in kinds if not zeros)
    if not kinds or undated > 0.1 * len(known) or len(kinds[0][0]) == len(known):  # they are not days, or not mixed
        return time
    (rows, (own, *_)), *others = (kind for kind in kinds if kind[1])
    mended = np.full(len(time), np.nan)
    mended[rows] = time[rows]
    for rows, zeros in others:
        steps: list[float] = []
        for zero in zeros if period else zeros[:1]:
            mended[rows] = time[rows] + (zero - own)
            steps.append(roughness(mended, value, period or 1.0) * (1 if steps else _CLEARLY_SMOOTHER))
        mended[rows] = time[rows] + (zeros[np.argmin(steps)] - own)
    return mended


def roughness(time: Floats, value: Floats, period: float) -> float:
    """The mean step between neighbours in phase, in ranks of the values, which no wild point can sway."""
    known = np.isfinite(time) & np.isfinite(value)
    ranks = value[known].argsort().argsort()[np.argsort(time[known] % period)]
    return float(np.abs(np.diff(ranks)).sum() / max(len(ranks), 1))
