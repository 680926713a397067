"""A real `foldwatch run` on a real broker, with a supply of curves and a way to time it."""

import re
import sys
import time
import urllib.request
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import psutil

from consumers.kafka.clients import Publisher
from consumers.kafka.partitioning import home_partition
from streamer.messages.curves import encode_curve
from streamer.simulation import simulate
from tests.kafka_support import Kafka
from tests.release.trees import TODAY, Tree
from tests.support import wait_until

Pair = tuple[bytes, bytes]


def endless_stars(templates: int) -> Iterator[Pair]:
    """Keys and messages of simulated stars of 400 points. Each reuse of a template has a new id and period."""
    stars = [star.curve for star in simulate(templates)]
    tails = [message[message.index(b',"time"') :] for message in map(encode_curve, stars)]
    for number in range(sys.maxsize):
        reuse, template = divmod(number, templates)
        star, name = stars[template], f"SIM-{number:08d}"
        period = star.period * (1 + 1e-8 * reuse * star.period)
        head = (
            f'{{"object_id":"{name}","survey":"simulated","band":"I","var_class":"{star.var_class}","period":{period}'
        )
        yield f"simulated/{name}/I".encode(), head.encode() + tails[template]


class Service:
    """Curves are sent to their home partitions, as `feed` and `fold` do, or else `by_key`, to be forwarded."""

    def __init__(self, kafka: Kafka, state: Path, *flags: str, tree: Tree = TODAY, by_key: bool = False) -> None:
        self.kafka, self.state, self.sent, self._by_key = kafka, state, 0, by_key
        kafka.create()
        log, start = state.with_suffix(".log"), time.perf_counter()
        command = ["run", "--state", state, "--http", "127.0.0.1:0", "--session-timeout", "300", *flags]
        with log.open("w") as errors:
            self.process = psutil.Process(tree.start(command, kafka.env, errors).pid)
        wait_until(lambda: "scoring partitions" in log.read_text() or self._has_ended(), "the service", 600, 0.05)
        assert not self._has_ended(), log.read_text()
        self.start_up = time.perf_counter() - start
        self.url = re.search(r"http://\S+", log.read_text())[0]

    def _has_ended(self) -> bool:
        return self.process.status() == psutil.STATUS_ZOMBIE

    def hold(self) -> None:
        self.process.suspend()

    def release(self) -> None:
        self.process.resume()

    def close(self) -> None:
        self.release()
        self.process.terminate()
        self.process.wait()

    def metric(self, name: str) -> float:
        """The sum of the series whose name and labels begin so."""
        with urllib.request.urlopen(f"{self.url}/metrics") as answer:
            lines = answer.read().decode().splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"foldwatch_{name}"))

    def send(self, stars: Iterator[Pair], count: int) -> None:
        topics = self.kafka.topics
        with Publisher(self.kafka.cluster) as publisher:
            for key, message in islice(stars, count):
                home = None if self._by_key else home_partition(key, topics.partitions)
                publisher.send(topics.curves_topic, key, message, partition=home)
        self.sent += count

    def drain(self) -> None:
        """Until all that was sent is committed to Kafka and to the store."""
        while (left := self.sent - self.metric("curves_total")) > 0:
            time.sleep(min(max(left / 20_000, 0.05), 2))  # each look costs the service time
        wait_until(lambda: self.metric("lag_messages") == 0, "the store", most_pause=0.05)

    def burst(self, stars: Iterator[Pair], count: int) -> float:
        """Seconds to drain `count` curves that are all there at once. The service is held while they are sent."""
        self.hold()
        self.send(stars, count)
        time.sleep(0.3)
        start = time.perf_counter()
        self.release()
        self.drain()
        return time.perf_counter() - start

    @property
    def peak_resident(self) -> int:
        """In bytes, since the start, with its second process."""
        return sum(map(_peak_resident, (self.process, *self.process.children())))


def _peak_resident(process: psutil.Process) -> int:
    """Only Linux keeps the peak; elsewhere this is the present size."""
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss
    return 1024 * int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1])
