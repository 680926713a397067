"""Simulated alerts in each survey's form, a schema registry, and Rubin's own schemas."""

import importlib.metadata
import io
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import fastavro
import numpy as np

from tests.support import survey_data, unavailable

RA, DEC = 80.0, -20.0
RUBIN_ID = 1102


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def optional(kind, *names):
    return {name: ["null", kind] for name in names}


def _list(items):
    return ["null", {"type": "array", "items": items}]


_ZTF_POINT = {"jd": "double", "fid": "int"} | optional("float", "magnr", "distnr", "exptime")
_ZTF_POINT |= optional("int", "field", "rcid")
ZTF_SCHEMA = record(
    "ztf.alert",
    objectId="string",
    candidate=record(
        "candidate",
        **_ZTF_POINT,
        **optional("string", "isdiffpos"),
        **optional("double", "ra", "dec"),
        **optional("float", "magpsf", "sigmapsf"),
        **optional("int", "nbad"),
        **optional("float", "sgscore1", "distpsnr1", "chinr", "sharpnr", "drb", "ssdistnr"),
    ),
    prv_candidates=_list("candidate"),
    fp_hists=_list(
        record(
            "fp_hist",
            **_ZTF_POINT,
            **optional("float", "forcediffimflux", "forcediffimfluxunc", "magzpsci"),
            **optional("string", "procstatus"),
        )
    ),
    **optional("bytes", "cutoutScience"),
)
_RUBIN_POINT = (
    {"visit": "long", "midpointMjdTai": "double", "band": ["null", "string"]}
    | optional("float", "psfFlux", "scienceFlux", "scienceFluxErr")
    | optional("double", "timeWithdrawnMjdTai")
)
RUBIN_SCHEMA = record(
    "lsst.v11_2.alert",
    diaSource=record(
        "diaSource",
        **optional("long", "diaObjectId"),
        **optional("double", "ra", "dec"),
        **_RUBIN_POINT,
        **optional("float", "extendedness"),
        **optional("boolean", "forced_PsfFlux_flag", "pixelFlags_saturatedCenter", "pixelFlags_cr", "isDipole"),
    ),
    prvDiaSources=_list("diaSource"),
    prvDiaForcedSources=_list(record("diaForcedSource", **_RUBIN_POINT)),
    **optional("bytes", "cutoutScience"),
)
_PARSED_ZTF, _PARSED_RUBIN = fastavro.parse_schema(ZTF_SCHEMA), fastavro.parse_schema(RUBIN_SCHEMA)


def schemaless(schema, datum):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, datum)
    return stream.getvalue()


def container(schema, records, **options):
    stream = io.BytesIO()
    fastavro.writer(stream, schema, records, sync_marker=b"0123456789abcdef", **options)
    return stream.getvalue()


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


def detection(jd, mag=15.0, mag_err=0.02, magnr=15.5, **fields):
    """What ZTF reports of a star of `mag`, whose reference image shows it at `magnr`."""
    flux = 10 ** (-0.4 * mag)
    difference = flux - 10 ** (-0.4 * float(np.float32(magnr)))
    measured = {
        "isdiffpos": "t" if difference > 0 else "f",
        "magpsf": -2.5 * np.log10(abs(difference)),
        "sigmapsf": mag_err * flux / abs(difference),
    }
    return {"jd": jd, "fid": 2, "magnr": magnr, "distnr": 0.2, "nbad": 0, "ra": RA, "dec": DEC} | measured | fields


def ztf_record(object_id, detections, forced=None):
    """The last of `detections` is the one that raised the alert."""
    *earlier, latest = detections
    return {"objectId": object_id, "candidate": latest, "prv_candidates": earlier or None, "fp_hists": forced}


def ztf_alert(object_id, detections, forced=None, **options):
    return container(_PARSED_ZTF, [ztf_record(object_id, detections, forced)], **options)


def source(visit, mjd, mag=20.0, mag_err=0.02, template=20.5, **fields):
    """What Rubin reports of a star of `mag`, whose template shows it at `template`."""
    flux = 10 ** (-0.4 * (mag - 31.4))
    measured = {
        "scienceFlux": flux,
        "scienceFluxErr": flux * mag_err * np.log(10) / 2.5,
        "psfFlux": flux - 10 ** (-0.4 * (template - 31.4)),
        "psfFluxErr": flux * mag_err * np.log(10) / 2.5,
    }
    return {"visit": visit, "midpointMjdTai": mjd, "band": "r", "ra": RA, "dec": DEC} | measured | fields


def rubin_record(object_id, sources, forced=None):
    *earlier, latest = sources
    return {"diaSource": latest | {"diaObjectId": object_id}, "prvDiaSources": earlier, "prvDiaForcedSources": forced}


def rubin_alert(object_id, sources, forced=None, schema_id=RUBIN_ID):
    return framed(schema_id, schemaless(_PARSED_RUBIN, rubin_record(object_id, sources, forced)))


def real_alerts(name):
    """The schema and the records of a file of real alerts."""
    reader = fastavro.reader(io.BytesIO(survey_data(f"alerts/{name}").read_bytes()))
    return json.loads(reader.metadata["avro.schema"]), list(reader)


def schema_folder(folder):
    """Make `folder` one in which `rubin_alert`'s schema is found."""
    folder.mkdir(exist_ok=True)
    if not (file := folder / f"{RUBIN_ID}.avsc").exists():
        file.write_text(json.dumps(RUBIN_SCHEMA))
    return str(folder)


def rubin_schemas():
    """The folder of schemas that Rubin publishes."""
    try:
        return importlib.metadata.distribution("lsst-alert-packet").locate_file("lsst/alert/packet/schema")
    except importlib.metadata.PackageNotFoundError:
        unavailable("lsst-alert-packet is not installed")


class _Registry(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        found = self.path == f"/schemas/ids/{RUBIN_ID}"
        code = 40403 if self.path.startswith("/schemas/ids/") else 404
        answer = {"schema": json.dumps(RUBIN_SCHEMA)} if found else {"error_code": code}
        status, body = self.server.fault or (200 if found else 404, json.dumps(answer).encode())
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def registry():
    """A registry on loopback. It notes each path in `asked`, and answers `fault`, a status and a body, if set."""
    with HTTPServer(("127.0.0.1", 0), _Registry) as server:
        server.asked, server.fault, server.url = [], None, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
