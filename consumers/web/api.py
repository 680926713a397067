"""The data of the review page as JSON, the taking of verdicts, and the scoring of a curve that is only submitted."""

from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from consumers.web import whole
from consumers.web.inquiry import Inquiry
from consumers.web.judging import Amendment, Submission
from consumers.web.openapi import Operation, describe
from consumers.web.parameters import (
    OfAlerts,
    OfCurve,
    OfCurves,
    OfEntries,
    OfEvents,
    OfLike,
    OfPopulation,
    OfVerdicts,
    Parameters,
    parse,
    parse_body,
)
from consumers.web.site import Site, body_of, headers_for, refusal
from streamer.errors import FoldwatchError, Unusable
from streamer.messages.alerts import Alert
from streamer.messages.curves import MAX_MESSAGE_BYTES, CurveMessage, decode_curve
from streamer.messages.entries import Entry
from streamer.messages.verdicts import Verdict
from streamer.report import views
from streamer.report.summaries import NotFound

MISSING_HEADER = "Foldwatch-Missing"


def list_shortlist(inquiry: Inquiry, given: OfEntries) -> views.EntryList:
    """The stars that deserve a look, best first, a page at a time."""
    return whole.shortlist(inquiry, given, plotted=False)[0]


def list_events(inquiry: Inquiry, given: OfEvents) -> views.EventList:
    """The latest event of each star, newest first, with observed and predicted points."""
    return whole.events(inquiry, given)


def get_star(inquiry: Inquiry, given: OfCurve) -> views.StarDetail:
    """A star's bands, entry, plots, events and verdicts; and one curve's points, diagnosis, alerts and likes."""
    return whole.star(inquiry, given)


def list_like(inquiry: Inquiry, given: OfLike) -> views.AlikeList:
    """The stars that are odd in most nearly the same way as one, whether or not they are listed."""
    found = (subject for subject, _ in whole.like(inquiry, given, plotted=False))
    return views.AlikeList([views.Alike(s.survey, s.object_id, s if isinstance(s, Entry) else None) for s in found])


def list_verdicts(inquiry: Inquiry, given: OfVerdicts) -> views.VerdictList:
    """The verdicts that stand, newest first."""
    return whole.verdicts(inquiry, given)


def give_verdict(inquiry: Inquiry, _: Parameters, body: bytes, reviewer: str) -> Verdict:
    """Replace all that stands of a star or an event. The answer is the verdict as it was kept."""
    return _recorded(inquiry, parse_body(body, Submission).signed(reviewer))


def amend_verdict(inquiry: Inquiry, _: Parameters, body: bytes, reviewer: str) -> Verdict:
    """Judge a star or an event, write its note, or accept a period or a class, and leave the rest as it stands."""
    verdict = parse_body(body, Amendment).applied(book := inquiry.own.verdicts, reviewer)
    return verdict if verdict == book.standing.get(verdict.key) else _recorded(inquiry, verdict)


def list_populations(inquiry: Inquiry, _: Parameters) -> views.Overview:
    """The populations, largest first, and the totals of the service."""
    return whole.overview(inquiry)


def get_population(inquiry: Inquiry, given: OfPopulation) -> views.PopulationDetail:
    """One population's histogram of scores, its centroid with its spread, and the similarity matrix of a sample."""
    return whole.population(inquiry, given.key)


def list_stars(inquiry: Inquiry, given: OfCurves) -> views.StarList:
    """Curves, oddest first, a page at a time."""
    return whole.curves(inquiry, given, plotted=False)[0]


def list_alerts(inquiry: Inquiry, given: OfAlerts) -> list[Alert]:
    """The latest alerts as they were published, newest first."""
    return whole.alerts(inquiry, given.limit)


def score_curve(inquiry: Inquiry, _: Parameters, body: bytes) -> views.Assessment:
    """Score and diagnose one curve against the population that its survey, class and band name. Nothing is stored."""
    return whole.assessment(inquiry, decode_curve(body))


_OF_WRITING = (400, 403, 404, 413, 422, 503)
OPERATIONS = (
    Operation("/api/shortlist", list_shortlist),
    Operation("/api/events", list_events),
    Operation("/api/star", get_star, refusals=(400, 404, 503)),
    Operation("/api/like", list_like, refusals=(400, 404)),
    Operation("/api/verdicts", list_verdicts),
    Operation("/api/verdicts", give_verdict, "post", Submission, _OF_WRITING, writes=True),
    Operation("/api/verdicts", amend_verdict, "patch", Amendment, (*_OF_WRITING, 409), writes=True),
    Operation("/api/populations", list_populations),
    Operation("/api/population", get_population, refusals=(400, 404, 503)),
    Operation("/api/stars", list_stars),
    Operation("/api/alerts", list_alerts),
    Operation("/api/score", score_curve, "post", CurveMessage, (400, 404, 413, 422)),
)


def api_routes(site: Site) -> list[Route]:
    routes = [Route(o.path, _endpoint(site, o), methods=[o.method.upper()]) for o in OPERATIONS]
    return [*routes, Route("/api/openapi.json", lambda _: _json(describe(OPERATIONS)))]


def _endpoint(site: Site, operation: Operation) -> Callable[[Request], Awaitable[Response]]:
    kind = operation.parameters

    async def answer(request: Request) -> Response:
        def view(inquiry: Inquiry) -> Response:
            content = operation.answer(inquiry, given, *body, *writer)
            if isinstance(content, views.Gathered):
                content.missing = inquiry.missing
            return _json(content, missing=inquiry.missing)

        try:
            writer = [site.gate.writer(request)] if operation.writes else []
            site.gate.reader(request)
            given = parse(request.query_params, kind)
            body = [await body_of(request, MAX_MESSAGE_BYTES)] if operation.body else []
            return await site.inquire(view, operation.writes)
        except (Unusable, NotFound) as error:
            return _json(*refusal(error))

    return answer


def _recorded(inquiry: Inquiry, verdict: Verdict) -> Verdict:
    if not verdict.is_blank and verdict.key not in inquiry.own.verdicts.standing:
        whole.require_known(inquiry, verdict.star_id, verdict.episode_id)
    try:
        inquiry.own.verdicts.record(verdict)
    except FoldwatchError as error:
        raise Unusable("not_saved", str(error)) from None
    return verdict


def _json(content: Any, status: int = 200, missing: str | None = None) -> Response:
    headers = headers_for(status) | ({MISSING_HEADER: missing.encode("unicode_escape").decode()} if missing else {})
    return Response(msgspec.json.encode(content), status, headers, "application/json")
