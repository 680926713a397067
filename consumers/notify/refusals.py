"""Finds out why a service refused a message. Apprise tells only that it did, and its log may quote the address."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Any

import requests
from requests.adapters import HTTPAdapter

_LOGGERS = ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib")
_KNOWN_TROUBLE = re.compile(r"Connection refused|timed out|CERTIFICATE_VERIFY_FAILED|Name or service not known")
_MAIL_CODE = re.compile(r"[( ]([45]\d\d), b?['\"]")
# Slack's one word, alone or as the `error` of its JSON, and Telegram's for a wrong address.
_REASON = re.compile(r'\A(?!ok\Z)([a-z_]{4,40})\Z|"error"\s*:\s*"([a-z_]{4,40})"|(chat not found)')
_FINAL_CODES = (400, 413, 415, 422, 550, 552, 554)  # of HTTP and SMTP
_OF_THE_MESSAGE = re.compile(r"too_long|too_many_attachments|invalid_(?:blocks|attachments)")
_OF_THE_ADDRESS = re.compile(r"not.found")


@dataclass
class Refusal:
    """It holds nothing that could be a secret, so it is safe to log."""

    code: int | None = None  # HTTP's or SMTP's
    reason: str = ""  # the service's, or with no code that of the connection
    retry_after: float = 0.0  # seconds

    def __str__(self) -> str:
        if not self.code:
            return self.reason or "no reason is known"
        reason = self.reason or "with a refusal inside" * (self.code < 300)
        return f"it answered {self.code}" + f", {reason}" * bool(reason)

    @property
    def is_final(self) -> bool:
        """Whether the service will never take this message, though it may take others."""
        if self.code in _FINAL_CODES:
            return not _OF_THE_ADDRESS.search(self.reason)
        return bool(_OF_THE_MESSAGE.search(self.reason))

    @property
    def may_be_of_the_plot(self) -> bool:
        """Slack answers 200 even where a bot has no right to upload."""
        return self.is_final or (self.code is not None and self.code < 300)

    def note(self, code: int | None, reason: str = "", retry_after: float = 0.0) -> None:
        """Of several requests' failures the first counts, but one that may pass goes before a final one."""
        has_failed = bool(self.reason) or (self.code or 0) >= 400
        if not has_failed or (self.is_final and (reason or (code or 0) >= 400)):
            self.code, self.reason, self.retry_after = code, reason, retry_after


_refusal: ContextVar[Refusal | None] = ContextVar("refusal", default=None)


@contextmanager
def recording_refusal() -> Iterator[Refusal]:
    """Yield a `Refusal` that is filled in from the answers to what this thread sends meanwhile."""
    _listen()
    token = _refusal.set(refusal := Refusal())
    try:
        yield refusal
    finally:
        _refusal.reset(token)


class _MailListener(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if refusal := _refusal.get():
            text = f"{record.msg} {record.args}"
            if codes := _MAIL_CODE.findall(text):
                refusal.note(min(map(int, codes)))
            elif trouble := _KNOWN_TROUBLE.search(text):
                refusal.note(None, trouble[0])


@cache
def _listen() -> None:
    for logger in map(logging.getLogger, _LOGGERS):
        logger.propagate = False
        logger.addHandler(_MailListener())
    logging.getLogger("apprise").setLevel(logging.DEBUG)  # where it gives the cause of a failed mail
    send = HTTPAdapter.send

    def recorded(*arguments: Any, **options: Any) -> requests.Response:
        if not (refusal := _refusal.get()):
            return send(*arguments, **options)
        try:
            response = send(*arguments, **options)
        except requests.RequestException as error:
            known = _KNOWN_TROUBLE.search(str(error))
            refusal.note(None, known[0] if known else type(error).__name__)
            raise
        refusal.note(response.status_code, _reason(response), _retry_after(response))
        if response.status_code == 429:  # for Discord and Matrix, Apprise would sleep as long as it is told to
            raise requests.HTTPError(response=response)
        return response

    HTTPAdapter.send = recorded  # type: ignore[method-assign]


def _reason(response: requests.Response) -> str:
    """A word that the request's address or headers hold may be a token, which the service has quoted."""
    found = _REASON.search(response.text.strip())
    word = found[found.lastindex or 0] if found else ""
    return "" if word in f"{response.request.url} {response.request.headers}" else word


def _retry_after(response: requests.Response) -> float:
    """The header has seconds or a date. Telegram, Discord and Matrix may put it in the body instead."""
    given = response.headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d+)?", given, re.ASCII):
        return float(given)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(given).timestamp() - time.time()
    found = response.status_code == 429 and re.search(r'"retry_after(_ms)?"\s*:\s*(\d+(\.\d+)?)', response.text)
    return float(found[2]) / (1000 if found[1] else 1) if found else 0.0
