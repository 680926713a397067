"""The report: the views of the review page in one file that loads nothing, and is small enough to mail."""

import base64
import hashlib
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, Protocol

from markupsafe import Markup

from streamer.curve import CurveId, StarId, Subject
from streamer.engine import status
from streamer.engine.aggregates import PopulationKey
from streamer.engine.snapshot import Member, PopulationCopy, Snapshot
from streamer.errors import FoldwatchError
from streamer.messages.entries import Entry
from streamer.method.findings.exhibits import Exhibit
from streamer.output import check_folder, replacing
from streamer.report import listings, populations
from streamer.report.details import detail
from streamer.report.listings import Archive
from streamer.report.order import Counts, Filter, causes_of
from streamer.report.paging import Span
from streamer.report.rendering import render, script, stylesheet
from streamer.report.search import PAGE_SIZE
from streamer.report.summaries import in_band
from streamer.report.views import Fold, StarSummary

MOST_POPULATIONS = 24
MOST_STARS = 200  # that have a page
MOST_LISTED = 150
MOST_JUDGED = 100  # beside those
MOST_OTHER_BANDS = 100  # curves with a page beside that of their star
MOST_EVENTS = 30
MOST_POINTS = 400  # in one plot

_LEAST_CURVES = 12  # of each population, flagged or not
_MOST_ALERTS = 20  # in one table
_HIGHLIGHTS, _LIKE = 5, 6


class Explained(Protocol):
    """An `Explanation`, which lies above the pages. Their template reads more of it."""

    object_id: str

    def exhibits(self) -> list[Exhibit]: ...


def check_report_path(path: Path) -> None:
    """Refuse, before any work is done, a file that could not be written after it."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise FoldwatchError(f"a report is HTML; end the name {path} in .html")
    check_folder(path)


def write_report(snapshot: Snapshot, path: Path, title: str, archive: Archive | None = None) -> None:
    """Write the shortlist, the events of an `archive`, and the largest populations with their oddest curves."""
    check_report_path(path)
    context = _contents(snapshot, archive)
    style, code = stylesheet(), script("report.js")
    now = datetime.now(UTC)
    page = render(
        "report.html",
        **context,
        title=title,
        written=f"{now:%Y-%m-%d %H:%M} UTC",
        identity=now.isoformat(),
        rules=snapshot.settings,
        verdicts=snapshot.verdicts,
        may_judge=True,
        highlights=_HIGHLIGHTS,
        most_alerts=_MOST_ALERTS,
        most_points=MOST_POINTS,
        page_size=PAGE_SIZE,
        style=Markup(style),
        script=Markup(code),
        policy=f"{_policy(style)}; script-src {_digest(code)}",
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", newline="\n")


def write_explanations(stars: Sequence[Explained], path: Path) -> None:
    """Write the pages of these stars, one under the other."""
    check_report_path(path)
    pages = [(star, list(map(listings.plot_of, star.exhibits()))) for star in stars]
    style = stylesheet()
    page = render("explained.html", None, pages=pages, style=Markup(style), policy=_policy(style))
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8", newline="\n")


def explanation_html(star: Explained, png: bytes) -> str:
    """For a notebook."""
    return render("notebook_star.html", None, star=star, picture=Markup(base64.b64encode(png).decode()))


class _Anchors:
    """`curves` are those that have a page. The first of a star's is the star's own."""

    home, shortlist = "#overview", "#shortlist"

    def __init__(self, keys: Iterable[PopulationKey], curves: Iterable[CurveId]) -> None:
        self._populations = {key: f"#population-{i}" for i, key in enumerate(keys, 1)}
        self._pages: dict[Subject, str] = {}
        for i, curve in enumerate(curves, 1):
            self._pages[curve] = f"#star-{i}"
            self._pages.setdefault(curve.star_id, f"#star-{i}")

    def population(self, key: PopulationKey) -> str | None:
        return self._populations.get(key)

    def star(self, subject: Subject) -> str | None:
        return self._pages.get(subject)


def _contents(snapshot: Snapshot, archive: Archive | None) -> dict[str, Any]:
    """Listed and judged stars get the first pages. The populations take turns at the rest."""
    listed = listings.shortlist(snapshot, Filter(), Span(0, MOST_LISTED))
    entries = [subject for subject, _ in listed.items if isinstance(subject, Entry)]
    judged = listings.shortlist(snapshot, Filter(only=_judged(snapshot, entries)), Span(0, MOST_JUDGED)).items
    events = listings.events(snapshot, archive, Filter(), Span(0, MOST_EVENTS)).items if archive else []
    shown = sorted(snapshot.populations.values(), key=lambda p: (-p.size, p.key))[:MOST_POPULATIONS]
    odd = [member for turn in zip_longest(*map(_wanted, shown)) for member in turn if member]
    first = [listing.star_id for listing in (*listed.items, *judged)] + [event.star_id for event in events]
    wanted = dict.fromkeys([*first, *(member.curve_id.star_id for member in odd)])
    stars = snapshot.stars(list(islice(wanted, MOST_STARS + len(judged))))
    leading = [member for star in stars.values() if (member := in_band(snapshot.members(star), None))]
    other_bands = [member for member in odd if member.curve_id.star_id in stars and member not in leading]
    paged = {member: member.curve_id for member in (*leading, *other_bands[:MOST_OTHER_BANDS])}
    details = {m: detail(snapshot, stars[curve.star_id], m, archive) for m, curve in paged.items()}
    cards = {member: (each.star, each.fold) for member, each in details.items()}
    chapters = [_chapter(snapshot, p, [cards[m] for m in odd if m in cards and m.population is p]) for p in shown]
    alerts = sorted((alert for d in details.values() for alert in d.history), key=lambda a: (a.issued_at, a.sequence))
    return {
        "links": _Anchors([population.key for population in shown], paged.values()),
        "overview": populations.overview([populations.overview_part(snapshot)]),
        "listings": listed.items,
        "judged": judged,
        "reasons": Counts.of(listed.counts).reasons,
        "shown": Counts.of(Counter(cause for entry in entries for cause in causes_of(entry))),
        "events": events,
        "chapters": chapters,
        "other_cards": [cards[member] for member in leading if member not in odd],
        "details": [details[member] for member in leading],
        "other_bands": list(details.values())[len(leading) :],
        "likes": {star: _like(snapshot, star, stars) for star in stars},
        "flagged_shown": sum(sum(chapter["diagnoses"].values()) for chapter in chapters),
        "alerts": alerts[::-1][:_MOST_ALERTS] if archive else None,
    }


def _judged(snapshot: Snapshot, entries: Sequence[Entry]) -> tuple[StarId, ...]:
    """The stars with a verdict that are not among the entries, the interesting ones first."""
    shown = {entry.key for entry in entries}
    others = [verdict for key, verdict in snapshot.verdicts.items() if not verdict.episode_id and key not in shown]
    return tuple(verdict.star_id for verdict in sorted(others, key=lambda verdict: verdict.verdict != "interesting"))


def _like(snapshot: Snapshot, star: StarId, among: Collection[StarId]) -> list[StarId]:
    others = (other for other in among if other != star)
    return [other for _, other in snapshot.learning.nearest(snapshot.learning.traits(star), _LIKE, others)]


def _wanted(population: PopulationCopy) -> list[Member]:
    living = population.living
    flagged = status.standing(population.rows.status[living])
    first = populations.oddest(population, living[flagged], MOST_STARS)
    then = populations.oddest(population, living[~flagged], max(0, _LEAST_CURVES - len(first)))
    return [Member(population, position) for position in (*first.tolist(), *then.tolist())]


def _chapter(
    snapshot: Snapshot, population: PopulationCopy, cards: Sequence[tuple[StarSummary, Fold]]
) -> dict[str, Any]:
    return {
        "detail": populations.detail([populations.detail_part(snapshot, population)], snapshot.settings),
        "cards": sorted(cards, key=lambda card: card[0].rank),
        "statuses": Counter(curve.status for curve, _ in cards),
        "diagnoses": dict(Counter(curve.diagnosis for curve, _ in cards if curve.diagnosis).most_common()),
    }


def _policy(style: str) -> str:
    return f"default-src 'none'; img-src data:; style-src {_digest(style)}; base-uri 'none'; form-action 'none'"


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
