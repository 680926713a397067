from contextlib import closing

import numpy as np
import pytest

from streamer.engine.point_store import TemporaryPointStore
from streamer.engine.ranker import Ranker
from streamer.errors import Unusable
from streamer.messages.curves import decode_curve, encode_curve
from streamer.method.paper.cleaning import clean
from streamer.settings import Settings
from streamer.store.curve_store import CurveStore
from tests.curves import changed, sawtooth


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
