"""What one more point of a known star costs, from `fold`'s topic to the events, today and in the last release.

Simulated stars are seeded, and then get a point each night, as JSON points in random order. One in a hundred begins an
outburst. The CPU time of a night runs until `fold` and the worker are quiet again, so it has all the work that the
points cause, but for audits, which take a fixed share of a core. The whole size needs about 50 GB of disk.
"""

import argparse
import json
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.common import QUICK, print_table
from benchmarks.rig import Service
from consumers.broker.local import LocalBroker
from consumers.kafka.clients import admin
from tests.kafka_support import Kafka
from tests.release.trees import LATEST, TODAY, Tree, released
from tests.support import wait_until

ERUPTING = 100  # one star in so many
FIRST_NIGHT, SPAN = 2_461_000.0, 2500.0  # days
ROWS_AT_ONCE = 1000


class Sky:
    """Pulsators, whose light at any time follows from their numbers."""

    def __init__(self, stars: int, points: int) -> None:
        self.rng, self.points = np.random.default_rng(0), points
        self.names = [f"SIM-{star:08}" for star in range(stars)]
        self.period, self.mean = self.rng.uniform(0.45, 0.7, stars), self.rng.uniform(15, 18, stars)

    def measure(self, stars: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        turn, err = 2 * np.pi * time / self.period[stars], self.rng.uniform(0.012, 0.03, time.shape)
        return self.mean[stars] + 0.3 * np.sin(turn) + 0.1 * np.sin(2 * turn) + self.rng.normal(0, err), err

    def write(self, folder: Path) -> None:
        catalog = {"object_id": self.names, "var_class": ["RRL"] * len(self.names), "period": self.period}
        pq.write_table(pa.table(catalog), folder / "catalog.parquet")
        (folder / "seed").mkdir()
        for start in range(0, len(self.names), ROWS_AT_ONCE):
            stars = np.arange(start, min(start + ROWS_AT_ONCE, len(self.names)))
            time = np.sort(self.rng.uniform(FIRST_NIGHT - SPAN, FIRST_NIGHT - 1, (len(stars), self.points)))
            mag, err = (values.astype(np.float32) for values in self.measure(stars[:, None], time))
            curves = {"time": list(time), "mag": list(mag), "mag_err": list(err), "band": ["r"] * len(stars)}
            names = self.names[start : start + ROWS_AT_ONCE]
            pq.write_table(pa.table({"object_id": names, **curves}), folder / "seed" / f"{start}.parquet")

    def night(self, number: int) -> list[tuple[bytes, bytes]]:
        stars = (rng := np.random.default_rng(number)).permutation(len(self.names))
        time = FIRST_NIGHT + number + np.sort(rng.uniform(0, 0.4, len(stars)))
        self.rng = rng  # so that every run gets the same points
        mag, err = self.measure(stars, time)
        mag -= 0.8 * (stars % ERUPTING == 0)
        points = (
            {"object_id": self.names[star], "survey": "simulated", "band": "r", "time": t, "mag": m, "mag_err": e}
            for star, t, m, e in zip(stars.tolist(), time.tolist(), mag.tolist(), err.tolist(), strict=True)
        )
        return [(point["object_id"].encode(), json.dumps(point).encode()) for point in points]


class Cost(NamedTuple):
    """Of one point."""

    fold: float  # seconds of CPU
    worker: float
    wall: float
    written: float  # bytes


def run(
    tree: Tree, flags: list[str], options: argparse.Namespace, sky: Sky, folder: Path
) -> tuple[list[Cost], int, int]:
    """The cost of each night, the events that were raised, and the worker's peak memory."""
    with ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=folder)))
        kafka, stars = Kafka(stack.enter_context(LocalBroker())), len(sky.names)
        kafka.create(kafka.group)
        worker_flags = ["--audit-cpu", "0", *["--no-shortlist"] * options.no_shortlist]
        worker = stack.enter_context(closing(Service(kafka, state / "worker", *worker_flags, tree=tree)))
        command = ["fold", "--topic", kafka.group, "--state", state / "fold", "--catalog", folder / "catalog.parquet"]
        command += ["--seed", folder / "seed", "--seed-time", "as-given", "--seed-telescope", "simulated"]
        command += ["--republish-after", "1", "--http", "127.0.0.1:0", *flags]
        log = state / "fold.log"
        fold = stack.enter_context(tree.start(command, kafka.env, stack.enter_context(log.open("w"))))
        stack.callback(fold.terminate)
        processes = psutil.Process(fold.pid), worker.process

        def drain(rounds: int) -> None:
            while (left := rounds * stars - worker.metric("curves_total")) > 0:
                assert fold.poll() is None, log.read_text()
                time.sleep(min(max(left / 5000, 0.1), 5))  # each look costs the worker time

        drain(1)
        costs = []
        for number in range(options.nights):
            points, cpu, written = sky.night(number), _cpu_when_quiet(processes), _written(kafka)
            start = time.perf_counter()
            kafka.send(kafka.group, points)
            drain(number + 2)
            wall = time.perf_counter() - start
            cpu = _cpu_when_quiet(processes) - cpu
            costs.append(Cost(*np.array([*cpu, wall, _written(kafka) - written]) / stars))
        return costs, int(worker.metric('events_total{kind="outburst",status="raised"')), worker.peak_resident


def _cpu_when_quiet(processes: tuple[psutil.Process, ...]) -> np.ndarray:
    """The seconds that each has used, once together they use under a fifth of a core."""
    used = [np.full(len(processes), -np.inf)]

    def quiet() -> bool:
        time.sleep(2)
        used.append(np.array([sum(sum(each.cpu_times()[:2]) for each in (one, *one.children())) for one in processes]))
        return bool((used[-1] - used[-2]).sum() < 0.4)

    wait_until(quiet, "fold and the worker to be quiet", 4 * 3600)
    return used[-1]


def _written(kafka: Kafka) -> int:
    """The bytes in the logs of all Foldwatch's topics."""
    with admin(kafka.cluster) as client:
        topics = (topic for each in client.describe_log_dirs() for log in each["log_dirs"] for topic in log["topics"])
        ours = [topic for topic in topics if topic["name"].startswith(f"{kafka.group}.")]
    return sum(partition["partition_size"] for topic in ours for partition in topic["partitions"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stars", type=int, default=200 if QUICK else 200_000)
    parser.add_argument("--nights", type=int, default=3)
    parser.add_argument("--no-shortlist", action="store_true", help="spare the first examination of every star")
    parser.add_argument("--headline", action="store_true", help="only the release and --packed, with 1,000 points")
    parser.add_argument("--quick", action="store_true")
    stars, rows = (options := parser.parse_args()).stars, []
    release, today, packed = (LATEST, released(LATEST), []), ("JSON", TODAY, []), ("`--packed`", TODAY, ["--packed"])
    plan = {1000: [release, packed]} if options.headline or QUICK else {1000: [release, today, packed], 100: [packed]}
    for points, programs in plan.items():
        with tempfile.TemporaryDirectory() as folder:
            (sky := Sky(stars, points)).write(Path(folder))
            for name, tree, flags in programs:
                costs, events, memory = run(tree, flags, options, sky, Path(folder))
                fold, worker, wall, written = np.mean(costs, axis=0)
                times = (f"{1000 * seconds:.2f}" for seconds in (fold, worker, fold + worker, sum(costs[0][:2])))
                sizes = f"{1 / wall:,.0f}", f"{written / 1000:.1f}", f"{memory / 1e6:,.0f}"
                rows.append((name, f"{points:,}", *times, *sizes, f"{events} of {-(-stars // ERUPTING)}"))
    header = ["Program", "Points a star", "CPU a point, ms: `fold`", "Worker", "Both", "Both, the first night"]
    print_table([*header, "Points a second", "Written, kB", "Worker's peak, MB", "Outbursts raised"], rows)


if __name__ == "__main__":
    main()
