"""Tokens for SASL OAUTHBEARER.

kafka-python asks for one at each login, and logs in again by itself shortly before a session runs out, on a quiet
connection too. So refreshing comes down to never handing out an old token.
"""

import json
import re
import time
from base64 import b64encode
from collections.abc import Mapping
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode
from urllib.request import Request, urlopen

from kafka.net.sasl.oauth import AbstractTokenProvider

from consumers.kafka.errors import AccessDenied, BrokerUnreachable

_TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)  # RFC 6750
_REFUSALS = re.compile(rb"invalid_(?:request|client|grant|scope)|unauthorized_client|unsupported_grant_type")
_MAX_ANSWER_BYTES = 2**20


def read_secret(file: Path) -> str:
    try:
        secret = Path(file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise AccessDenied(f"cannot read the secret in {file}: {error.strerror}") from None
    except UnicodeError:  # its text would quote a byte of the secret
        raise AccessDenied(f"cannot read the secret in {file}: it is not UTF-8 text") from None
    if not secret:
        raise AccessDenied(f"cannot read the secret in {file}: it is empty")
    return secret


class _Tokens(AbstractTokenProvider):
    _extensions: Mapping[str, str]

    def extensions(self) -> Mapping[str, str]:
        return self._extensions


class TokenFile(_Tokens):
    def __init__(self, file: Path, extensions: Mapping[str, str] = {}) -> None:
        self._file, self._extensions = file, extensions

    def token(self) -> str:
        token = read_secret(self._file).strip()
        if not _TOKEN.fullmatch(token):
            raise AccessDenied(f"{self._file} must hold one bearer token and nothing else")
        return token


class ClientCredentials(_Tokens):
    """The grant of RFC 6749 §4.4. A token is renewed at half its life, and kept to its end if that fails."""

    def __init__(
        self,
        url: str,
        client_id: str,
        secret: str,
        scope: str | None,
        timeout: float,
        extensions: Mapping[str, str] = {},
    ) -> None:
        self._extensions = extensions
        form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._request = Request(url, urlencode(form).encode(), {"Accept": "application/json"})
        login = b64encode(f"{quote_plus(client_id)}:{quote_plus(secret)}".encode()).decode()
        self._request.add_unredirected_header("Authorization", f"Basic {login}")
        self._endpoint = f"the token endpoint {url}"
        self._timeout = min(timeout, 10)  # the client's heartbeats wait meanwhile
        self._token = ""
        self._renew_at = self._expires_at = 0.0

    def token(self) -> str:
        now = time.time()  # the monotonic clock stands still while a machine sleeps; a token's life does not
        if now >= self._renew_at:
            try:
                self._token, life = self._parse(self._ask())
                self._renew_at, self._expires_at = now + life / 2, now + life
            except BrokerUnreachable:
                if time.time() >= self._expires_at:
                    raise
        return self._token

    def _ask(self) -> bytes:
        try:
            try:
                with urlopen(self._request, timeout=self._timeout) as answer:
                    return answer.read(_MAX_ANSWER_BYTES)
            except HTTPError as error:
                if error.code >= 500 or error.code in (408, 429):
                    raise
                # Only the standard words are quoted: the rest of the answer may repeat the secret.
                reason = "".join(f", {word.decode()}" for word in _REFUSALS.findall(error.read(4096))[:1])
                raise AccessDenied(f"{self._endpoint} refused this client (HTTP {error.code}{reason})") from None
        except (OSError, HTTPException) as error:
            cause = error if isinstance(error, OSError) else type(error).__name__
            raise BrokerUnreachable(f"cannot reach {self._endpoint}: {cause}") from None

    def _parse(self, answer: bytes) -> tuple[str, float]:
        """The token and its life in seconds; one of unknown life is used once."""
        try:
            fields: Any = json.loads(answer)
            if _TOKEN.fullmatch(fields["access_token"]):
                return fields["access_token"], float(fields.get("expires_in") or 0)
        except (ValueError, KeyError, TypeError):
            pass
        raise AccessDenied(f"{self._endpoint} did not answer with an access_token in JSON")
