from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from consumers.fold.ingest import Ingester
from consumers.fold.seeding import seed
from consumers.fold.settings import FoldSettings, SeedSettings
from streamer.errors import FoldwatchError
from streamer.readers.alerts.matching import CatalogStar, Matcher
from streamer.readers.alerts.packets import AlertDecoder
from tests.alert_support import DEC, RA, detection, ztf_alert

MJD = np.array([59_000.3, 59_100.4, 59_200.2])
MATCHER = Matcher(pa.Table.from_pylist([CatalogStar("V1", "RRab", 0.5, RA, DEC)._asdict()]), 1.5)


@pytest.fixture(scope="module")
def times():
    """The same three moments in each kind of time, as MJD."""
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        time = Time(MJD, format="mjd", scale="utc", location=EarthLocation.from_geocentric(0, 0, 0, "m"))
        to_sun, to_centre = (
            time.light_travel_time(SkyCoord(RA, DEC, unit="deg"), kind) for kind in ("heliocentric", "barycentric")
        )
        return {"utc": MJD, "tai": time.tai.mjd, "hjd": (time + to_sun).mjd, "bjd": (time.tdb + to_centre).mjd}


@pytest.fixture
def sow(tmp_path, history, metrics, publish):
    def sow(kind="utc", topic="ztf_{date}_programid1", archive=None, **columns):
        table = {"oid": "V1", "filtercode": "zr", "time": MJD, "mag": [15.0, 15.1, 15.2], "magerr": 0.02} | columns
        pd.DataFrame({k: v for k, v in table.items() if v is not None}).to_csv(tmp_path / "seed.csv", index=False)
        settings = FoldSettings(
            topic=(topic,), seed=(tmp_path / "seed.csv",), archive=SeedSettings(time=kind, **archive or {})
        )
        list(seed(settings, MATCHER, history, metrics))
        return publish()

    return sow


@pytest.mark.parametrize(
    ("kind", "zero"), [("utc", 0), ("utc", 2_400_000.5), ("tai", 0), ("hjd", -49_999.5), ("bjd", 2_400_000.5)]
)
def test_every_kind_of_time_comes_to_bjd(sow, times, kind, zero):
    (curve,) = sow(kind, time=times[kind] + zero)
    assert (str(curve.curve_id), curve.var_class, curve.period) == ("ZTF/V1/r", "RRab", 0.5)
    np.testing.assert_allclose(curve.time, times["bjd"] + 2_400_000.5, rtol=0, atol=0.01 / 86_400)


def test_seeding_again_changes_nothing_and_a_mistaken_kind_of_time_can_be_mended(sow, times):
    sow("hjd")
    assert sow("hjd") == []
    (curve,) = sow("utc")
    np.testing.assert_allclose(curve.time, times["bjd"] + 2_400_000.5, rtol=0, atol=0.01 / 86_400)
    assert len(sow("utc", time=MJD + 1)[0].time) == 6


def test_alerts_continue_a_seed_and_an_exposure_in_both_counts_once(sow, history, metrics, publish):
    sow(oid="686103400067717", ra=RA, dec=DEC)
    value = ztf_alert("ZTF1", [detection(2_400_000.5 + MJD[-1], 15.25), detection(2_459_300.7, 15.3, field=9, rcid=0)])
    Ingester(AlertDecoder(), MATCHER, history, metrics).take([SimpleNamespace(topic="ztf", key=None, value=value)], {})
    (curve,) = publish()
    assert curve.mag == pytest.approx([15.0, 15.1, 15.25, 15.3])
    assert curve.instrument == ["archive", "archive", "9/0", "9/0"]


def test_missing_magnitudes_are_dropped_and_errors_may_be_absent(sow, metrics):
    (curve,) = sow(mag=[15.0, 99.99, -999], magerr=None)
    assert (curve.mag.tolist(), curve.mag_err) == ([15.0], None)
    assert metrics.registry.get_sample_value("foldwatch_fold_points_total", {"outcome": "invalid"}) == 2


def test_rubins_differences_are_no_seed(sow):
    table = {"diaObjectId": 5, "midpointMjdTai": MJD, "band": "r", "psfFlux": [900.0, 300, 50], "psfFluxErr": 10}
    blank = dict.fromkeys(("oid", "filtercode", "time", "mag", "magerr"))
    with pytest.raises(FoldwatchError, match="differences from a template"):
        sow("tai", topic="lsst", ra=RA, dec=DEC, **blank | table)


def test_rubins_fluxes_are_nanojanskys(sow):
    (curve,) = sow(topic="lsst-alerts-v11", filtercode="z", mag=None, magerr=None, flux=[1e3, 1e5, -3], flux_err=10)
    assert str(curve.curve_id) == "Rubin/V1/z"
    assert curve.mag == pytest.approx([23.9, 18.9])


def test_any_telescopes_archive_can_be_continued_by_its_json_points(sow):
    (curve,) = sow("as-given", topic="points", filtercode="V", survey="backyard")
    assert (str(curve.curve_id), curve.time.tolist()) == ("backyard/V1/V", MJD.tolist())
    (curve,) = sow("utc", topic="points", filtercode="V", archive={"telescope": "roof"})
    assert (str(curve.curve_id), curve.meta["time_scale"]) == ("roof/V1/V", "BJD_TDB")


def test_what_the_files_lack_can_be_given(sow):
    (curve,) = sow(topic="alerts", filtercode=None, archive={"survey": "ZTF", "band": "g"})
    assert str(curve.curve_id) == "ZTF/V1/g"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"oid": "V2"}, "not in the catalog"),
        ({"topic": "alerts"}, "--seed-survey"),
        ({"survey": "OGLE-III"}, "--seed-survey"),
        ({"filtercode": "V"}, "ZTF has no band 'V'"),
        ({"filtercode": None}, "--seed-band"),
        ({"mag": None, "magerr": None, "flux": 5.0}, "zero point"),
        ({"time": None, "phase": [0.1, 0.2, 0.3]}, "no times"),
        ({"time": [5e6, 6e6, 7e6]}, "a JD, an MJD"),
    ],
)
def test_a_seed_that_cannot_be_used_says_why(sow, changes, message):
    with pytest.raises(FoldwatchError, match=message):
        sow(**changes)
