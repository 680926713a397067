"""Run the benchmarks, each in a process of its own: `python -m benchmarks [NAME...] [--quick]`."""

import argparse
import subprocess
import sys

NAMES = (
    "shortlist",
    "listing",
    "kernels",
    "scan",
    "service",
    "restart",
    "workers",
    "fold",
    "fold_latency",
    "fold_limits",
    "forced_photometry",
    "pages",
    "events",
    "new_point",
    "periods",
    "stream",
    "verdicts",
    "accuracy",
)


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that they run")
    arguments = parser.parse_args()
    failed = []
    for name in arguments.names or NAMES:
        print(f"\n# {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * arguments.quick]).returncode:
            failed.append(name)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
