"""How long each page takes to answer with many stars stored, and how long it keeps the scoring from its lock.

The stars are simulated, and all of one population, which is the hardest case. They are copies of a few thousand, each
with noise of its own on its shape, written straight to the store. The service loads, flags and lists them.
"""

import argparse
import itertools
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median
from urllib.parse import urlencode

import httpx
import numpy as np

from consumers.runtime.processor import Message
from consumers.runtime.settings import Consuming
from consumers.scorer.scorer import Scorer
from consumers.scorer.service import open_service
from consumers.scorer.settings import Auditing
from streamer.curve import Curve
from streamer.engine.batch import prepare
from streamer.engine.classes import Examined, Outline
from streamer.engine.ranker import Ranker
from streamer.engine.rows import objects
from streamer.messages.curves import encode_curve
from streamer.ranking import Scan
from streamer.settings import Settings
from streamer.simulation import simulate
from streamer.store.curve_store import FILE_NAME, Changes, CurveStore

POINTS = 100
SPELL = 3  # seconds
SCORING = "scoring"


class TimedLock:
    """Stands in for the ranker's lock, and adds up how long any thread but the scoring holds it."""

    def __init__(self) -> None:
        self._lock, self.held = threading.RLock(), 0.0
        self._since: list[float] = []

    def __enter__(self) -> None:
        self._lock.acquire()
        self._since.append(time.perf_counter())

    def __exit__(self, *_: object) -> None:
        since = self._since.pop()
        if not self._since and threading.current_thread().name != SCORING:
            self.held += time.perf_counter() - since
        self._lock.release()


def fill(state: Path, originals: Sequence[Curve], stars: int) -> None:
    entries = prepare(originals, Settings(), features=True)[0]
    rng, size = np.random.default_rng(0), len(entries.rows)
    with closing(CurveStore(state / FILE_NAME)) as store:
        for first in range(0, stars, size):
            some = entries.take(np.arange(min(size, stars - first)))
            rows = some.rows[np.arange(len(some.rows))]
            rows.serial += first + np.arange(len(rows))
            named = zip(rows.curve_id, rows.serial.tolist(), strict=True)
            rows.curve_id = objects(star._replace(object_id=f"STORED-{serial:07d}") for star, serial in named)
            rows.shape += rng.integers(-100, 101, rows.shape.shape, np.int16)
            store.write(Changes(batches=[replace(some, rows=rows)]))
        store.use(Settings())


def examine(ranker: Ranker, originals: Sequence[Curve]) -> None:
    """Give each copy the examination of its original, and have them all judged."""
    scan = Scan(Settings())
    scan.add(originals)
    scan.finish(audit=False)
    records = [scan.ranker.shortlist.examinations.stars[curve.curve_id.star_id].record for curve in originals]
    stars = [curve.star_id for curve in ranker.populations.by_curve]
    outlines = (Outline.of(ranker.populations.curves_of(star)) for star in stars)
    copied = (
        Examined(s, outline, records[outline.serial % len(records)]) for s, outline in zip(stars, outlines, strict=True)
    )
    ranker.shortlist.examinations.load(copied)
    ranker.close()


def requests(client: httpx.Client, curve: Curve, stars: int) -> dict[str, httpx.Request]:
    population = urlencode({"survey": curve.survey, "var_class": curve.var_class, "band": curve.band})
    odd, ordinary = (client.get(f"/api/stars?page_size=1&page={n}").json()["stars"][0] for n in (1, stars // 2))
    star = f"{urlencode({'survey': curve.survey, 'band': curve.band})}&object_id="
    paths = {
        "overview": "/",
        "shortlist": "/shortlist",
        "shortlist, unjudged": "/shortlist?verdict=none&page=3",
        "population": f"/population?{population}",
        "population, by diagnosis": f"/population?{population}&diagnosis={odd['diagnosis']}",
        "population, last page": f"/population?{population}&page={stars // 24}",
        "population, by id": f"/population?{population}&q=77",
        "search by id": "/search?q=0000123",
        "a flagged star": f"/star?{star}{odd['object_id']}",
        "an ordinary star": f"/star?{star}{ordinary['object_id']}",
        "JSON shortlist": "/api/shortlist",
        "JSON list of stars": "/api/stars",
    }
    gets = {name: client.build_request("GET", path) for name, path in paths.items()}
    return gets | {"a submitted curve": client.build_request("POST", "/api/score", content=encode_curve(curve))}


def measure(client: httpx.Client, request: httpx.Request, lock: TimedLock, repeats: int) -> list[tuple[float, float]]:
    """For each try, the milliseconds that it took, and those for which it held the lock."""
    tries = []
    for _ in range(repeats):
        start, lock.held = time.perf_counter(), 0.0
        client.send(request).raise_for_status()
        tries.append((1000 * (time.perf_counter() - start), 1000 * lock.held))
    return tries


@contextmanager
def streaming(scorer: Scorer, curves: Sequence[Curve]) -> Iterator[list[float]]:
    """Score full batches without a pause, as a worker does that is behind. Yields the times when they ended."""
    pairs = [(str(curve.curve_id).encode(), encode_curve(curve)) for curve in curves[: Consuming().batch_size]]
    batch = [Message("curves", 0, 0, key, value) for key, value in pairs]
    stop, done = threading.Event(), []

    def work() -> None:
        while not stop.is_set():
            scorer.store.write(scorer.score(batch).changes)
            done.append(time.perf_counter())

    thread = threading.Thread(target=work, name=SCORING)
    thread.start()
    try:
        yield done
    finally:
        stop.set()
        thread.join()


def share_kept(done: list[float], client: httpx.Client, asked: Sequence[httpx.Request], rounds: int) -> float:
    """Scoring's rate while a page is opened each second, over its rate with none. Spells of each take turns."""
    pages, marks = itertools.cycle(asked), [time.perf_counter()]
    for reading in (True, False) * rounds:
        for _ in range(SPELL):
            end = time.perf_counter() + 1
            if reading:
                client.send(next(pages)).raise_for_status()
            time.sleep(max(0, end - time.perf_counter()))
        marks.append(time.perf_counter())
    batches, seconds = np.diff(np.interp(marks, ends := list(done), range(len(ends)))), np.diff(marks)
    return float(batches[::2].sum() / seconds[::2].sum() / (batches[1::2].sum() / seconds[1::2].sum()))


def run(state: Path, stars: int, repeats: int, rounds: int) -> None:
    curves = [star.curve for star in simulate(min(stars, 5000), points=POINTS, classes=["CEP"])]
    fill(state, curves, stars)
    with (
        open_service(state, Settings(), Auditing(audit_cpu=0), "127.0.0.1:0") as (scorer, url),
        httpx.Client(base_url=url, timeout=120, trust_env=False) as client,
    ):
        examine(scorer.ranker, curves)
        scorer.store.write(scorer.score([]).changes)
        scorer.ranker._lock = lock = TimedLock()
        asked = requests(client, curves[0], stars)
        first = {name: measure(client, request, lock, 1)[0][0] for name, request in asked.items()}
        idle = {name: measure(client, request, lock, repeats) for name, request in asked.items()}
        with streaming(scorer, curves) as done:
            busy = {name: measure(client, request, lock, repeats) for name, request in asked.items()}
            share = share_kept(done, client, list(asked.values()), rounds)
    print(f"{stars:,} simulated stars of about {POINTS} points; milliseconds, as median / worst of {repeats}.\n")
    print("| Page | First time | Idle | While scoring flat out | Lock held, idle | Lock held, scoring |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in asked:
        columns = ([one[which] for one in tries[name]] for which in (0, 1) for tries in (idle, busy))
        print(f"| {name} | {first[name]:.0f} |", *(f"{median(times):.0f} / {max(times):.0f} |" for times in columns))
    print(f"\nWith a page opened every second, scoring runs at {share:.2f} of its rate with none.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--stars", type=int, default=500_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        run(Path(folder), *((600, 1, 1) if options.quick else (options.stars, 7, 9)))


if __name__ == "__main__":
    main()
