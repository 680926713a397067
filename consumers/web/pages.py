"""The review page."""

import re
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any
from urllib.parse import parse_qs, urlencode

from starlette.background import BackgroundTask
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from consumers.web import whole
from consumers.web.access import COOKIE, require_same_origin
from consumers.web.api import OPERATIONS
from consumers.web.inquiry import Inquiry
from consumers.web.openapi import describe
from consumers.web.parameters import OfCurve, OfCurves, OfEntries, OfEvents, OfLike, OfPopulation, Parameters, parse
from consumers.web.sessions import LIFETIME, new_cookie, session_of
from consumers.web.site import HEADERS, Site, body_of, headers_for, refusal
from streamer.curve import Subject
from streamer.engine.aggregates import PopulationKey
from streamer.errors import Unusable
from streamer.report import plots
from streamer.report.rendering import render, script, stylesheet
from streamer.report.summaries import NotFound

_FIRST_ENTRIES, _FIRST_EVENTS, _LATEST_ALERTS = 5, 3, 10  # on the overview
_MOST_HISTORY = 100
_OWN_PAGE = re.compile(r"(?:\./|[a-z]+)(?:\?[!-~]*)?")

Context = dict[str, Any]  # of a template; its `data` is where the same view is as JSON
Endpoint = Callable[[Request], Awaitable[Response]]


class _Links:
    """They are relative, so that the pages also work under a proxy's prefix."""

    home, shortlist = "./", "shortlist"

    def population(self, key: PopulationKey) -> str:
        return f"population?{urlencode(key._asdict())}"

    def star(self, subject: Subject) -> str:
        return f"star?{urlencode(subject._asdict())}"


def _overview(_: Request, inquiry: Inquiry) -> Context:
    found, listings = whole.shortlist(inquiry, OfEntries(page_size=_FIRST_ENTRIES))
    return {
        "found": found,
        "listings": listings,
        "recent": whole.events(inquiry, OfEvents(page_size=_FIRST_EVENTS)),
        "overview": whole.overview(inquiry),
        "alerts": whole.alerts(inquiry, _LATEST_ALERTS),
        "data": "api/populations",
    }


def _shortlist(request: Request, inquiry: Inquiry) -> Context:
    query = _query(request, OfEntries)
    found, listings = whole.shortlist(inquiry, given := parse(_walking(query), OfEntries))
    return {"found": found, "listings": listings, **_place(given, query), "data": f"api/shortlist?{urlencode(query)}"}


def _events(request: Request, inquiry: Inquiry) -> Context:
    query = _query(request, OfEvents)
    found = whole.events(inquiry, given := parse(_walking(query), OfEvents))
    return {"found": found, **_place(given, query), "data": f"api/events?{urlencode(query)}"}


def _star(request: Request, inquiry: Inquiry) -> Context:
    detail = whole.star(inquiry, parse(query := _query(request, OfCurve), OfCurve))
    limits = {"most_points": plots.MOST_POINTS, "most_alerts": _MOST_HISTORY}
    return {"detail": detail, **limits, "data": f"api/star?{urlencode(query)}"}


def _like(request: Request, inquiry: Inquiry) -> Context:
    given = parse(query := _query(request, OfLike), OfLike)
    return {"star": given.star_id, "listings": whole.like(inquiry, given), "data": f"api/like?{urlencode(query)}"}


def _population(request: Request, inquiry: Inquiry) -> Context:
    detail = whole.population(inquiry, parse(named := _query(request, OfPopulation), OfPopulation).key)
    gallery = _gallery(inquiry, _query(request, OfCurves) | detail.population.key._asdict())
    return {"detail": detail, **gallery, "data": f"api/population?{urlencode(named)}"}


def _search(request: Request, inquiry: Inquiry) -> Context:
    query = _query(request, OfCurves)
    return {**_gallery(inquiry, query), "sought": query.get("q", ""), "data": f"api/stars?{urlencode(query)}"}


def _api(request: Request, _: Inquiry) -> Context:
    return {"api": describe(OPERATIONS), "base": str(request.base_url), "data": "api/openapi.json"}


def _gallery(inquiry: Inquiry, query: dict[str, str]) -> Context:
    found, cards = whole.curves(inquiry, given := parse(query, OfCurves))
    return {"given": given, "query": query, "found": found, "cards": cards}


def _query(request: Request, kind: type[Parameters]) -> dict[str, str]:
    """Mail programs and chats add parameters of their own to a link, which a page ignores."""
    return {name: value for name, value in request.query_params.items() if name in kind.__struct_fields__}


def _walking(query: dict[str, str]) -> dict[str, str]:
    """A list that is opened at its first page begins a walk."""
    return query if query.get("page", "1") != "1" else {"walk": secrets.token_hex(6)} | query


def _place(given: OfEntries | OfEvents, query: dict[str, str]) -> Context:
    query = query | {"walk": given.walk} if given.walk else query
    return {"given": given, "query": query, "address": f"?{urlencode(query)}"}


_VIEWS = {
    "overview": _overview,
    "shortlist": _shortlist,
    "events": _events,
    "star": _star,
    "like": _like,
    "population": _population,
    "search": _search,
    "api": _api,
}


class Pages:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._warm = False

    def routes(self) -> list[Route]:
        return [
            *(Route(f"/{name}".removesuffix("overview"), self._guarded(partial(self._view, name))) for name in _VIEWS),
            Route("/sign-in", self._guarded(self._sign_in), methods=["GET", "POST"]),
            Route("/sign-out", self._guarded(self._sign_out), methods=["POST"]),
            _file("/review.css", stylesheet(), "text/css"),
            _file("/review.js", script("live.js"), "text/javascript"),
        ]

    async def _view(self, name: str, request: Request) -> Response:
        def view(inquiry: Inquiry) -> Response:
            context = _VIEWS[name](request, inquiry)
            context |= {"rules": inquiry.own.snapshot.settings, "verdicts": inquiry.own.verdicts.standing}
            response = self._html(request, name, **context, missing=inquiry.missing)
            if not self._warm and inquiry.own.snapshot.populations:
                self._warm, response.background = True, BackgroundTask(self._site.inquire, _warm_up)
            return response

        self._site.gate.reader(request)
        return await self._site.inquire(view)

    async def _sign_in(self, request: Request) -> Response:
        wanted = request.query_params.get("next", "")
        wanted = wanted if _OWN_PAGE.fullmatch(wanted) else _Links.home
        if request.method != "POST":
            return self._html(request, "sign-in", next=wanted, complaint=None)
        require_same_origin(request)
        token = parse_qs((await body_of(request, 4096)).decode(errors="replace")).get("token", [""])[0].strip()
        if not self._site.gate.name_of(token):
            return self._html(request, "sign-in", 401, next=wanted, complaint="that is no reviewer's token")
        response = RedirectResponse(wanted, 303, HEADERS)
        secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
        response.set_cookie(COOKIE, new_cookie(token), LIFETIME, path=None, secure=secure, httponly=True)
        return response

    async def _sign_out(self, request: Request) -> Response:
        require_same_origin(request)
        if self._site.gate.holder_of(cookie := request.cookies.get(COOKIE, "")):
            await self._site.inquire(lambda inquiry: whole.sign_out(inquiry, session_of(cookie)))
        response = RedirectResponse(_Links.home, 303, HEADERS)
        response.set_cookie(COOKIE, "", 0, path=None, httponly=True)
        return response

    def _guarded(self, page: Endpoint) -> Endpoint:
        async def answer(request: Request) -> Response:
            try:
                return await page(request)
            except (Unusable, NotFound) as error:
                problem, status = refusal(error)
                if status == 401:
                    return self._html(request, "sign-in", status, next=_here(request), complaint=problem.detail)
                return self._html(request, "problem", status, problem=problem, query=dict(request.query_params))

        return answer

    def _html(
        self, request: Request, name: str, status: int = 200, missing: str | None = None, **context: Any
    ) -> Response:
        visitor, anchor = self._site.gate.visitor(request), "#gallery" * ("cards" in context)
        context |= {
            "served": True,
            "visitor": visitor,
            "may_judge": visitor.name is not None,
            "missing": missing,
            "here": _here(request),
            "page_link": lambda page: f"?{urlencode(context['query'] | {'page': page})}{anchor}",
        }
        return HTMLResponse(render(f"served/{name}.html", _Links(), **context), status, headers_for(status))


def _here(request: Request) -> str:
    query = urlencode(request.query_params.multi_items())
    return (request.scope["path"].rpartition("/")[2] or _Links.home) + f"?{query}" * bool(query)


def _warm_up(inquiry: Inquiry) -> None:
    """Compile what the next pages need while their reader is still looking at the first."""
    with suppress(NotFound, Unusable):
        for curve in whole.curves(inquiry, OfCurves(page_size=1))[0].stars:
            whole.population(inquiry, whole.star(inquiry, OfCurve(**curve.curve_id._asdict())).population.key)


def _file(path: str, content: str, media_type: str) -> Route:
    return Route(path, lambda _: Response(content, headers=HEADERS, media_type=media_type))
