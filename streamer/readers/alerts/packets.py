"""Kafka messages to alerts, in whichever form a survey or a broker has wrapped them."""

import json
from codecs import BOM_UTF8
from collections.abc import Iterator
from functools import lru_cache

from streamer.curve import MAX_NAME_LENGTH
from streamer.errors import Unusable
from streamer.readers.alerts import ztf
from streamer.readers.alerts.antares import LocusPacket, decode_locus, is_zlib
from streamer.readers.alerts.container import MAGIC, Container
from streamer.readers.alerts.forms import AVRO_FORMS, AlertPacket, Form
from streamer.readers.alerts.json_points import PointPacket, decode_points
from streamer.readers.alerts.lasair import decode_lasair, is_lasairs
from streamer.readers.alerts.plan import MAX_ROWS, Plan
from streamer.readers.alerts.schemas import MAX_SCHEMA_BYTES, Schemas
from streamer.readers.alerts.walk import BYTES, LONG

_FRAME_BYTES = 5  # a zero, then the schema's id

Packet = AlertPacket | LocusPacket | PointPacket


def named_schema(key: bytes | None, value: bytes | None) -> int | None:
    """The id of the schema that a message in Rubin's form names."""
    is_framed = value is not None and len(value) > _FRAME_BYTES and value[0] == 0 and not is_schema(key or b"")
    return int.from_bytes(value[1:_FRAME_BYTES]) if value and is_framed else None


def is_schema(key: bytes) -> bool:
    """Then the value is in Fink's form, whatever byte it starts with."""
    return key[:100].lstrip().startswith(b"{") and b'"fields"' in key


class AlertDecoder:
    """Tells the forms apart by their bytes, so that one topic may hold any of them. Not for use by two threads."""

    def __init__(self, schemas: Schemas | None = None, antares_api: str | None = None) -> None:
        self._schemas, self._antares_api = schemas or Schemas(), antares_api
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
            form, plan = self._plan_for(container.schema)
            for count, block in container.blocks():
                yield from _read(form, plan, block, 0, count)
        elif not value:
            return
        elif is_schema(key):
            form, plan = self._plan_for(key)
            yield from _read(form._replace(broker="Fink"), plan, value, 0, 1)
        elif (schema_id := named_schema(key, value)) is not None:
            yield from _read(*self._plan_for(self._schemas[schema_id]), value, _FRAME_BYTES, 1)
        elif (text := value.removeprefix(BOM_UTF8))[:100].lstrip().startswith((b"{", b"[")):
            yield from [decode_lasair(text)] if is_lasairs(text) else decode_points(text)
        elif is_zlib(value):
            yield from decode_locus(value, self._antares_api)
        else:
            raise Unusable("not_avro", "the message is no JSON, no Avro container, and names no schema by id or as key")


def _plan_for(text: bytes) -> tuple[Form, Plan]:
    if len(text) > MAX_SCHEMA_BYTES:
        raise Unusable("bad_schema", f"the schema has {len(text):,} bytes; the limit is {MAX_SCHEMA_BYTES:,}")
    try:
        schema = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Unusable("bad_schema", f"the schema is not JSON: {error}") from None
    for form in AVRO_FORMS:
        plan = Plan(schema, form.projection)
        if plan.kinds.get("id") in (BYTES, LONG) and plan.kinds.keys() >= {*form.marks, "ra", "dec"}:
            return form, plan
    raise Unusable("unknown_survey", "the schema is not that of a ZTF alert, nor of a Rubin alert from version 5 on")


def _read(form: Form, plan: Plan, data: bytes, at: int, count: int) -> Iterator[AlertPacket]:
    for _ in range(count):
        table, object_id, at = plan.read(data, at, exact="id")
        if not object_id and form.survey == ztf.NAME:
            raise Unusable("missing_field", "the alert has no objectId")
        name = object_id[:MAX_NAME_LENGTH].decode(errors="replace") if isinstance(object_id, bytes) else str(object_id)
        moves = not object_id or name.startswith("sso")  # as Babamul names a body of the solar system
        yield AlertPacket(form, None if moves else name, table.first("ra"), table.first("dec"), table)
    if at != len(data):
        raise Unusable("broken_packet", f"{len(data) - at:,} bytes are left over, so the schema is not the writer's")
