"""JSON arrays of numbers straight to numpy. Making a Python float of each would cost more than scoring the curve."""

import numpy as np
from numpy.typing import NDArray

from streamer.curve import Floats
from streamer.method.compiled import strict_kernel

_POWERS_OF_TEN = 10.0 ** np.arange(19)
_OPEN, _CLOSE, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _SPACE = b"[],-.09 "


def plain_decimals(text: memoryview | bytes, most: int) -> Floats | None:
    """The values of a valid JSON array of at most `most` numbers like -15.601; None for any other JSON.

    Digits that make a whole number up to 2^53, divided by a power of ten, round just as a full parser does.
    """
    values = np.empty(min(len(text) // 2, most))
    count = _parse(np.frombuffer(text, np.uint8), values)
    return values[:count] if count > 0 else None


@strict_kernel
def _parse(text: NDArray[np.uint8], values: Floats) -> int:
    """Valid JSON ends the array with a bracket, which stops every loop here before the end of `text`."""
    if text[0] != _OPEN:
        return 0
    at, one = np.uint64(1), np.uint64(1)
    for count in range(len(values)):
        while text[at] <= _SPACE:
            at += one
        negative = text[at] == _MINUS
        if negative:
            at += one
        whole = digits = decimals = 0
        while _ZERO <= text[at] <= _NINE:
            whole, digits, at = 10 * whole + (text[at] - _ZERO), digits + 1, at + one
        if text[at] == _POINT:
            at += one
            while _ZERO <= text[at] <= _NINE:
                whole, decimals, at = 10 * whole + (text[at] - _ZERO), decimals + 1, at + one
        if not 0 < digits + decimals < len(_POWERS_OF_TEN) or whole > 2**53:
            return 0
        values[count] = (-whole if negative else whole) / _POWERS_OF_TEN[decimals]
        while text[at] <= _SPACE:
            at += one
        if text[at] != _COMMA:
            return count + 1 if text[at] == _CLOSE else 0
        at += one
    return 0
