"""Lasair's messages: the columns that a user's filter selects, and under `alert` the star's light curve from Rubin."""

import json
from typing import Any

import msgspec
import numpy as np

from streamer.curve import MAX_NAME_LENGTH
from streamer.errors import Unusable
from streamer.readers.alerts import rubin
from streamer.readers.alerts.differences import sift_differences
from streamer.readers.alerts.forms import AlertPacket, Form
from streamer.readers.alerts.matching import sky_place
from streamer.readers.alerts.photometry import Sifted
from streamer.readers.alerts.plan import ProjectedRows, Projection
from streamer.readers.timescales import DAY, Place, barycentric, tai_to_tt


class _Alert(msgspec.Struct):
    diaSourcesList: list[dict[str, Any]] = []
    diaForcedSourcesList: list[dict[str, Any]] | None = None


class _Message(msgspec.Struct):
    diaObjectId: int | str
    ra: float | None = None
    decl: float | None = None
    alert: _Alert | None = None


@np.errstate(all="ignore")
def _measure_lite(table: ProjectedRows, place: Place | None) -> Sifted:
    mjd = table["midpointMjdTai"]
    return sift_differences(table, {"exposure": np.rint(mjd * DAY), "time": barycentric(tai_to_tt(mjd), place)})


_PROJECTION = Projection(
    rubin.PROJECTION.sources, {**rubin.PROJECTION.columns, "psfFluxErr": "psfFluxErr", "decl": "dec"}
)
_FULL = Form(rubin.NAME, _PROJECTION, rubin.measure, broker="Lasair")
_LITE = Form(rubin.NAME, _PROJECTION, _measure_lite, broker="Lasair, lite")


def is_lasairs(text: bytes) -> bool:
    return b'"diaObjectId"' in text and b'"object_id"' not in text


def decode_lasair(text: bytes) -> AlertPacket:
    try:
        message = msgspec.convert(json.loads(text), _Message)  # it holds NaN, which msgspec's own decoder refuses
        object_id = str(message.diaObjectId)[:MAX_NAME_LENGTH].encode(errors="replace").decode()
    except msgspec.ValidationError as error:
        raise Unusable("bad_field", f"it is not as Lasair sends it: {error}") from None
    except (ValueError, RecursionError) as error:
        raise Unusable("not_json", f"the message is not JSON: {error}") from None
    if not (message.alert and message.alert.diaSourcesList):
        raise Unusable("no_photometry", "it has no light curve; have the filter on Lasair stream the full alert")
    table = _PROJECTION.of_records(message.alert.diaSourcesList, message.alert.diaForcedSourcesList or ())
    ra, dec = sky_place(message.ra, message.decl) or (table.first("ra"), table.first("dec"))
    form = _FULL if "scienceFlux" in message.alert.diaSourcesList[0] else _LITE
    return AlertPacket(form, object_id or None, ra, dec, table)
