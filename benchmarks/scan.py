"""`foldwatch scan` from the command to its file: the first time, beside the release, and beside the usual pipeline."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import QUICK, best_of, print_table, seconds
from streamer.messages.curves import encode_curve
from streamer.simulation import simulate
from tests.release.trees import LATEST, TODAY, released
from tests.support import DATA


def first_run(folder: Path) -> None:
    file = folder / "stars.jsonl"
    file.write_bytes(b"\n".join(encode_curve(star.curve) for star in simulate(300, classes=("CEP",))))
    scan = partial(TODAY.run, ["scan", file], env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "compiled")})
    cold, (warm,) = seconds(scan), best_of(3, scan)
    rows = [("the first time, when it compiles", f"{cold:.1f}", f"{cold / warm:.1f}×"), ("later", f"{warm:.1f}", "")]
    print_table(("`scan` of 300 stars", "Seconds", "Ratio"), rows)


def beside_others(folder: Path) -> None:
    for name in ("ogle2_lmc_cep",) if QUICK else ("ogle3_lmc_cep", "catalina_south"):
        catalog, out = DATA / f"{name}.parquet", folder / "ranking.csv"
        scan = ["scan", catalog, "--out", out]
        works = {
            f"`scan` of {LATEST}": partial(released(LATEST).run, scan),
            "`scan`": partial(TODAY.run, scan),
            "`scan --no-shortlist`": partial(TODAY.run, [*scan, "--no-shortlist"]),
            "light-curve and coniferest": partial(TODAY.python, "-m", "benchmarks.peer_pipeline", catalog, out),
        }
        best = np.min([[_cost(work) for work in works.values()] for _ in range(1 if QUICK else 2)], axis=0)
        rows = [
            (command, f"{wall:.1f}", f"{cpu:.1f}", f"{cpu / best[0, 1]:.2f}")
            for command, (wall, cpu) in zip(works, best, strict=True)
        ]
        print_table((name, "Seconds", "CPU seconds", "CPU, over the first"), rows)


def _cost(work: Callable[[], object]) -> tuple[float, float]:
    """The seconds that it takes, and those of CPU in the processes that it starts."""
    before, wall, after = os.times(), seconds(work), os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


if __name__ == "__main__":
    for benchmark in (first_run, beside_others):
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch))
