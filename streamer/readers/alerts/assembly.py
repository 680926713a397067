"""From all the measurements that are kept of a curve to the points that are published: at most one an exposure."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamer.curve import Bools, Floats, Ints
from streamer.method.compiled import strict_kernel
from streamer.method.paper.instruments import instrument_code
from streamer.method.points import fold, merge_sort, select, sort_phases
from streamer.readers.alerts import rubin, ztf
from streamer.readers.alerts.differences import completed
from streamer.readers.alerts.photometry import (
    ARCHIVAL,
    AS_GIVEN,
    DETECTION,
    FORCED,
    KINDS,
    UNPAIRED,
    VOID,
    Photometry,
)
from streamer.readers.timescales import DAY, MJD_ZERO, as_mjd

SAME_EXPOSURE = 20 / DAY  # more than half an exposure, and less than the time from one to the next

_LEAST_PAIRS = 3  # exposures with both kinds of measurement, before one kind is moved onto the other
_OFF_CENTRE = 0.05  # magnitudes that forced measurements must lose before the detections are preferred
_NEIGHBOURS = 3  # on each side in phase
_TOO_FAINT = 0.1  # magnitudes beyond what the neighbours allow
_TOO_FAINT_UNPAIRED = 1.0  # such a point may have had a detection, so only the plainest failures go
_SIGMAS = 4


class Assembled(NamedTuple):
    """Days in rising order, and magnitudes; an error that is not known is NaN. `failed` points have been left out."""

    time: Floats
    mag: Floats
    mag_err: Floats
    is_barycentric: bool
    failed: int
    instrument: Ints

    def instrument_names(self, known: Iterable[str]) -> str | list[str] | None:
        """As `Curve.instrument` takes them, given the names whose codes are hashes."""
        if not self.instrument.any():
            return None
        names = {instrument_code(name): name for name in known} | {0: ""}
        codes = self.instrument.tolist()
        used = {code: ztf.instrument_name(code) if code < 0 else names.get(code, str(code)) for code in set(codes)}
        return (used[codes[0]] or None) if len(used) == 1 else [used[code] for code in codes]


def assemble(points: Photometry, survey: str, period: float | None) -> Assembled:
    """`points` is a result of `merge`. `period` is in days; with none, the neighbours are those in time."""
    points = completed(points, survey)
    kinds = np.bincount(points["kind"], minlength=KINDS).tolist()
    if kinds[ARCHIVAL] or kinds[AS_GIVEN]:
        points = _without_repeats(points, mixed_scales=0 < kinds[AS_GIVEN] < len(points) - kinds[VOID])
    time, mag, err, kind, instrument = _one_an_exposure(points, ztf.FORCED_ERROR_FLOOR if survey == ztf.NAME else 0.0)
    if survey == ztf.NAME and len(chips := np.unique(instrument[instrument < 0])) == 1:
        instrument[(instrument == 0) & (kind < ARCHIVAL)] = chips[0]  # most stars lie in one field only
    failed = 0
    if survey == rubin.NAME and len(time) > 2 * _NEIGHBOURS:
        kept = _is_sound(time, mag, err, kind, period or 2 * float(time[-1] - time[0]) + 1)
        if failed := len(time) - int(np.count_nonzero(kept)):
            time, mag, err, instrument = time[kept], mag[kept], err[kept], instrument[kept]
    return Assembled(time, mag, err, not kinds[AS_GIVEN], failed, instrument)


def largest_phase_gap(time: Floats, period: float) -> float:
    """The longest stretch of the cycle that has no point, as a share of it."""
    phase = (time - time[0]) / period % 1
    phase.sort()
    return float((phase[1:] - phase[:-1]).max(initial=1 - phase[-1]))


def count_nights(time: Floats) -> int:
    """How many spells of 16 hours it takes to hold all the times, which rise. That needs no longitude."""
    nights = at = 0
    while at < len(time):
        nights, at = nights + 1, int(time.searchsorted(time[at] + 2 / 3, "right"))
    return nights


def _without_repeats(points: Photometry, mixed_scales: bool) -> Photometry:
    """Drop the archival points that an alert has brought as well, and bring all times to Julian dates if some are."""
    if mixed_scales:
        points, as_given = points.copy(), points["kind"] == AS_GIVEN
        points["time"][as_given] = as_mjd(points["time"][as_given]) + MJD_ZERO
    if points["exposure"][-1] < 0:  # they are in order, so no alert has come
        return points
    archival = points["exposure"] < 0
    alerted = np.sort(points["time"][~archival])
    before, after = (np.searchsorted(alerted, points["time"] + shift) for shift in (-SAME_EXPOSURE, SAME_EXPOSURE))
    kept = np.flatnonzero(~archival | (before == after))
    return points.take(kept) if len(kept) < len(points) else points


@strict_kernel
def _one_an_exposure(points: Photometry, forced_floor: float) -> tuple[Floats, Floats, Floats, Ints, Ints]:
    """Times, magnitudes and errors by time; the kinds, DETECTION wherever the exposure has one; and the instruments.

    A fit that misses the star's centre loses light, so of the two kinds the one that is brighter in the exposures that
    have both sets the level, and the other is moved onto it. An exposure gives its forced measurement, unless those are
    off centre. One that lacks the preferred kind gets the scatter between the kinds added to its error.
    """
    offset, scatter = _disagreement(points)
    prefer_forced = -offset <= max(scatter, _OFF_CENTRE)
    chosen, kind, n = np.empty(len(points), np.int64), np.empty(len(points), np.uint8), 0
    for i in range(len(points)):
        if i == 0 or points[i]["exposure"] != points[i - 1]["exposure"]:
            if points[i]["kind"] != VOID:
                chosen[n], kind[n] = i, points[i]["kind"]
                n += 1
        elif points[i]["kind"] == DETECTION:
            kind[n - 1] = DETECTION
            if not prefer_forced:
                chosen[n - 1] = i
    unsorted, order = np.empty(n), np.empty(n, np.int64)
    for k in range(n):
        unsorted[k] = points[chosen[k]]["time"]
    merge_sort(unsorted, order)
    time, mag, err, kinds = np.empty(n), np.empty(n), np.empty(n), np.empty(n, np.uint8)
    instruments = np.empty(n, np.int32)
    for k in range(n):
        point = points[chosen[order[k]]]
        value, variance = np.float64(point["mag"]), np.float64(point["mag_err"]) ** 2
        if point["kind"] == DETECTION:
            value, variance = value - max(offset, 0.0), variance + prefer_forced * scatter**2
        elif point["kind"] in (FORCED, UNPAIRED):
            value, variance = value + min(offset, 0.0), variance + (not prefer_forced) * scatter**2 + forced_floor**2
        time[k], kinds[k] = np.rint(point["time"] * 1e7) / 1e7, kind[order[k]]  # short numbers make short messages
        mag[k], err[k] = np.rint(value * 1e6) / 1e6, np.rint(np.sqrt(variance) * 1e7) / 1e7
        instruments[k] = point["instrument"]
    return time, mag, err, kinds, instruments


@strict_kernel
def _disagreement(points: Photometry) -> tuple[float, float]:
    """How much fainter detections are than the forced measurements of their exposures, and the scatter, in mag."""
    gaps, n = np.empty(len(points)), 0
    for i in range(1, len(points)):
        one, other = points[i - 1], points[i]
        if one["exposure"] == other["exposure"] and one["kind"] == FORCED and other["kind"] == DETECTION:
            gaps[n] = other["mag"] - one["mag"]
            n += 1
    if n == 0:
        return 0.0, 0.0
    offset = select(gaps[:n], n // 2) if n >= _LEAST_PAIRS else 0.0
    for i in range(n):
        gaps[i] = abs(gaps[i] - offset)
    scatter = select(gaps[:n], 9 * n // 10) / 1.645  # the tail counts: a poor centroid costs up to half the light
    doubt = (2 * 1.25 * scatter) ** 2 / n  # an offset within two standard errors is none, and moves no point
    return (offset - doubt / offset if offset**2 > doubt else 0.0), scatter


@strict_kernel
def _is_sound(time: Floats, mag: Floats, err: Floats, kind: Ints, period: float) -> Bools:
    """False for failed forced photometry, whose flags Rubin does not send: too faint, and with nothing to confirm it.

    A true eclipse or fading shows in the difference image, so the visit has a detection; or it recurs, so that the
    neighbours in phase are faint too; or it lasts, so that those in time are.
    """
    n = len(time)
    phase, order, faint = np.empty(n), np.empty(n, np.int64), np.zeros(n + 4, np.bool_)  # point i is faint[i + 2]
    fold(time, period, phase)
    sort_phases(phase, order)
    for k in range(n):
        i = order[k]
        faintest, second, detected, brightest = -np.inf, -np.inf, -np.inf, np.inf
        for step in range(k - _NEIGHBOURS, k + _NEIGHBOURS + 1):
            if step != k:
                j = order[step - n if step >= n else step]
                faintest, second = max(faintest, mag[j]), max(second, min(faintest, mag[j]))
                brightest = min(brightest, mag[j])
                if kind[j] not in (FORCED, UNPAIRED):
                    detected = max(detected, mag[j])
        # The faintest neighbour may have failed as well. Their range allows for scatter, and for an eclipse's slope.
        allowed = max(second, detected) + (second - brightest)
        excess = mag[i] - allowed - (_TOO_FAINT_UNPAIRED if kind[i] == UNPAIRED else _TOO_FAINT)
        faint[i + 2] = excess > 0 and excess > 2.5 * np.log10(1 + _SIGMAS * err[i] / 1.0857)
    sound = np.ones(n, np.bool_)
    for i in range(n):
        if faint[i + 2] and kind[i] in (FORCED, UNPAIRED):
            before, after = faint[i + 1], faint[i + 3]
            lasts = (before and after) or (before and faint[i]) or (after and faint[i + 4])
            sound[i] = lasts or (before and kind[i - 1] == DETECTION) or (after and kind[i + 1] == DETECTION)
    return sound
