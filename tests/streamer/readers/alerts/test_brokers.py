"""One alert by way of each broker, against the same alert from the survey itself."""

import json
import zlib

import bson
import numpy as np
import pytest

from streamer.errors import Unusable
from streamer.readers.alerts import rubin
from streamer.readers.alerts.antares import AntaresDown
from streamer.readers.alerts.assembly import assemble
from streamer.readers.alerts.bson import read_document
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.alerts.photometry import merge
from tests.alert_support import (
    RUBIN_SCHEMA,
    container,
    detection,
    real_alerts,
    rubin_record,
    source,
    ztf_alert,
    ztf_record,
)
from tests.broker_support import antares_api, babamul, lasair
from tests.streamer.readers.alerts.test_packets import mutated
from tests.support import survey_data

JD = 2_460_000.7
SECOND = 1 / 86_400


@pytest.fixture(scope="module")
def api():
    with antares_api() as server:
        yield server


@pytest.fixture
def curves(api):
    """The curves that have points, by band, after these messages of one star."""

    def curves(*values):
        histories = {}
        for alert in (alert for value in values for alert in decoder.decode(None, value)):
            for band, new in alert.measure((10, 10)).bands.items():
                known = histories.get(band, new[:0])
                new = rubin.with_known_visits(known, new) if alert.survey == "Rubin" else new
                histories[band] = merge(known, new).points
        made = {band: assemble(points, alert.survey, 1.0) for band, points in histories.items()}
        return {band: curve for band, curve in made.items() if len(curve.time)}

    decoder, api.status = AlertDecoder(antares_api=api.url), None
    return curves


def assert_same(found, expected, mag=1e-4):
    assert found.keys() == expected.keys()
    for band, curve in expected.items():
        np.testing.assert_allclose(found[band].time, curve.time, rtol=0, atol=SECOND)
        np.testing.assert_allclose(found[band].mag, curve.mag, rtol=0, atol=mag)


def detections_only(alert):
    return alert | dict.fromkeys({"fp_hists", "prvDiaForcedSources"} & alert.keys())


def test_real_ztf_alerts_give_the_same_curves_by_every_way(curves, api):
    compared = 0
    for file in sorted(survey_data("alerts/ztf").iterdir()):
        schema, alerts = real_alerts(f"ztf/{file.name}")
        for alert in alerts[:7]:
            own, band = container(schema, [alert]), " gri"[alert["candidate"]["fid"]]
            expected = curves(own)
            assert_same(curves(api.locus(alert)), curves(container(schema, [detections_only(alert)])))
            assert_same(curves(babamul(alert), own), expected)
            if band in expected:
                # Babamul does not say which field an earlier point is of, and overlapping ones differ in reference.
                overlaps = isinstance(expected[band].instrument_names(()), list)
                assert_same(curves(babamul(alert)), {band: expected[band]}, 0.03 if overlaps else 1e-4)
                compared += len(expected[band].time)
    assert compared == 97


def test_real_rubin_alerts_give_the_same_curves_by_every_way_that_has_the_whole_flux(curves, api):
    schema, alerts = real_alerts("rubin/part-2-918301.avro")
    for alert in (alert for alert in alerts if alert["diaSource"]["diaObjectId"]):
        own = container(schema, [alert])
        expected = curves(own)
        assert_same(curves(lasair(alert)), expected)
        assert_same(curves(api.locus(alert, older_layout=True)), curves(container(schema, [detections_only(alert)])))
        assert curves(lasair(alert, lite=True)) == {}

        # Template plus difference is another measurement than scienceFlux, so only the latest point is the same.
        ((band, found),) = curves(babamul(alert)).items()
        assert np.abs(found.time[:, None] - expected[band].time).min(axis=0).max() < SECOND
        assert np.diff(found.time).min() > 30 * SECOND
        assert abs(np.median(found.mag) - np.median(expected[band].mag)) < 0.1
        assert np.isclose(found.mag, 31.4 - 2.5 * np.log10(alert["diaSource"]["scienceFlux"]), atol=1e-5).any()

        for band, together in curves(lasair(alert, lite=True), babamul(alert), own).items():
            known = np.abs(together.time[:, None] - expected[band].time).argmin(axis=0)
            np.testing.assert_allclose(together.mag[known], expected[band].mag, rtol=0, atol=1e-4)
            assert np.diff(together.time).min() > 30 * SECOND


def test_a_real_star_that_rubin_calls_a_dipole_keeps_its_points(curves):
    schema, alerts = real_alerts("rubin/part-2-918301.avro")
    sources = [alerts[2]["diaSource"], *alerts[2]["prvDiaSources"]]
    assert (len(sources), sum(row["isDipole"] for row in sources)) == (377, 352)
    assert sum(len(curve.time) for curve in curves(container(schema, [detections_only(alerts[2])])).values()) > 360


def test_each_band_is_completed_when_its_reference_comes_in_whatever_order(curves):
    seen = [detection(JD + k, 15 + 0.1 * k + 0.01, magnr=15.3 + k % 2 / 5, fid=1 + k % 2) for k in range(8)]
    earlier, later = (babamul(ztf_record("ZTF1", seen[:count])) for count in (7, 8))
    assert curves(earlier).keys() == {"g"}
    for order in ((earlier, later), (later, earlier)):
        assert_same(curves(*order), curves(ztf_alert("ZTF1", seen)))


def test_overlapping_fields_keep_their_own_references_and_are_named(curves):
    chips = {"field": 505, "rcid": 2, "magnr": 15.5}, {"field": 453, "rcid": 57, "magnr": 15.6}
    seen = [detection(JD + k, 15 + 0.01 * k, **chips[k % 2]) for k in range(6)]
    found, expected = curves(*(babamul(ztf_record("a", seen[: k + 1])) for k in range(6))), curves(ztf_alert("a", seen))
    assert_same(found, expected)
    assert found["r"].instrument_names(()) == expected["r"].instrument_names(()) == ["505/2", "453/57"] * 3
    assert curves(babamul(ztf_record("a", seen[::2])))["r"].instrument_names(()) == "505/2"


def test_a_flagged_detection_still_gives_its_reference_and_another_stars_gives_none(curves):
    seen = [detection(JD), detection(JD + 1, 14.0)]
    assert curves(babamul(ztf_record("a", [seen[0], seen[1] | {"nbad": 3}])))["r"].mag == pytest.approx([15.0])
    assert curves(babamul(ztf_record("a", [seen[0], seen[1] | {"distnr": 3.0}]))) == {}


def visits(count, **fields):
    mags = 20 + 0.6 * np.sin(np.arange(count))
    return mags, [source(2026_0101_00000 + k, 61_000.0 + k, float(mag), **fields) for k, mag in enumerate(mags)]


def test_rubins_differences_get_the_reference_from_babamul_or_from_another_stream(curves):
    mags, seen = visits(12)
    whole = rubin_record(7, seen[::-1][:8][::-1], forced=seen[:6])
    first_nights = container(RUBIN_SCHEMA, [rubin_record(7, seen[4:6])])
    lite = lasair(whole, lite=True)
    for values in ([babamul(whole)], [lite, first_nights], [first_nights, lite]):
        assert_same(curves(*values), curves(container(RUBIN_SCHEMA, [whole])))
        assert curves(*values)["r"].mag == pytest.approx(mags, abs=1e-4)


def test_a_new_template_is_followed_and_leaves_earlier_points_as_they_were(curves):
    (mags, old), (_, new) = visits(20), visits(20, template=19.5)
    seen = old[:10] + new[10:]
    alerts = [babamul(rubin_record(7, seen[k : k + 1], forced=seen[:k])) for k in (2, 4, 6, 7, 8, 10, 11, 12, 19)]
    assert curves(*alerts)["r"].mag == pytest.approx(mags, abs=1e-4)


def test_bodies_of_the_solar_system_have_no_id():
    moving = rubin_record(None, [source(1, 61_000.0, ssObjectId=5)])
    locus = {"id": "A", "ra": 1.0, "dec": 1.0, "properties": {"survey": {"lsst": {"ss_object_id": ["5"]}}}}
    for value in (babamul(moving), zlib.compress(bson.dumps(locus))):
        assert [alert.object_id for alert in AlertDecoder().decode(None, value)] == [None]


def test_antares_is_asked_only_when_the_points_are_wanted_and_its_failures_are_told_apart(api):
    value = api.locus(ztf_record("ZTF 1/2", [detection(JD)]))
    api.asked.clear()
    (alert,) = AlertDecoder(antares_api=api.url).decode(None, value)
    assert (alert.object_id, api.asked) == ("ZTF 1/2", [])
    for api.status, error in ((503, AntaresDown), (429, AntaresDown), (500, Unusable), (404, Unusable)):
        with pytest.raises(error, match=f"answers {api.status}"):
            alert.measure((0, 0))
    assert set(api.asked) == {"/v2/loci/ANTZTF%201%2F2/alerts"}
    with pytest.raises(Unusable, match="--antares-api"):
        AlertDecoder().decode(None, value)[0].measure((0, 0))


def test_bson_is_read_as_antares_own_library_writes_it():
    document = {"a": [1, 2**40, 2**63, -1.5, None, True], "é": {"text": "σ\0", "bytes": b"\0\1", "none": {}}, "": ""}
    assert read_document(bson.dumps(document)) == document


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ({"diaObjectId": 1, "ra": 1.0, "decl": 2.0}, "no_photometry"),
        ({"diaObjectId": 1, "alert": {"diaSourcesList": [1]}}, "bad_field"),
        ([{"diaObjectId": 1}], "bad_field"),
    ],
)
def test_a_lasair_message_that_is_of_no_use_says_why(message, reason):
    with pytest.raises(Unusable, match=reason):
        AlertDecoder().decode(None, json.dumps(message).encode())


@pytest.mark.filterwarnings("error")
def test_mutated_messages_are_read_or_refused_by_name(curves, api):
    rng, alert, outcomes = np.random.default_rng(3), rubin_record(7, visits(3)[1], visits(4)[1]), set()
    of_ztf, locus = ztf_record("a", [detection(JD), detection(JD + 1)]), zlib.decompress(api.locus(alert))
    plain = [babamul(alert, "null"), babamul(of_ztf, "null")]
    for _ in range(300):
        values = [value[:-200] + mutated(rng, value[-200:]) for value in plain]
        values += [mutated(rng, lasair(alert, lite)) for lite in (False, True)]
        for value in [*values, zlib.compress(mutated(rng, locus))]:
            try:
                assert all(np.isfinite(curve[:3]).all() for curve in curves(value).values())
                outcomes.add("read")
            except Unusable as problem:
                outcomes.add(problem.reason)
    assert outcomes >= {"read", "broken_packet", "not_json"}
