"""What files say of the telescope: which instrument took a point, and where its clock stood."""

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from streamer.errors import FoldwatchError
from streamer.messages.curves import encode_curve
from streamer.readers.files import read
from streamer.readers.tables import sorting
from streamer.readers.timing import in_times_of
from tests.streamer.readers import layouts
from tests.streamer.readers.layouts import ERR, JD, LAYOUTS, MAG, MJD, PERIOD, N, csv, fits_file, lists, parquet

RA, DEC = 150.0, -20.0
POINTS = {"mjd": MJD, "mag": MAG, "err": ERR}
LATE = np.arange(N) >= 25


def bjd(mjd, scale):
    """By astropy, as an MJD."""
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        centre, star = EarthLocation.from_geocentric(0, 0, 0, "m"), SkyCoord(RA, DEC, unit="deg")
        time = Time(mjd, format="mjd", scale="tai" if scale == "tai" else "utc", location=centre)
        if scale == "hjd":
            roughly = time - time.light_travel_time(star, "heliocentric")
            time = time - roughly.light_travel_time(star, "heliocentric")
        return mjd if scale == "bjd" else (time.tdb + time.light_travel_time(star)).mjd


def only(path, **options):
    [curve] = reading = read(path, **{"period": PERIOD, "var_class": "RRL"} | options)
    return curve, "\n".join(reading.notes)


@pytest.mark.parametrize(
    ("layout", "scale", "lag"),
    [
        ("ATLAS", "utc", 15),
        ("IRSA, CSV", "hjd", 0),
        ("ZTF release", "hjd", 0),
        ("ZTF forced", "utc", 15),
        ("Fink", "utc", 15),
        ("Sky Patrol 2", "hjd", 0),
        ("AAVSO download", "utc", 0),
        ("AAVSO extended", "utc", 0),
        ("Catalina", "utc", 0),
        ("Pan-STARRS", "tai", 0),
        ("Rubin, DiaSource", "tai", 0),
        ("Muniwin", "utc", 0),
        ("heliocentric Muniwin", "hjd", 0),
        ("SuperWASP, FITS", "hjd", 0),
        ("TESS", "bjd", 0),
        ("Gaia, CSV", "bjd", 0),
        ("AstroImageJ", "bjd", 0),
        ("pandas's JSON", "bjd", 0),  # of no archive, so its times stay
    ],
)
def test_an_archives_times_become_barycentric(tmp_path, layout, scale, lag):
    write, star, *_ = LAYOUTS.get(layout, (layouts.muniwin("heliocentric"), "star"))
    write(path := tmp_path / "star.dat")
    csv({"id": [star], "ra": RA, "dec": DEC})(catalog := tmp_path / "catalog.csv")
    given, made = (only(path, catalog=catalog, period=50, time_scale=asked)[0] for asked in ("as-given", None))
    zero = 2_400_000.5 * (given.time[0] > 2e6)
    np.testing.assert_allclose(made.time - zero, bjd(given.time - zero + lag / 86_400, scale), rtol=0, atol=1e-7)
    assert (made.meta or {}).get("time_scale") == (None if scale == "bjd" else "BJD_TDB")


@pytest.mark.parametrize("zero", [0, 2_400_000.5, -49_999.5])
@pytest.mark.parametrize("form", ["rows", "lists", "message"])
def test_the_option_gives_the_scale_of_other_files_which_keep_their_zero_point(tmp_path, form, zero):
    points, path = {"time": MJD + zero, "mag": MAG}, tmp_path / "a.dat"
    facts = {"object_id": "a", "ra": RA, "dec": DEC}
    (parquet(facts | lists(points)) if form == "lists" else csv(facts | points))(path)
    if form == "message":
        path.write_bytes(encode_curve(only(path)[0]))
    curve, _ = only(path, period=50, time_scale="utc")
    np.testing.assert_allclose(curve.time - zero, bjd(MJD, "utc"), rtol=0, atol=1e-7)
    assert [in_times_of(curve, time) for time in MJD + zero] == curve.time.tolist()
    path.write_bytes(encode_curve(curve))
    assert only(path, time_scale="utc")[0].time.tolist() == curve.time.tolist()
    with pytest.raises(FoldwatchError, match="time_scale must be one of utc, tai"):
        read(path, time_scale="tt")


def test_each_of_a_stars_files_has_its_own_scale(tmp_path):
    star = {"id": "a", "ra": RA, "dec": DEC, "mag": MAG}
    csv(star | {"jd": JD})(tmp_path / "a.csv")
    csv(star | {"hjd": JD + 400})(tmp_path / "b.csv")
    expected = np.r_[bjd(MJD, "utc"), bjd(MJD + 400, "hjd")] + 2_400_000.5
    np.testing.assert_allclose(only(tmp_path, period=50, time_scale="utc")[0].time, expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("corrected", [False, True])
def test_times_that_were_corrected_already_are_not_corrected_again(tmp_path, corrected):
    random = np.random.default_rng(3)
    mjd = np.sort(random.uniform(58_000, 59_500, 200))
    true, observer = bjd(mjd, "utc"), random.integers(0, 3, 200)
    mag = 12 + 0.4 * np.sin(2 * np.pi * true / 0.3) + 0.2 * observer + random.normal(0, 0.012, 200)
    table = {"JD": (true if corrected else mjd) + 2_400_000.5, "Magnitude": mag, "Observer Code": observer}
    csv(table | {"ra": RA, "dec": DEC})(path := tmp_path / "a.csv")
    curve, notes = only(path, period=0.3)
    np.testing.assert_allclose(curve.time - 2_400_000.5, true, rtol=0, atol=1e-7)
    assert ("corrected already" in notes) == corrected


@pytest.mark.parametrize(("period", "said"), [(0.1, True), (300, False)])
def test_the_want_of_a_position_is_named_where_it_matters(tmp_path, period, said):
    csv(layouts.AAVSO_API)(path := tmp_path / "a.csv")
    assert ("for want of a position" in only(path, period=period)[1]) == said


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_coarse_times_get_one_message_and_stay_recognisable(tmp_path, form):
    stars = [{"id": name, "ra": RA, "dec": DEC, "jd": JD.astype(np.float32), "mag": MAG} for name in "abcde"]
    getattr(pd.concat(map(pd.DataFrame, stars)), f"to_{form}")(path := tmp_path / "a.dat", index=False)
    curves = list(reading := read(path, period=PERIOD, var_class="RRL", time_scale="utc"))
    [note] = reading.notes
    assert note.startswith("The times of 5 curves are too coarse for the period, as Julian dates kept in float32 are")
    assert not (curves[0].time % 0.25).any()
    list(reading := read(path, period=300, var_class="LPV"))
    assert not reading.notes


@pytest.mark.parametrize(("decimals", "said"), [(1, True), (2, False)])
def test_few_decimals_are_named_where_they_blur_the_fold(tmp_path, decimals, said):
    csv(POINTS | {"mjd": MJD.round(decimals)})(path := tmp_path / "a.csv")
    assert ("too coarse for the period, having few decimals" in only(path)[1]) == said


@pytest.mark.parametrize(
    ("write", "columns", "first", "last"),
    [
        (csv(layouts.SKY_PATROL_2 | {"Camera": np.where(LATE, "bf", "bb")}), "", "bb", "bf"),
        (csv(layouts.AAVSO | {"Observer Code": np.where(LATE, "B", "A")}), "", "A", "B"),
        (csv(layouts.AAVSO_API | {"by": np.where(LATE, "B", "A")}), "", "A", "B"),
        (
            csv(layouts.ATLAS | {"Obs": [f"0{1 + late}a583{i:02}o0001o" for i, late in enumerate(LATE)]}),
            "",
            "01a",
            "02a",
        ),
        (csv(layouts.ZTF_FORCED | {"field": 686 + LATE, "ccdid": 3, "qid": 4}), "", "686/3/4", "687/3/4"),
        (layouts.asas3, "", "1", "2"),
        (csv(POINTS | {"Telescope": np.where(LATE, "", "T1")}), "", "T1", ""),
        (csv(POINTS | {"who": 1 * LATE, "camera": "x", "box": "b"}), "instrument=who,instrument=box", "0/b", "1/b"),
        (parquet({"id": 1, "field": 5, "lc": lists(POINTS | {"ccd": 1 * LATE})}), "", "5/0", "5/1"),
        (csv([{"id": 1, **lists(POINTS | {"camera": np.where(LATE, "bf", "bb")})}]), "", "bb", "bf"),
    ],
)
def test_each_point_has_its_instrument(tmp_path, monkeypatch, write, columns, first, last):
    monkeypatch.setattr(sorting, "POINTS_IN_MEMORY", 10 if columns else 1000)
    write(path := tmp_path / "a.dat")
    curve, _ = only(path, columns=columns or ())
    assert (len(curve.instrument), curve.instrument[0], curve.instrument[-1]) == (len(curve.time), first, last)
    assert len(set(curve.instrument)) == 2
    assert only(path, columns="instrument=")[0].instrument is None


@pytest.mark.parametrize(("keyword", "names"), [("SECTOR", ["5", "6"]), ("OTHER", ["s5.fits", "s6.fits"])])
def test_a_sector_is_an_instrument(tmp_path, keyword, names):
    for sector in (5, 6):
        fits_file(layouts.TESS, OBJECT="TIC 9", **{keyword: sector})(tmp_path / f"s{sector}.fits")
    assert only(tmp_path)[0].instrument.tolist() == np.repeat(names, 36).tolist()


def test_rows_of_lists_for_each_instrument_are_one_curve(tmp_path, monkeypatch):
    monkeypatch.setattr("streamer.readers.formats.parquet.POINTS_A_BATCH", N)
    pd.DataFrame([{"id": "a", "sector": sector, **lists(POINTS)} for sector in (1, 2)]).to_parquet(
        path := tmp_path / "a"
    )
    assert only(path)[0].instrument.tolist() == ["1"] * N + ["2"] * N


def test_a_new_chip_at_every_visit_is_no_instrument(tmp_path):
    csv(layouts.RUBIN_FORCED | {"detector": np.arange(N) // 2})(path := tmp_path / "a.csv")
    curve, notes = only(path)
    assert (curve.instrument, "Ignored the instruments of 1 curve" in notes) == (None, True)


G, R, OTHER_FIELD, NEIGHBOUR, ELSEWHERE = (
    686103400000001,
    686203400000007,
    1722216100000003,
    686203400000008,
    500203400000007,
)


@pytest.mark.parametrize(
    ("oids", "more", "listed", "expected"),
    [
        ((G, R), {}, None, [("a", "zg"), ("a", "zr")]),
        ((G, R, OTHER_FIELD), {}, None, [("a", "zg"), ("a", "zr")]),
        ((G, R), {}, ["a"], [("a", "zg"), ("a", "zr")]),
        ((G, R), {}, [R], [(R, "zg"), (R, "zr")]),
        ((G, ELSEWHERE), {"ra": [RA, RA + 1e-4], "dec": DEC}, None, [("a", "zg"), ("a", "zr")]),
        ((G, R), {}, [G, R], [(G, ""), (R, "")]),
        ((G, R), {"ra": [RA, RA + 1e-3], "dec": DEC}, None, [(G, ""), (R, "")]),
        ((R, NEIGHBOUR), {}, None, [(R, ""), (NEIGHBOUR, "")]),
        ((G, ELSEWHERE), {}, None, [(G, ""), (ELSEWHERE, "")]),
    ],
)
def test_ztfs_ids_for_each_band_are_one_star_in_any_table(tmp_path, oids, more, listed, expected):
    pd.DataFrame({"oid": oids} | more).merge(pd.DataFrame(POINTS), how="cross").to_csv(path := tmp_path / "a.csv")
    csv({"id": listed or [], "period": PERIOD})(catalog := tmp_path / "catalog.csv")
    curves = list(read(path, period=PERIOD, var_class="RRL", catalog=catalog if listed else None))
    assert [(curve.object_id, curve.band) for curve in curves] == [(str(name), band) for name, band in expected]
    assert sum(len(curve.mag) for curve in curves) == N * len(oids)
    if OTHER_FIELD in oids:
        assert set(curves[1].instrument) == {"686/11", "1722/60"}
