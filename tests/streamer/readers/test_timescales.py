import numpy as np
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from streamer.readers.timescales import any_utc_to_tt, barycentric, tai_to_tt, utc_to_tt

PALOMAR = EarthLocation.from_geodetic(-116.8650, 33.3563, 1712)
CENTRE = EarthLocation.from_geocentric(0, 0, 0, "m")
# The last two stand on either side of a leap second.
MJD = np.append(np.random.default_rng(0).uniform(48_000, 61_000, 100), [57_752.9, 57_754.1])


@pytest.fixture(autouse=True)
def _offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


@pytest.mark.parametrize(("ra", "dec"), [(0.0, 0.0), (80.9, -69.8), (271.0, 23.0)])
@pytest.mark.parametrize(("scale", "to_tt"), [("utc", utc_to_tt), ("tai", tai_to_tt)])
@pytest.mark.parametrize(("site", "seconds"), [(CENTRE, 0.002), (PALOMAR, 0.023)])  # the Earth's radius is 21 ms
def test_barycentric_times_agree_with_astropy(ra, dec, scale, to_tt, site, seconds):
    time = Time(MJD, format="mjd", scale=scale, location=site)
    expected = (time.tdb + time.light_travel_time(SkyCoord(ra, dec, unit="deg"))).jd
    np.testing.assert_allclose(barycentric(to_tt(MJD), (ra, dec)), expected, rtol=0, atol=seconds / 86_400)


def test_heliocentric_times_come_to_the_same_scale():
    time = Time(MJD, format="mjd", scale="utc", location=CENTRE)
    hjd = (time + time.light_travel_time(SkyCoord(10, 5, unit="deg"), "heliocentric")).mjd
    found = barycentric(utc_to_tt(hjd), (10, 5), heliocentric=True)
    np.testing.assert_allclose(found, barycentric(utc_to_tt(MJD), (10, 5)), rtol=0, atol=0.003 / 86_400)


def test_dates_from_1900_to_2100_have_a_light_time():
    mjd = np.array([15_021.0, 30_000.0, 41_316.9, 41_317.1, 87_999.0])
    delay = (barycentric(any_utc_to_tt(mjd), (270, 66.56)) - 2_400_000.5 - mjd) * 86_400  # at the ecliptic's pole
    np.testing.assert_allclose(delay, [-3, 24, 42, 42, 69], atol=2)
    assert np.isnan(barycentric(np.array([15_000, 90_000, np.nan]), (0, 0))).all()
