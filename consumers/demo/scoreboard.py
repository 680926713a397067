"""The closing table of a simulated survey: what was planted, and what was listed."""

from collections import Counter
from collections.abc import Mapping

from rich.table import Table

from consumers.cli.summary import tally
from consumers.cli.terminal import results
from streamer.curve import CurveId
from streamer.engine.snapshot import Snapshot


def print_planted(snapshot: Snapshot, planted: Mapping[CurveId, str]) -> None:
    oddities = {curve.star_id: oddity for curve, oddity in planted.items()}
    listed = {star: standing.reason for star, standing in snapshot.listed.items()}
    held = (each.rows.curve_id[each.living] for each in snapshot.populations.values())
    ordinary = {curve.star_id for curves in held for curve in curves} - oddities.keys()
    groups = {name: [s for s in oddities if oddities[s] == name] for name in sorted(set(oddities.values()))}
    table = Table(box=None, pad_edge=False)
    table.add_column("planted in the simulation", no_wrap=True)
    table.add_column("stars", justify="right", no_wrap=True)
    table.add_column("listed", justify="right", no_wrap=True)
    table.add_column("as")
    for name, stars in {**groups, "any oddity": list(oddities), "nothing": list(ordinary)}.items():
        reasons = Counter(listed[star] for star in stars if star in listed)
        shown = tally(reasons) * (name != "any oddity")
        table.add_row(name, f"{len(stars):,}", f"{reasons.total():,}", shown, style=None if name in groups else "bold")
    results.print(table)
