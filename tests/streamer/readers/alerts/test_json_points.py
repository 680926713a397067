import json

import jsonschema
import numpy as np
import pytest

from streamer.errors import Unusable
from streamer.readers.alerts.assembly import assemble
from streamer.readers.alerts.json_points import PointMessage
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.alerts.photometry import POINT, merge
from streamer.readers.alerts.plan import MAX_ROWS
from streamer.readers.timescales import barycentric, utc_to_tt
from tests.support import ROOT

SCHEMA = json.loads((ROOT / "schemas/point.json").read_text(encoding="utf-8"))
POINT_OF_A = {"object_id": "A", "band": "V", "time": 60_000.25, "mag": 12.5, "mag_err": 0.02}
PLACE = 80.0, -20.0


def decode(message):
    return AlertDecoder().decode(None, message if isinstance(message, bytes) else json.dumps(message).encode())


def curve_of(*changes):
    points = np.empty(0, POINT)
    for change in changes:
        (packet,) = decode(POINT_OF_A | change)
        (some,) = packet.measure(PLACE).bands.values()
        points = merge(points, some).points
    return assemble(points, "", 1.0)


def test_the_schema_has_the_fields_of_the_decoder_and_its_examples_are_read():
    assert set(SCHEMA["$defs"]["point"]["properties"]) == set(PointMessage.__struct_fields__)
    for example in SCHEMA["examples"]:
        jsonschema.validate(example, SCHEMA)
        assert not any(packet.measure(PLACE).dropped for packet in decode(example))


def test_an_array_is_sorted_into_curves_and_known_surveys_get_their_own_names():
    changes = [{}, {"time": 3}, {"band": "B"}, {"object_id": 2**60 + 1}, {"survey": "ztf", "band": "zg"}]
    packets = decode([POINT_OF_A | change for change in changes])
    found = [(packet.survey, packet.object_id, *packet.measure(None).bands, len(packet)) for packet in packets]
    assert found == [("", "A", "V", 2), ("", "A", "B", 1), ("", "1152921504606846977", "V", 1), ("ZTF", "A", "g", 1)]


def test_times_stay_as_given_unless_they_name_their_scale():
    plain, named = curve_of({"time": -3.5}, {"time": 0}, {}), curve_of({"time_scale": "utc"})
    assert (plain.time.tolist(), plain.is_barycentric) == ([-3.5, 0, 60_000.25], False)
    assert named.time == pytest.approx(barycentric(utc_to_tt(np.array([60_000.25])), PLACE), abs=1e-7)
    assert named.is_barycentric
    both = curve_of({"time_scale": "bjd"}, {"time": 60_001.25})
    assert (both.time.tolist(), both.is_barycentric) == ([2_460_000.75, 2_460_001.75], False)
    with pytest.raises(Unusable, match="no_position"):
        decode(POINT_OF_A | {"time_scale": "utc"})[0].measure(None)


@pytest.mark.parametrize(("given", "mag"), [({}, -5), ({"zero_point": 25}, 20), ({"survey": "Rubin"}, 26.4)])
def test_fluxes(given, mag):
    curve = curve_of({"band": "r", "mag": None, "flux": 100, "flux_err": 2} | given)
    assert (curve.mag[0], curve.mag_err[0]) == pytest.approx((mag, 0.0217147), abs=1e-5)


def test_a_point_can_be_repeated_corrected_and_withdrawn():
    assert curve_of({}, {}, {"mag": 12.7, "mag_err": 0.5}).mag == pytest.approx([12.7])
    assert curve_of({}, {"time": 1}, {"mag": None, "withdrawn": True}, {}).time.tolist() == [1]


@pytest.mark.parametrize(
    ("flaw", "reason"),
    [
        *[({"mag": mag}, "invalid") for mag in (99.99, -99, np.nan)],
        *[({"time": time}, "invalid") for time in (np.nan, 1.7e9, 1e300)],
        *[({"mag": None, "flux": flux}, "not_positive") for flux in (0, -4)],
    ],
)
def test_a_bad_point_costs_only_itself(flaw, reason):
    (packet,) = decode([POINT_OF_A | flaw, POINT_OF_A | {"time": 5, "mag_err": -1}])
    bands, dropped = packet.measure(None)
    assert (bands["V"]["time"].tolist(), dropped) == ([5], {reason: 1})
    assert np.isnan(bands["V"]["mag_err"][0])


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b'{"object_id": ', "not_json"),
        (b'{"a":' + b"[" * 100_000, "not_json"),
        (POINT_OF_A | {"object_id": "\ud800"}, "not_json"),
        ([], "empty"),
        ({"object_id": "A", "time": 1, "mag": 2}, "missing_field"),
        (POINT_OF_A | {"mag": None}, "missing_field"),
        (POINT_OF_A | {"time": [1, 2]}, "bad_field"),
        (POINT_OF_A | {"object_id": "x" * 201}, "bad_field"),
        (POINT_OF_A | {"time_scale": "tt"}, "bad_field"),
        (POINT_OF_A | {"schema_version": 2}, "unknown_version"),
        (POINT_OF_A | {"survey": "ZTF"}, "unknown_band"),
        ([POINT_OF_A] * (MAX_ROWS + 1), "too_many_points"),
    ],
    ids=range(12),
)
def test_a_bad_message_is_refused_by_name(message, reason):
    with pytest.raises(Unusable) as caught:
        decode(message)
    assert caught.value.reason == reason


def test_the_byte_order_mark_that_windows_writes_is_passed_over():
    value = '{"object_id": "V1", "band": "V", "time": 60000.5, "mag": 12.5}'.encode("utf-8-sig")
    assert AlertDecoder().decode(None, value)[0].measure(None).bands["V"]["mag"].tolist() == [12.5]
