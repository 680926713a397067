"""New measurements of a curve: what `fold` adds to its history, and what its changelog holds a copy of."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import msgspec

from streamer.curve import CurveId
from streamer.errors import Unusable
from streamer.readers.alerts.matching import CatalogStar
from streamer.readers.alerts.photometry import Photometry, points_from

MAX_INSTRUMENTS = 200  # names that a curve keeps; any more instruments go by their codes

_VERSION = 2
_ENTRY_BYTES = 400_000  # with one more update, an entry stays under Kafka's usual 1 MB
_UPDATE_POINTS = 12_000  # measurements; a longer update is split


class _Packed(msgspec.Struct, array_like=True):
    survey: str
    band: str
    star: CatalogStar
    alert_object_id: str | None
    points: bytes
    instruments: list[str] | None = None  # version 1 has none, nor have its points

    def unpacked(self) -> "CurveUpdate":
        points, names = points_from(self.points, self.instruments is not None), self.instruments or ()
        return CurveUpdate(self.survey, self.band, self.star, self.alert_object_id, points, instruments=names)


_DECODER = msgspec.msgpack.Decoder(tuple[int, list[_Packed]])


class CurveUpdate(NamedTuple):
    """Measurements of one star in one band. `alert_object_id` is the survey's name for the star.

    A star that is not listed in the catalog is kept only while there is room.
    """

    survey: str
    band: str
    star: CatalogStar
    alert_object_id: str | None
    points: Photometry
    is_listed: bool = True
    instruments: Collection[str] = ()  # the names behind the points' codes

    @property
    def curve_id(self) -> CurveId:
        return CurveId(self.survey, self.star.object_id, self.band)


def encode_updates(updates: Iterable[CurveUpdate]) -> Iterator[bytes]:
    """Entries of the changelog: MessagePack of a version and a list of updates, with the points as they are stored."""
    packed: list[msgspec.Raw] = []
    size = 0
    for update in updates:
        for at in range(0, len(update.points), _UPDATE_POINTS):
            points = update.points[at : at + _UPDATE_POINTS].tobytes()
            packed.append(msgspec.Raw(msgspec.msgpack.encode((*update[:4], points, list(update.instruments)))))
            if (size := size + len(packed[-1])) > _ENTRY_BYTES:
                yield msgspec.msgpack.encode((_VERSION, packed))
                packed, size = [], 0
    if packed:
        yield msgspec.msgpack.encode((_VERSION, packed))


def decode_updates(entry: bytes | None) -> list[CurveUpdate]:
    try:
        version, packed = _DECODER.decode(entry or b"")
        if version > _VERSION:
            raise ValueError(f"it has version {version}")
        return [update.unpacked() for update in packed]
    except ValueError as error:
        raise Unusable("bad_entry", f"it is no entry that this release wrote: {error}") from None
