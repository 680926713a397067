"""Messages and rejects, as people read them on a terminal. Text from outside is never taken for markup."""

import logging
import sys
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from streamer.messages.alerts import Alert
from streamer.messages.entries import Entry
from streamer.text import printable
from streamer.vocabulary import CATEGORIES

if TYPE_CHECKING:
    from streamer.explanation import Explanation
    from streamer.ranking import Rejected, Scan

log = logging.getLogger(__name__)

CATEGORY_COLOURS = {"astrophysical": "cyan", "catalog_error": "yellow", "data_fault": "magenta"}

_COLOURS = {"flagged": "yellow", "confirmed": "bold green", "retracted": "dim"}
_COLOURS |= {"listed": "bold green", "updated": "yellow", "withdrawn": "dim"}
_UNWRAPPED = 1000  # columns, so that a line in a file or a pipe stays whole


class _Results(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


results = _Results(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else _UNWRAPPED)


def alert_line(alert: Alert) -> Text:
    population = " ".join(filter(None, (alert.survey, alert.var_class, alert.band)))
    standing = f"{alert.percentile:.2f}% of {alert.population_size:,} {population}"
    reason = "no longer among the oddest" if alert.status == "retracted" else f"{alert.diagnosis}: {alert.explanation}"
    return Text.assemble(
        (f"{printable(alert.issued_at[11:19])} ", "dim"),
        (f"{alert.status:<9} ", _COLOURS[alert.status]),
        (printable(alert.object_id), "bold"),
        printable(f"  {standing}  {reason}"),
    )


def entry_line(entry: Entry) -> Text:
    return Text.assemble(
        (f"{printable(entry.issued_at[11:19])} ", "dim"),
        (f"{entry.status:<9} ", _COLOURS[entry.status]),
        (printable(entry.object_id), "bold"),
        printable(f"  {entry.var_class}  {entry.reason}: {entry.explanation}"),
    )


def print_wrapped(text: Text, place: str) -> None:
    """After `place`, such as a number in a list, beside which its further lines are indented."""
    for line in text.wrap(results, max(results.width - len(place), 20)):
        line.rstrip()
        results.print(Text.assemble((place, "dim"), line), soft_wrap=True)
        place = " " * len(place)


def print_explanation(star: "Explanation", first: bool) -> None:
    if not first:
        results.print()
    print_wrapped(Text.assemble((printable(star.object_id), "bold"), f": {printable(star.facts())}"), "")
    for place, finding in enumerate(star.findings, 1):
        name = finding.phenomenon, CATEGORY_COLOURS[CATEGORIES[finding.reason]]
        print_wrapped(Text.assemble(name, " (known)" * finding.known, f": {printable(str(finding))}"), f" {place}. ")
    for remark in star.remarks():
        print_wrapped(Text(printable(remark)), "  - ")


def log_rejected(curves: Iterable["Rejected"]) -> None:
    by_reason = defaultdict(list)
    for rejected in curves:
        by_reason[rejected.reason].append(rejected)
    for reason, (first, *others) in by_reason.items():
        log.warning("rejected %d as %s, such as %s: %s", 1 + len(others), reason, first.object_id, first.detail)


def log_intake(scan: "Scan") -> None:
    """Account for every curve that is not in the ranking, and for the points that were changed."""
    log_rejected(scan.rejected)
    if stars := scan.without_period:
        names = ", ".join(printable(star.object_id) for star in stars[:5]) + ", ..." * (len(stars) > 5)
        log.info("%d star(s) show no convincing period, and are left out: %s", len(stars), names)
    if repeats := scan.accepted - len(scan.ranker.populations.by_curve):
        log.warning("%d curves gave way to later ones of the same survey, object_id and band", repeats)
    if scan.dropped_points or scan.mended_errors:
        log.info("dropped %d missing or repeated points; mended %d errors", scan.dropped_points, scan.mended_errors)
