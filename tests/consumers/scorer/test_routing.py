"""A star's bands meet in its home partition, and its newest good curve outlasts rebuilds and compaction."""

import json
import shutil
import subprocess
from contextlib import closing

import numpy as np
import pytest
from kafka.admin import ConfigResource

from consumers.kafka.clients import admin
from consumers.kafka.feeder import delete, feed
from consumers.kafka.partitioning import home_partition
from consumers.runtime.health import Health
from consumers.runtime.processor import Message
from consumers.scorer.routing import Envelope, Router
from consumers.scorer.scorer import Scorer
from consumers.scorer.settings import Auditing
from streamer.curve import CurveId, subject_in
from streamer.engine.table import table_of
from streamer.method.paper.centroid import Centroid
from streamer.settings import Settings
from streamer.store.copies import open_existing
from streamer.store.curve_store import CurveStore
from tests.curves import changed, messages, pair, sawtooth, shapes, survey
from tests.faults.evidence import alerts_of, await_drained
from tests.faults.fleet import Fleet
from tests.kafka_support import Kafka, local_broker
from tests.support import program, wait_until

CURVES = [changed(curve, band=band) for curve in survey(120, points=60, odd_share=0.1) for band in "VI"]
UPDATES = [changed(curve, period=2 * curve.period) for curve in CURVES[::2]]


def periods(rows):
    found = {(row["object_id"], row["band"]): row["period"] for row in rows}
    assert len(found) == len(rows)
    return found


def periods_of(*batches):
    return {(curve.object_id, curve.band): curve.period for batch in batches for curve in batch}


@pytest.fixture
def start(tmp_path):
    stores = []

    def start(partitions):
        stores.append(CurveStore(tmp_path / f"{len(stores)}.duckdb"))
        scorer = Scorer(stores[-1], Settings(method="aligned"), Auditing(audit_cpu=0), Health())
        scorer.router = Router("curves", partitions)
        return scorer

    yield start
    for store in stores:
        store.close()


def delivered(records):
    return [Message(r.topic, r.partition, offset, r.key, r.value, 0, r.headers) for offset, r in enumerate(records)]


def test_a_home_is_where_javas_partitioner_puts_the_stars_key(kafka):
    ids = [CurveId("a/b", f"100% {number}", "I") for number in range(30)]
    kafka.send(kafka.topics.curves_topic, [(str(curve.star_id).encode(), str(curve).encode()) for curve in ids])
    records = kafka.read(kafka.topics.curves_topic)
    assert {subject_in(record.value) for record in records} == set(ids)
    for record in records:
        assert (
            home_partition(record.value, 3) == home_partition(subject_in(record.value).star_id, 3) == record.partition
        )


def test_a_moved_curve_is_the_same_curve_and_keeps_its_audit(start):
    folded = changed(
        CURVES[0], object_id="folded", time=None, phase=CURVES[0].time / CURVES[0].period % 1, mag_err=None
    )
    flux = changed(CURVES[2], object_id="flux", mag=None, flux=np.sin(CURVES[2].time / CURVES[2].period * 2 * np.pi))
    curves = [*CURVES, folded, flux, sawtooth("sparse", points=9, meta={"a": 1})]
    old, new = start(1), start(1)
    old.score(messages(curves))
    old.close()
    before = table_of(old.ranker).drop_columns(["flagged", "diagnosis", "suggested_period", "shortlisted"])  # notices'
    outcome = new.score(delivered(old.move([curve.curve_id for curve in curves], own=()).copies))
    new.ranker.populations.settle()
    assert (outcome.scored, outcome.rejects, len(table_of(old.ranker))) == ([], [], 0)
    for column in before.column_names[:11]:
        assert table_of(new.ranker)[column].to_pylist() == pytest.approx(before[column].to_pylist()), column
    assert next(new.ranker.stored([curves[-1].curve_id]).curves()).meta == {"a": 1}


@pytest.mark.parametrize("name", ["elsewhere-1", "elsewhere-2", "elsewhere-3"])
def test_a_curve_outlasts_another_stars_message_under_its_key(start, name):
    scorer, (good,) = start(2), messages([CURVES[0]], 2)
    scorer.score([good])
    usurper = good._replace(offset=good.offset + 1, value=pair(sawtooth(name))[1])
    rebuilt = start(2)
    rebuilt.replay([usurper, *delivered(scorer.score([usurper]).copies)])
    assert {curve.object_id for curve in rebuilt.ranker.populations.by_curve} == {CURVES[0].object_id, name}


def test_a_forwarded_reject_names_the_producers_message(start):
    scorer, (key, value) = start(2), pair(sawtooth("short", points=3))
    stray = Message("curves", 1 - home_partition(key, 2), 77, key, value, 1234)
    (rejection,) = scorer.score(delivered(scorer.score([stray]).copies)).rejects
    reject = json.loads(rejection.message)
    assert (reject["key"], reject["origin"]) == (
        key.decode(),
        {"topic": "curves", "partition": stray.partition, "offset": 77},
    )


@pytest.mark.parametrize("value", [None, b"", b"1,2,x", b"1,2,3,4", b"1,99999999999,3"])
def test_a_header_that_is_not_ours_is_ignored(value):
    assert not Envelope.of(Message("curves", 0, 5, None, None, 9, [("foldwatch_version", value)])).copy


def test_librdkafkas_partitioner_splits_no_star_and_brings_no_old_curve_back(kafka, tmp_path):
    feed(CURVES, kafka.cluster, kafka.topics)
    lines = b"".join(b"%s\t%s\n" % pair(curve) for curve in UPDATES)
    kcat = [program("kcat"), "-P", "-K", "\t", "-b", kafka.cluster.bootstrap, "-t", kafka.topics.curves_topic]
    subprocess.run(kcat, input=lines, check=True, timeout=90)
    with Fleet(kafka, tmp_path, session_timeout=30) as fleet:
        workers = fleet.drain_together(2)
        exports = [worker.export() for worker in workers]
        assert periods([row for rows in exports for row in rows]) == periods_of(CURVES, UPDATES)
        assert not {row["object_id"] for row in exports[0]} & {row["object_id"] for row in exports[1]}
        alerts = alerts_of(kafka)
        for worker in workers:
            shutil.rmtree(worker.state)
            worker.start()
        fleet.await_sharing(workers)
        assert periods([row for worker in workers for row in worker.export()]) == periods_of(CURVES, UPDATES)
    ids = [alert["alert_id"] for alert in alerts_of(kafka)]
    assert len(set(ids)) == len(ids) >= len(alerts) > 0


def test_partitions_can_be_added_under_running_workers(kafka, tmp_path):
    feed(CURVES, kafka.cluster, kafka.topics)
    with Fleet(kafka, tmp_path, session_timeout=30) as fleet:
        workers = [fleet.add().start() for _ in range(2)]
        fleet.await_sharing(workers)
        await_drained(kafka)
        fleet.add_partitions(2)
        feed(UPDATES, kafka.cluster, kafka.topics)
        fleet.await_sharing(workers)
        await_drained(kafka)
        for worker in workers:
            worker.until(lambda worker=worker: worker.metric("population_size") == len(CURVES), "whole populations")
        fleet.stop(workers)
        rows = [row for worker in workers for row in worker.export()]
        assert periods(rows) == periods_of(CURVES, UPDATES)
        last = {}
        for alert in alerts_of(kafka):
            curve = alert["object_id"], alert["band"]
            assert alert["sequence"] == last.get(curve, {"sequence": 0})["sequence"] + 1
            last[curve] = alert
        standing = {curve for curve, alert in last.items() if alert["status"] != "retracted"}
        assert standing == {(row["object_id"], row["band"]) for row in rows if row["flagged"]} != set()
        rebuilt = fleet.add().start("--until-idle")
        rebuilt.wait()
        assert periods(rebuilt.export()) == periods_of(CURVES, UPDATES)


def test_compaction_takes_no_good_curve(tmp_path):
    """Not one whose last message was rejected, nor the bands under one key, nor the newer of two copies.

    And it brings no deleted one back.
    """
    with closing(local_broker(properties={"log.cleaner.backoff.ms": "100"})) as broker:
        broker.start()
        kafka = Kafka(broker, partitions=2)
        topic, shared_key = kafka.topics.curves_topic, CURVES[40:60]
        with Fleet(kafka, tmp_path, session_timeout=30) as fleet:
            fleet.send(map(pair, CURVES[:40]))
            feed(UPDATES[:10], kafka.cluster, kafka.topics)
            fleet.send((str(curve.curve_id.star_id).encode(), pair(curve)[1]) for curve in shared_key)
            worker = fleet.add().start()
            await_drained(kafka)
            fleet.send(pair(changed(curve, mag=curve.mag[:3])) for curve in CURVES[:20])
            feed([changed(curve, mag=curve.mag[:3]) for curve in CURVES[:30]], kafka.cluster, kafka.topics)
            delete([CURVES[0].curve_id.star_id], kafka.cluster, kafka.topics)
            await_drained(kafka)
            worker.stop()

            eager = {"min.compaction.lag.ms": "0", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
            with admin(kafka.cluster) as client:
                client.alter_configs([ConfigResource("TOPIC", topic, eager)])

            def compacted():
                fleet.send((b"filler %d" % number, b"{") for number in range(6))  # only closed segments are compacted
                keys = [(record.partition, record.key) for record in kafka.read(topic) if b"filler" not in record.key]
                return len(keys) == len(set(keys))

            wait_until(compacted, "compaction")
            shutil.rmtree(worker.state)
            worker.start("--until-idle").wait()
            assert periods(worker.export()) == periods_of(CURVES[2:60], UPDATES[1:10])


def test_small_rejects_that_hide_long_curves_are_taken_a_few_at_a_time(broker, tmp_path):
    kafka, long = Kafka(broker, partitions=1), sawtooth("long", points=50_000)
    pairs = [pair(changed(long, object_id=f"long-{number}")) for number in range(45)]
    with Fleet(kafka, tmp_path, session_timeout=30) as fleet:
        worker = fleet.add()
        for batch in (pairs, [(key, b"{") for key, _ in pairs]):
            fleet.send(batch)
            worker.start("--until-idle", "--no-shortlist").wait()
    offsets = [record.offset for record in kafka.read(kafka.topics.rejects_topic)]
    assert offsets == [*range(40), *range(41, 46)]  # the gap is the end of a transaction
    kept = [record.key for record in kafka.read(kafka.topics.curves_topic)[90:]]
    assert sorted(kept) == sorted(key + b"/kept" for key, _ in pairs)


def test_a_deleted_star_leaves_everything_and_stays_away_until_it_is_sent_again(kafka, tmp_path):
    with Fleet(kafka, tmp_path, session_timeout=30) as fleet:
        fleet.send(map(pair, CURVES))
        worker = fleet.add().start("--until-idle")
        worker.wait()
        star, band, returning = [row for row in worker.export() if row["flagged"] and row["band"] == "I"][:3]
        fleet.command("delete", star["object_id"], returning["object_id"], "--survey", "simulated")
        fleet.send([(f"simulated/{band['object_id']}/I".encode(), None), (b"simulated/nobody", None)])
        back = [curve for curve in CURVES if curve.object_id == returning["object_id"]][:1]
        feed(back, kafka.cluster, kafka.topics)
        worker.start("--until-idle").wait()

        gone = {(name["object_id"], band) for name in (star, returning) for band in "VI"} | {(band["object_id"], "I")}
        left = [curve for curve in CURVES if (curve.object_id, curve.band) not in gone] + back
        assert periods(worker.export()) == periods_of(left)
        last = {(alert["object_id"], alert["band"]): alert["status"] for alert in alerts_of(kafka)}
        assert [last[row["object_id"], "I"] for row in (star, band, returning)] == ["retracted"] * 3
        assert kafka.read(kafka.topics.rejects_topic) == []
        with closing(open_existing(worker.state)) as store:
            assert sum(store.sums().values(), Centroid()) == Centroid.of(shapes(left))

        shutil.rmtree(worker.state)
        fleet.add_partitions(1)
        workers = fleet.drain_together(2)
        assert periods([row for worker in workers for row in worker.export()]) == periods_of(left)


def test_a_restore_passes_over_tombstones(start):
    scorer = start(1)
    (message,) = messages(CURVES[:1])
    scorer.replay([message, message._replace(offset=message.offset + 1, value=None)])
    assert len(table_of(scorer.ranker)) == 1


def test_audits_outlast_a_lost_disk(kafka, tmp_path):
    with Fleet(kafka, tmp_path, session_timeout=30, method="centroid", audit_cpu=0) as fleet:
        feed(CURVES, kafka.cluster, kafka.topics)
        worker = fleet.add().start("--until-idle")
        worker.wait()
        feed([changed(curve, mag=curve.mag * 1.001) for curve in CURVES[::3]], kafka.cluster, kafka.topics)
        worker.start()
        await_drained(kafka)
        worker.stop()
        before, alerts = worker.export(), alerts_of(kafka)
        assert sum(row["exact_score"] is None for row in before) == len(CURVES[::3])
        shutil.rmtree(worker.state)
        fleet.await_sharing([worker.start()])
        worker.stop()
        after = worker.export()
        for column in ("object_id", "exact_score", "score", "flagged"):
            assert [row[column] for row in after] == pytest.approx([row[column] for row in before])
        assert alerts_of(kafka) == alerts
