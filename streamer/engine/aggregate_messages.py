"""The messages by which workers exchange their parts of the whole: MessagePack, not for subscribers."""

import msgspec
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from streamer.curve import StarId
from streamer.engine.aggregates import KeyedSample, PartialAggregate, PopulationKey
from streamer.engine.classes import ClassSample
from streamer.engine.learning import JudgedStars
from streamer.errors import Unusable
from streamer.method.findings import record
from streamer.method.learning.taste import EXAMPLE
from streamer.method.paper.centroid import Centroid
from streamer.method.paper.smoothing import GRID
from streamer.method.percentiles import QuantileSketch
from streamer.method.reference.score import features
from streamer.settings import Settings

Part = PartialAggregate | ClassSample | JudgedStars


class _Message(msgspec.Struct):
    recipe: str
    population: tuple[str, str, str]
    partition: int
    count: int
    sums: bytes
    scores: bytes
    ranks: bytes
    lots: bytes  # the sample keys
    features: bytes
    correlation: bytes


class _ClassMessage(msgspec.Struct):
    recipe: str
    var_class: tuple[str, str, str]
    partition: int
    count: int
    keys: bytes
    records: list[bytes] | bytes  # the latter from a worker of an earlier release, which its recipe turns away


class _JudgedMessage(msgspec.Struct):
    recipe: str
    partition: int
    judged: list[StarId]
    examples: bytes


class _Either(msgspec.Struct):
    var_class: tuple[str, str, str] | None = None
    judged: list[StarId] | None = None


def recipe_of(settings: Settings) -> str:
    """What two workers must have in common for their sums and scores to be merged."""
    smoothing = f"box_width={settings.box_width} smoothing_window={settings.smoothing_window}"
    return f"method={settings.method} group_by={','.join(sorted(settings.group_by))} {smoothing} v{features.VERSION}"


def aggregate_key(aggregate: Part) -> bytes:
    if isinstance(aggregate, JudgedStars):
        return msgspec.json.encode([aggregate.partition, "judged"])
    if isinstance(aggregate, ClassSample):
        return msgspec.json.encode([aggregate.partition, *aggregate.key, "class"])
    return msgspec.json.encode([aggregate.partition, *aggregate.population])


def encode_aggregate(aggregate: Part, settings: Settings) -> bytes:
    if isinstance(aggregate, JudgedStars):
        return msgspec.msgpack.encode(_JudgedMessage(_class_recipe(settings), *aggregate))
    if isinstance(aggregate, ClassSample):
        sample = aggregate.sample_key.astype("<f8").tobytes(), aggregate.records
        return msgspec.msgpack.encode(_ClassMessage(_class_recipe(settings), *aggregate[:3], *sample))
    centroid = aggregate.centroid
    arrays = centroid.sums, *aggregate.scores, *aggregate.sample
    packed = (np.asarray(array, kind).tobytes() for array, kind in zip(arrays, _KINDS, strict=True))
    message = _Message(recipe_of(settings), aggregate.population, aggregate.partition, centroid.count, *packed)
    return msgspec.msgpack.encode(message)


def decode_aggregate(payload: bytes | None, settings: Settings) -> Part:
    try:
        kind = msgspec.msgpack.decode(payload or b"", type=_Either)
        if kind.judged is not None:
            return _decode_judged(msgspec.msgpack.decode(payload or b"", type=_JudgedMessage), settings)
        if kind.var_class:
            return _decode_sample(msgspec.msgpack.decode(payload or b"", type=_ClassMessage), settings)
        message = msgspec.msgpack.decode(payload or b"", type=_Message)
        if message.recipe != recipe_of(settings):
            raise Unusable("other_settings", f"it was made with {message.recipe}, not {recipe_of(settings)}")
        packed = msgspec.structs.astuple(message)[-len(_KINDS) :]
        arrays = [np.frombuffer(data, kind) for data, kind in zip(packed, _KINDS, strict=True)]
        sums, scores, ranks, keys, measured, correlation = arrays
        if message.count < 0 or not all(np.isfinite(array).all() for array in arrays):
            raise ValueError("it holds impossible numbers")
        return PartialAggregate(
            PopulationKey(*message.population),
            message.partition,
            Centroid(message.count, sums.reshape(3, GRID)),
            QuantileSketch(scores, ranks.reshape(scores.shape)),
            KeyedSample(keys, measured.reshape(len(keys), features.WIDTH), correlation.reshape(keys.shape)),
        )
    except (ValueError, RecursionError) as error:
        raise Unusable("not_an_aggregate", str(error)) from None


def _class_recipe(settings: Settings) -> str:
    return f"{recipe_of(settings)} records v{record.VERSION}"


def _require_class_recipe(recipe: str, settings: Settings) -> None:
    if recipe != _class_recipe(settings):
        raise Unusable("other_settings", f"it was made with {recipe}, not {_class_recipe(settings)}")


def _decode_judged(message: _JudgedMessage, settings: Settings) -> JudgedStars:
    _require_class_recipe(message.recipe, settings)
    examples = np.frombuffer(message.examples, EXAMPLE).reshape(len(message.judged))
    if not np.isfinite(structured_to_unstructured(examples)).all():
        raise ValueError("it holds impossible numbers")
    return JudgedStars(message.partition, message.judged, message.examples)


def _decode_sample(message: _ClassMessage, settings: Settings) -> ClassSample:
    _require_class_recipe(message.recipe, settings)
    keys, records = np.frombuffer(message.keys, "<f8"), message.records
    if isinstance(records, bytes) or not len(keys) == len(records) <= message.count:
        raise ValueError("it holds impossible numbers")
    for each in records:
        record.decode_record(each).check()
    return ClassSample(PopulationKey(*message.var_class), message.partition, message.count, keys, records)


_KINDS = ("<i8", "<f8", "<i8", "<f8", "<f4", "<f8")
