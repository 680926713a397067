"""Tables in memory are read as their files would be."""

import astropy.units as u
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.timeseries import TimeSeries

from streamer.curve import Curve
from streamer.errors import FoldwatchError
from streamer.readers.files import read
from streamer.readers.objects import curves_from
from tests.streamer.readers.layouts import BAD, ERR, FLUX, FLUX_ERR, JD, MAG, MJD, PERIOD, TESS, csv, fits_file, lists

POINTS = {"mjd": MJD, "Vmag": MAG, "e_Vmag": ERR}
FACTS = {"star": [7, 8], "class": "RRL", "period": PERIOD}
FRAME = pd.DataFrame(FACTS).merge(pd.DataFrame(POINTS), how="cross")
DATES = pd.to_datetime(MJD - 40_587, unit="D")


def nested_frame():
    nested = pytest.importorskip("nested_pandas")
    return nested.NestedFrame.from_flat(FRAME, ["class", "period"], on="star", name="lc")


@pytest.mark.parametrize(
    "make",
    [
        lambda: FRAME,
        lambda: FRAME.set_index(["star", "mjd"]),
        lambda: FRAME.astype({"class": "category", "star": "Int64"}).sample(frac=1, random_state=0).sort_values("mjd"),
        lambda: FRAME.drop(columns="mjd").set_index(DATES.append(DATES)),
        lambda: FRAME.assign(remarks=[1, "a"] * 40),
        lambda: pd.DataFrame(FACTS | {name: [values] * 2 for name, values in POINTS.items()}),
        lambda: pd.DataFrame(FACTS | {"lc": [lists(POINTS)] * 2}),
        nested_frame,
        lambda: pa.table(FRAME),
        lambda: Table.from_pandas(FRAME),
        lambda: QTable.from_pandas(FRAME.assign(period=PERIOD * 24), units={"period": u.h, "Vmag": u.mag}),
        lambda: (part for _, part in FRAME.groupby("star")),
    ],
)
def test_a_table_gives_its_stars(make):
    curves = sorted(curves_from(make()), key=lambda curve: curve.object_id)
    assert [(c.object_id, c.var_class, c.band) for c in curves] == [("7", "RRL", "V"), ("8", "RRL", "V")]
    for curve in curves:
        assert curve.period == pytest.approx(PERIOD)
        np.testing.assert_allclose([curve.time, curve.mag, curve.mag_err], [MJD, MAG, ERR], rtol=1e-12)


def test_a_time_series_needs_no_name_and_is_left_as_it_was():
    mag = np.ma.array(MAG, mask=BAD)
    series = TimeSeries(time=Time(JD, format="jd"), data={"mag": mag})
    [curve] = curves_from(series, period=12 * u.h, incomplete=True)
    assert (curve.object_id, curve.period, curve.var_class, type(series.time)) == ("table", 0.5, "", Time)
    np.testing.assert_equal([curve.time, curve.mag], [JD, mag.filled(np.nan)])
    with pytest.raises(FoldwatchError, match="no period"):
        list(curves_from(series))


def test_lightkurves_objects_give_their_star(tmp_path):
    lightkurve = pytest.importorskip("lightkurve")
    fits_file(TESS, OBJECT="TIC 9", SECTOR=5)(path := tmp_path / "a.fits")
    [expected] = read(path, period=PERIOD, var_class="RRL")
    time = Time(JD - 2_457_000, format="btjd", scale="tdb")
    data = {"flux": FLUX * u.electron / u.s, "flux_err": FLUX_ERR * u.electron / u.s, "quality": TESS["QUALITY"]}
    light = lightkurve.LightCurve(data | {"cadenceno": range(40)}, time=time, meta={"OBJECT": "TIC 9", "SECTOR": 5})
    for given in (light, light.fold(PERIOD), lightkurve.LightCurveCollection([light[:20], light[20:]])):
        [curve] = curves_from(given, period=PERIOD, var_class="RRL")
        assert (curve.object_id, curve.instrument) == ("TIC 9", "5")
        order = np.argsort(curve.time)
        np.testing.assert_allclose([curve.time[order], curve.flux[order]], [expected.time, expected.flux], rtol=1e-12)
    light = lightkurve.LightCurve(time=time, flux=MAG * u.mag, flux_err=ERR * u.mag, label="V* X Sim")
    [curve] = curves_from(light.fold(12 * u.h), incomplete=True)
    assert (curve.object_id, curve.period) == ("V* X Sim", 0.5)
    np.testing.assert_equal(np.array([curve.mag, curve.mag_err])[:, np.argsort(curve.time)], [MAG, ERR])


def test_curves_and_paths_pass_and_fields_replace_their_own(tmp_path):
    curve = Curve(object_id="a", period=1, time=MJD, mag=MAG)
    assert list(curves_from(curve)) == list(curves_from(iter([curve]), period=None)) == [curve]
    assert ([each.period for each in curves_from([curve], period=2)], curve.period) == ([2], 1)
    assert list(curves_from([])) == []
    csv(FRAME)(path := tmp_path / "a.csv")
    assert [each.period for given in (path, read(path)) for each in curves_from(given, period=2)] == [2] * 4


def test_coarse_times_are_named_once(caplog):
    list(curves_from(list(read(FRAME.assign(mjd=np.tile(JD, 2).astype("f4"))))))
    assert len(caplog.messages) == 1
    caplog.clear()
    list(curves_from(Curve(object_id=name, period=PERIOD, time=JD.astype("f4"), mag=MAG) for name in "abc"))
    assert [message.split(",")[0] for message in caplog.messages] == [
        "The times of 3 curves are too coarse for the period"
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "from NoneType"),
        (MAG, "from float64"),
        (POINTS, "from dict"),
        ([Curve(object_id="a"), FRAME], "DataFrame among curves"),
        (FRAME[:0], "table has no rows"),
        (FRAME.drop(columns="mjd"), "table: no time column among star"),
    ],
)
def test_what_holds_no_curves_is_refused(data, message):
    with pytest.raises(FoldwatchError, match=message):
        list(curves_from(data))
