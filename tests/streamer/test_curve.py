import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Angle
from astropy.table import Column, MaskedColumn
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked

from streamer.curve import Curve, time_resolution
from streamer.errors import FoldwatchError

HIDDEN = [False, True]
MJD = np.sort(np.random.default_rng(0).uniform(58_000, 59_000, 200))
JD = MJD + 2_400_000.5


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("period", 12 * u.h, 0.5),
        ("period", TimeDelta(43_200, format="sec"), 0.5),
        ("period", np.ma.masked, None),
        ("time", Time([58_000, 58_001], format="mjd"), [58_000, 58_001]),
        ("time", Time(["2000-01-01 12:00", "2000-01-02 12:00"]), [2_451_545, 2_451_546]),
        ("time", Time(np.ma.array([58_000.0, 1], mask=HIDDEN), format="mjd"), [58_000, np.nan]),
        ("time", Column([0, 720], unit="min"), [0, 0.5]),
        ("phase", [6, 12] * u.h, [0.125, 0.25]),
        ("phase", [90, 180] * u.deg, [0.25, 0.5]),
        ("phase", [0.1, 0.2] * u.one, [0.1, 0.2]),
        ("mag", [15, 16] * u.ABmag, [15, 16]),
        ("mag", np.ma.array([15, 16], mask=HIDDEN), [15, np.nan]),
        ("mag", MaskedColumn([15, 16], mask=HIDDEN), [15, np.nan]),
        ("mag_err", MaskedColumn([10, 20], mask=HIDDEN, unit="mmag"), [0.01, np.nan]),
        ("flux", Masked([1, 2] * u.electron / u.s, mask=HIDDEN), [1, np.nan]),
        ("flux_err", [100, 200] * u.uJy, [0.1, 0.2]),
        ("ra", Angle("2h"), 30),
        ("dec", -np.pi / 4 * u.rad, -45),
    ],
)
def test_units_and_masks_become_plain_numbers(name, given, expected):
    value = getattr(Curve(**{"object_id": "a", "period": 2, "flux": [1, 2] * u.mJy, name: given}), name)
    assert type(value) in (np.ndarray, float, np.float64, type(None))
    assert value == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("name", "given"), [("period", 2 / u.d), ("mag", [1, 2] * u.mJy), ("time", [1, 2] * u.m)])
def test_a_unit_of_another_kind_is_refused(name, given):
    with pytest.raises(FoldwatchError, match=f"the {name} of a cannot be used: .*not convertible"):
        Curve(object_id="a", **{name: given})


def test_an_id_may_be_a_whole_number():
    ids = [Curve(object_id=given).object_id for given in (7, np.int64(4000000000000000123), np.str_("007"))]
    assert (ids, set(map(type, ids))) == (["7", "4000000000000000123", "007"], {str})


@pytest.mark.parametrize(
    ("time", "step"),
    [
        (JD, 0),
        (JD.round(5), 0),
        (JD.astype(np.float32), 0.25),
        (JD.astype(np.float32).astype(str).astype(float), 0.25),
        (np.append(MJD.astype(np.float32), np.nan), 1 / 256),
        ((MJD - 58_000).astype(np.float32), 0),
        (JD.round(2), 0.01),
        (2_458_000 + np.arange(200) / 4, 0),
        (np.full(20, np.nan), 0),
    ],
)
def test_the_resolution_of_times_is_told_from_their_values(time, step):
    assert time_resolution(time) == step
