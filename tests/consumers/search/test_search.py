"""`foldwatch search` against Apache Kafka."""

import json
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from consumers.kafka.clients import admin
from consumers.kafka.feeder import delete, feed
from consumers.kafka.partitioning import home_partition
from consumers.runtime.settings import Consuming
from consumers.runtime.worker import Worker
from consumers.search import searcher
from consumers.search.follower import CurvesFollower
from consumers.search.streaming import SearchProcessor
from streamer.engine.search import examples
from streamer.errors import FoldwatchError
from streamer.messages.curves import decode_curve, encode_curve
from streamer.settings import Settings
from streamer.store.search_store import SearchStore
from tests import period_support as simulated
from tests.curves import sawtooth
from tests.period_support import flat, withheld
from tests.support import foldwatch, schema

KNOWN, HIDDEN = simulated.stars(40, 1, bands="gr"), simulated.stars(8, 2, bands="gr", visits=80)
NOISE = [replace(c, object_id="noise") for c in simulated.shuffled(HIDDEN[0], np.random.default_rng(0))]


class Stream:
    def __init__(self, kafka, folder):
        self.kafka, self.folder = kafka, folder

    def feed(self, *stars):
        feed(flat(stars), self.kafka.cluster, self.kafka.topics, find_periods=True)

    def drain(self, state="a"):
        """Run a worker until nothing is left, and return how many periods it searched for."""
        with closing(SearchStore(self.folder / f"{state}.duckdb")) as store:
            processor = SearchProcessor(store, Settings(min_period=0.1), self.kafka.topics)
            worker = Worker(processor, self.kafka.cluster, self.kafka.topics, Consuming(group=self.kafka.group))
            worker.run(threading.Event(), until_idle=True)
        return processor.metrics.registry.get_sample_value("foldwatch_search_searches_total")

    def published(self):
        """The curves topic but for the labelled stars: each key's curves, with None for a tombstone."""
        curves = {}
        for record in self.kafka.read(self.kafka.topics.curves_topic):
            if not record.key.startswith(b"/1-"):
                curves.setdefault(record.key.decode(), []).append(record.value and decode_curve(record.value))
        return curves

    def results(self):
        records = self.kafka.read(self.kafka.topics.periods_topic)
        return {record.key.decode(): record.value and json.loads(record.value) for record in records}


@pytest.fixture
def stream(kafka, tmp_path):
    return Stream(kafka, tmp_path)


def first(curves, points):
    return withheld([replace(c, time=c.time[:points], mag=c.mag[:points], mag_err=c.mag_err[:points]) for c in curves])


def test_the_commands_complete_what_is_lacking_and_report_the_rest(stream, kafka, tmp_path):
    ragged = replace(withheld(HIDDEN[0])[0], object_id="ragged", mag=[1.0])
    young = [replace(curve, object_id="young") for curve in first(HIDDEN[0], 6)]
    curves = flat([*map(withheld, [*HIDDEN, NOISE]), young, *KNOWN])
    (path := tmp_path / "stars.jsonl").write_bytes(b"\n".join(map(encode_curve, curves)))
    assert kafka.topics.search_topic in foldwatch("feed", path, "--find-periods", env=kafka.env).stdout
    nameless = encode_curve(replace(ragged, object_id=""))
    kafka.send(kafka.topics.search_topic, [(b"/ragged/g", encode_curve(ragged)), (b"a", b"{"), (b"b", nameless)])
    foldwatch("search", "--state", tmp_path, "--until-idle", "--min-period", 0.1, env=kafka.env)

    published, results = stream.published(), stream.results()
    assert published.keys() == {str(curve.curve_id) for curve in flat(HIDDEN)}
    for true in flat(HIDDEN):
        (curve,), result = published[str(true.curve_id)], results[str(true.curve_id.star_id)]
        assert simulated.is_right(curve.period, [true]) and curve.var_class == true.var_class
        assert (curve.period, curve.class_confidence) == (result["period"], result["class_confidence"])
        assert result["period_source"] == result["class_source"] == "found"
        assert result["examples"] == {"RRab": 20, "RRc": 10, "EW": 10}
    for result in results.values():
        schema("period").validate(result)
    statuses = [results[f"/{name}"]["status"] for name in ("noise", "young", "ragged")]
    assert statuses == ["no_convincing_period", "too_few_points", "rejected"]
    reasons = [json.loads(record.value)["reason"] for record in kafka.read(kafka.topics.rejects_topic)]
    assert sorted(reasons) == ["bad_field", "not_json", "unequal_lengths"]
    assert all(r.partition == home_partition(r.key, 3) for r in kafka.read(kafka.topics.curves_topic))


def test_a_star_is_searched_again_only_when_it_has_grown_enough_even_on_a_new_disk(stream):
    stream.feed(*KNOWN, first(HIDDEN[0], 60))
    assert stream.drain() == 1
    stream.feed(first(HIDDEN[0], 70))
    assert stream.drain("new") == 0
    stream.feed(first(HIDDEN[0], 80)[:1])
    assert stream.drain("new") == 1
    g, r = stream.published().values()
    assert [[len(curve.time) for curve in band] for band in (g, r)] == [[60, 70, 80], [60, 70, 70]]
    assert g[0].period == g[1].period != g[2].period == r[2].period


def test_stars_that_wait_outlast_a_crash_and_two_workers_publish_each_once(stream, kafka, monkeypatch):
    stream.feed(*KNOWN, *map(withheld, HIDDEN))
    revise, calls = searcher.revise, Counter()

    def crashing(*arguments):
        calls["revise"] += 1
        return revise(*arguments) if calls["revise"] != 4 else 1 / 0

    monkeypatch.setattr(searcher, "revise", crashing)
    monkeypatch.setattr(searcher, "_MOST_STARS", 2)
    with pytest.raises(ZeroDivisionError):
        stream.drain()
    done = len(stream.results())
    assert 0 < done < 4
    with ThreadPoolExecutor(2) as pool:
        assert sum(pool.map(stream.drain, "ab")) == 8 - done
    assert [len(curves) for curves in stream.published().values()] == [1] * 16
    assert len(kafka.read(kafka.topics.periods_topic)) == 8


def test_examples_that_come_late_give_the_class_but_overrule_no_catalog_and_no_deletion(stream, kafka):
    stream.feed(*map(withheld, HIDDEN[:3]))
    assert stream.drain() == 3
    delete([HIDDEN[1][0].curve_id.star_id], kafka.cluster, kafka.topics)
    stream.feed(HIDDEN[2], *KNOWN)
    assert stream.drain() == 0
    published = stream.published()
    assert [curve.var_class for curve in published["/2-0/g"]] == ["unclassified", "RRab"]
    assert published["/2-1/g"][1:] == [None] and stream.results()["/2-1"] is None
    assert [curve.period_confidence is None for curve in published["/2-2/g"]] == [False, True]
    assert stream.drain("new") == 0
    assert {key: len(curves) for key, curves in stream.published().items()} == {k: len(c) for k, c in published.items()}


def test_a_period_that_more_points_do_not_bear_out_is_withdrawn(stream):
    stream.feed(first(HIDDEN[0], 50))
    stream.drain()
    stream.feed(withheld([replace(curve, object_id="2-0") for curve in NOISE]))
    stream.drain()
    assert [curves[-1] for curves in stream.published().values()] == [None, None]
    assert stream.results()["/2-0"]["status"] == "no_convincing_period"


def test_bands_meet_whatever_the_partitioner_and_when_partitions_are_added(stream, kafka):
    topic = kafka.topics.search_topic
    kafka.send(topic, [(str(c.curve_id).encode(), encode_curve(c)) for c in flat(first(s, 60) for s in HIDDEN)])
    stream.drain()
    assert [result["searched_points"] for result in stream.results().values()] == [120] * 8
    with admin(kafka.cluster) as client:
        client.create_partitions({topic: 5})
    stream.feed(*(first(curves, 80)[:1] for curves in HIDDEN))
    stream.feed(*(first(curves, 75)[1:] for curves in HIDDEN))
    stream.drain()
    assert [result["searched_points"] for result in stream.results().values()] == [155] * 8
    assert Counter(len(curves[-1].time) for curves in stream.published().values()) == {80: 8, 75: 8}


def test_a_restart_reads_only_the_new_curves_and_knows_the_same_examples(stream, kafka, monkeypatch):
    monkeypatch.setattr(examples, "MOST_STARS", 12)
    stream.feed(*KNOWN)
    stream.drain()
    read, learn = [], CurvesFollower._learn
    monkeypatch.setattr(CurvesFollower, "_learn", lambda self, messages: read.extend(messages) or learn(self, messages))
    stream.feed(withheld(HIDDEN[0]))
    stream.drain()
    assert {message.key for message in read} == {b"/2-0/g", b"/2-0/r"}
    assert stream.results()["/2-0"]["examples"] == {"RRab": 12, "RRc": 10, "EW": 10}

    cache = stream.folder / "a.examples"
    restored, direct = examples.Examples(Settings()), examples.Examples(Settings())
    CurvesFollower("curves", restored, cache)
    direct.restore(flat(KNOWN), {})
    assert restored.shares == direct.shares != {}
    assert sorted(map(encode_curve, restored.curves())) == sorted(map(encode_curve, direct.curves()))

    cache.write_bytes(cache.read_bytes()[:1000])
    stream.drain()
    assert len(read) > len(flat(KNOWN))


def test_junk_classes_shut_no_real_one_out_and_leave_nothing_once_corrected():
    sample, curve = examples.Examples(Settings()), KNOWN[0][0]
    junk = [replace(curve, object_id=f"junk-{number}", var_class=f"{number}") for number in range(240)]
    sample.restore([*junk[:120], *flat(KNOWN), *junk[120:]], {})
    assert sample.census("").items() >= {"RRab": 20, "RRc": 10, "EW": 10}.items()
    assert len(sample.census("")) == examples.MOST_CLASSES
    sample.restore([replace(one, var_class="EA") for one in junk], {})
    assert sample.census("") == {"RRab": 20, "RRc": 10, "EW": 10, "EA": 240}


def test_a_long_example_is_thinned_with_its_instruments():
    sample, long = examples.Examples(Settings()), sawtooth(points=5000)
    sample.offer(replace(long, instrument=np.where(long.time < 400, "old", "new")))
    (kept,) = sample.curves()
    assert len(kept.time) < 2000 and list(kept.instrument) == list(np.where(kept.time < 400, "old", "new"))


def test_topics_that_are_made_anew_erase_nothing_and_stop_nothing_in_silence(stream, kafka):
    stream.feed(*KNOWN, *(first(curves, 60) for curves in HIDDEN[:2]))
    stream.drain()
    before = stream.published()
    kafka.delete(kafka.topics.curves_topic)
    assert stream.drain() == stream.drain() == 0
    assert {key: list(map(encode_curve, curves)) for key, curves in stream.published().items()} == {
        key: list(map(encode_curve, curves)) for key, curves in before.items()
    }

    kafka.delete(kafka.topics.search_topic)
    with pytest.raises(FoldwatchError, match=f"other topics than the {kafka.topics.search_topic} now .* new --state"):
        stream.drain()
    with closing(SearchStore(stream.folder / "a.duckdb")) as store:
        assert (len(list(store.messages())), len(list(store.results()))) == (4, 2)
    stream.feed(first(HIDDEN[0], 80))
    assert stream.drain("new") == 1
    assert len(stream.published()["/2-0/g"][-1].time) == 80
