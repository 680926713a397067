import json
import shutil
from contextlib import contextmanager
from itertools import count

import numpy as np
import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)

from consumers.broker.ports import reserved_port
from consumers.fold import stream
from consumers.fold.settings import SurveyCluster
from consumers.kafka.clients import BrokerUnreachable, Publisher, admin, producer
from consumers.kafka.partitioning import home_partition
from streamer.errors import FoldwatchError
from streamer.readers.alerts import schemas
from tests.alert_support import (
    DEC,
    RA,
    RUBIN_ID,
    ZTF_SCHEMA,
    detection,
    framed,
    registry,
    rubin_alert,
    schemaless,
    source,
    ztf_alert,
    ztf_record,
)
from tests.broker_support import babamul
from tests.consumers.fold.conftest import metric, running
from tests.kafka_support import Kafka, local_broker
from tests.support import wait_until


def detections(nights, **fields):
    return [detection(2_460_000.7 + night, 15 + night / 100, **fields) for night in nights]


def sources(visits):
    return [source(visit, 61_000.1 + visit) for visit in visits]


def test_alerts_become_curves_and_the_rest_is_counted_or_rejected(site):
    cut = ztf_alert("ZTF1", detections([9]))[:-20]
    site.send(
        ztf_alert("ZTF1", detections([0, 1, 2])),
        b"",
        b"x" * 500_000,
        cut,
        ztf_alert("ZTF1", [*detections([1, 2]), *detections([3], fid=1), *detections([4])]),
        ztf_alert("ZTF2", detections([0, 1, 2], ra=RA + 0.01)),
        rubin_alert(0, sources([7])),
        framed(999, b"abc"),
        rubin_alert(2**60 + 1, sources([1, 2, 3])),
    )
    summary = site.fold()
    assert summary.startswith("alerts: 3 matched, 1 unmatched, 1 of the solar system; rejects: 4; points added: 8;")

    curves = {str(curve.curve_id): curve for curve in site.curves()}
    assert curves.keys() == {"ZTF/V1/r", "Rubin/V1/r"}
    ztf = curves["ZTF/V1/r"]
    assert (ztf.var_class, ztf.period, ztf.ra, ztf.dec) == ("RRab", 0.5, RA, DEC)
    assert ztf.mag == pytest.approx([15, 15.01, 15.02, 15.04], abs=1e-5)
    assert ztf.time == pytest.approx(2_460_000.7 + np.array([0, 1, 2, 4]), abs=0.007)
    assert curves["Rubin/V1/r"].meta == {"time_scale": "BJD_TDB", "alert_object_id": "1152921504606846977"}
    places = {record.key: record.partition for record in site.kafka.read(site.kafka.topics.curves_topic)}
    assert places == {key: home_partition(key, 3) for key in (b"ZTF/V1/r", b"Rubin/V1/r")}

    sent = {(record.partition, record.offset): record.value for record in site.kafka.read(site.topic)}
    rejects = [json.loads(record.value) for record in site.kafka.read(site.kafka.topics.rejects_topic)]
    blamed = {r["reason"]: sent[r["origin"]["partition"], r["origin"]["offset"]] for r in rejects}
    assert blamed == {"empty": b"", "not_avro": b"x" * 500_000, "truncated": cut, "unknown_schema": framed(999, b"abc")}
    assert len(rejects) == 4
    assert max(len(json.dumps(reject)) for reject in rejects) < 10_000


def test_a_restart_goes_on_and_a_new_period_or_star_in_the_catalog_takes_effect(site):
    site.send(ztf_alert("ZTF1", detections([0, 1, 2])), ztf_alert("ZTF2", detections([0, 1, 2], ra=RA + 1)))
    site.fold()
    assert "0 matched, 0 unmatched" in site.fold()
    assert len(site.curves()) == 1

    site.write_catalog([("V1", "RRc", 0.25, RA, DEC), ("ZTF2", "EW", 0.3, None, None)])
    assert "2 matched, 0 unmatched, 0 of the solar system; rejects: 0; points added: 3;" in site.fold(from_start=True)
    found = {curve.object_id: (curve.var_class, curve.period, curve.ra, len(curve.mag)) for curve in site.curves()}
    assert found == {"V1": ("RRc", 0.25, RA, 3), "ZTF2": ("EW", 0.3, RA + 1, 3)}


def test_every_kafka_compression_is_read_and_the_surveys_cluster_gets_no_group(site):
    site.kafka.create(site.topic)
    for night, codec in enumerate(["snappy", "lz4", "zstd", "gzip"]):
        with producer(site.kafka.cluster, compression_type=codec) as sender:
            sender.send(site.topic, ztf_alert("ZTF1", detections([night] * 50))).get(60)
    site.fold(survey=SurveyCluster(bootstrap=site.kafka.cluster.bootstrap, group=site.kafka.group))
    assert len(site.curves()[-1].mag) == 4
    with admin(site.kafka.cluster) as client:
        assert site.kafka.group not in str(client.list_groups())


def test_a_held_curve_is_published_when_its_time_comes_with_no_further_alert(site, caplog, monkeypatch):
    clock = [1e9]
    monkeypatch.setattr("consumers.fold.outbox.time", type("Clock", (), {"time": lambda: clock[0]}))
    site.send(ztf_alert("ZTF1", detections([0, 1, 2])))
    with running(site, caplog, republish_after=600) as get:
        wait_until(lambda: metric(get, "curves_total") == 1, "the first curve")
        site.send(ztf_alert("ZTF1", detections([2, 3])), ztf_alert("ZTF1", detections([3, 4])))
        wait_until(lambda: metric(get, "alerts_total") == 3 and metric(get, "waiting_curves") == 1, "the hold")
        assert metric(get, "curves_total") == 1
        clock[0] += 600
        wait_until(lambda: metric(get, "curves_total") == 2, "the second curve")
        assert (metric(get, "points_total", outcome="added"), metric(get, "points_total", outcome="repeated")) == (5, 2)
        assert get("/healthz").status_code == get("/readyz").status_code == 200
        assert get("/metrics").text.count("foldwatch_fold_lag_messages{") == 3
        assert metric(get, "stage_seconds_total", stage="decode") > 0
        wait_until(lambda: metric(get, "lag_messages") == 0, "no lag")
    assert [len(curve.mag) for curve in site.curves()] == [3, 5]


def test_curves_go_to_their_new_homes_once_partitions_are_added(site, caplog, monkeypatch):
    monkeypatch.setattr("consumers.kafka.clients.METADATA_AGE_MS", 200)
    key, topic, nights = b"ZTF/V1/r", site.kafka.topics.curves_topic, count(3)
    more = next(partitions for partitions in count(4) if home_partition(key, partitions) >= 3)

    def has_moved():
        site.send(ztf_alert("ZTF1", detections([next(nights)])))
        return site.kafka.read(topic)[-1].partition == home_partition(key, more)

    site.send(ztf_alert("ZTF1", detections([0, 1, 2])))
    with running(site, caplog, republish_after=0) as get, admin(site.kafka.cluster) as client:
        wait_until(lambda: metric(get, "curves_total"), "the first curve")
        client.create_partitions({topic: more})
        wait_until(has_moved, "a curve in the new home")


def test_a_registry_that_is_down_costs_no_alert_and_holds_up_no_other(site, caplog):
    site.send(b"junk", *(rubin_alert(5, sources([visit])) for visit in range(6)))
    with registry() as server:
        server.fault = 503, b""
        with running(site, caplog, schemas=server.url) as get:
            wait_until(lambda: metric(get, "deferred_messages", cause="registry_down") == 6, "the deferral")
            wait_until(lambda: "registry" in get("/readyz").text, "the complaint")
            assert get("/healthz").status_code == 200
            site.send(rubin_alert(5, sources([6])), ztf_alert("ZTF1", detections([0, 1, 2])))
            wait_until(lambda: metric(get, "curves_total") == 1, "the other survey's curve")
            wait_until(lambda: metric(get, "lag_messages") == metric(get, "deferred_messages") == 7, "a growing lag")
            server.fault = None
            wait_until(lambda: metric(get, "alerts_total") == 8 and not metric(get, "lag_messages"), "the alerts")
            wait_until(lambda: get("/readyz").status_code == 200, "readiness")
            assert (metric(get, "rejects_total"), metric(get, "deferred_messages")) == (1, 0)
        assert "alerts: 0 matched" in site.fold(schemas=server.url)
    assert max(len(curve.mag) for curve in site.curves()) == 7
    assert (site.state / "schemas" / "1102.avsc").exists()


def test_a_wrong_registry_url_is_named_and_its_alerts_are_read_once_it_is_mended(site):
    site.send(*(rubin_alert(5, sources([visit])) for visit in range(50)))
    with registry() as server:
        with pytest.raises(FoldwatchError, match=r"404 Not Found; --schemas must be .* rejects: 0;.* their schema: 50"):
            site.fold(schemas=f"{server.url}/wrong")
        assert site.fold(schemas=server.url).startswith("alerts: 50 matched")
    assert len(site.curves()[-1].mag) == 50


def test_an_unknown_schema_does_not_cost_the_night_and_a_stray_id_is_no_alarm(site, caplog, monkeypatch):
    monkeypatch.setattr(schemas, "_ASK_AGAIN_AFTER", 0.1)
    site.send(framed(7, b"stray"), rubin_alert(5, sources([100, 101, 102])))
    with running(site, caplog, republish_after=0) as get:
        wait_until(lambda: metric(get, "curves_total") and metric(get, "deferred_messages") == 1, "the first two")
        assert get("/readyz").status_code == 200
        newer = (rubin_alert(5, sources([visit]), schema_id=1200) for visit in range(30))
        site.kafka.send(site.topic, [(b"one partition", alert) for alert in newer])
        wait_until(lambda: metric(get, "deferred_messages", cause="unknown_schema") == 31, "the deferral")
        wait_until(lambda: "has no schema 1200" in get("/readyz").text, "the complaint")
        shutil.copy(site.folder / f"schemas/{RUBIN_ID}.avsc", site.folder / "draft")
        (site.folder / "draft").rename(site.folder / "schemas/1200.avsc")
        wait_until(lambda: metric(get, "points_total", outcome="added") == 33, "the night")
        wait_until(lambda: get("/readyz").status_code == 200, "readiness")
        assert (metric(get, "alerts_total"), metric(get, "rejects_total")) == (31, 2)


def test_json_points_become_curves_once_they_cover_the_cycle(site):
    def points(times):
        return [{"object_id": "V1", "survey": "backyard", "band": "V", "time": time, "mag": 12.5} for time in times]

    first = [60_000 + k / 1000 for k in range(20)]
    site.send(*(json.dumps(point).encode() for point in points(first)))
    assert site.fold(min_points=20).endswith("curves published: 0; curves that do not yet cover their cycle: 1")
    assert site.fold(min_points=20, max_phase_gap=1).endswith("curves published: 1")
    site.send(json.dumps(points([60_001.1, 60_002.2])).encode())
    site.fold(min_points=20)
    curve = site.curves()[-1]
    assert (str(curve.curve_id), "time_scale" in curve.meta, curve.mag_err) == ("backyard/V1/V", False, None)
    assert curve.time.tolist() == [*first, 60_001.1, 60_002.2]


def test_a_curve_that_kafka_did_not_take_is_sent_again(site, caplog, monkeypatch):
    send, failures = Publisher.send, [BrokerUnreachable("Kafka is down")]

    def fail_once(*arguments, **options):
        if failures:
            raise failures.pop()
        send(*arguments, **options)

    site.send(ztf_alert("ZTF1", detections([0, 1, 2])))
    monkeypatch.setattr(Publisher, "send", fail_once)
    with running(site, caplog) as get:
        wait_until(lambda: metric(get, "curves_total"), "the curve")
    assert "Kafka is down; trying again" in caplog.text
    assert len(site.curves()) == 1


def test_a_missing_topic_ends_a_batch_run_and_is_awaited_by_the_service(site, caplog, monkeypatch):
    with pytest.raises(FoldwatchError, match=f"has no topic {site.topic}"):
        site.fold()
    caplog.clear()
    monkeypatch.setattr(stream, "LOOK_EVERY", 0.1)
    with running(site, caplog) as get:
        wait_until(lambda: "has no topic" in get("/readyz").text, "the complaint")
        site.send(ztf_alert("ZTF1", detections([0, 1, 2])))
        wait_until(lambda: metric(get, "curves_total") and get("/readyz").status_code == 200, "the curve")


@contextmanager
def surveys_own_cluster():
    """Another Kafka, and the address where users log in with SCRAM and may do only what an ACL allows."""
    with reserved_port() as port:
        properties = {
            "listeners": f"LOGIN://127.0.0.1:{port}",
            "advertised.listeners": f"LOGIN://127.0.0.1:{port}",
            "listener.security.protocol.map": "LOGIN:SASL_PLAINTEXT",
            "listener.name.login.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.login.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }
        with local_broker(properties=properties) as broker:
            yield broker, f"127.0.0.1:{port}"


def test_brokers_that_ask_for_scram_need_only_the_right_to_read_and_may_restart(site, caplog, monkeypatch):
    """Fink's transfer brings the past nights, and Babamul then repeats them."""
    monkeypatch.setattr(stream, "LOOK_EVERY", 0.2)
    with surveys_own_cluster() as (broker, address):
        theirs, transfer = Kafka(broker), "ftransfer_ztf_1"
        with admin(theirs.cluster) as client:
            client.alter_user_scram_credentials([UserScramCredentialUpsertion("guest", "SCRAM-SHA-512", "secret")])
            for name in (site.topic, transfer, f"{transfer}_schema"):
                topic = ResourcePattern(ResourceType.TOPIC, name)
                client.create_acls([ACL("User:guest", "*", ACLOperation.READ, ACLPermissionType.ALLOW, topic)])
        theirs.send(f"{transfer}_schema", [(json.dumps(ZTF_SCHEMA).encode(), b"")])
        theirs.send(transfer, [(transfer.encode(), schemaless(ZTF_SCHEMA, ztf_record("ZTF1", detections([0, 1]))))])
        theirs.send(site.topic, [(None, babamul(ztf_record("ZTF1", detections([0, 1, 2]))))])
        login = {"sasl": "SCRAM-SHA-512", "sasl_username": "guest", "sasl_password": "secret"}
        survey = SurveyCluster(bootstrap=address, broker_timeout=5, **login)
        assert "points added: 2" in site.fold(survey=survey, topic=(transfer,))
        caplog.clear()
        with running(site, caplog, survey=survey, republish_after=0) as get:
            wait_until(lambda: metric(get, "curves_total") == 1, "the first curve")
            broker.stop()
            wait_until(lambda: address in get("/readyz").text, "the outage to show")
            assert get("/healthz").status_code == 200
            broker.start()
            theirs.send(site.topic, [(None, babamul(ztf_record("ZTF1", detections([2, 3]))))])
            wait_until(lambda: metric(get, "curves_total") == 2, "the second curve")
            assert metric(get, "alerts_total") == metric(get, "points_total", outcome="added") == 2
    assert [len(curve.mag) for curve in site.curves()] == [3, 4]
