"""Kafka messages to alerts: ZTF's containers, Rubin's framed Avro, Fink's form with the schema as key, and JSON."""

import json
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from streamer.curve import MAX_NAME_LENGTH
from streamer.errors import Unusable
from streamer.readers.alerts import rubin, ztf
from streamer.readers.alerts.container import MAGIC, Container
from streamer.readers.alerts.json_points import PointPacket, decode_points
from streamer.readers.alerts.photometry import Sifted
from streamer.readers.alerts.plan import MAX_ROWS, Plan, ProjectedRows
from streamer.readers.alerts.schemas import MAX_SCHEMA_BYTES, Schemas
from streamer.readers.alerts.walk import BYTES, LONG
from streamer.readers.timescales import Place

_FRAME_BYTES = 5  # a zero, then the schema's id


@dataclass(frozen=True, slots=True)
class AlertPacket:
    """`object_id` is the survey's, and None for a body of the solar system. `ra` and `dec` are in degrees."""

    survey: str
    object_id: str | None
    ra: float
    dec: float
    _plan: Plan
    _table: ProjectedRows

    def __len__(self) -> int:
        return len(self._table.cells)

    def looks_stellar(self) -> bool:
        """Whether it may be of a variable star, by this alert alone."""
        return (ztf if self.survey == ztf.NAME else rubin).looks_stellar(self._table)

    def measure(self, place: Place | None) -> Sifted:
        """The points, in BJD (TDB) for a star at `place`. An alert that matches no star is spared this work."""
        if self.survey == ztf.NAME:
            return ztf.measure(self._table, place)
        if "scienceFlux" not in self._plan.kinds:
            raise Unusable("no_science_flux", "this version of Rubin's schema has difference fluxes only")
        return rubin.measure(self._table, place)


Packet = AlertPacket | PointPacket


def named_schema(key: bytes | None, value: bytes | None) -> int | None:
    """The id of the schema that a message in Rubin's form names."""
    is_framed = value is not None and len(value) > _FRAME_BYTES and value[0] == 0 and not _is_schema(key or b"")
    return int.from_bytes(value[1:_FRAME_BYTES]) if value and is_framed else None


def _is_schema(key: bytes) -> bool:
    """Then the value is in Fink's form, whatever byte it starts with."""
    return key[:100].lstrip().startswith(b"{") and b'"fields"' in key


class AlertDecoder:
    """Tells the forms apart by their bytes, so that one topic may hold any of them. Not for use by two threads."""

    def __init__(self, schemas: Schemas | None = None) -> None:
        self._schemas = schemas or Schemas()
        self._plan_for = lru_cache(maxsize=32)(_plan_for)

    def decode(self, key: bytes | None, value: bytes | None) -> list[Packet]:
        """The alerts of one message, checked to its last byte. Raises `Unusable`, or `RegistryFault`."""
        alerts, rows = [], 0
        for alert in self._alerts(key or b"", value or b""):
            alerts.append(alert)
            rows += len(alert)
            if rows > MAX_ROWS:
                raise Unusable("too_many_points", f"the message has more than {MAX_ROWS:,} measurements")
        if not alerts:
            raise Unusable("empty", "the message holds no alert")
        return alerts

    def _alerts(self, key: bytes, value: bytes) -> Iterator[Packet]:
        if value.startswith(MAGIC):
            container = Container(value)
            plan = self._plan_for(container.schema)
            for count, block in container.blocks():
                yield from _read(plan, block, 0, count)
        elif not value:
            return
        elif _is_schema(key):
            yield from _read(self._plan_for(key), value, 0, 1)
        elif (schema_id := named_schema(key, value)) is not None:
            yield from _read(self._plan_for(self._schemas[schema_id]), value, _FRAME_BYTES, 1)
        elif (text := value.removeprefix(BOM_UTF8))[:100].lstrip().startswith((b"{", b"[")):
            yield from decode_points(text)
        else:
            raise Unusable("not_avro", "the message is no JSON, no Avro container, and names no schema by id or as key")


def _plan_for(text: bytes) -> Plan:
    if len(text) > MAX_SCHEMA_BYTES:
        raise Unusable("bad_schema", f"the schema has {len(text):,} bytes; the limit is {MAX_SCHEMA_BYTES:,}")
    try:
        schema = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Unusable("bad_schema", f"the schema is not JSON: {error}") from None
    for projection, time in ((ztf.PROJECTION, "jd"), (rubin.PROJECTION, "midpointMjdTai")):
        plan = Plan(schema, projection)
        if plan.kinds.get("id") in (BYTES, LONG) and plan.kinds.keys() >= {time, "ra", "dec"}:
            return plan
    raise Unusable("unknown_survey", "the schema is not that of a ZTF alert, nor of a Rubin alert from version 5 on")


def _read(plan: Plan, data: bytes, at: int, count: int) -> Iterator[AlertPacket]:
    survey = ztf.NAME if plan.projection is ztf.PROJECTION else rubin.NAME
    for _ in range(count):
        table, object_id, at = plan.read(data, at, exact="id")
        if not object_id and survey == ztf.NAME:
            raise Unusable("missing_field", "the alert has no objectId")
        name = object_id[:MAX_NAME_LENGTH].decode(errors="replace") if isinstance(object_id, bytes) else str(object_id)
        yield AlertPacket(survey, name if object_id else None, table.first("ra"), table.first("dec"), plan, table)
    if at != len(data):
        raise Unusable("broken_packet", f"{len(data) - at:,} bytes are left over, so the schema is not the writer's")
