"""The cameras, fields or observers that took a curve's points, each of which has a zero point of its own."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamer.curve import MAX_NAME_LENGTH, Ints
from streamer.errors import Unusable


def instrument_name(given: object) -> str:
    """A number is a name too. None and NaN, which tables have for an empty cell, are none."""
    return "" if given is None or given != given else str(given)


def instrument_code(name: str) -> int:
    """A hash of the name, so that all curves and all workers agree on it. It is positive, but 0 for no name."""
    return (zlib.crc32(name.encode()) >> 1 or 1) if name else 0


def coded(instrument: ArrayLike, length: int) -> tuple[Ints, dict[int, str]]:
    """The code of each of `length` points, from one name or a name for each; and the name of each code."""
    one = isinstance(instrument, str | int | np.integer)
    try:
        given: list[Any] = [instrument] if one else np.asarray(instrument, object).tolist()
        names = {each: instrument_name(each) for each in set(given)}
        codes = {each: instrument_code(name) for each, name in names.items()}
    except (TypeError, ValueError):
        raise Unusable("bad_field", "instrument must be a name, or an array with a name for each point") from None
    if not one and len(given) != length:
        raise Unusable("unequal_lengths", f"instrument has {len(given):,} values for {length:,} times or phases")
    if (longest := max(map(len, names.values()), default=0)) > MAX_NAME_LENGTH:
        raise Unusable("name_too_long", f"an instrument has {longest:,} characters; the limit is {MAX_NAME_LENGTH}")
    per_point = np.broadcast_to(np.fromiter(map(codes.__getitem__, given), np.int32), length)
    return per_point, {codes[each]: name for each, name in names.items() if name}
