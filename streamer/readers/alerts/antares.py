"""ANTARES streams a locus, which says only that a star has news. Its measurements come from the broker's web API."""

import http.client
import json
import struct
import urllib.error
import urllib.request
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any
from urllib.parse import quote

import msgspec

from streamer.curve import MAX_NAME_LENGTH
from streamer.errors import FoldwatchError, Unusable
from streamer.readers.alerts import rubin, ztf
from streamer.readers.alerts.bson import read_document
from streamer.readers.alerts.container import MAX_UNPACKED_BYTES
from streamer.readers.alerts.photometry import Sifted
from streamer.readers.timescales import Place

_TIMEOUT = 30.0
_BUSY = (408, 429, 502, 503, 504)  # a 500 may be one locus's alone, and must not hold up the others for ever


class AntaresDown(FoldwatchError):
    """Its API does not answer. Trying again may help."""


class _Ids(msgspec.Struct):
    id: list[str] = []
    dia_object_id: list[int | str] = []
    ss_object_id: list[int | str] = []


class _Properties(msgspec.Struct):
    ztf_object_id: str | None = None
    survey: dict[str, _Ids] = {}


class _Locus(msgspec.Struct):
    id: str
    ra: float
    dec: float
    properties: _Properties


class _Alert(msgspec.Struct):
    properties: dict[str, Any]


@dataclass(frozen=True, slots=True)
class LocusPacket:
    """What one survey has seen at a locus. It stands in for an alert."""

    survey: str
    object_id: str | None
    ra: float
    dec: float
    _alerts: Callable[[], list[_Alert]]

    description = "loci from ANTARES"
    instruments = ()

    def __len__(self) -> int:
        """A guess, since the alerts are fetched only for a star that is followed."""
        return 1000

    def looks_stellar(self) -> bool:
        """The filter behind the topic has chosen it."""
        return True

    def measure(self, place: Place | None) -> Sifted:
        survey, prefix, time = (
            (ztf, "ztf_", "ztf_jd") if self.survey == ztf.NAME else (rubin, "lsst_diaSource_", "lsst_diaSource_visit")
        )
        records = [
            {field: alert.properties.get(prefix + field) for field in survey.PROJECTION.columns}
            for alert in self._alerts()
            if time in alert.properties
        ]
        return survey.measure(survey.PROJECTION.of_records(records), place) if records else Sifted({}, Counter())


def is_zlib(value: bytes) -> bool:
    return value[:2] in (b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")


def decode_locus(value: bytes, api: str | None) -> list[LocusPacket]:
    """A packet for each survey that has a name for the star."""
    try:
        inflater = zlib.decompressobj()
        document = read_document(inflater.decompress(value, MAX_UNPACKED_BYTES))
        if not inflater.eof:
            raise ValueError("it is cut short")
        if "data" in document:  # the older layout
            document = document["data"] | document["data"]["attributes"]
        locus = msgspec.convert(document, _Locus)
    except (ValueError, LookupError, TypeError, RecursionError, struct.error, zlib.error) as error:
        raise Unusable("broken_packet", f"it is no locus of ANTARES: {error}") from None
    of_ztf, of_rubin = (locus.properties.survey.get(name, _Ids()) for name in ("ztf", "lsst"))
    ids = {ztf.NAME: locus.properties.ztf_object_id or next(iter(of_ztf.id), None)}
    ids[rubin.NAME] = next(map(str, of_rubin.dia_object_id), None)
    alerts = cache(partial(_fetch_alerts, api, locus.id))
    named: list[tuple[str, str | None]] = [(survey, name[:MAX_NAME_LENGTH]) for survey, name in ids.items() if name]
    if not named and not of_rubin.ss_object_id:
        raise Unusable("missing_field", "the locus has no id of ZTF or of Rubin")
    return [LocusPacket(survey, name, locus.ra, locus.dec, alerts) for survey, name in named or [(rubin.NAME, None)]]


def _fetch_alerts(api: str | None, locus: str) -> list[_Alert]:
    if api is None:
        raise Unusable("no_photometry", "ANTARES streams no measurements; --antares-api says where to fetch them")
    url = f"{api.rstrip('/')}/loci/{quote(locus, safe='')}/alerts"
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT) as answer:
            return msgspec.convert(json.loads(answer.read(MAX_UNPACKED_BYTES))["data"], list[_Alert])
    except urllib.error.HTTPError as error:
        with error:
            is_down, problem = error.code in _BUSY, f"it answers {error.code} {error.reason}"
    except (OSError, http.client.HTTPException) as error:
        is_down, problem = True, str(getattr(error, "reason", error))
    except (ValueError, LookupError, TypeError, RecursionError):
        is_down, problem = False, "its answer is no list of alerts"
    if is_down:
        raise AntaresDown(f"cannot get alerts from ANTARES at {api}: {problem}")
    raise Unusable("no_photometry", f"cannot get {url}: {problem}")
