"""What a worker can be asked about its own part, by its own pages or by those of another worker.

Each question takes the worker and one request. Its type hints say how the request and the answer travel as JSON.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, get_type_hints

from consumers.web.judging import VerdictBook
from consumers.web.sessions import Sessions
from consumers.web.walks import Walks
from streamer.curve import StarId
from streamer.engine.aggregates import PopulationKey
from streamer.engine.snapshot import Snapshot
from streamer.messages.alerts import Alert
from streamer.messages.events import Event
from streamer.report import details, listings, populations
from streamer.report.comparisons import fold
from streamer.report.details import Likeness, Similar
from streamer.report.listings import Listing
from streamer.report.order import Filter
from streamer.report.paging import Excerpt, Span
from streamer.report.populations import PopulationPart
from streamer.report.search import Query, search
from streamer.report.summaries import in_band, population_in, summary
from streamer.report.views import Fold, Overview, StarDetail, StarSummary
from streamer.store.curve_store import CurveStore


class Holdings(NamedTuple):
    """What one worker has."""

    snapshot: Snapshot
    store: CurveStore
    verdicts: VerdictBook
    sessions: Sessions
    walks: Walks


class Card(NamedTuple):
    curve: StarSummary
    fold: Fold | None


def overview(own: Holdings, _: None) -> Overview:
    return populations.overview_part(own.snapshot, own.store.checkpoint().source)


def population(own: Holdings, key: PopulationKey) -> PopulationPart | None:
    held = population_in(own.snapshot, key)
    return populations.detail_part(own.snapshot, held) if held else None


def curves(own: Holdings, request: tuple[tuple[Query, bool], Span]) -> Excerpt[Card]:
    (query, plotted), span = request
    found = search(snapshot := own.snapshot, query, span)
    if plotted:
        loaded = snapshot.load(found.items)
        cards = [Card(summary(snapshot, each), fold(each.population, points)) for each, points, _ in loaded]
    else:
        cards = [Card(summary(snapshot, each), None) for each in found.items]
    return Excerpt(found.total, found.keys, cards)


def shortlist(own: Holdings, request: tuple[tuple[Filter, bool], Span]) -> Excerpt[Listing]:
    (wanted, plotted), span = request
    return listings.shortlist(own.snapshot, wanted, span, own.verdicts.standing.values(), plotted)


def events(own: Holdings, request: tuple[Filter, Span]) -> Excerpt[Event]:
    return listings.events(own.snapshot, own.store, *request, own.verdicts.standing.values())


def alerts(own: Holdings, count: int) -> list[Alert]:
    return own.store.latest(Alert, count)


def star(own: Holdings, request: tuple[StarId, str | None]) -> tuple[StarDetail, Likeness] | None:
    copy = own.snapshot.stars(request[:1]).get(request[0])
    if copy and (member := in_band(own.snapshot.members(copy), request[1])):
        return details.detail(own.snapshot, copy, member, own.store), Likeness.of(member)
    return None


def similar(own: Holdings, likeness: Likeness) -> Similar:
    return details.similar_to(own.snapshot, likeness)


def traits(own: Holdings, star: StarId) -> bytes:
    return own.snapshot.learning.traits(star)


def nearest(own: Holdings, request: tuple[bytes, int]) -> list[tuple[float, StarId]]:
    return own.snapshot.learning.nearest(*request)


def knows(own: Holdings, request: tuple[StarId, str | None]) -> bool:
    """Whether the worker has this star, or this episode of it."""
    star, episode = request
    if episode:
        return any(event.episode_id == episode for event in own.store.history(Event, str(star)))
    return bool(own.snapshot.stars([star]))


def walked(own: Holdings, name: str) -> list[StarId]:
    return own.walks.shown(name)


def sign_out(own: Holdings, sessions: list[str]) -> list[str]:
    return own.sessions.end(sessions)


QUESTIONS: tuple[Callable[[Holdings, Any], Any], ...] = (
    *(overview, population, curves, shortlist, events, alerts, star, similar),
    *(traits, nearest, knows, walked, sign_out),
)


def path_of(question: Callable[..., Any]) -> str:
    return f"/part/view/{question.__name__}"


@cache
def types_of(question: Callable[..., Any]) -> tuple[Any, Any]:
    """Those of the request and of the answer."""
    _, request, answer = get_type_hints(question).values()
    return request, answer
