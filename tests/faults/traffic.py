"""A seeded stream of simulated curves: new stars, newer curves, new classes, events, deletions, bad messages."""

import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from consumers.kafka.clients import Publisher
from consumers.kafka.partitioning import home_partition
from streamer.simulation import simulate
from tests.curves import pair
from tests.faults.eruptions import growing

CLASSES = ("CEP", "RRL")

_BAD = (b"{not json", b'{"object_id": "nameless"}', b'{"object_id": "x", "var_class": "CEP", "phase": [0], "mag": [1]}')


def stars(count, seed=0, classes=CLASSES, points=60):
    """The messages of so many different stars."""
    return [pair(star.curve) for star in simulate(count, seed, points=points, classes=classes)]


def is_bad(message):
    return message in _BAD


def messages(seed):
    """Pairs of key and value, without end. Bad ones come under the keys of real curves. A tombstone has None."""
    rng, known = random.Random(seed), []
    for curve in (star.curve for star in simulate(10**9, seed, points=60, classes=CLASSES, odd_share=0.1)):
        lot = rng.random() if len(known) >= 120 else 0
        if lot < 20 / (len(known) + 1):
            known += [curve, replace(curve, band="V", mag=curve.mag + 0.5)][: rng.choice((1, 1, 2))]
            yield from map(pair, known[-2:])
        elif lot < 0.94:
            i = rng.randrange(len(known))
            var_class = known[i].var_class if lot < 0.85 else next(c for c in CLASSES if c != known[i].var_class)
            # Half of the newer curves have another star's points, so that flags come and go.
            source = curve if rng.random() < 0.5 else replace(known[i], mag=known[i].mag + 0.01)
            known[i] = replace(source, object_id=known[i].object_id, band=known[i].band, var_class=var_class)
            yield pair(known[i])
        elif lot < 0.95:
            yield str(rng.choice(known).curve_id.star_id).encode(), None
        else:
            yield pair(rng.choice(known))[0], rng.choice(_BAD)


class Traffic:
    """Flows from a thread for as long as the block lasts, through any outage of the broker.

    Half the messages go to their home partitions, and the others where Kafka's default partitioner puts their keys.
    While `released` is set, there is only what the first release's producers would send. A `burst` of messages
    comes twice a second.
    """

    def __init__(self, kafka, seed, released, tributaries, burst):
        self._cluster = replace(kafka.cluster, broker_timeout=120)
        self._topic, self._messages = kafka.topics.curves_topic, messages(seed)
        self._partitions, self._rng = kafka.topics.partitions, random.Random(seed)
        self._ending = threading.Event()
        self._pool = ThreadPoolExecutor(1, "traffic")
        self.released, self.sent, self.tributaries = released, [], tributaries
        self._growing, self._burst = growing(seed), burst
        kafka.create(self._topic)

    def __enter__(self):
        self._flowing = self._pool.submit(self._flow)
        return self

    def __exit__(self, kind, *_):
        self._ending.set()
        if kind is None:
            self._flowing.result()

    def _flow(self):
        with Publisher(self._cluster) as publisher:
            self._send(publisher, itertools.islice(self._messages, 200))
            while not self._ending.wait(0.5):
                self._send(publisher, itertools.islice(self._messages, self._burst))
                if not self.released:  # all by one way, so that a star's shortest curve comes first
                    self._send(publisher, itertools.islice(self._growing, 3), at_home=1)
                if self.tributaries:
                    self.tributaries.flow(publisher)

    def _send(self, publisher, pairs, at_home=0.5):
        for key, value in pairs:
            if value is not None or not self.released:
                direct = self._rng.random() < at_home and not self.released
                publisher.send(
                    self._topic, key, value, partition=home_partition(key, self._partitions) if direct else None
                )
                self.sent.append((key, value))
                time.sleep(0.002)  # timestamps are in milliseconds, and tell the order across partitions
