from contextlib import closing

import numpy as np
import pytest

import streamer
from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.errors import Unusable
from streamer.messages.curves import decode_curve, encode_curve
from streamer.method.paper.cleaning import clean
from streamer.settings import Settings
from streamer.store.curve_store import CurveStore
from tests.curves import changed, profiles, sawtooth, survey
from tests.event_support import seen_by


def names_of(points, curve):
    return [points.instrument_names.get(code, "") for code in points.instrument[points.span(curve)].tolist()]


def test_each_point_keeps_its_instrument_through_cleaning():
    curve, rng = sawtooth(), np.random.default_rng(1)
    names, mixed = rng.choice(["a", "b", ""], 200), np.append(rng.permutation(200), 7)
    curve.mag[3] = np.nan
    shuffled = changed(curve, time=curve.time[mixed], mag=curve.mag[mixed], mag_err=None, instrument=names[mixed])
    curves = [curve, shuffled, sawtooth(points=5, instrument="c"), sawtooth(instrument="b"), sawtooth(instrument=7)]
    points = clean(curves, 20).points
    assert not points.instrument[points.span(0)].any()
    assert [names_of(points, i) for i in (1, 2, 3)] == [np.delete(names, 3).tolist(), ["b"] * 200, ["7"] * 200]
    assert clean([sawtooth(instrument=["b"] * 200)], 20).points.instrument[0] == points.instrument[points.span(2)][0]


@pytest.mark.parametrize(
    ("instrument", "reason"),
    [
        (["a"] * 199, "unequal_lengths"),
        ("a" * 201, "name_too_long"),
        ([["a"]] * 200, "bad_field"),
        ("\ud800", "bad_field"),
        (1.5, "bad_field"),
    ],
)
def test_a_faulty_instrument_is_refused_by_name(instrument, reason):
    (problem,) = clean([sawtooth(instrument=instrument), sawtooth()], 20).refused.values()
    assert (problem.reason, "instrument" in problem.detail) == (reason, True)


def test_a_message_names_each_instrument_once():
    names = ["a long name of a camera", "", "another"] * 100
    message = encode_curve(curve := sawtooth(points=300, instrument=names))
    assert len(message) - len(encode_curve(changed(curve, instrument=None))) < 700
    assert list(decode_curve(message).instrument) == names
    assert decode_curve(encode_curve(changed(curve, instrument=["a"] * 300))).instrument == "a"
    for places in (b"[-1]", b"[1]", b'["a"]', b"0"):
        with pytest.raises(Unusable, match="instrument_names"):
            decode_curve(b'{"object_id": "x", "instrument_names": ["a"], "instrument": %s}' % places)


@pytest.mark.parametrize("lasting", [False, True])
def test_stored_curves_come_back_with_their_instruments(lasting, tmp_path):
    names = ["a", "", "b"] * 400
    curves = [sawtooth("plain"), sawtooth("long", points=1200, instrument=names), sawtooth("one", instrument="b")]
    with closing(CurveStore(tmp_path / "stars.duckdb")) as store:
        ranker = Ranker(Settings(), store if lasting else TemporaryPointStore())
        for curve in curves:
            ranker.process([curve], silent=True)
        store.write(store.take_changes())
        copies = ranker.stored([curve.curve_id for curve in curves[::-1]]).curves()
        assert [copy.instrument for copy in copies] == [["b"] * 200, names, None]


@pytest.mark.parametrize(("instruments", "spread"), [(2, 0.1), (2, 2.0), (7, 0.2)])
def test_zero_points_spoil_no_shape(instruments, spread):
    rng, curves = np.random.default_rng(0), survey(60, points=300, classes=("CEP", "RRL", "EB"))
    by = (np.arange(len(curve.time)) * instruments // len(curve.time) for curve in curves)
    seen = [seen_by(*pair, rng.uniform(-spread, spread, instruments)) for pair in zip(curves, by, strict=True)]

    def likeness(others):
        return np.diag(streamer.similarity_matrix([*curves, *others]), len(curves))

    assert np.quantile(likeness(seen), 0.1) > 0.99
    assert np.quantile(likeness([changed(curve, instrument=None) for curve in seen]), 0.1) < 0.95


def test_stars_with_zero_points_are_flagged_no_oftener_than_others():
    curves = survey(300, points=200, odd_share=0)
    seen = [seen_by(curve, (curve.time > np.median(curve.time)) * 1, [0, 0.2]) for curve in curves[:20]]

    def flagged(some):
        table = streamer.rank([*some, *curves[20:]], settings=Settings(shortlist=False)).to_arrow()
        return len({curve.object_id for curve in some} & set(table.filter(table["flagged"])["object_id"].to_pylist()))

    assert flagged(seen) <= 3 < 10 <= flagged([changed(curve, instrument=None) for curve in seen])


@pytest.mark.parametrize("instrument_of", [lambda phase: (phase * 4).astype(int), lambda phase: phase.argsort()])
def test_instruments_that_share_no_phases_leave_the_wave_alone(instrument_of):
    curve = sawtooth()
    named = changed(curve, instrument=instrument_of(curve.time / curve.period % 1))
    assert np.array_equal(profiles([named]).shape, profiles([curve]).shape)
