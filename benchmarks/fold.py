"""How fast `fold` takes real alerts, nine unmatched to one matched, against decoding each in full with fastavro.

The alerts are real samples under new ids. Each matched one is of a new star, so all its points are stored and
published, however little of a cycle they cover. The runs through Kafka use a catalog of those stars alone, so that
they do not time its reading. The time that a run of eight alerts takes, to connect and close, is taken off theirs.
"""

import argparse
import io
import json
import multiprocessing
import re
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from multiprocessing.synchronize import Barrier
from pathlib import Path
from typing import NamedTuple

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import print_table
from consumers.broker.local import LocalBroker
from consumers.fold.examination import examine
from consumers.fold.ingest import Ingester
from consumers.fold.metrics import FoldMetrics
from consumers.fold.precompile import precompile
from consumers.fold.service import fold
from consumers.fold.settings import FoldSettings
from consumers.kafka.topics import ensure_topics
from consumers.runtime.health import Health
from consumers.runtime.heap import keep_freed_memory
from streamer.messages.curves import encode_curve
from streamer.readers.alerts.matching import Matcher
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.alerts.schemas import Schemas
from streamer.readers.catalog import read_catalog
from streamer.store.history import History
from tests.alert_support import RUBIN_ID, framed, schemaless
from tests.kafka_support import Kafka
from tests.support import DATA

BATCH = 200


class Survey(NamedTuple):
    name: str
    object_id: Callable[[int], str]
    alert: Callable[[int], bytes]
    decode_fully: Callable[[bytes], object]


class Message(NamedTuple):
    key: None
    value: bytes
    topic: str = "survey"


def ztf() -> Survey:
    files = [file for file in sorted((DATA / "alerts/ztf").glob("[0-9]*.avro")) if file.stat().st_size > 60_000]
    samples = [(value, next(fastavro.reader(io.BytesIO(value)))) for value in map(Path.read_bytes, files)]
    stars = [(value, alert["objectId"].encode()) for value, alert in samples if alert["candidate"]["distnr"] < 1.4]

    def alert(k: int) -> bytes:
        value, name = stars[k // 10 % len(stars)]
        return value.replace(name, f"ZTF{k:09}".encode())

    return Survey("ZTF", "ZTF{:09}".format, alert, lambda value: next(fastavro.reader(io.BytesIO(value))))


def rubin(schemas: Path) -> Survey:
    reader = fastavro.reader(io.BytesIO((DATA / "alerts/rubin/part-2-918301.avro").read_bytes()))
    (schemas / f"{RUBIN_ID}.avsc").write_text(reader.metadata["avro.schema"])
    schema = fastavro.parse_schema(json.loads(reader.metadata["avro.schema"]))
    stars = [(schemaless(schema, alert), name) for alert in reader if (name := alert["diaSource"]["diaObjectId"])]

    def alert(k: int) -> bytes:
        body, name = stars[k // 10 % len(stars)]
        return framed(RUBIN_ID, body.replace(schemaless("long", name), schemaless("long", 2**58 + k)))

    return Survey(
        "Rubin",
        lambda k: str(2**58 + k),
        alert,
        lambda value: fastavro.schemaless_reader(io.BytesIO(value[5:]), schema),
    )


def write_catalog(path: Path, size: int, wanted: list[str]) -> None:
    """The wanted stars, which are found by id, among others all over the sky."""
    rng = np.random.default_rng(0)
    ids = wanted + [f"star-{k}" for k in range(size - len(wanted))]
    place = {"ra": rng.uniform(0, 360, size), "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, size)))}
    pq.write_table(pa.table({"object_id": ids, "var_class": ["RRab"] * size, "period": [0.5] * size, **place}), path)


def fastavro_rate(survey: Survey, values: list[bytes]) -> float:
    start = time.perf_counter()
    for value in values:
        survey.decode_fully(value)
    return len(values) / (time.perf_counter() - start)


def fold_rate(values: list[bytes], matched: int, matcher: Matcher, schemas: Path) -> float:
    """All of `fold` but Kafka: decode, match, measure, store, and assemble and encode the curves."""
    metrics, settings = FoldMetrics(Health()), FoldSettings(max_phase_gap=1)
    with tempfile.TemporaryDirectory() as state, closing(History(Path(state))) as history:
        ingester = Ingester(AlertDecoder(Schemas(str(schemas))), matcher, history, metrics)
        history.keeps_changelog = True
        start = time.perf_counter()
        for k in range(0, len(values), BATCH):
            ingester.take([Message(None, value) for value in values[k : k + BATCH]], {})
            publish_nowhere(history, settings)
        seconds = time.perf_counter() - start
    assert metrics.summary().startswith(f"alerts: {matched:,} matched, {len(values) - matched:,} unmatched")
    return len(values) / seconds


def publish_nowhere(history: History, settings: FoldSettings) -> None:
    while True:
        stored, unsent = history.due(0, 0), history.unsent()
        if not stored and not unsent:
            return
        examined = [examine(curve, settings, 0, 0) for curve in stored]
        for each in examined:
            if each.message:
                encode_curve(each.message, rounded=True)
        history.settle([entry[:2] for entry in examined], unsent)


def kafka_seconds(kafka: Kafka, count: int, matched: int, catalog: Path, schemas: Path, shares: int) -> float:
    """Whole runs of `shares` processes to the end of the topic `kafka.group`, with their connecting and closing.

    The processes have been started, and have loaded their kernels.
    """
    topics = replace(kafka.topics, curves_topic=f"{kafka.group}.curves-{shares}")  # and so a changelog of their own
    settings = FoldSettings(topic=(kafka.group,), catalog=catalog, schemas=str(schemas), until_idle=True, http="0")
    ensure_topics(kafka.cluster, topics, [topics.curves_topic, topics.rejects_topic, topics.changelog])
    spawning = multiprocessing.get_context("spawn")
    ready = spawning.Barrier(shares + 1)
    with tempfile.TemporaryDirectory() as state, spawning.Pool(shares, _prepare, [ready]) as pool:
        settings = replace(settings, state=Path(state), cluster=kafka.cluster, topics=topics, max_phase_gap=1)
        ready.wait()
        start = time.perf_counter()
        summaries = pool.map(_fold, [replace(settings, share=f"{k + 1}/{shares}") for k in range(shares)], 1)
        seconds = time.perf_counter() - start
    counts = [re.match(r"alerts: (\d+) matched (\d+) unmatched", line.replace(",", "")) for line in summaries]
    assert [sum(int(found[k]) for found in counts) for k in (1, 2)] == [matched, count - matched]
    return seconds


def _prepare(ready: Barrier) -> None:
    precompile()
    ready.wait()


def _fold(settings: FoldSettings) -> str:
    return fold(settings, threading.Event())


def main(count: int, catalog_size: int, folder: Path, broker: LocalBroker) -> None:
    surveys = [ztf(), rubin(folder)]
    wanted = [survey.object_id(k) for survey in surveys for k in range(0, 10 * count, 10)]
    keep_freed_memory()
    large, small = folder / "large.parquet", folder / "small.parquet"
    write_catalog(large, catalog_size, wanted)
    write_catalog(small, len(wanted), wanted)
    start = time.perf_counter()
    matcher = Matcher(read_catalog(large), 1.5)
    print(f"A catalog of {catalog_size:,} stars is read and indexed in {time.perf_counter() - start:.1f} s.\n")

    def through_kafka(survey: Survey, numbers: range) -> np.ndarray:
        kafka, matched = Kafka(broker, partitions=4), sum(k % 10 == 0 for k in numbers)
        kafka.send(kafka.group, ((b"%d" % k, survey.alert(k)) for k in numbers))
        return np.array([kafka_seconds(kafka, len(numbers), matched, small, folder, shares) for shares in (1, 2)])

    rows = []
    for survey in surveys:
        fold_rate([survey.alert(0)], 1, matcher, folder)  # compiles, and fills the caches
        start_and_end = through_kafka(survey, range(8))
        for share, numbers in (("1 in 10", range(count)), ("all", range(0, 10 * count, 10))):
            values, matched = [survey.alert(k) for k in numbers], sum(k % 10 == 0 for k in numbers)
            plain, ours = fastavro_rate(survey, values[:100]), fold_rate(values, matched, matcher, folder)
            one, two = len(values) / (through_kafka(survey, numbers) - start_and_end)
            size = f"{sum(map(len, values)) / len(values) / 1000:.0f}"
            rates = (f"{rate:,.0f} ({rate / plain:.1f}×)" for rate in (ours, one))
            rows.append([survey.name, share, size, f"{plain:,.0f}", *rates, f"{two:,.0f} ({two / one:.2f}× one)"])
    header = ["Alerts", "Matched", "KB each", "fastavro alone, /s", "`fold`, /s", "Through Kafka", "Two processes"]
    print_table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    sizes = (20, 1000) if parser.parse_args().quick else (6000, 2_000_000)
    with tempfile.TemporaryDirectory() as scratch, LocalBroker() as running:
        main(*sizes, Path(scratch), running)
