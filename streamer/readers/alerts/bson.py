"""Reads BSON. The two libraries for it both install as `bson`, so either would break a user's copy of the other."""

import struct
from typing import Any

_STRING, _DOCUMENT, _ARRAY, _BINARY = 2, 3, 4, 5
# Double, object id, boolean, date, null, and integers.
_FIXED = {1: "<d", 7: "12s", 8: "?", 9: "<q", 10: "", 16: "<i", 17: "<Q", 18: "<q"}


def read_document(data: bytes, at: int = 0) -> dict[str, Any]:
    """Raises ValueError, LookupError, RecursionError or `struct.error` if it is broken."""
    document, end, at = {}, at + _length(data, at) - 1, at + 4
    while at < end:
        kind, name_end = data[at], data.index(0, at + 1, end)
        name, at = data[at + 1 : name_end].decode(), name_end + 1
        value: Any
        if kind in (_DOCUMENT, _ARRAY):
            size, inner = _length(data, at), read_document(data, at)
            value = inner if kind == _DOCUMENT else list(inner.values())
        elif kind in (_STRING, _BINARY):
            size = 4 + _length(data, at) + (kind == _BINARY)
            value = data[at + 4 : at + size - 1].decode() if kind == _STRING else data[at + 5 : at + size]
        else:
            size, (value, *_) = struct.calcsize(_FIXED[kind]), struct.unpack_from(_FIXED[kind], data, at) or (None,)
        document[name], at = value, at + size
    if at != end or data[end]:
        raise ValueError("a document does not end where it says")
    return document


def _length(data: bytes, at: int) -> int:
    return struct.unpack_from("<I", data, at)[0]
