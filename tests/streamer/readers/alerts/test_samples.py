"""Every real sample, against a plain reading of it with fastavro and scalar arithmetic."""

import io
import json
import math
import re

import fastavro
import numpy as np
import pytest
from fastavro.schema import load_schema

from streamer.errors import Unusable
from streamer.readers.alerts.packets import AlertDecoder
from streamer.readers.alerts.photometry import VOID, merge
from streamer.readers.alerts.schemas import Schemas
from tests.alert_support import container, framed, real_alerts, rubin_schemas, schemaless
from tests.support import survey_data

SPOILING = re.compile(
    "(centroid|psfFlux|forced_PsfFlux)_flag|"
    "pixelFlags_(bad|edge|offimage|interpolatedCenter|(cr|nodata|saturated|suspect|streak|injected)(Center)?)"
)


def ztf_by_hand(record):
    """(band, mag, error) of every good measurement, in the order of the alert."""
    for row in [record["candidate"], *(record["prv_candidates"] or []), *(record.get("fp_hists") or [])]:
        if row.get("procstatus") == "0":
            unit = 10 ** (-0.4 * row["magzpsci"])
            difference, noise = row["forcediffimflux"] * unit, 1.0857362 * row["forcediffimfluxunc"] * unit
        elif row.get("magpsf") is not None and not row["nbad"]:
            difference = {"t": 1, "1": 1, "f": -1, "0": -1}[row["isdiffpos"]] * 10 ** (-0.4 * row["magpsf"])
            noise = abs(difference) * row["sigmapsf"]
        else:
            continue
        if 0 <= row["distnr"] < 1.4 and (flux := 10 ** (-0.4 * row["magnr"]) + difference) > 0:
            yield " gri"[row["fid"]], -2.5 * math.log10(flux), noise / flux


def rubin_by_hand(record):
    for row in [record["diaSource"], *(record["prvDiaSources"] or []), *(record["prvDiaForcedSources"] or [])]:
        flagged = any(value is True and SPOILING.fullmatch(name) for name, value in row.items())
        if (row["scienceFlux"] or 0) > 0 and not flagged:
            jansky = row["scienceFlux"] * 1e-9
            yield row["band"], 8.9 - 2.5 * math.log10(jansky), 1.0857362 * row["scienceFluxErr"] / row["scienceFlux"]


def check(alert, record):
    """Return the number of points compared."""
    if "candidate" in record:
        survey, object_id, head, expected = "ZTF", record["objectId"], record["candidate"], list(ztf_by_hand(record))
    else:
        head, expected = record["diaSource"], list(rubin_by_hand(record))
        survey, object_id = "Rubin", str(head["diaObjectId"]) if head["diaObjectId"] else None
    assert (alert.survey, alert.object_id, alert.ra, alert.dec) == (survey, object_id, head["ra"], head["dec"])
    bands, dropped = alert.measure((0, 0))
    found = [(band, p["mag"], p["mag_err"]) for band in sorted(bands) for p in bands[band] if p["kind"] != VOID]
    expected.sort(key=lambda point: point[0])
    assert [point[0] for point in found] == [point[0] for point in expected]
    np.testing.assert_allclose([point[1:] for point in found], [point[1:] for point in expected], rtol=1e-6)
    lists = ("prv_candidates", "fp_hists", "prvDiaSources", "prvDiaForcedSources")
    assert len(found) + dropped.total() == 1 + sum(len(record.get(name) or []) for name in lists)
    return len(found)


def test_every_container_is_decoded_and_its_magnitudes_agree():
    files = [file for file in survey_data("alerts").rglob("*") if file.is_file()]
    containers = [file for file in files if file.read_bytes().startswith(b"Obj")]
    decoder, compared, versions = AlertDecoder(), 0, set()
    for file in containers:
        records = fastavro.reader(io.BytesIO(file.read_bytes()))
        for alert, record in zip(decoder.decode(None, file.read_bytes()), records, strict=True):
            compared += check(alert, record)
            versions.add(record.get("schemavsn"))
    assert compared > 4000
    assert versions >= {None, "3.3", "4.01", "4.02"}
    assert {file.name for file in files} - {file.name for file in containers} == set(FRAMED)


FRAMED = {"7912941781254298.avro": (9, 0), "lsst.v11_1.avro": (11, 1), "lsst.v7_4.avro": (7, 4)}


@pytest.mark.parametrize("name", FRAMED)
def test_every_framed_message_is_decoded_with_rubins_own_schemas(name):
    (major, minor), value = FRAMED[name], survey_data(f"alerts/rubin/{name}").read_bytes()
    schema = load_schema(str(rubin_schemas() / f"{major}/{minor}/lsst.v{major}_{minor}.alert.avsc"))
    record = fastavro.schemaless_reader(io.BytesIO(value[5:]), schema)
    (alert,) = AlertDecoder(Schemas(str(rubin_schemas()))).decode(None, value)
    if major == 7:
        assert (alert.ra, alert.dec) == (record["diaSource"]["ra"], record["diaSource"]["dec"])
        with pytest.raises(Unusable, match="no_science_flux"):
            alert.measure((0, 0))
    else:
        # The real message says "not withdrawn" with NaN; the fixture has no science flux.
        assert check(alert, record) == (1 if major == 9 else 0)


@pytest.mark.parametrize("version", [500, 600, 601, 700, 701, 702, 703, 704, 800, 900, 1000, 1100, 1101])
def test_every_published_version_from_5_is_understood(version):
    schemas = Schemas(str(rubin_schemas()))
    schema = json.loads(schemas[version])
    head = {field["name"]: _blank(field["type"]) for field in _head_of(schema)["fields"]}
    head |= {"diaObjectId": 2**60 + 1, "midpointMjdTai": 61e3, "band": "g", "scienceFlux": 1e3, "scienceFluxErr": 9.0}
    record = {field["name"]: _blank(field["type"]) for field in schema["fields"]} | {"diaSource": head}
    (alert,) = AlertDecoder(schemas).decode(None, framed(version, schemaless(schema, record)))
    assert alert.object_id == "1152921504606846977"
    if 600 <= version <= 704:
        with pytest.raises(Unusable, match="no_science_flux"):
            alert.measure((0, 0))
    else:
        assert alert.measure((0, 0)).bands["g"]["mag"] == pytest.approx([23.9])


def _head_of(schema):
    return next(field["type"] for field in schema["fields"] if field["name"] == "diaSource")


def _blank(kind):
    kind = kind["type"] if isinstance(kind, dict) else kind
    return None if isinstance(kind, list) else {"string": "", "boolean": False}.get(kind, 1)


@pytest.mark.parametrize("name", ["ztf/avro_multi_alerts.avro", "rubin/part-2-918301.avro"])
def test_finks_form_with_the_schema_in_the_key(name):
    schema, records = real_alerts(name)
    decoder, parsed = AlertDecoder(), fastavro.parse_schema(schema)
    for record in records[2:5]:
        (alert,) = decoder.decode(json.dumps(schema).encode(), schemaless(parsed, record))
        check(alert, record)


@pytest.mark.parametrize("codec", ["deflate", "snappy", "lz4", "bzip2", "xz"])
def test_compressed_containers(codec):
    schema, (record,) = real_alerts("ztf/2695378462115010012.avro")
    (alert,) = AlertDecoder().decode(None, container(schema, [record], codec=codec))
    assert check(alert, record) == 18


def test_two_real_detections_of_one_exposure_make_one_point_in_either_order():
    values = [survey_data(f"alerts/ztf/139134545581501501{k}.avro").read_bytes() for k in (7, 8)]
    first, second = (AlertDecoder().decode(None, value)[0].measure((0, 0)).bands["r"] for value in values)
    assert first["mag"][0] != second["mag"][0]
    one_way, other_way = (merge(merge(a[:0], a).points, b).points for a, b in ((first, second), (second, first)))
    assert one_way.tobytes() == other_way.tobytes()
    assert len(one_way) == len(np.unique(first["exposure"]))
    assert first["mag"][0] in one_way["mag"]  # the one with the smaller error
