"""Difference fluxes, which some brokers send without the reference that was subtracted, and how they get it back.

A difference says nothing of a star's brightness or amplitude, so it waits in the history until a reference is known.
"""

import numpy as np

from streamer.curve import Floats
from streamer.readers.alerts import rubin, ztf
from streamer.readers.alerts.photometry import (
    ARCHIVAL,
    DETECTED_DIFFERENCE,
    DETECTION,
    FORCED,
    FORCED_DIFFERENCE,
    KINDS,
    REFERENCE,
    Photometry,
    Sifted,
    make_points,
    merge,
    plausible,
    sift,
)
from streamer.readers.alerts.plan import ProjectedRows

_LATEST = 5  # references; their median follows a new reference image within three alerts


@np.errstate(all="ignore")
def sift_differences(
    table: ProjectedRows, exposures: dict[str, Floats], unit: float = 1.0, reference: float | None = None
) -> Sifted:
    """The rows' `psfFlux`, which is in `unit` nJy. With a `reference`, in nJy or NaN, row 0 gives that instead."""
    flux, kind = table["psfFlux"] * unit, np.where(table.is_forced, FORCED_DIFFERENCE, DETECTED_DIFFERENCE)
    points, first = make_points(**exposures, mag=flux, mag_err=table["psfFluxErr"] * unit, kind=kind), 0
    if reference is not None:
        points["kind"][0], points["mag"][0], points["mag_err"][0] = REFERENCE, reference, 0
        first = int(np.isnan(reference))
    return sift(points[first:], table["band"][first:], rubin.BANDS, {}, {"upper_limit": np.isnan(flux[first:])})


def count_incomplete(points: Photometry) -> int:
    """How many of a curve's exposures have nothing but differences, and no reference to add to them."""
    if points["kind"].max(initial=0) < FORCED_DIFFERENCE or len(_references(points)[0]):
        return 0
    return len(np.setdiff1d(points["exposure"], points["exposure"][points["kind"] < FORCED_DIFFERENCE]))


@np.errstate(all="ignore")
def completed(points: Photometry, survey: str) -> Photometry:
    """A result of `merge` with magnitudes only. Where a broker has sent an exposure's whole flux, that comes first.

    A difference gets the reference of its own exposure. Else it gets the median of the latest ones before it, so that
    later alerts leave it as it is, and their scatter joins its error.
    """
    is_whole = points["kind"] < FORCED_DIFFERENCE
    if is_whole.all():
        return points
    whole, rest = points[is_whole], points[~is_whole & (points["kind"] != REFERENCE)]
    references, fluxes = _references(points)
    if not len(references):
        return whole
    runs = np.lib.stride_tricks.sliding_window_view(fluxes, min(_LATEST, len(fluxes)))
    before = (references["time"].searchsorted(rest["time"] + rubin.SAME_VISIT) - 1).clip(0)
    run, is_own = (before - _LATEST + 1).clip(0, len(runs) - 1), references["exposure"][before] == rest["exposure"]
    reference = np.where(is_own, fluxes[before], np.sort(runs)[run, runs.shape[1] // 2])
    error = np.hypot(rest["mag_err"], np.where(is_own, 0, runs.std(axis=1)[run]))
    rest["mag"], rest["mag_err"] = rubin.magnitudes(rest["mag"] + reference, error)
    rest["instrument"] = np.where(is_own, references["instrument"][before], 0)
    if survey == ztf.NAME:  # its own alerts are read by this very sum, unlike Rubin's
        rest["kind"] = np.where(rest["kind"] == FORCED_DIFFERENCE, FORCED, DETECTION)
    is_new = ~np.isin(rest["exposure"] * KINDS + rest["kind"], whole["exposure"] * KINDS + whole["kind"])
    return merge(whole, rest[is_new & plausible(rest["mag"]) & (rest["mag_err"] < 10)]).points


def _references(points: Photometry) -> tuple[Photometry, Floats]:
    """The points for which the reference is known, by time, and its flux in nJy.

    If no alert has given one, they are the differences whose whole flux has come from another stream or from a seed.
    """
    points = points[points["time"].argsort(kind="stable")]
    kind = points["kind"]
    given, whole = points[kind == REFERENCE], points[(kind == DETECTION) | (kind == ARCHIVAL)]
    if len(given) or not len(whole):
        return given, given["mag"].astype(float)
    rest = points[kind >= FORCED_DIFFERENCE]
    partner = whole.take(whole["time"].searchsorted(rest["time"] - rubin.SAME_VISIT), mode="clip")
    paired = np.abs(partner["time"] - rest["time"]) <= rubin.SAME_VISIT
    return rest[paired], (10 ** (0.4 * (rubin.NANOJANSKY - partner["mag"].astype(float))) - rest["mag"])[paired]
