"""The whole service on Apache Kafka, from topic to alerts, store included, on simulated curves of 400 points."""

import json
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
from kafka import TopicPartition

from benchmarks.common import QUICK, best_of, print_table, seconds
from benchmarks.rig import Service, endless_stars
from consumers.broker.local import LocalBroker
from consumers.kafka.clients import Publisher, consumer
from consumers.subscriber import Subscription
from streamer.messages.curves import encode_curve
from streamer.simulation import simulate
from tests.kafka_support import Kafka
from tests.support import FOLDWATCH

SMALL, LARGE, BURST, TEMPLATES = (1000, 3000, 1000, 500) if QUICK else (50_000, 500_000, 40_000, 10_000)
NO_AUDITS = "--audit-cpu", "0"


def bare_rate(kafka: Kafka, count: int, decode: Callable[[bytes], object]) -> float:
    """Curves a second of a loop that only consumes and decodes, with the service's consumer settings."""
    with consumer(kafka.cluster) as reader:
        reader.assign([TopicPartition(kafka.topics.curves_topic, p) for p in range(kafka.topics.partitions)])
        start, seen = time.perf_counter(), 0
        while seen < count:
            for records in reader.poll(100).values():
                for record in records:
                    decode(record.value)
                seen += len(records)
        return seen / (time.perf_counter() - start)


def rates(broker: LocalBroker, folder: Path) -> None:
    kafka, stars = Kafka(broker, partitions=6), endless_stars(TEMPLATES)
    with closing(Service(kafka, folder / "aligned", "--method", "aligned", *NO_AUDITS)) as service:
        service.burst(stars, SMALL)
        small = BURST / service.burst(stars, BURST)
        bare, bare_json = (bare_rate(kafka, service.sent, decode) for decode in (msgspec.json.decode, json.loads))
        others = [other_rate(broker, folder / f"other-{i}", *flags) for i, flags in enumerate(OTHERS.values())]
        while service.sent < LARGE:
            service.send(stars, min(SMALL, LARGE - service.sent))
            service.drain()
        large = BURST / service.burst(stars, BURST)
        resident, stored = service.peak_resident, service.sent
    size = sum(file.stat().st_size for file in (folder / "aligned").glob("stars.duckdb*"))
    with closing(Service(kafka, folder / "aligned", "--method", "aligned", *NO_AUDITS)) as service:
        restart = service.start_up
    rows = [
        ("bare loop: consume, decode with `json`", bare_json, ""),
        ("bare loop: consume, decode with msgspec", bare, ""),
        (
            f"`aligned`, {SMALL:,} stars stored",
            small,
            f"{small / bare:.2f} and {small / bare_json:.2f} of the bare loops",
        ),
        (f"`aligned`, {LARGE:,} stars stored", large, f"{large / small:.2f} of the rate with {SMALL:,}"),
        *((name, rate, f"{rate / small:.2f} of `aligned`") for name, rate in zip(OTHERS, others, strict=True)),
    ]
    header = f"A burst of {BURST:,} curves", "Curves a second", "Seconds", "Ratio"
    print_table(header, [(name, f"{rate:,.0f}", f"{BURST / rate:.1f}", ratio) for name, rate, ratio in rows])
    facts = [
        ("peak resident memory", f"{resident / 1e9:.2f} GB"),
        ("bytes stored a star", f"{size / stored:,.0f}"),
        ("restart, until scoring", f"{restart:.1f} s"),
    ]
    print_table((f"With {stored:,} stars", ""), facts)


OTHERS = {
    "`aligned` during an audit (`--audit-cpu 0.25`)": ("--method", "aligned", "--audit-cpu", "0.25"),
    "`aligned` during an audit (`--audit-cpu 1`)": ("--method", "aligned", "--audit-cpu", "1"),
    "`auto`": ("--method", "auto", *NO_AUDITS),
}


def other_rate(broker: LocalBroker, state: Path, *flags: str) -> float:
    stars = endless_stars(TEMPLATES)
    with closing(Service(Kafka(broker, partitions=6), state, *flags)) as service:
        service.burst(stars, SMALL)
        if flags[-2:] == NO_AUDITS:
            return BURST / service.burst(stars, BURST)
        time.sleep(6)  # by now one is due; and while one ends, another population is
        rate = BURST / service.burst(stars, BURST)
        assert QUICK or service.metric("population_unaudited") > BURST, "the audits were over before the burst was"
        return rate


def latency(broker: LocalBroker, folder: Path) -> None:
    """Every fiftieth star is pure noise, so it is flagged on arrival."""
    kafka, count, delays = Kafka(broker, partitions=6), 1000 if QUICK else 30_000, []
    curves, rng = [star.curve for star in simulate(count, seed=1)], np.random.default_rng(0)
    for number in range(0, count, 50):
        curves[number].mag, curves[number].meta = rng.permutation(curves[number].mag), {"number": number}
    messages, produced = [(str(curve.star).encode(), encode_curve(curve)) for curve in curves], []

    def produce() -> None:
        with Publisher(kafka.cluster) as publisher:
            start = time.time()
            for number, (key, message) in enumerate(messages):
                if number % 10 == 0:
                    time.sleep(max(start + number / 1000 - time.time(), 0))
                produced.append(time.time())
                publisher.send(kafka.topics.curves_topic, key, message)

    def listen() -> None:
        for alert in subscription.alerts(done):
            if alert.meta and alert.sequence == 1 and alert.source == "stream":
                delays.append(time.time() - produced[alert.meta["number"]])

    with closing(Service(kafka, folder / "latency")) as service:
        service.burst(endless_stars(TEMPLATES), SMALL // 5)
        subscription, done = Subscription(kafka.cluster, kafka.topics, from_start=False), threading.Event()
        listener = threading.Thread(target=listen)
        listener.start()
        took = seconds(produce)
        service.sent += count
        service.drain()
        time.sleep(1)
        done.set()
        listener.join()
    median, worst = np.percentile(delays, [50, 99])
    row = f"`auto` with audits, {count / took:,.0f} curves a second", len(delays), f"{median:.2f} s", f"{worst:.2f} s"
    print_table(("From produce to alert", "Alerts", "Median", "99th percentile"), [row])


def start_up(broker: LocalBroker, folder: Path) -> None:
    file = folder / "stars.jsonl"
    file.write_bytes(b"\n".join(encode_curve(star.curve) for star in simulate(300, classes=("CEP",))))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")}

    def command(*arguments: object) -> Callable[[], object]:
        return lambda: subprocess.run(
            [*FOLDWATCH, *map(str, arguments)], env=environment, capture_output=True, check=True
        )

    cold = seconds(command("scan", file))
    usage, warm = best_of(3, command("run", "--help"), command("scan", file))
    with closing(Service(Kafka(broker), folder / "empty")) as service:
        rows = [
            ("`run --help`", usage),
            ("`scan` of 300 stars, the first time (it compiles)", cold),
            ("the same from then on", warm),
            ("`run` on an empty store, until scoring", service.start_up),
        ]
    print_table(("Start-up", "Seconds"), [(name, f"{time:.2f}") for name, time in rows])


if __name__ == "__main__":
    for benchmark in (start_up, latency, rates):
        with tempfile.TemporaryDirectory() as scratch, LocalBroker() as running:
            benchmark(running, Path(scratch))
