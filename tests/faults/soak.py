"""Strike real workers and Apache Kafka with many faults, and check the guarantees after each run."""

import argparse
import os
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from itertools import chain, cycle, islice, repeat
from pathlib import Path

from tests.faults.evidence import breaches
from tests.faults.harness import (
    BROKER_PROPERTIES,
    CATCH_UP_STEPS,
    CLUSTER_FAULTS,
    COMMIT_STEPS,
    FAULTS,
    LONE_BROKER_FAULTS,
    TRIBUTARY_FAULTS,
    UPGRADES,
    WORKER_FAULTS,
    run,
)
from tests.kafka_support import local_broker

_COUNTED = ("scored", "rejected", "alerts", "shortlist", "events")
# These need no rebalance and no broker's restart, so a run has time for many rounds of them.
_QUICK = {
    *(f"kill at {step}" for step in (*COMMIT_STEPS, *CATCH_UP_STEPS, "audit", "random")),
    *("store deleted", "store restored", "disk full", *TRIBUTARY_FAULTS),
}
_ROUNDS = 8
_RUN = 82  # faults; the topics grow, and with them the time of each rebuild


def plan(count, nodes, rng):
    """Runs of faults in random order, but that each begins with an upgrade. The last may be cut short."""
    kinds = {*WORKER_FAULTS, *TRIBUTARY_FAULTS, *(CLUSTER_FAULTS if nodes > 1 else LONE_BROKER_FAULTS)} - {*UPGRADES}
    kinds = [kind for kind in sorted(kinds) for _ in range(_ROUNDS if kind in _QUICK else 1)]
    deck = chain.from_iterable(rng.sample(kinds, len(kinds)) for _ in repeat(None))
    runs = zip(cycle(UPGRADES), range(count, 0, -_RUN))
    return [[upgrade, *islice(deck, min(left, _RUN) - 1)] for upgrade, left in runs]


def soak(count, seed, nodes, folder):
    """Returns whether every guarantee held."""
    rng, struck, seen = random.Random(seed), Counter(), Counter()
    with local_broker(nodes, directory=folder / "broker", properties=BROKER_PROPERTIES) as broker:
        for number, faults in enumerate(plan(count, nodes, rng), 1):
            method = "auto" if number % 3 == 2 else "aligned"
            _tell(f"run {number}: {len(faults)} faults, --method {method}")
            where, run_seed = folder / f"run{number}", rng.randrange(2**32)
            evidence = run(
                broker, where, faults, run_seed, rng.randint(1, 3), method=method, tell=lambda f: _tell(f"  {f}")
            )
            if broken := breaches(evidence):
                for guarantee, cases in broken.items():
                    print(f"Run {number} broke the guarantee that {guarantee}: {cases}")
                return False
            struck.update(faults)
            seen.update({name: len(getattr(evidence, name)) for name in _COUNTED})
            _tell(f"every guarantee held; {struck.total()} faults so far")
    print(
        "| Fault | Count |\n|---|---:|", *(f"| {kind} | {struck[kind]} |" for kind in FAULTS if struck[kind]), sep="\n"
    )
    print(
        f"\n{struck.total()} faults with seed {seed}; {seen['scored']:,} messages scored, {seen['rejected']:,} "
        f"rejected, {seen['alerts']:,} alerts, {seen['shortlist']:,} entries, {seen['events']:,} events. "
        "Every guarantee held."
    )
    return True


def _tell(line):
    print(time.strftime("%H:%M:%S"), line, file=sys.stderr, flush=True)


def main():
    parser = argparse.ArgumentParser("python -m tests.faults.soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=164, metavar="N", help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default: %(default)s")
    parser.add_argument("--nodes", type=int, default=3, metavar="N", help="brokers (default: %(default)s)")
    options = parser.parse_args()
    if options.faults < 1:
        parser.error("--faults must be at least 1")
    for name in [name for name in os.environ if name.startswith("FOLDWATCH_")]:
        del os.environ[name]  # the developer's own settings must not steer the workers
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # workers are forked with numpy already imported
    folder = Path(tempfile.mkdtemp(prefix="foldwatch-soak-"))
    _tell(f"Logs and stores are in {folder}, and stay there if a run fails.")
    if not soak(options.faults, options.seed, options.nodes, folder):
        sys.exit(1)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
