"""What has gone wrong for others: each form of one curve must give the shape of the clean one."""

import numpy as np
import pytest

from streamer.method.paper.cleaning import clean
from tests.curves import changed, profiles, sawtooth

CURVE = sawtooth(points=150)
TIME, MAG, ERR, PERIOD = CURVE.time, CURVE.mag, CURVE.mag_err, CURVE.period
PHASE = TIME / PERIOD % 1
SHUFFLE = np.random.default_rng(0).permutation(150)


def twice(values):
    return np.concatenate([values, values])


def folded(phase, **fields):
    return changed(CURVE, time=None, phase=phase, **fields)


def with_points(time=5.0, mag=15.0, err=0.02):
    more = {"time": [*TIME, time], "mag": [*MAG, mag], "mag_err": [*ERR, err]}
    return changed(CURVE, **more)


SAME = {
    "phase": folded(PHASE, period=None),
    "phase about zero": folded((PHASE + 0.5) % 1 - 0.5),
    "phase over two cycles": folded(np.concatenate([PHASE, PHASE + 1]), mag=twice(MAG), mag_err=twice(ERR)),
    "phase from -1 to 1": folded(np.concatenate([PHASE - 1, PHASE]), mag=twice(MAG), mag_err=twice(ERR)),
    "phase in days": folded((TIME + PERIOD / 2) % PERIOD - PERIOD / 2),
    "phase in days of a short period": folded(((PHASE + 0.5) % 1 - 0.5) * 0.6, period=0.6),
    "phase in days from zero": folded(TIME % PERIOD),
    **{f"phase in days from zero to {days}": folded(PHASE * days, period=days) for days in (0.3, 0.9, 1.05, 1.9, 2.01)},
    **{f"phase in days about zero of {days}": folded((PHASE - 0.5) * days, period=days) for days in (1.05, 2.01)},
    **{f"phase in cycles of {days} days": folded(PHASE, period=days) for days in (0.9, 0.998, 1.002, 1.9)},
    "phase over two cycles of 2.001 days": folded(
        np.concatenate([PHASE, PHASE + 1]), mag=twice(MAG), mag_err=twice(ERR), period=2.001
    ),
    **{
        f"{name} mixed": changed(CURVE, time=TIME + 2_455_000 - np.where(np.arange(150) % 3, one, other))
        for name, (one, other) in {
            "JD and MJD": (0, 2_400_000.5),
            "MJD and JD": (2_400_000.5, 0),
            "JD and reduced JD": (0, 2_400_000),
            "MJD and JD - 2450000": (2_400_000.5, 2_450_000),
            "JD and TESS's days": (0, 2_457_000),
        }.items()
    },
    **{f"time {time} among JDs": changed(with_points(), time=[*TIME + 2_455_000, time]) for time in (0, -99, 1e9)},
    "errors of the flux alone": changed(CURVE, mag_err=None, flux=np.full(150, 1.085736), flux_err=ERR),
    "padded flux": changed(
        CURVE,
        time=[*TIME, *[0] * 150],
        mag=None,
        flux=[*10 ** (-0.4 * MAG), *[0] * 150],
        flux_err=[*10 ** (-0.4 * MAG) * ERR / 1.085736, *[0] * 150],
    ),
    **{f"placeholder {mag}": with_points(mag=mag) for mag in (0, -1, -9.99, np.float32(-9.99), 9.999)},
    "mostly placeholders": changed(
        CURVE, time=np.r_[np.arange(400), TIME], mag=np.r_[[0] * 400, MAG], mag_err=[*[0] * 400, *ERR]
    ),
    "phase at another epoch": folded((PHASE + 0.37) % 1),
    "JD": changed(CURVE, time=TIME + 2_450_000),
    "MJD": changed(CURVE, time=TIME + 49_999.5),
    "unsorted": changed(CURVE, time=TIME[SHUFFLE], mag=MAG[SHUFFLE], mag_err=ERR[SHUFFLE]),
    "repeated": changed(CURVE, time=twice(TIME), mag=twice(MAG), mag_err=twice(ERR)),
    "MACHO's negative magnitudes": changed(CURVE, mag=MAG - 21),
    "flux": changed(
        CURVE, mag=None, mag_err=None, flux=10 ** (-0.4 * MAG), flux_err=10 ** (-0.4 * MAG) * ERR / 1.085736
    ),
    "lists": changed(CURVE, time=list(TIME), mag=list(MAG), mag_err=list(ERR)),
    "a masked point": changed(with_points(), mag=np.ma.array([*MAG, 3.0], mask=[False] * 150 + [True])),
    **{f"magnitude {mag}": with_points(mag=mag) for mag in (99.99, -99, -999, 29.999, np.nan, None, np.inf, -np.inf)},
    **{f"time {time}": with_points(time=time) for time in (np.nan, None, np.inf, 1e308)},
    **{f"error {err}": with_points(err=err) for err in (60000, 99.99, np.inf)},
}


@pytest.mark.parametrize("form", SAME)
def test_the_shape_is_that_of_the_clean_curve(form):
    assert profiles([SAME[form]]).shape == pytest.approx(profiles([CURVE]).shape, abs=1e-4)
    cleaned = clean([SAME[form]], 20)
    assert cleaned.dropped_points == len(SAME[form].flux if "flux" in form else SAME[form].mag) - 150


@pytest.mark.parametrize(("mean", "mag"), [(0, 0), (-1.2, -1), (-7, -9), (15, 9.5)])
def test_a_magnitude_near_the_star_or_not_round_is_a_measurement(mean, mag):
    assert clean([changed(with_points(), mag=[*MAG - 15 + mean, mag])], 20).dropped_points == 0


def test_cycles_that_cover_part_of_a_curve_are_not_stretched_into_days():
    part = PHASE * 0.4
    assert clean([folded(part, period=0.6)], 20).points.time.max() == part.max()


def test_times_in_other_units_than_days_are_left_alone():
    seconds = changed(CURVE, time=TIME * 86_400, period=PERIOD * 86_400)
    assert np.array_equal(clean([seconds], 20).points.time, seconds.time)


@pytest.mark.parametrize("err", [0, -1, np.nan, None])
def test_an_error_that_is_not_positive_is_mended_and_counted(err):
    cleaned = clean([with_points(time=1000, err=err)], 20)
    assert (cleaned.dropped_points, cleaned.mended_errors) == (0, 1)
    assert cleaned.points.err[-1] == pytest.approx(np.median(ERR), rel=0.02)


def test_a_tiny_error_cannot_outweigh_its_curve():
    assert clean([with_points(time=1000, err=1e-30)], 20).points.err[-1] == pytest.approx(np.median(ERR) / 10, rel=0.02)


@pytest.mark.parametrize("errors", [None, np.zeros(150), np.full(150, np.nan), np.full(150, 99.99)])
def test_no_errors_means_equal_weights(errors):
    without = changed(CURVE, mag_err=errors)
    assert not clean([without], 20).points.has_errors[0]
    equal = changed(CURVE, mag_err=np.full(150, 0.03))
    assert profiles([without]).shape == pytest.approx(profiles([equal]).shape, abs=1e-5)


def test_difference_fluxes_keep_their_shape():
    flux = 10 ** (-0.4 * (MAG - 15))
    difference = changed(CURVE, mag=None, mag_err=None, flux=flux - flux.mean(), flux_err=ERR)
    assert np.corrcoef(profiles([difference, CURVE]).shape)[0, 1] > 0.97


def test_two_measurements_at_one_time_are_both_kept_in_either_order():
    one, other = (changed(CURVE, time=[*TIME, 5, 5], mag=[*MAG, *mags], mag_err=None) for mags in ([15, 16], [16, 15]))
    points = clean([one, other], 20).points
    assert points.counts.tolist() == [152, 152]
    assert np.array_equal(points.mag[:152], points.mag[152:])


REFUSED = [
    ("too_few_points", "19 of the curve's 150", changed(CURVE, mag=np.where(np.arange(150) < 19, MAG, 99.99))),
    ("too_few_points", "0 of", changed(CURVE, time=[], mag=[], mag_err=[])),
    ("too_many_points", "100,001", changed(CURVE, time=np.arange(100_001.0))),
    ("no_period", "period", changed(CURVE, period=None)),
    *(("bad_period", "positive", changed(CURVE, period=period)) for period in (0, -1, np.nan, np.inf, 1e-300)),
    ("bad_phase", "cycles", folded(PHASE * 360)),
    ("unequal_lengths", "mag_err has 149", changed(CURVE, mag_err=ERR[1:])),
    ("missing_field", "mag or flux", changed(CURVE, mag=None)),
    ("missing_field", "phase, or time", changed(CURVE, time=None)),
    ("missing_field", "object_id", changed(CURVE, object_id="")),
    ("name_too_long", "band has 201", changed(CURVE, band="x" * 201)),
    ("bad_field", "valid text", changed(CURVE, object_id="\ud800")),
    ("bad_field", "valid text", changed(CURVE, object_id=7.5)),
    ("bad_field", "numbers", changed(CURVE, mag=["bright"] * 150)),
    ("bad_field", "one-dimensional", changed(CURVE, mag=np.ones((150, 2)))),
]


@pytest.mark.parametrize(("reason", "words", "curve"), REFUSED)
def test_an_unusable_curve_is_refused_by_name_and_its_neighbours_are_not(reason, words, curve):
    cleaned = clean([CURVE, curve, CURVE], 20)
    assert (list(cleaned.refused), cleaned.refused[1].reason) == ([1], reason)
    assert words in cleaned.refused[1].detail
    assert cleaned.kept.tolist() == [0, 2]
    assert np.array_equal(cleaned.points.time, twice(TIME))


def test_the_callers_arrays_are_left_alone():
    curve = SAME["unsorted"]
    before = curve.time.copy()
    clean([curve], 20)
    assert np.array_equal(curve.time, before)
