"""An alert of ZTF or Rubin as each community broker passes it on, and a stand-in for ANTARES's web API."""

import json
import threading
import zlib
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import bson

from tests.alert_support import container, optional, record

_BAND = {"type": "enum", "name": "Band", "symbols": list("grizyu")}
_TYPES = {bool: "boolean", int: "long", float: "double", str: "string"}
_LITE = ("psfFlux", "psfFluxErr", "midpointMjdTai", "band")


def babamul(alert, codec="snappy"):
    """The history has signed differences only. ZTF's have the zero point 46.4, and Rubin's times are in UTC."""
    if is_ztf := "candidate" in alert:
        latest, object_id, convert = alert["candidate"], alert["objectId"], _ztf_difference
        detections = [row for row in alert["prv_candidates"] or () if row["magpsf"] is not None]
        forced = [row for row in alert.get("fp_hists") or () if row["procstatus"] == "0"]
    else:
        latest, convert = alert["diaSource"], _rubin_difference
        object_id = str(latest["diaObjectId"] or f"sso{latest['ssObjectId']}")
        detections, forced = alert["prvDiaSources"] or [], alert["prvDiaForcedSources"] or []
    candidate = latest | convert(latest) | ({} if is_ztf else {"objectId": object_id})
    candidate["isdiffpos"] = candidate["psfFlux"] > 0
    fields = {name: ["null", _TYPES.get(type(value), "float")] for name, value in candidate.items()}
    point = {"jd": "double"} | optional("double", "psfFlux") | {"psfFluxErr": "double", "band": "Band"}
    schema = record(
        "BabamulZtfAlert" if is_ztf else "BabamulLsstAlert",
        candid="long",
        objectId="string",
        candidate=record("Candidate", **fields | {"band": _BAND if is_ztf else ["null", _BAND]}),
        prv_candidates={"type": "array", "items": record("AlertPhotometry", **point, ra="double", dec="double")},
        fp_hists={"type": "array", "items": record("ForcedPhotometry", **point)},
        survey_matches=record("Match", objectId="string", prv_candidates={"type": "array", "items": "AlertPhotometry"}),
    )
    history = [convert(row) | {"ra": row["ra"], "dec": row["dec"]} for row in [*detections, latest]]
    other_survey = {"objectId": "another", "prv_candidates": [history[0] | {"jd": history[0]["jd"] + 0.3}]}
    values = 1, object_id, candidate, history, list(map(convert, forced)), other_survey
    return container(schema, [dict(zip((f["name"] for f in schema["fields"]), values, strict=True))], codec=codec)


def _ztf_difference(row):
    if "forcediffimflux" in row:
        unit = 10 ** (0.4 * (46.4 - row["magzpsci"]))
        flux, error = row["forcediffimflux"] * unit, row["forcediffimfluxunc"] * unit
    else:
        size = 10 ** (0.4 * (46.4 - row["magpsf"]))
        flux, error = size if row["isdiffpos"] in "t1" else -size, size * row["sigmapsf"] / 1.0857362
    return {"jd": row["jd"], "psfFlux": float(flux), "psfFluxErr": float(error), "band": " gri"[row["fid"]]}


def _rubin_difference(row):
    jd = row["midpointMjdTai"] - 37 / 86_400 + 2_400_000.5
    return {"jd": jd, "psfFlux": row["psfFlux"], "psfFluxErr": row["psfFluxErr"], "band": row["band"]}


def lasair(alert, lite=False):
    """Python's JSON, with NaN. The newest source comes first, and `dec` is `decl`."""

    def rows(sources):
        newest_first = sorted(sources, key=lambda row: -row["midpointMjdTai"])
        named = [{"decl" if name == "dec" else name: value for name, value in row.items()} for row in newest_first]
        return [{name: row[name] for name in _LITE} if lite else row | {"dipoleAngle": float("nan")} for row in named]

    latest = alert["diaSource"]
    curve = {
        "diaSourcesList": rows([latest, *(alert["prvDiaSources"] or ())]),
        "diaForcedSourcesList": rows(alert["prvDiaForcedSources"] or ()),
    }
    columns = {"diaObjectId": latest["diaObjectId"], "ra": latest["ra"], "decl": latest["dec"]}
    return json.dumps(columns | {"alert": curve}).encode()


class _Antares(BaseHTTPRequestHandler):
    def do_GET(self):
        alerts = self.server.alerts.get(self.path)
        self.server.asked.append(self.path)
        self.send_response(self.server.status or (200 if alerts else 404))
        self.end_headers()
        self.wfile.write(json.dumps({"data": alerts, "meta": None}).encode())

    def log_message(self, *_):
        pass


class AntaresApi(HTTPServer):
    """It notes each path in `asked`, and answers with `status` if that is set."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Antares)
        self.url, self.alerts, self.asked, self.status = f"http://127.0.0.1:{self.server_port}/v2/", {}, [], None

    def locus(self, alert, older_layout=False):
        """Serve the alert's detections, and return the message that announces them."""
        if "candidate" in alert:
            latest, earlier, prefix = alert["candidate"], alert["prv_candidates"], "ztf_"
            name, properties = alert["objectId"], {"ztf_object_id": alert["objectId"]}
        else:
            latest, earlier, prefix = alert["diaSource"], alert["prvDiaSources"], "lsst_diaSource_"
            name = str(latest["diaObjectId"])
            properties = {"survey": {"ztf": {"id": []}, "lsst": {"dia_object_id": [name], "ss_object_id": []}}}
        self.alerts[f"/v2/loci/ANT{name}/alerts"] = [
            {"id": "any", "properties": {prefix + key: value for key, value in row.items() if value is not None}}
            for row in [*(earlier or ()), latest]
        ]
        properties |= {"num_alerts": 2**40, "newest_alert_magnitude": None, "is_odd": True, "blob": b"\0\1"}
        locus = {"ra": latest["ra"], "dec": latest["dec"], "properties": properties, "tags": ["variable"]}
        document = {"data": {"id": f"ANT{name}", "attributes": locus}} if older_layout else {"id": f"ANT{name}"} | locus
        return zlib.compress(bson.dumps(document))


@contextmanager
def antares_api():
    with AntaresApi() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
