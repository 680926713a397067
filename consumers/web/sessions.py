"""The cookie that a browser keeps in place of a reviewer's token, and those that have been signed out."""

import hmac
import secrets
import threading
import time
from collections.abc import Iterable
from pathlib import Path

from streamer.output import replacing

LIFETIME = 30 * 86400  # seconds


def new_cookie(token: str) -> str:
    """It names its session, which is when it ends and a random part. Only the token can sign that."""
    return signed(f"{int(time.time()) + LIFETIME}-{secrets.token_hex(16)}", token)


def signed(session: str, token: str) -> str:
    return f"{session}.{hmac.new(token.encode(), session.encode(errors='replace'), 'sha256').hexdigest()}"


def session_of(cookie: str) -> str:
    return cookie.partition(".")[0]


class Sessions:
    """Those that were ended before their time are kept in a file, so that a restart does not bring them back."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._lock = path, threading.Lock()
        self._ended = set(path.read_text(encoding="utf-8").split()) if path and path.exists() else set()

    def is_open(self, session: str) -> bool:
        return session not in self._ended and _has_time_left(session)

    def end(self, sessions: Iterable[str]) -> list[str]:
        """Returns all that have been ended."""
        with self._lock:
            self._ended = set(filter(_has_time_left, self._ended.union(sessions)))
            if self._path:
                with replacing(self._path) as draft:
                    draft.write_text("\n".join(self._ended), encoding="utf-8")
            return sorted(self._ended)


def _has_time_left(session: str) -> bool:
    end = session.partition("-")[0]
    return end.isdecimal() and float(end) > time.time()
