"""What `scan` and the demo print at their end: the shortlist, and then the populations with their oddest curves."""

from collections import Counter
from collections.abc import Callable

from rich import box
from rich.table import Table
from rich.text import Text

from consumers.cli.terminal import CATEGORY_COLOURS, print_wrapped, results
from streamer.engine.snapshot import PopulationCopy, Snapshot
from streamer.messages.entries import Entry
from streamer.report.wording import counted
from streamer.text import printable


def print_shortlist(
    snapshot: Snapshot, count: int, with_reasons: bool = True, wanted: Callable[..., bool] = lambda **_: True
) -> None:
    """A heading, and the first `count` entries that are `wanted`, which is told the fields of a star's standing."""
    every = snapshot.ask_shortlist(lambda shortlist: shortlist.by_priority(listed_only=True))
    listed = [star for star in every if wanted(**snapshot.listed[star]._asdict())]
    entries = snapshot.ask_shortlist(lambda shortlist: shortlist.entries(listed[:count]))
    reasons = Counter(snapshot.listed[star].reason for star in listed)
    heading = f": {len(every):,} of {counted(len(snapshot.examined), 'star')}"
    if len(listed) < len(every):
        heading += f"; the filters leave {len(listed):,}"
    if snapshot.waiting:
        heading += f"; the budget keeps {snapshot.waiting:,} more off it"
    results.print(Text.assemble(("Shortlist", "bold"), heading))
    if with_reasons and reasons:
        results.print(Text(tally(reasons), "dim"))
    for note in snapshot.ask_shortlist(lambda shortlist: shortlist.survey_notes()):
        results.print(Text(f"Taken out: {printable(note)}", "dim"))
    for place, entry in enumerate(entries, 1):
        _print_entry(entry, f" {place:>{len(str(len(entries)))}}. ")
    if 0 < len(entries) < len(listed) and with_reasons:
        results.print(Text(f"and {len(listed) - len(entries):,} more", "dim"))


def print_oddest(snapshot: Snapshot, count: int) -> None:
    for _, population in sorted(snapshot.populations.items()):
        if population.held:
            results.print(_heading(population))
            if count:
                results.print(_oddest(snapshot, population, count))


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in counts.most_common())


def _print_entry(entry: Entry, place: str) -> None:
    """The sentence runs on from the names, and wraps beneath them."""
    facts = entry.var_class + (f", {entry.period:.6g} d" if entry.period else "")
    reason = Text.assemble((entry.reason, CATEGORY_COLOURS[entry.category]), " (known)" * entry.known)
    words = (printable(entry.object_id), "bold"), f" ({printable(facts)}) ", reason
    print_wrapped(Text.assemble(*words, f": {printable(entry.explanation)}", (printable(_moved(entry)), "dim")), place)


def _moved(entry: Entry) -> str:
    if not entry.moved_by:
        return ""
    first = entry.moved_by[0]
    if first.star_id == entry.star_id:
        return f" Judged {first.verdict}."
    return f" Moved {first.moved} by {', '.join(map(str, entry.moved_by))}."


def _heading(population: PopulationCopy) -> Text:
    least = population.settings.min_population
    verdict = f"{population.flagged:,} flagged" if population.of_age else f"none flagged, as that takes {least:,}"
    return Text.assemble((printable(str(population.key)), "bold"), f": {counted(population.size, 'curve')}, {verdict}")


def _oddest(snapshot: Snapshot, population: PopulationCopy, count: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in ("rank", "object_id", "period", "score", "diagnosis", "why"):
        numeric = name in ("rank", "period", "score")
        table.add_column(name, justify="right" if numeric else "left", no_wrap=name != "why")
    living = population.living
    rows = population.rows[living[population.rows.score[living].argsort(kind="stable")[:count]]]
    for rank, (star, period, score) in enumerate(
        zip(rows.curve_id, rows.period, population.reported(rows.score), strict=True), 1
    ):
        diagnosis = snapshot.diagnosis(star)
        reason = (diagnosis.name, diagnosis.summary) if diagnosis else ("", "")
        cells = str(rank), star.object_id, f"{period:.6g}".replace("nan", ""), f"{score:.3g}", *reason
        table.add_row(*map(printable, cells))
    return table
