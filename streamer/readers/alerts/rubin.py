"""Rubin's fluxes to apparent magnitudes."""

import numpy as np

from streamer.curve import Floats
from streamer.readers.alerts.photometry import DETECTION, FORCED, Sifted, make_points, sift
from streamer.readers.alerts.plan import ProjectedRows, Projection
from streamer.readers.alerts.walk import word
from streamer.readers.timescales import DAY, Place, barycentric, tai_to_tt

NAME = "Rubin"
BANDS = {band: word(band) for band in "ugrizy"}
NANOJANSKY = 31.4  # in AB magnitudes

_VALUES = ("visit", "midpointMjdTai", "band", "ra", "dec", "scienceFlux", "scienceFluxErr", "timeWithdrawnMjdTai")
_FIT_FLAGS = ("centroid_flag", "psfFlux_flag", "forced_PsfFlux_flag")
_FLAWS = ("cr", "nodata", "saturated", "suspect", "streak", "injected")
_PIXEL_FLAGS = ("bad", "edge", "offimage", "interpolatedCenter", *_FLAWS, *(f"{flaw}Center" for flaw in _FLAWS))
_NATURE = ("psfFlux", "extendedness")
PROJECTION = Projection(
    ("diaSource", "prvDiaSources", "prvDiaForcedSources"),
    {"diaObjectId": "id"}
    | {name: name for name in _VALUES + _NATURE}
    | dict.fromkeys(_FIT_FLAGS, "failed_fit")
    | {f"pixelFlags_{flaw}": "flagged" for flaw in _PIXEL_FLAGS},
    first_only=_NATURE,
)


def looks_stellar(table: ProjectedRows) -> bool:
    """Whether the alert is a sound, pointlike change of a source that the template shows at 5σ.

    An alert does not say whether that source is extended, so active galaxies pass as well.
    """
    template = table.first("scienceFlux") - table.first("psfFlux")
    is_flawed = table.first("flagged") == 1 or table.first("failed_fit") == 1 or table.first("extendedness") > 0.5
    return template > 5 * table.first("scienceFluxErr") and not is_flawed


def measure(table: ProjectedRows, place: Place | None) -> Sifted:
    """`scienceFlux` is measured on the exposure itself; `psfFlux` is only the difference from the template.

    A forced measurement has no flags of its own, so a detection's bad pixels void the whole visit.
    """
    mjd, visit, flux = table["midpointMjdTai"], table["visit"], table["scienceFlux"]
    mag, mag_err = magnitudes(flux, table["scienceFluxErr"])
    if (unnamed := np.isnan(visit)).any():  # as in version 5
        visit = np.where(unnamed, np.rint(mjd.clip(0, 1e6) * DAY), visit)
    points = make_points(
        exposure=visit,
        time=barycentric(tai_to_tt(mjd), place),
        mag=mag,
        mag_err=mag_err,
        kind=np.where(table.comes_from("prvDiaForcedSources"), FORCED, DETECTION),
    )
    # "Not withdrawn" comes as null and as NaN.
    void = {"withdrawn": table["timeWithdrawnMjdTai"] > 0, "flagged": table["flagged"] == 1}
    bad = {"failed_fit": table["failed_fit"] == 1, "not_positive": flux <= 0}
    return sift(points, table["band"], BANDS, void, bad)


@np.errstate(all="ignore")
def magnitudes(flux: Floats, flux_err: Floats) -> tuple[Floats, Floats]:
    """AB magnitudes and their errors, from nanojanskys."""
    return NANOJANSKY - 2.5 * np.log10(flux), 2.5 / np.log(10) * flux_err / flux
