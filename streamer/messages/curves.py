"""Curve messages to curves, and back."""

import dataclasses
import json
import struct
import zlib
from collections.abc import Callable
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamer.curve import ARRAYS, MAX_POINTS, Curve, Floats
from streamer.errors import Unusable
from streamer.messages import SCHEMA_VERSION
from streamer.messages.numbers import plain_decimals, rounded_decimals
from streamer.messages.packing import PACKED, pack, unpack
from streamer.method.paper.instruments import instrument_name

MAX_MESSAGE_BYTES = 8 * 2**20
MAX_META_BYTES = 16 * 2**10
MAX_META_DEPTH = 16

_GZIP = b"\x1f\x8b"  # how a compressed message begins, and no JSON does

_Numbers = list[float | None] | None
_Probability = Annotated[float, msgspec.Meta(ge=0, le=1)]


class CurveMessage(msgspec.Struct, kw_only=True, omit_defaults=True, gc=False):
    schema_version: int | None = None
    object_id: str | int  # a producer that forgets to quote a numeric id loses no digits in Python
    var_class: str | None = None
    survey: str | None = None
    band: str | None = None
    period: float | None = None
    time: _Numbers = None
    phase: _Numbers = None
    mag: _Numbers = None
    mag_err: _Numbers = None
    flux: _Numbers = None
    flux_err: _Numbers = None
    instrument: str | int | list[str | int | None] | None = None
    instrument_names: list[str] | None = None  # if given, `instrument` has each point's place in this list
    ra: float | None = None
    dec: float | None = None
    meta: dict[str, Any] | None = None
    period_source: Literal["given", "found"] | None = None
    period_confidence: _Probability | None = None
    class_source: Literal["given", "found"] | None = None
    class_confidence: _Probability | None = None


_ABSENT = msgspec.Raw()
# The same message, with its arrays checked as JSON but left as text.
_Skimmed = msgspec.defstruct(
    "_Skimmed", [(name, msgspec.Raw, _ABSENT) for name in ARRAYS], bases=(CurveMessage,), kw_only=True
)
_DECODER = msgspec.json.Decoder(CurveMessage)
_SKIMMER: msgspec.json.Decoder[Any] = msgspec.json.Decoder(_Skimmed)
_ARRAY_DECODER: msgspec.json.Decoder[_Numbers] = msgspec.json.Decoder(_Numbers)


def decode_curve(payload: bytes | None) -> Curve:
    """Read one message, or raise `Unusable`. Whether its points make a curve is for `clean` to say."""
    if payload and payload.startswith(_GZIP):
        payload = _inflate(payload)
    if not payload or payload.isspace():
        raise Unusable("empty", "the message has no content")
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Unusable("too_large", f"the message has {len(payload):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
    packed = payload.startswith(PACKED)
    message, arrays = _parse_packed(payload) if packed else _parse_quickly(payload) or _parse_fully(payload)
    if message.schema_version not in (None, SCHEMA_VERSION):
        raise Unusable("unknown_version", f"this release reads schema_version {SCHEMA_VERSION} only")
    if message.meta:
        check_meta(message.meta)
    return Curve(
        object_id=str(message.object_id),
        var_class=message.var_class or "",
        survey=message.survey or "",
        band=message.band or "",
        period=message.period,
        instrument=_instrument_in(message),
        ra=message.ra,
        dec=message.dec,
        meta=message.meta,
        period_confidence=(message.period_confidence or 0.0) if message.period_source == "found" else None,
        class_confidence=(message.class_confidence or 0.0) if message.class_source == "found" else None,
        **arrays,
    )


def encode_curve(curve: Curve, rounded: bool = False) -> bytes:
    """Write one message. A value that is not finite becomes null.

    `rounded` is several times faster, for float64 arrays that need only seven decimals and stay below 10⁹.
    """
    return msgspec.json.encode(_message_of(curve, _to_text if rounded else _to_list))


def pack_curve(curve: Curve) -> bytes:
    """One message with its times and magnitudes rounded and packed; or in JSON, if they cannot be."""
    message = _message_of(dataclasses.replace(curve, time=None, mag=None, mag_err=None), _to_list)
    arrays = {"time": curve.time, "mag": curve.mag, "mag_err": curve.mag_err}
    if isinstance(message.instrument, list):
        arrays["instrument"], message.instrument = np.array(message.instrument), None
    given = {name: np.asarray(values, np.float64) for name, values in arrays.items() if values is not None}
    return pack(msgspec.json.encode(message), given) or encode_curve(curve)


def _message_of(curve: Curve, write: Callable[[ArrayLike | None], Any]) -> CurveMessage:
    return CurveMessage(
        schema_version=SCHEMA_VERSION,
        object_id=curve.object_id,
        var_class=curve.var_class or None,
        survey=curve.survey or None,
        band=curve.band or None,
        period=None if curve.period is None else float(curve.period),
        time=write(curve.time),
        phase=write(curve.phase),
        mag=write(curve.mag),
        mag_err=write(curve.mag_err),
        flux=write(curve.flux),
        flux_err=write(curve.flux_err),
        **_instrument_fields(curve.instrument),
        ra=None if curve.ra is None else float(curve.ra),
        dec=None if curve.dec is None else float(curve.dec),
        meta=curve.meta,
        period_source=None if curve.period_confidence is None else "found",
        period_confidence=curve.period_confidence,
        class_source=None if curve.class_confidence is None else "found",
        class_confidence=curve.class_confidence,
    )


def check_meta(meta: dict[str, Any]) -> None:
    """Refuse a `meta` that could not travel in an alert."""
    level: list[Any] = [meta]
    for _ in range(MAX_META_DEPTH):
        members = (item.values() if isinstance(item, dict) else item for item in level)
        level = [member for group in members for member in group if isinstance(member, dict | list)]
        if not level:
            break
    else:
        raise Unusable("too_deep", f"meta is nested more than {MAX_META_DEPTH} levels deep")
    try:
        size = len(msgspec.json.encode(meta))
    except (ValueError, TypeError) as error:
        raise Unusable("bad_field", f"meta is not valid JSON: {error}") from None
    if size > MAX_META_BYTES:
        raise Unusable("too_large", f"meta has {size:,} bytes; the limit is {MAX_META_BYTES:,}")


def _instrument_in(message: CurveMessage) -> Any:
    given: Any = message.instrument
    if message.instrument_names is None or given is None:
        return given
    try:
        return list(map(({None: ""} | dict(enumerate(message.instrument_names))).__getitem__, given))
    except (KeyError, TypeError):
        raise Unusable("bad_field", "instrument must have each point's place in instrument_names, from 0") from None


def _instrument_fields(instrument: ArrayLike | None) -> dict[str, Any]:
    """Each name is written once."""
    if instrument is None:
        return {}
    given = np.asarray(instrument, object).ravel().tolist()
    places = {each: place for place, each in enumerate(dict.fromkeys(given))}
    names = list(map(instrument_name, places))
    if len(names) == 1:
        return {"instrument": names[0] or None}
    return {"instrument": list(map(places.__getitem__, given)), "instrument_names": names}


def _inflate(payload: bytes) -> bytes:
    try:
        inflated = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(payload, MAX_MESSAGE_BYTES + 1)
    except zlib.error as error:
        raise Unusable("not_json", f"the message is neither JSON nor sound gzip: {error}") from None
    if len(inflated) > MAX_MESSAGE_BYTES:
        raise Unusable("too_large", f"the message inflates to over {MAX_MESSAGE_BYTES:,} bytes, which is the limit")
    return inflated


def _parse_packed(payload: bytes) -> tuple[CurveMessage, dict[str, Any]]:
    try:
        header, arrays = unpack(payload)
    except (ValueError, RecursionError) as error:
        raise Unusable("bad_field", f"the packed message cannot be read: {error}") from None
    message, plain = _parse_fully(header)
    if "instrument" in arrays:
        message.instrument = arrays.pop("instrument").tolist()
    return message, plain | arrays


def _parse_quickly(payload: bytes) -> tuple[CurveMessage, dict[str, Any]] | None:
    """None for a faulty or unusual message, which the full parser must judge."""
    try:
        message, arrays = _SKIMMER.decode(payload), {}
        for name in ARRAYS:
            if text := getattr(message, name):
                values = plain_decimals(text, MAX_POINTS)
                arrays[name] = _to_array(_ARRAY_DECODER.decode(text)) if values is None else values
    except (ValueError, RecursionError):
        return None
    return message, arrays


def _parse_fully(payload: bytes) -> tuple[CurveMessage, dict[str, Any]]:
    message = _parse(payload)
    return message, {name: _to_array(getattr(message, name)) for name in ARRAYS}


def _parse(payload: bytes) -> CurveMessage:
    try:
        try:
            return _DECODER.decode(payload)
        except ValueError:
            # Python writes NaN and Infinity, which JSON lacks. They should cost a point, not the curve.
            return msgspec.convert(json.loads(payload), CurveMessage)
    except RecursionError:
        raise Unusable("too_deep", "the message is nested too deeply to read") from None
    except msgspec.ValidationError as error:
        raise Unusable("missing_field" if "missing required" in str(error) else "bad_field", str(error)) from None
    except ValueError as error:
        raise Unusable("not_json", f"the message is not JSON: {error}") from None


def _to_array(values: _Numbers) -> Floats | None:
    if values is None:
        return None
    if len(values) > MAX_POINTS:
        raise Unusable("too_many_points", f"the curve has {len(values):,} points; the limit is {MAX_POINTS:,}")
    try:
        return np.frombuffer(struct.Struct(f"{len(values)}d").pack(*values))  # several times faster than np.array
    except struct.error:
        return np.array(values, dtype=np.float64)  # turns null into NaN


def _to_list(values: ArrayLike | None) -> _Numbers:
    if values is None:
        return None
    array = np.asarray(values)
    return (_shortest(array) if array.dtype == np.float32 else array.astype(np.float64, copy=False)).tolist()


def _to_text(values: ArrayLike | None) -> Any:
    return None if values is None else msgspec.Raw(rounded_decimals(np.asarray(values, np.float64)))


def _shortest(single: Floats) -> Floats:
    """Write 15.601 rather than 15.60099983215332, wherever that reads back as the same float32."""
    double = single.astype(np.float64)
    for decimals in (6, 4):
        rounded = double.round(decimals)
        double = np.where(rounded.astype(np.float32) == single, rounded, double)
    return double
