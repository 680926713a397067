"""Audit results as messages, so that they outlast a move or a lost disk. They are MessagePack, and for workers only."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import msgspec
import numpy as np

from streamer.curve import CurveId
from streamer.engine.aggregate_messages import recipe_of
from streamer.engine.index import PopulationIndex
from streamer.engine.point_store import PointStore
from streamer.engine.population import Population
from streamer.engine.versions import VERSION
from streamer.method.points import pieces

_MOST_CURVES, _MOST_CHARACTERS = 10_000, 1_500_000  # in a message. At four bytes a character it is under 8 MB
_RESULT = np.dtype(
    [("version", VERSION), *((name, "<f8") for name in ("period", "spread", "exact_score", "correction"))]
)
_SAME_PERIOD, _SAME_SPREAD = 1e-3, 0.2  # relative


class _Message(msgspec.Struct):
    recipe: str
    curves: list[CurveId]
    results: bytes


def encode_audits(population: Population) -> Iterator[tuple[bytes, bytes]]:
    """Keys and values for all that audits have found of the members. The next such call supersedes them."""
    rows = population.rows
    known = rows.alive & (~np.isnan(rows.exact_score) | (rows.correction != 0))
    for partition in np.unique(rows.partition[known]).tolist():
        positions = np.flatnonzero(known & (rows.partition == partition))
        characters = np.array([len("".join(curve)) for curve in rows.curve_id[positions].tolist()])
        for piece in pieces(characters, _MOST_CURVES, _MOST_CHARACTERS):
            start, some = piece.start, positions[piece]
            results = np.empty(len(some), _RESULT)
            for name in _RESULT.names or ():
                results[name] = getattr(rows, name)[some]
            message = _Message(recipe_of(population.settings), rows.curve_id[some].tolist(), results.tobytes())
            yield msgspec.json.encode([partition, start, *population.key]), msgspec.msgpack.encode(message)


def apply_audits(
    key: bytes | None, value: bytes | None, populations: PopulationIndex, store: PointStore, partitions: Collection[int]
) -> None:
    """Take back a message's results, if it is of one of `partitions`. One that cannot be read costs only an audit."""
    with suppress(ValueError, TypeError, LookupError):
        if msgspec.json.decode(key or b"")[0] in partitions:
            message = msgspec.msgpack.decode(value or b"", type=_Message)
            results = np.frombuffer(message.results, _RESULT).reshape(len(message.curves))
            if message.recipe == recipe_of(populations.settings) and np.isfinite(results["correction"]).all():
                _apply(message.curves, results, populations, store)


def _apply(curves: list[CurveId], results: np.ndarray, populations: PopulationIndex, store: PointStore) -> None:
    """A curve that has grown since keeps the correction, unless its period or amplitude has changed."""
    homes = [populations.by_curve.get(curve) for curve in curves]
    for population in filter(None, dict.fromkeys(homes)):
        own = [i for i, home in enumerate(homes) if home is population]
        positions = np.array([population.members.row_of[curves[i]] for i in own])
        rows, found = population.rows, results[own]
        alike = np.isclose(rows.period[positions], found["period"], rtol=_SAME_PERIOD, equal_nan=True)
        alike &= np.isclose(rows.spread[positions], found["spread"], rtol=_SAME_SPREAD)
        same = (rows.version[positions] == found["version"]) | (rows.spread[positions] == found["spread"])
        positions, exact_scores = positions[alike], np.where(same, found["exact_score"], np.nan)[alike]
        rows.exact_score[positions], rows.correction[positions] = exact_scores, found["correction"][alike]
        store.put_audit(rows.serial[positions], exact_scores, rows.correction[positions])
