"""A curve's arrays in a fifth of the bytes of JSON. docs/reference/topics.md describes the form."""

from collections.abc import Mapping

import msgspec
import numpy as np

from streamer.curve import MAX_POINTS, Floats, Ints
from streamer.method.compiled import brief_kernel
from streamer.method.lanes import lowest_bit

PACKED = b"FWC\x01"  # how a packed message begins, and neither JSON nor gzip does
DECIMALS = {"time": 6, "mag": 4, "mag_err": 4, "instrument": 0}  # a tenth of a second, and of a millimagnitude

_COARSE = 0.01  # mag. Where no error is smaller, whole millimagnitudes add under a thousandth to the variance
_LARGEST, _MOST_BITS = 2.0**52, 55
_WORD, _ONE = np.dtype("<u8"), np.uint64(1)


class _Column(msgspec.Struct, array_like=True):
    """Whole numbers in Rice's code, which needs no table and is many times as fast as DEFLATE."""

    decimals: int
    first: int | None  # if given, each number is the step from the value before
    least: int
    bits: int
    code: bytes


_DECODER = msgspec.msgpack.Decoder(tuple[bytes, int, dict[str, _Column]])


def pack(header: bytes, arrays: Mapping[str, Floats]) -> bytes | None:
    """`arrays` are named in `DECIMALS`. None if they differ in length, or have a value that is not finite or huge."""
    columns, lengths = {}, {len(values) for values in arrays.values()}
    coarse = "mag_err" in arrays and arrays["mag_err"].min(initial=np.inf) >= _COARSE
    decimals = DECIMALS | dict.fromkeys(("mag", "mag_err") if coarse else (), 3)
    for name, values in arrays.items():
        if len(lengths) != 1 or not len(values):
            return None
        whole = np.rint(values * 10 ** decimals[name])
        if not np.abs(whole).max() < _LARGEST:
            return None
        numbers, first, words = whole.astype(np.int64), None, np.zeros(len(values) + 1, _WORD)
        if name == "time":
            numbers[1:], numbers[0], first = numbers[1:] - numbers[:-1], 0, int(numbers[0])
        least, bits, used = _encode(numbers, words)
        columns[name] = _Column(decimals[name], first, least, bits, words[:used].tobytes())
    return PACKED + msgspec.msgpack.encode((header, lengths.pop(), columns)) if columns else None


def unpack(payload: bytes) -> tuple[bytes, dict[str, Floats]]:
    """The header and the arrays. Raises `ValueError`."""
    header, length, columns = _DECODER.decode(payload[len(PACKED) :])
    if not 0 < length <= MAX_POINTS:
        raise ValueError(f"it has {length:,} points, where 1 to {MAX_POINTS:,} are allowed")
    arrays = {}
    for name, column in columns.items():
        if name not in DECIMALS or not 0 <= column.bits <= _MOST_BITS or not 0 <= column.decimals <= 15:
            raise ValueError(f"{name} cannot be packed so")
        words, numbers = np.frombuffer(column.code + bytes(8), _WORD), np.empty(length, np.int64)
        if not _decode(words, column.bits, numbers):
            raise ValueError(f"{name} does not have {length:,} values")
        whole = numbers + float(column.least)
        arrays[name] = (whole if column.first is None else whole.cumsum() + column.first) / 10**column.decimals
    return header, arrays


@brief_kernel
def _encode(numbers: Ints, words: Ints) -> tuple[int, int, int]:
    """Fill `words`, which are zero. Returns the least number, the bits of a low part, and the words that are used."""
    n, least, total, bits = len(numbers), numbers[0], 0.0, 0
    for i in range(n):
        least = min(least, numbers[i])
    for i in range(n):
        total += numbers[i] - least
    while 2.0 * (1 << bits) < total / n:  # so the high parts take at most three bits each
        bits += 1
    at = np.uint64(n * bits)
    for i in range(n):
        number = np.uint64(numbers[i] - least)
        low, (word, shift) = number & np.uint64((1 << bits) - 1), divmod(np.uint64(i * bits), np.uint64(64))
        words[word] |= low << shift
        words[word + _ONE] |= low >> _ONE >> (np.uint64(63) - shift)
        at += number >> np.uint64(bits)
        words[at // np.uint64(64)] |= _ONE << (at % np.uint64(64))
        at += _ONE
    return least, bits, (int(np.int64(at)) + 63) // 64


@brief_kernel
def _decode(words: Ints, bits: int, numbers: Ints) -> bool:
    """Fill `numbers`, and say whether there were enough `words`. The last of those is zero."""
    end = len(numbers) * bits
    high_word = end // 64
    if high_word >= len(words):
        return False
    ones = np.int64(words[high_word]) >> (end % 64) << (end % 64)
    for i in range(len(numbers)):
        while not ones:
            if (high_word := high_word + 1) == len(words):
                return False
            ones = np.int64(words[high_word])
        one, (word, shift) = 64 * high_word + lowest_bit(ones), divmod(np.uint64(i * bits), np.uint64(64))
        low = words[word] >> shift | words[word + _ONE] << _ONE << (np.uint64(63) - shift)
        numbers[i] = (one - end) << bits | np.int64(low) & ((1 << bits) - 1)
        end, ones = one + 1, ones & (ones - 1)
    return True
