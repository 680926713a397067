"""The community brokers' streams through Kafka, and those that give no point."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from consumers.cli import main
from consumers.fold import stream
from consumers.fold.check import check
from consumers.fold.reports import StreamReports, Yield
from streamer.errors import FoldwatchError
from tests.alert_support import ZTF_SCHEMA, detection, rubin_alert, rubin_record, schemaless, source, ztf_record
from tests.broker_support import antares_api, babamul, lasair
from tests.consumers.fold.conftest import metric, running
from tests.support import wait_until

MAGS = 20 + 0.5 * np.sin(np.arange(8))
VISITS = [source(2026_0101_00000 + k, 61_000.0 + k, float(mag)) for k, mag in enumerate(MAGS)]
DETECTIONS = [detection(2_460_000.7 + k, float(mag) - 5) for k, mag in enumerate(MAGS)]


def status(site, capsys):
    capsys.readouterr()
    kafka = site.kafka
    flags = ["--bootstrap", kafka.cluster.bootstrap, "--curves-topic", kafka.topics.curves_topic]
    main(["status", "--json", "--group", kafka.group, *flags])
    return json.loads(capsys.readouterr().out)


def test_a_visit_that_comes_by_every_way_at_once_counts_once(site):
    alert = rubin_record(7, VISITS[3:], VISITS[:5])
    ways = {"lite": lasair(alert, lite=True), "babamul": babamul(alert), "lasair": lasair(alert)}
    ways["rubin"] = rubin_alert(7, VISITS[3:], VISITS[:5])
    for name, value in ways.items():
        site.send(value, topic=f"{site.topic}.{name}")
    with ThreadPoolExecutor(2) as pool:
        summaries = list(pool.map(lambda name: site.fold(topic=(f"{site.topic}.{name}",)), ways))
    assert sum(int(summary.split("points added: ")[1].split(";")[0]) for summary in summaries) == 8
    assert site.curves()[-1].mag == pytest.approx(MAGS, abs=1e-4)


def test_a_transfer_from_fink_waits_for_its_schema_and_may_begin_with_a_zero(site):
    site.topic = f"ftransfer_ztf_{site.kafka.group}"
    schema = ZTF_SCHEMA | {"fields": [{"name": "finkclass", "type": ["string", "null"]}, *ZTF_SCHEMA["fields"]]}
    value = schemaless(schema, ztf_record("ZTF1", DETECTIONS) | {"finkclass": "RRLyr"})
    assert value[0] == 0
    site.kafka.send(site.topic, [(site.topic.encode(), value)])
    with pytest.raises(FoldwatchError, match=f"has no topic {site.topic}_schema"):
        site.fold()
    site.kafka.send(f"{site.topic}_schema", [(json.dumps(schema).encode(), b"schema.avsc")] * 3)
    assert "rejects: 0; points added: 8" in site.fold(packed=True)
    assert not site.kafka.read(site.kafka.topics.curves_topic)[0].value.startswith(b"{")
    assert site.curves()[-1].mag == pytest.approx(MAGS - 5, abs=5e-4)  # packed to 0.001 mag


def test_a_telescopes_instruments_keep_their_names_through_a_lost_disk(site):
    def send(*names):
        for name in names:
            point = {"object_id": "V1", "band": "V", "time": next(times), "mag": 12, "instrument": name}
            site.send(json.dumps(point).encode())
        site.fold()

    times = iter(range(9))
    send("Jürgen's camera", 2, None)
    shutil.rmtree(site.state)
    site.topic += ".later"
    send(2)
    assert site.curves()[-1].instrument == ["Jürgen's camera", "2", "", "2"]


def test_an_outage_of_antares_costs_no_locus(site, caplog):
    with antares_api() as api:
        api.status = 503
        elsewhere = ztf_record("ZTF2", [DETECTIONS[0] | {"ra": 1.0}])
        site.send(api.locus(ztf_record("ZTF1", DETECTIONS)), api.locus(elsewhere))
        with running(site, caplog, antares_api=api.url) as get:
            wait_until(lambda: "cannot get alerts from ANTARES" in get("/readyz").text, "the outage to show")
            api.status = None
            wait_until(lambda: metric(get, "curves_total"), "the curve")
    assert set(api.asked) == {"/v2/loci/ANTZTF1/alerts"}
    assert site.curves()[-1].mag == pytest.approx(MAGS - 5, abs=1e-4)


def test_a_stream_that_gives_no_point_shows_everywhere_until_it_gives_one(site, caplog, capsys, monkeypatch):
    monkeypatch.setattr(stream, "LOOK_EVERY", 0.2)
    site.send(lasair(rubin_record(7, VISITS), lite=True))
    with running(site, caplog) as get:
        wait_until(lambda: metric(get, "barren", topic=site.topic) and metric(get, "unreferenced_curves"), "metrics")
        assert "gives no point: of its last 1 alerts, 1 have only differences" in caplog.text
        wait_until(lambda: any("gives no point" in problem for problem in status(site, capsys)["problems"]), "status")
        assert [metric(get, "points_total", outcome=outcome) for outcome in ("added", "awaits_reference")] == [0, 8]
        assert site.curves() == []

        site.send(lasair(rubin_record(7, VISITS[:1])))
        wait_until(lambda: metric(get, "curves_total") and not metric(get, "barren"), "the curve")
        assert metric(get, "points_total", outcome="added") == 8
        wait_until(lambda: not status(site, capsys)["streams"][0]["problem"], "status")
    assert site.curves()[-1].mag == pytest.approx(MAGS, abs=1e-4)


def test_a_batch_run_that_matches_nothing_says_so(site, caplog, capsys):
    site.send(babamul(ztf_record("ZTF2", [DETECTIONS[0] | {"ra": 1.0}])))
    assert site.fold().endswith("streams that give no point: 1")
    assert "1 are of no star in the catalog" in caplog.text
    assert [(each["messages"], each["matched"]) for each in status(site, capsys)["streams"]] == [(1, 0)]


def test_a_sparse_catalog_and_a_few_spoilt_alerts_are_no_fault(site, metrics):
    reports = StreamReports(site.settings(topic=("ztf_{date}",)), metrics)

    def is_barren_after(**counts):
        reports.note({"ztf_20260101": Yield(**counts)})
        return bool(reports.by_topic["ztf_{date}"].problem)

    assert not is_barren_after(unmatched=4000)
    assert is_barren_after(unmatched=1000)
    assert not is_barren_after(fruitful=1)
    assert not is_barren_after(unmatched=20_000, wasted={"are spoilt": 5})
    assert is_barren_after(wasted={"are spoilt": 1})


def test_a_check_says_what_the_messages_are_and_what_stands_in_the_way_and_changes_nothing(site):
    other_band = [DETECTIONS[0] | {"fid": 1, "jd": 2_459_000.7}, *DETECTIONS]
    site.send(babamul(ztf_record("ZTF1", other_band)), babamul(ztf_record("ZTF2", [DETECTIONS[0] | {"ra": 1.0}])), b"?")
    assert list(check(site.settings(state=None))) == [
        "The catalog has 1 stars that can be followed.",
        f"{site.topic}: read 3 messages; 1 alerts match the catalog.",
        "  Messages: 2 ZTF alerts from Babamul",
        "  Rejects: 1 not_avro",
        "  Points: 8 added, 1 awaits_reference, 1 repeated",
        "  Curves: 1 await the reference of their band, 1 can be published",
        "Nothing stands in the way.",
    ]
    site.send(lasair(rubin_record(7, VISITS), lite=True), topic=f"{site.topic}.lite")
    site.send(rubin_alert(7, VISITS, schema_id=9), topic=f"{site.topic}.rubin")
    with pytest.raises(FoldwatchError, match=r"ask for the full alert.*has no schema 9.*has no topic .*absent"):
        list(check(site.settings(topic=tuple(f"{site.topic}.{name}" for name in ("lite", "rubin", "absent")))))
    site.kafka.create(quiet := f"{site.topic}.quiet")
    assert list(check(site.settings(topic=(site.topic, quiet))))[-1] == "Nothing stands in the way."
    with pytest.raises(FoldwatchError, match="no message to check"):
        list(check(site.settings(topic=(quiet,))))
    assert not site.state.exists()
    assert site.kafka.read(site.kafka.topics.rejects_topic) == []
