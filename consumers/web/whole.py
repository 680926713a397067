"""The views of the whole service, each put together from the answers of all workers."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from msgspec.structs import replace

from consumers.web import questions
from consumers.web.inquiry import HERE, Inquiry
from consumers.web.parameters import OfCurve, OfCurves, OfEntries, OfEvents, OfLike, OfVerdicts, Paged
from streamer.curve import Curve, StarId
from streamer.engine.aggregates import PopulationKey
from streamer.errors import Unusable
from streamer.messages.alerts import Alert
from streamer.messages.entries import Entry
from streamer.messages.events import Event
from streamer.messages.verdicts import Verdict, verdict_key
from streamer.report import details, populations
from streamer.report.details import Similar
from streamer.report.listings import Listing
from streamer.report.order import Counts, Filter
from streamer.report.paging import Excerpt, Span, pages_for
from streamer.report.summaries import NotFound
from streamer.report.views import (
    Assessment,
    EntryList,
    EventList,
    Overview,
    PopulationDetail,
    StarDetail,
    StarList,
    VerdictList,
)

T = TypeVar("T", Listing, Event)


def overview(inquiry: Inquiry) -> Overview:
    return populations.overview(list(inquiry.ask(questions.overview, None).values()))


def population(inquiry: Inquiry, key: PopulationKey) -> PopulationDetail:
    if not (parts := [part for part in inquiry.ask(questions.population, key).values() if part]):
        raise _absent(inquiry, NotFound("population", key))
    return populations.detail(parts, inquiry.own.snapshot.settings)


def curves(inquiry: Inquiry, given: OfCurves, plotted: bool = True) -> tuple[StarList, list[questions.Card]]:
    found = inquiry.page(questions.curves, (given.query, plotted), given.span)
    return StarList(*_place(given, found.total), [card.curve for card in found.items]), found.items


def shortlist(inquiry: Inquiry, given: OfEntries, plotted: bool = True) -> tuple[EntryList, list[Listing]]:
    found = _walk(inquiry, given, lambda wanted, span: inquiry.page(questions.shortlist, (wanted, plotted), span))
    entries = [subject for subject, _ in found.items if isinstance(subject, Entry)]
    verdicts, (reasons, phenomena, known) = (
        _verdicts(inquiry, (entry.key for entry in entries)),
        Counts.of(found.counts),
    )
    return EntryList(*_place(given, found.total), entries, reasons, verdicts, phenomena, known), found.items


def events(inquiry: Inquiry, given: OfEvents) -> EventList:
    found = _walk(inquiry, given, partial(inquiry.page, questions.events))
    verdicts = _verdicts(inquiry, (verdict_key(event.star_id, event.episode_id) for event in found.items))
    return EventList(*_place(given, found.total), found.items, dict(Counter(found.counts).most_common()), verdicts)


def _walk(inquiry: Inquiry, given: OfEntries | OfEvents, fetch: Callable[[Filter, Span], Excerpt[T]]) -> Excerpt[T]:
    """A page that the walk has shown keeps its stars, and the next has the best of those that it has not shown."""
    if not given.walk:
        return fetch(given.wanted, given.span)
    name, (start, stop) = repr((type(given).__name__, given.walk, given.wanted)), given.span
    shown = max(inquiry.ask(questions.walked, name).values(), key=len)  # a proxy may send each page to another worker
    if start and not shown:
        raise Unusable("walk_lost", "it is not known which stars the earlier pages showed, as after a restart")
    start, stop = min(start, len(shown)), min(stop, len(shown) + given.page_size)  # it goes one page at a time
    again = fetch(Filter(only=tuple(shown[start:stop])), Span(0, given.page_size)).items if shown[start:stop] else []
    new = fetch(given.wanted._replace(but=tuple(shown)), Span(0, max(stop - len(shown), 0)))
    inquiry.own.walks.keep(name, shown + [item.star_id for item in new.items])
    return Excerpt(len(shown) + new.total, b"", again + new.items, new.counts)


def alerts(inquiry: Inquiry, count: int) -> list[Alert]:
    parts = inquiry.ask(questions.alerts, count).values()
    return sorted((alert for part in parts for alert in part), key=lambda alert: alert.issued_at, reverse=True)[:count]


def star(inquiry: Inquiry, given: OfCurve) -> StarDetail:
    for owner, found in inquiry.ask(questions.star, (given.star_id, given.band)).items():
        if found:
            detail, likeness = found
            others = inquiry.ask_others(questions.similar, likeness, but=owner)
            best, compared = Similar.merged([Similar(detail.similar, detail.compared), *others])
            episodes = (None, *(event.episode_id for event in detail.events))
            verdicts = _verdicts(inquiry, (verdict_key(given.star_id, episode) for episode in episodes))
            return replace(detail, similar=best, compared=compared, verdicts=verdicts)
    raise _absent(inquiry, NotFound("star", given.star_id) if given.band is None else NotFound("curve", given.curve_id))


def like(inquiry: Inquiry, given: OfLike, plotted: bool = True) -> list[Listing]:
    if not (traits := max(inquiry.ask(questions.traits, given.star_id).values())):
        require_known(inquiry, given.star_id, None)
    parts = inquiry.ask(questions.nearest, (traits, given.limit + 1)).values()
    nearest = sorted((pair for part in parts for pair in part), key=lambda pair: -pair[0])
    wanted = Filter(only=tuple(star for _, star in nearest if star != given.star_id)[: given.limit])
    return inquiry.page(questions.shortlist, (wanted, plotted), Span(0, given.limit)).items


def assessment(inquiry: Inquiry, curve: Curve) -> Assessment:
    found, likeness = inquiry.here(lambda own: details.assess(own.snapshot, curve))
    others = inquiry.ask_others(questions.similar, likeness, but=HERE)
    return replace(found, similar=Similar.merged([Similar(found.similar, 0), *others]).best)


def verdicts(inquiry: Inquiry, given: OfVerdicts) -> VerdictList:
    """Every worker has them all."""
    found = sorted(
        filter(given.admits, list(inquiry.own.verdicts.standing.values())), key=lambda v: (v.issued_at, v.key)
    )
    return VerdictList(*_place(given, len(found)), found[::-1][slice(*given.span)])


def require_known(inquiry: Inquiry, star: StarId, episode_id: str | None) -> None:
    """While a part is missing, any star or event may be in it."""
    if not any(inquiry.ask(questions.knows, (star, episode_id)).values()) and not inquiry.missing:
        raise NotFound("such event of" if episode_id else "star", star)


def sign_out(inquiry: Inquiry, session: str) -> None:
    """The workers pool all that they know to be signed out, so one that was away learns of it with the next."""
    known = inquiry.ask(questions.sign_out, [session]).values()
    inquiry.ask(questions.sign_out, sorted(set().union(*known)))


def _absent(inquiry: Inquiry, error: NotFound) -> Exception:
    missing = inquiry.missing
    return Unusable("part_missing", f"{error} among the stars that can be seen now; {missing}") if missing else error


def _place(given: Paged, total: int) -> tuple[int, int, int]:
    return total, given.page, pages_for(total, given.page_size)


def _verdicts(inquiry: Inquiry, keys: Iterable[str]) -> list[Verdict]:
    return list(filter(None, map(inquiry.own.verdicts.standing.get, keys)))
