"""A curve's arrays in a fifth of the bytes of JSON. docs/reference/topics.md describes the form."""

import zlib
from collections.abc import Mapping

import msgspec
import numpy as np

from streamer.curve import MAX_POINTS, Floats

PACKED = b"FWC\x01"  # how a packed message begins, and neither JSON nor gzip does
DECIMALS = {"time": 6, "mag": 4, "mag_err": 4, "instrument": 0}  # a tenth of a second, and of a millimagnitude

_COARSE = 0.01  # mag. Where no error is smaller, whole millimagnitudes add under a thousandth to the variance
_LARGEST = 2.0**52


class _Column(msgspec.Struct, array_like=True):
    decimals: int
    differenced: bool
    least: int
    planes: list[bytes]


_DECODER = msgspec.msgpack.Decoder(tuple[bytes, int, dict[str, _Column]])


def pack(header: bytes, arrays: Mapping[str, Floats]) -> bytes | None:
    """`arrays` are named in `DECIMALS`. None if they differ in length, or have a value that is not finite or huge."""
    columns, lengths = {}, {len(values) for values in arrays.values()}
    coarse = "mag_err" in arrays and (arrays["mag_err"] >= _COARSE).all()
    decimals = DECIMALS | dict.fromkeys(("mag", "mag_err") if coarse else (), 3)
    for name, values in arrays.items():
        if len(lengths) != 1 or not len(values) or not np.abs(values).max() < _LARGEST / 10 ** decimals[name]:
            return None
        whole, differenced = np.rint(values * 10 ** decimals[name]).astype("<i8"), name == "time"
        whole -= (least := int(whole[0] if differenced else whole.min()))
        if differenced:
            whole[1:] -= whole[:-1].copy()
        width = 8 if whole.min() < 0 else (int(whole.max()).bit_length() + 7) // 8
        planes = [plane.tobytes() for plane in whole.view(np.uint8).reshape(-1, 8).T[:width]]
        noise = max(int(whole.mean()).bit_length() - 2, 0) // 8  # so many of the lowest bytes are as good as random
        planes[noise:] = map(_deflated, planes[noise:])
        columns[name] = _Column(decimals[name], differenced, least, planes)
    return PACKED + msgspec.msgpack.encode((header, lengths.pop(), columns)) if columns else None


def unpack(payload: bytes) -> tuple[bytes, dict[str, Floats]]:
    """The header and the arrays. Raises `ValueError`."""
    header, length, columns = _DECODER.decode(payload[len(PACKED) :])
    if not 0 < length <= MAX_POINTS:
        raise ValueError(f"it has {length:,} points, where 1 to {MAX_POINTS:,} are allowed")
    arrays = {}
    for name, column in columns.items():
        if name not in DECIMALS or len(column.planes) > 8 or not 0 <= column.decimals <= 15:
            raise ValueError(f"{name} cannot be packed so")
        digits = np.zeros((length, 8), np.uint8)
        for i, plane in enumerate(column.planes):
            digits[:, i] = np.frombuffer(plane if len(plane) == length else _inflated(plane, length), np.uint8)
        whole = digits.view("<i8")[:, 0]
        arrays[name] = ((whole.cumsum() if column.differenced else whole) + float(column.least)) / 10**column.decimals
    return header, arrays


def _deflated(plane: bytes) -> bytes:
    """Photometry has no phrases to look for: only runs, and values that are commoner than others."""
    packer = zlib.compressobj(wbits=-9, memLevel=5, strategy=zlib.Z_RLE)
    return min(plane, packer.compress(plane) + packer.flush(), key=len)


def _inflated(plane: bytes, length: int) -> bytes:
    try:
        inflated = zlib.decompressobj(-zlib.MAX_WBITS).decompress(plane, length + 1)
    except zlib.error as error:
        raise ValueError(error) from None
    if len(inflated) != length:
        raise ValueError(f"an array does not have {length:,} values")
    return inflated
