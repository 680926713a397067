import itertools
from contextlib import suppress

import msgspec
import numpy as np
import pytest

from streamer.errors import Unusable
from streamer.messages.curves import decode_curve, encode_curve, pack_curve
from streamer.messages.packing import PACKED, pack, unpack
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
    for name, expected in (("time", CURVE.time), ("mag", CURVE.mag)):
        decimals, first, least, bits, code = columns[name]
        digits = "".join(f"{byte:08b}"[::-1] for byte in code)
        lows = [int(digits[i * bits : (i + 1) * bits][::-1], 2) for i in range(length)]
        highs = map(len, digits[length * bits :].split("1")[:-1])
        numbers = least + np.array([high * 2**bits + low for high, low in zip(highs, lows, strict=True)])
        values = (numbers if first is None else first + numbers.cumsum()) / 10**decimals
        assert values == pytest.approx(expected, abs=0.51 / 10**decimals)
    assert msgspec.json.decode(header)["meta"] == {"a": 1}


@pytest.mark.parametrize("points", [1, 2, 63, 64, 65, 1000])
def test_any_numbers_that_fit_come_back(points):
    rng = np.random.default_rng(points)
    for size, share in itertools.product((0, 1, 300, 2**31, 2**51), (0.02, 1)):
        whole = rng.integers(-size, size + 1, points) * (rng.random(points) < share)
        arrays = {"time": whole / 1e6, "instrument": whole.astype(float)}
        header, found = unpack(pack(b"{}", arrays))
        assert header == b"{}" and (found["instrument"] == whole).all()
        assert found["time"] == pytest.approx(arrays["time"], abs=1e-6, rel=0)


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
