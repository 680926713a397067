import numpy as np
import pytest

from streamer.curve import Curve
from streamer.messages.curves import encode_curve
from streamer.readers.alerts.assembly import assemble
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.alerts.photometry import ARCHIVAL, FORCED, MAX_HISTORY, POINT, VOID, make_points, merge
from streamer.readers.alerts.schemas import Schemas
from streamer.readers.timescales import barycentric
from tests.alert_support import detection, rubin_alert, schema_folder, source, ztf_alert

JD = 2_460_000.75
PLACE = 80.0, -20.0
NOTHING = np.empty(0, POINT)


@pytest.fixture
def measure(tmp_path):
    decoder = AlertDecoder(Schemas(schema_folder(tmp_path)))
    return lambda value: decoder.decode(None, value)[0].measure(PLACE)


def merged(*parts):
    points = NOTHING
    for part in parts:
        points = merge(points, part).points
    return points


def curve(*parts):
    return assemble(merged(*parts), "", 1.0)


def arrival(mjd, seconds):
    return barycentric(np.array([mjd + seconds / 86_400]), PLACE)


def forced(jd, **fields):
    measured = {"forcediffimflux": -1000.0, "forcediffimfluxunc": 50.0, "magzpsci": 25.0, "procstatus": "0"}
    return {"jd": jd, "fid": 2, "magnr": 15.0, "distnr": 0.1} | measured | fields


@pytest.mark.parametrize(("sign", "mag"), [("t", 14.896518), ("1", 14.896518), ("f", 15.114394), ("0", 15.114394)])
def test_each_spelling_of_a_sign(measure, sign, mag):
    # The difference is a tenth of the reference, so the star has 1.1 or 0.9 times its flux.
    bands, _ = measure(ztf_alert("a", [detection(JD, 14, magnr=15.0, magpsf=17.5, sigmapsf=0.1, isdiffpos=sign)]))
    assert bands["r"]["mag"] == pytest.approx([mag])
    assert bands["r"]["mag_err"] == pytest.approx([0.01 / (1.1 if sign in "t1" else 0.9)])


def test_filters_are_named(measure):
    bands, _ = measure(ztf_alert("a", [detection(JD + fid, 14 + fid, fid=fid) for fid in (1, 2, 3)]))
    assert {band: round(points["mag"][0]) for band, points in bands.items()} == {"g": 15, "r": 16, "i": 17}


@pytest.mark.parametrize(("exptime", "half"), [(None, 15), (30.0, 15), (300.0, 150), (-999.0, 15)])
def test_a_ztf_time_is_mid_exposure_in_terrestrial_time(measure, exptime, half):
    bands, _ = measure(ztf_alert("a", [detection(JD, exptime=exptime)]))
    assert bands["r"]["time"] == pytest.approx(arrival(60_000.25, half + 37 + 32.184), abs=1e-8)


def test_a_rubin_time_is_mid_exposure_already_and_has_no_leap_seconds(measure):
    bands, _ = measure(rubin_alert(1, [source(1, 61_000.0)]))
    assert bands["r"]["time"] == pytest.approx(arrival(61_000, 32.184), abs=1e-8)


@pytest.mark.parametrize(
    ("flaw", "reason"),
    [
        ({"magpsf": None, "sigmapsf": None, "isdiffpos": None}, "upper_limit"),
        ({"distnr": 1.5}, "no_reference"),
        ({"distnr": -999.0}, "no_reference"),
        ({"distnr": None}, "no_reference"),
        ({"isdiffpos": "f", "magpsf": 15.0}, "not_positive"),
        ({"isdiffpos": "f", "magpsf": 15.5}, "not_positive"),
        ({"nbad": 2}, "flagged"),
        ({"isdiffpos": "maybe so"}, "invalid"),
        ({"fid": 4}, "invalid"),
        *[({"jd": jd}, "invalid") for jd in (np.nan, np.inf, 0.0, 1e300)],
        *[({"magpsf": mag}, "invalid") for mag in (99.99, -99.0, -999.0, 29.999, np.inf)],
        *[({"sigmapsf": error}, "invalid") for error in (0.0, -1.0, 60_000.0, np.nan, None)],
        *[({"magnr": mag}, "no_reference") for mag in (-999.0, 99.99, np.nan, None)],
    ],
)
def test_a_bad_ztf_detection_is_dropped_and_counted(measure, flaw, reason):
    bands, dropped = measure(ztf_alert("a", [detection(JD) | flaw, detection(JD + 1, 14.0)]))
    assert curve(bands["r"]).mag == pytest.approx([14.0])
    assert dropped == {reason: 1}


@pytest.mark.parametrize(
    ("flaw", "reason"),
    [
        ({"procstatus": "56"}, "failed_fit"),
        ({"procstatus": "0,56,57,61"}, "failed_fit"),
        ({"magnr": -99_999.0, "distnr": -99_999.0}, "no_reference"),
        ({"forcediffimflux": -99_999.0, "magnr": 10.0}, "invalid"),  # so bright that the sum would be positive
        ({"forcediffimfluxunc": -99_999.0}, "invalid"),
        ({"magzpsci": -99_999.0}, "invalid"),
    ],
)
def test_a_bad_forced_point_leaves_the_detection_of_its_exposure(measure, flaw, reason):
    bands, dropped = measure(ztf_alert("a", [detection(JD, 14.0)], [forced(JD, **flaw)]))
    assert curve(bands["r"]).mag == pytest.approx([14.0])
    assert dropped == {reason: 1}


def test_a_forced_point_replaces_the_detection_of_its_exposure(measure):
    bands, _ = measure(ztf_alert("a", [detection(JD, 14.0, 0.001)], [forced(JD), forced(JD - 1)]))
    assert curve(bands["r"]).mag == pytest.approx([15.114394] * 2)


def test_rubins_science_flux_is_used_and_a_visit_in_both_lists_counts_once(measure):
    sources = [source(1, 61_000.1, 21.0), source(2, 61_000.2, 19.0)]
    bands, dropped = measure(rubin_alert(7, sources, [source(1, 61_000.100001, 21.1), source(3, 61_000.0, 20.0)]))
    points = curve(bands["r"])
    assert points.mag == pytest.approx([20.0, 21.1, 19.0])
    assert points.mag_err[:2] == pytest.approx([0.02] * 2)
    assert not dropped


@pytest.mark.parametrize(
    ("flaw", "reason", "forced_one_stays"),
    [
        ({"timeWithdrawnMjdTai": 61_005.0}, "withdrawn", False),
        ({"pixelFlags_saturatedCenter": True, "pixelFlags_cr": False}, "flagged", False),
        ({"pixelFlags_saturatedCenter": False, "pixelFlags_cr": True}, "flagged", False),
        ({"forced_PsfFlux_flag": True}, "failed_fit", True),
        ({"scienceFlux": -5.0}, "not_positive", True),
        ({"scienceFlux": None}, "invalid", True),
        ({"scienceFluxErr": np.nan}, "invalid", True),
        ({"band": None}, "invalid", True),
        ({"midpointMjdTai": 1_480_360_995.0}, "invalid", True),
    ],
)
def test_a_bad_rubin_source_is_dropped_and_counted(measure, flaw, reason, forced_one_stays):
    sources = [source(1, 61_000.0) | flaw, source(2, 61_001.0, isDipole=True, timeWithdrawnMjdTai=np.nan)]
    bands, dropped = measure(rubin_alert(7, sources, [source(1, 61_000.0)]))
    assert len(curve(bands["r"]).time) == 1 + forced_one_stays
    assert dropped == {reason: 1}


def test_a_withdrawal_removes_a_known_point_and_a_late_old_alert_does_not_bring_it_back(measure):
    old = measure(rubin_alert(7, [source(1, 61_000.0)])).bands["r"]
    new = measure(rubin_alert(7, [source(1, 61_000.0, timeWithdrawnMjdTai=61_001.0), source(2, 61_002.0)])).bands["r"]
    assert curve(old, new, old).time == pytest.approx([2_461_002.5], abs=0.01)


def random_points(rng, size, exposures):
    exposure = rng.integers(exposures, size=size)
    values = {"mag": rng.normal(15, 1, size), "mag_err": rng.choice([0.01, 0.02], size)}
    points = make_points(exposure=exposure, time=2.46e6 + exposure / 7, kind=rng.integers(3, size=size), **values)
    points[["mag", "mag_err"]][points["kind"] == VOID] = 0, 0
    return points


def test_merging_in_any_order_and_twice_over_equals_a_plain_choice_per_exposure():
    rng = np.random.default_rng(1)
    parts = [random_points(rng, 30, 60) for _ in range(6)]
    everything, best = np.concatenate(parts), {}
    void = set(everything["exposure"][everything["kind"] == VOID])
    for point in sorted(everything.tolist(), key=lambda p: (p[3], p[2])):
        if point[4] == VOID or point[0] not in void:
            best.setdefault((point[0], point[4]), point)
    for _ in range(10):
        points = NOTHING
        for k in rng.permutation(12):
            before, (points, new, count) = points, merge(points, parts[k % 6])
            assert set(new.tolist()) == set(points.tolist()) - set(before.tolist())
            assert count == len(set(points["exposure"][points["kind"] != VOID]) - set(before["exposure"]))
        assert points.tolist() == [best[key] for key in sorted(best)]


def test_a_history_keeps_its_latest_points_and_its_curve_fits_kafkas_usual_limit():
    points = random_points(np.random.default_rng(2), 5 * MAX_HISTORY, 2 * MAX_HISTORY)
    points["mag_err"] = np.random.default_rng(3).random(len(points)) / 1000
    points["kind"] += points["kind"] == VOID
    kept, _, added = merge(NOTHING, points)
    assert np.unique(kept["exposure"]).tolist() == np.unique(points["exposure"])[-MAX_HISTORY:].tolist()
    assert (added, len(merge(kept, points).news)) == (MAX_HISTORY, 0)
    time, mag, mag_err, *_ = curve(kept)
    assert len(encode_curve(Curve(object_id="a", var_class="b", time=time, mag=mag, mag_err=mag_err))) < 500_000


def test_an_archival_point_gives_way_to_an_alerts_point_of_the_same_exposure():
    seconds = np.array([0.0, 100, 15, 140])
    kinds = [FORCED, FORCED, ARCHIVAL, ARCHIVAL]
    points = make_points(exposure=[1, 2, -1, -2], time=2.46e6 + seconds / 86_400, mag=15, mag_err=0.1, kind=kinds)
    assert (curve(points).time - 2.46e6) * 86_400 == pytest.approx([0, 100, 140], abs=0.01)
