"""The cameras, fields or observers that took a curve's points, each of which has a zero point of its own."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamer.curve import MAX_NAME_LENGTH, Floats, Ints
from streamer.errors import Unusable
from streamer.method.compiled import kernel
from streamer.method.points import Points, fold, select, sort_phases

_MOST_CHARACTERS = 200_000  # in all the names of a curve, so that a copy of its message can hold them
_MOST_LEVELLED = 4096  # instruments of a curve
_FEWEST_NEIGHBOURS, _ROUNDS = 8, 6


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
    if sum(map(len, names.values())) > _MOST_CHARACTERS:
        raise Unusable("too_large", f"the names of the instruments have over {_MOST_CHARACTERS:,} characters in all")
    per_point = np.broadcast_to(np.fromiter(map(codes.__getitem__, given), np.int32), length)
    return per_point, {codes[each]: name for each, name in names.items() if name}


def levelled(points: Points) -> Floats:
    """The magnitudes with each curve's instruments at their mean zero point, so that they fold to one shape."""
    if not points.instrument_names:
        return points.mag
    mag = points.mag.copy()
    _level_all(points.offsets, points.time, points.cycle, points.instrument, mag)
    return mag


@kernel
def _level_all(offsets: Ints, time: Floats, cycle: Floats, instrument: Ints, mag: Floats) -> None:
    for curve in range(len(cycle)):
        start, end = offsets[curve], offsets[curve + 1]
        place, count = _numbered(instrument[start:end])
        if count > 1:
            phase, order = np.empty(end - start), np.empty(end - start, np.int32)
            fold(time[start:end], cycle[curve], phase)
            sort_phases(phase, order)
            _level(mag[start:end], place, count, order)


@kernel
def _numbered(codes: Ints) -> tuple[Ints, int]:
    """The codes as numbers from 0, and how many there are. Few points have another than the point before."""
    places, known, count = np.empty(len(codes), np.int32), np.empty(_MOST_LEVELLED, np.int32), 0
    for i in range(len(codes)):
        place = places[i - 1] if i and codes[i] == codes[i - 1] else 0
        while place < count and known[place] != codes[i]:
            place += 1
        if place == _MOST_LEVELLED:
            return places, 0
        places[i], known[place], count = place, codes[i], max(count, place + 1)
    return places, count


@kernel
def _level(mag: Floats, place: Ints, count: int, order: Ints) -> None:
    """Neighbours in phase should agree, whoever took them. That needs no model of the wave, so eclipses do no harm.

    An instrument whose points lie apart from the others' in phase has too few such neighbours, and is left alone.
    """
    one, other, step = np.empty(len(mag), np.int32), np.empty(len(mag), np.int32), np.empty(len(mag))
    met, pairs = np.zeros(count), 0
    for i in range(len(mag)):
        a, b = order[i - 1], order[i]
        if place[a] != place[b]:
            one[pairs], other[pairs], step[pairs] = place[a], place[b], mag[b] - mag[a]
            met[place[a]] += 1
            met[place[b]] += 1
            pairs += 1
    zero, miss = np.zeros(count), np.empty(pairs)
    for _ in range(_ROUNDS if pairs else 0):
        for i in range(pairs):
            miss[i] = abs(step[i] - zero[other[i]] + zero[one[i]])
        usual, pull, weight = select(miss, pairs // 2) + 1e-6, np.zeros(count), np.full(count, 1e-12)
        for i in range(pairs):
            if min(met[one[i]], met[other[i]]) >= _FEWEST_NEIGHBOURS:
                left = step[i] - zero[other[i]] + zero[one[i]]
                say = 1 / (9 + (left / usual) ** 2)
                pull[other[i]] += say * left
                pull[one[i]] -= say * left
                weight[other[i]] += say
                weight[one[i]] += say
        for k in range(count):
            zero[k] += 0.6 * pull[k] / weight[k]  # both ends of a pair move, so neither goes all the way
    total = moved = 0.0
    for i in range(len(mag)):
        total, moved = total + zero[place[i]], moved + (met[place[i]] >= _FEWEST_NEIGHBOURS)
    for i in range(len(mag)):
        if met[place[i]] >= _FEWEST_NEIGHBOURS:
            mag[i] -= zero[place[i]] - total / moved
