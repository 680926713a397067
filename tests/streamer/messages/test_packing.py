import zlib
from contextlib import suppress

import msgspec
import numpy as np
import pytest

from streamer.errors import Unusable
from streamer.messages.curves import decode_curve, encode_curve, pack_curve
from streamer.messages.packing import PACKED
from tests.curves import changed, sawtooth

CURVE = sawtooth(points=1000, ra=1.5, meta={"a": 1}, instrument=["a"] * 900 + ["b"] * 100)
CURVE.time += 2_460_000


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), slice(1)])
@pytest.mark.parametrize(("precision", "decimals"), [(1, 3), (0.2, 4)])
def test_a_packed_curve_is_the_same_but_for_rounding(order, precision, decimals):
    curve = changed(CURVE, **{name: getattr(CURVE, name)[order] for name in ("time", "mag", "mag_err", "instrument")})
    curve = changed(curve, mag_err=curve.mag_err * precision)
    mags = {"mag": curve.mag.round(decimals), "mag_err": curve.mag_err.round(decimals)}
    rounded = changed(curve, time=curve.time.round(6), **mags)
    assert pack_curve(curve).startswith(PACKED)
    assert encode_curve(decode_curve(pack_curve(curve))) == encode_curve(rounded)


def test_a_thousand_points_take_under_six_kilobytes():
    assert len(pack_curve(CURVE)) < 5000
    assert len(pack_curve(changed(CURVE, mag_err=CURVE.mag_err / 5))) < 5600


def test_the_form_is_as_the_manual_says():
    header, length, columns = msgspec.msgpack.decode(pack_curve(CURVE)[4:])
    decimals, differenced, least, planes = columns["time"]
    planes = [plane if len(plane) == length else zlib.decompress(plane, -15) for plane in planes]
    steps = [int.from_bytes(bytes(digits), "little") for digits in zip(*planes, strict=True)]
    assert differenced and (least + np.cumsum(steps)) / 10**decimals == pytest.approx(CURVE.time, abs=1e-6)
    assert msgspec.json.decode(header)["meta"] == {"a": 1}


@pytest.mark.parametrize("fields", [{"mag": [np.nan] * 1000}, {"mag": [15.0]}, {"time": [1e12] * 1000}])
def test_what_cannot_be_packed_is_written_in_json(fields):
    assert pack_curve(curve := changed(CURVE, **fields)) == encode_curve(curve)


def test_a_damaged_message_is_read_or_refused_by_name():
    rng, message = np.random.default_rng(0), pack_curve(sawtooth(points=60))
    for end in range(len(PACKED), len(message)):
        with pytest.raises(Unusable, match="packed message"):
            decode_curve(message[:end])
        with suppress(Unusable):
            decode_curve(message[:end] + rng.bytes(1) + message[end + 1 :])
