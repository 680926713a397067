"""What the pages and the API share: the way to a running scorer and its fellows, and the form of their answers."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import anyio
from starlette.requests import ClientDisconnect, Request

from consumers.runtime.group import Roster
from consumers.runtime.health import Health
from consumers.web.access import Gate
from consumers.web.inquiry import Inquiry
from consumers.web.judging import Conflict, VerdictBook
from consumers.web.questions import Holdings
from consumers.web.walks import Walks
from streamer.engine.snapshot import Snapshot
from streamer.errors import FoldwatchError, Unusable
from streamer.report.views import Problem
from streamer.store.curve_store import CurveStore

T = TypeVar("T")

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; "
    "img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",  # or Back would show old verdicts, and a private page after signing out
}

_AT_ONCE = 2  # further requests wait their turn, so that a crowd of readers starves neither the scoring nor /healthz
_STATUS_CODES = {"bad_parameter": 400, "empty": 400, "not_json": 400, "unauthorized": 401, "forbidden": 403}
_STATUS_CODES |= {
    "not_found": 404,
    "walk_lost": 404,
    "conflict": 409,
    "too_large": 413,
    "part_missing": 503,
    "not_saved": 503,
}


class RunningScorer(Protocol):
    store: CurveStore
    health: Health

    @property
    def verdicts(self) -> VerdictBook: ...

    def read(self, view: Callable[[Snapshot], T]) -> T: ...


class Site:
    """`roster` gives None while the scorer has no fellows to ask."""

    def __init__(self, scorer: RunningScorer, gate: Gate, roster: Callable[[], Roster | None]) -> None:
        self._scorer, self.gate, self._roster = scorer, gate, roster
        self._walks = Walks()
        self._turns, self._writing = anyio.CapacityLimiter(_AT_ONCE), anyio.CapacityLimiter(1)

    def read(self, view: Callable[[Holdings], T]) -> T:
        """`view` is called again if a curve that it wanted was replaced meanwhile."""
        scorer, own = self._scorer, (self.gate.sessions, self._walks)
        return scorer.read(lambda snapshot: view(Holdings(snapshot, scorer.store, scorer.verdicts, *own)))

    async def inquire(self, view: Callable[[Inquiry], T], writes: bool = False) -> T:
        """Make a view on a thread. Writes go one by one, so each sees the last, and no page waits for Kafka."""

        def work() -> T:
            return view(Inquiry(self.read, self._roster(), self._scorer.health.waiting_for))

        return await anyio.to_thread.run_sync(work, limiter=self._writing if writes else self._turns)


async def body_of(request: Request, most_bytes: int) -> bytes:
    """Counted as it comes, since a chunked request declares no length."""
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > most_bytes:
                raise Unusable("too_large", f"the body has more than {most_bytes:,} bytes")
    except ClientDisconnect:
        raise Unusable("empty", "the request ended before its body did") from None
    return bytes(body)


def refusal(error: FoldwatchError) -> tuple[Problem, int]:
    """What to answer, and with which status."""
    problem = Problem(error.reason, error.detail) if isinstance(error, Unusable) else Problem("not_found", str(error))
    if isinstance(error, Conflict):
        problem.standing = error.standing
    return problem, _STATUS_CODES.get(problem.reason, 422)


def headers_for(status: int) -> dict[str, str]:
    return HEADERS | ({"WWW-Authenticate": 'Bearer realm="Foldwatch"'} if status == 401 else {})
