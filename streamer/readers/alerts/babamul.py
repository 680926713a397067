"""Babamul's alerts. The latest detection has the survey's own fields; the history has differences and nothing more."""

import numpy as np

from streamer.readers.alerts import rubin, ztf
from streamer.readers.alerts.differences import sift_differences
from streamer.readers.alerts.photometry import Sifted
from streamer.readers.alerts.plan import ProjectedRows, Projection
from streamer.readers.alerts.walk import word
from streamer.readers.timescales import DAY, MJD_ZERO, Place, barycentric, utc_to_tt

_ZTF_ZERO_POINT = 46.4  # of its fluxes, although Babamul calls them nanojanskys

_HISTORY = {"objectId": "id"} | {name: name for name in ("jd", "band", "psfFlux", "psfFluxErr", "templateFlux")}
_RUBINS = {field: column for field, column in rubin.PROJECTION.columns.items() if column != "id"}
ZTF = Projection(ztf.PROJECTION.sources, {**ztf.PROJECTION.columns, **_HISTORY})
RUBIN = Projection(ztf.PROJECTION.sources, _RUBINS | _HISTORY)


@np.errstate(all="ignore")
def measure_ztf(table: ProjectedRows, place: Place | None) -> Sifted:
    latest, flux = table.latest(), table.first("psfFlux")
    latest["isdiffpos"][0] = word("t" if flux > 0 else "f")
    # Were the unit ever mended, every curve would otherwise go flat in silence.
    is_nanojanskys = abs(table.first("magpsf") + 2.5 * np.log10(abs(flux)) - rubin.NANOJANSKY) < 0.01
    unit = 1.0 if is_nanojanskys else 10 ** (0.4 * (rubin.NANOJANSKY - _ZTF_ZERO_POINT))
    reference = 10 ** (0.4 * (rubin.NANOJANSKY - table.first("magnr"))) if ztf.has_reference(latest)[0] else np.nan
    return ztf.measure(latest, place).join(sift_differences(table, ztf.exposures(table, place), unit, reference))


@np.errstate(all="ignore")
def measure_rubin(table: ProjectedRows, place: Place | None) -> Sifted:
    """`jd` is the middle of the visit, in UTC."""
    reference = table.first("templateFlux")
    if np.isnan(reference):
        reference = table.first("scienceFlux") - table.first("psfFlux")
    if table.first("flagged") == 1 or table.first("failed_fit") == 1:
        reference = np.nan
    mjd = table["jd"] - MJD_ZERO
    exposures = {"exposure": np.rint(mjd * DAY), "time": barycentric(utc_to_tt(mjd), place)}
    return rubin.measure(table.latest(), place).join(sift_differences(table, exposures, reference=reference))
