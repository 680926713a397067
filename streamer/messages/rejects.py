"""The message that says why another could not be used."""

import msgspec

from streamer.errors import Unusable
from streamer.messages import SCHEMA_VERSION
from streamer.text import printable

EXCERPT_BYTES = 1000


class Origin(msgspec.Struct, frozen=True):
    topic: str
    partition: int
    offset: int

    def __str__(self) -> str:
        return f"{self.topic}/{self.partition}/{self.offset}"


class Reject(msgspec.Struct, kw_only=True):
    schema_version: int = SCHEMA_VERSION
    reason: str
    detail: str
    origin: Origin
    key: str | None
    size: int
    excerpt: str


def encode_reject(problem: Unusable, origin: Origin, key: bytes | None, value: bytes | None) -> bytes:
    """Describe a refused message in a few kilobytes, however large it was."""
    reject = Reject(
        reason=problem.reason,
        detail=printable(problem.detail, EXCERPT_BYTES),
        origin=origin,
        key=None if key is None else _excerpt(key),
        size=len(value or b""),
        excerpt=_excerpt(value or b""),
    )
    return msgspec.json.encode(reject)


def _excerpt(data: bytes) -> str:
    return data[:EXCERPT_BYTES].decode(errors="replace")
