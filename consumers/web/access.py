"""Decides who a request is from, and whether they may read and write."""

import hmac
import logging
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.requests import Request

from consumers.web.sessions import Sessions, session_of, signed
from consumers.web.settings import Access
from streamer.errors import FoldwatchError, Unusable

log = logging.getLogger(__name__)

COOKIE = "foldwatch-reviewer"
LOCAL = "local"  # the reviewer's name where there are no tokens

_LEAST_TOKEN = 16  # characters
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")


class Visitor(NamedTuple):
    """`name` is None for one who may not write, and `why_not` then says what it would take."""

    name: str | None
    can_sign_in: bool
    why_not: str = ""

    @property
    def signed_in(self) -> bool:
        return self.can_sign_in and self.name is not None


class Gate:
    """`on_loopback` is whether the server listens there alone. `state` is the worker's folder."""

    def __init__(self, access: Access, on_loopback: bool, state: Path | None = None) -> None:
        self.sessions = Sessions(state and state / "signed-out")
        self._access, self._on_loopback = access, on_loopback
        if access.reviewers:
            read_reviewers(access.reviewers)  # a faulty file stops the start
        self._complaint = ""

    def visitor(self, request: Request) -> Visitor:
        if not self._access.reviewers:
            if self._is_local(request):
                return Visitor(LOCAL, False)
            return Visitor(None, False, "the service needs --reviewers, except on loopback with no proxy between")
        token = bearer(request)
        name = self.holder_of(request.cookies.get(COOKIE, "")) if token is None else self.name_of(token)
        return Visitor(name, True, "" if name else "sign in with a reviewer's token")

    def reader(self, request: Request) -> Visitor:
        visitor = self.visitor(request)
        if self._access.private and not visitor.name:
            raise Unusable("unauthorized", "reading needs a reviewer's token")
        return visitor

    def writer(self, request: Request) -> str:
        """The reviewer's name. A form on another site cannot send JSON, and a script there would have to ask first."""
        require_same_origin(request)
        visitor = self.visitor(request)
        if visitor.name is None:
            raise Unusable("unauthorized" if visitor.can_sign_in else "forbidden", f"to write, {visitor.why_not}")
        if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
            raise Unusable("not_json", "send it with Content-Type: application/json")
        return visitor.name

    def name_of(self, token: str) -> str | None:
        return next((name for known, name in self._reviewers().items() if same_secret(known, token)), None)

    def holder_of(self, cookie: str) -> str | None:
        if not self.sessions.is_open(session := session_of(cookie)):
            return None
        names = (name for token, name in self._reviewers().items() if same_secret(signed(session, token), cookie))
        return next(names, None)

    def _reviewers(self) -> dict[str, str]:
        """The file is read each time, so that a token can be given or revoked with no restart."""
        try:
            names, self._complaint = read_reviewers(self._access.reviewers) if self._access.reviewers else {}, ""
        except FoldwatchError as error:
            if str(error) != self._complaint:
                log.error("%s; no token is good until that is mended", error)
            names, self._complaint = {}, str(error)
        return names

    def _is_local(self, request: Request) -> bool:
        """Another site can point a name of its own at 127.0.0.1, so the name in the request counts too."""
        names = [f"//{request.headers.get('host', '')}", *request.headers.getlist("origin")]
        proxied = any(header in request.headers for header in _PROXY_HEADERS)
        return self._on_loopback and not proxied and all(map(is_loopback, names))


def read_reviewers(path: Path) -> dict[str, str]:
    """Their names by their tokens. No message repeats a line, which may hold a token."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise FoldwatchError(
            f"cannot read the reviewers in {path}: {getattr(error, 'strerror', 'not UTF-8')}"
        ) from None
    names: dict[str, str] = {}
    for number, line in enumerate(lines, 1):
        if (words := line.split()) and not words[0].startswith("#"):
            *name, token = words
            if not name or len(token) < _LEAST_TOKEN or not token.isascii():
                rule = f"a name, a space and a token of at least {_LEAST_TOKEN} ASCII characters"
                raise FoldwatchError(f"line {number} of {path} must be {rule}")
            if token in names:
                raise FoldwatchError(f"line {number} of {path} repeats a token, which would not tell who judged")
            names[token] = " ".join(name)
    if not names:
        raise FoldwatchError(f"{path} names no reviewer")
    return names


def bearer(request: Request) -> str | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def same_secret(known: str, shown: str) -> bool:
    return hmac.compare_digest(known.encode(), shown.encode(errors="replace"))


def require_same_origin(request: Request) -> None:
    """A browser says where a request comes from, and no page can make it lie. A program says nothing."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    own = (
        site in ("same-origin", "none")
        if site
        else not origin or origin.partition("//")[2] == request.headers.get("host")
    )
    if not own:
        raise Unusable("forbidden", "a page of another site may not write here")


def is_loopback(url: str) -> bool:
    with suppress(ValueError):
        host = urlsplit(url).hostname or ""
        return host == "localhost" or ip_address(host).is_loopback
    return False
