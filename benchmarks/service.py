"""The whole service on Apache Kafka, from topic to alerts, store included, on simulated curves of 400 points."""

import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import msgspec
import numpy as np
from kafka import TopicPartition

from benchmarks.common import QUICK, print_table, seconds
from benchmarks.rig import Pair, Service, endless_stars
from consumers.broker.local import LocalBroker
from consumers.kafka.clients import Publisher, consumer
from consumers.kafka.partitioning import home_partition
from consumers.kafka.subscriber import Subscription
from streamer.messages.alerts import Alert
from streamer.messages.curves import encode_curve
from streamer.simulation import simulate
from tests.kafka_support import Kafka
from tests.release.trees import LATEST, released

SMALL, LARGE, BURST, TEMPLATES = (1000, 3000, 1000, 500) if QUICK else (50_000, 500_000, 40_000, 10_000)
TURNS = 4
NO_AUDITS, ALIGNED = ("--audit-cpu", "0"), ("--method", "aligned")
BARE = "bare loop: consume, and decode with msgspec"


def bare_seconds(kafka: Kafka, count: int) -> float:
    """What so many curves take a loop that only consumes and decodes, with the service's consumer settings."""
    with consumer(kafka.cluster) as reader:
        reader.assign([TopicPartition(kafka.topics.curves_topic, p) for p in range(kafka.topics.partitions)])
        start, seen = time.perf_counter(), 0
        while seen < count:
            for records in reader.poll(100).values():
                for record in records:
                    msgspec.json.decode(record.value)
                seen += len(records)
        return (time.perf_counter() - start) * count / seen


def take_turns(services: dict[str, Service], stars: Iterator[Pair]) -> dict[str, float]:
    """Seconds for `BURST` curves. A shared machine's speed drifts, so each is held while the others work."""
    times = dict.fromkeys([*services, BARE], 0.0)
    for _ in range(TURNS):
        for name, service in services.items():
            times[name] += service.burst(stars, BURST // TURNS)
            service.hold()
        times[BARE] += bare_seconds(service.kafka, BURST // TURNS)
    return times


def filled(service: Service, stars: Iterator[Pair], size: int) -> Service:
    while service.sent < size:
        service.send(stars, SMALL)
        service.drain()
    service.hold()
    return service


def rates(broker: LocalBroker, folder: Path) -> None:
    plans = {
        "`auto`": (NO_AUDITS, {}),
        "`auto`, with curves that it must forward to their homes": (NO_AUDITS, {"by_key": True}),
        "`auto` during an audit (`--audit-cpu 1`)": (("--audit-cpu", "1"), {}),
        "`aligned`": ((*ALIGNED, *NO_AUDITS), {}),
        f"`auto` of {LATEST}": (NO_AUDITS, {"tree": released(LATEST)}),
    }
    stars, services = endless_stars(TEMPLATES), {}
    with ExitStack() as stack:
        for number, (name, (flags, options)) in enumerate(plans.items()):
            service = stack.enter_context(closing(Service(Kafka(broker, 6), folder / str(number), *flags, **options)))
            services[name] = filled(service, stars, SMALL)
        times = take_turns(services, stars)
        burst, bare = services["`auto`"].burst(stars, BURST), bare_seconds(services["`auto`"].kafka, BURST)
    print_rates(times)
    print(f"One burst of {BURST:,} curves takes `auto` {burst:.1f} s, {burst / bare:.1f}× the bare loop's time.\n")


def size(broker: LocalBroker, folder: Path) -> None:
    stars, services = endless_stars(TEMPLATES), {}
    with ExitStack() as stack:
        for count in (SMALL, LARGE):
            service = stack.enter_context(closing(Service(Kafka(broker, 6), folder / str(count), *ALIGNED, *NO_AUDITS)))
            services[f"`aligned`, {count:,} stars stored"] = filled(service, stars, count)
        print_rates(take_turns(services, stars))
        resident = service.peak_resident
    stored = sum(file.stat().st_size for file in service.state.glob("stars.duckdb*")) / service.sent
    print(f"With {service.sent:,} stars, memory peaks at {resident / 1e9:.2f} GB. Each takes {stored:,.0f} bytes.\n")


def print_rates(times: dict[str, float]) -> None:
    rows = [(name, f"{BURST / time:,.0f}", f"{times[BARE] / time:.2f}") for name, time in times.items()]
    print_table((f"{TURNS} bursts of {BURST // TURNS:,} curves", "Curves a second", "Of the bare loop's"), rows)


def latency(broker: LocalBroker, folder: Path) -> None:
    """Every fiftieth star is pure noise, so it is flagged on arrival."""
    kafka, count, delays = Kafka(broker, partitions=6), 1000 if QUICK else 30_000, []
    curves, rng = [star.curve for star in simulate(count, seed=1)], np.random.default_rng(0)
    for number in range(0, count, 50):
        curves[number].mag, curves[number].meta = rng.permutation(curves[number].mag), {"number": number}
    messages, produced = [(str(curve.curve_id).encode(), encode_curve(curve)) for curve in curves], []

    def produce() -> None:
        with Publisher(kafka.cluster) as publisher:
            start = time.time()
            for number, (key, message) in enumerate(messages):
                if number % 10 == 0:
                    time.sleep(max(start + number / 1000 - time.time(), 0))
                produced.append(time.time())
                publisher.send(kafka.topics.curves_topic, key, message, partition=home_partition(key, 6))

    def listen() -> None:
        for alert in subscription.notices(done):
            if alert.meta and alert.sequence == 1 and alert.source == "stream":
                delays.append(time.time() - produced[alert.meta["number"]])

    with closing(Service(kafka, folder / "latency")) as service:
        service.burst(endless_stars(TEMPLATES), SMALL // 5)
        subscription, done = Subscription(Alert, kafka.cluster, kafka.topics, from_start=False), threading.Event()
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
    print_table(
        ("From produce to alert", "Alerts", "Median", "99th percentile", "Ratio"), [(*row, f"{worst / median:.1f}×")]
    )


PARTS = {part.__name__: part for part in (latency, rates, size)}

if __name__ == "__main__":
    for part in [name for name in sys.argv if name in PARTS] or PARTS:
        with tempfile.TemporaryDirectory() as scratch, LocalBroker() as running:
            PARTS[part](running, Path(scratch))
