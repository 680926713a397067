import json
import re
import subprocess
import threading
from itertools import product

import jsonschema
import pytest

from streamer.engine.table import table_of
from streamer.messages.curves import MAX_MESSAGE_BYTES, encode_curve
from tests.browser_support import MARKUP_CLASS, MARKUP_ID
from tests.curves import changed, pair, sawtooth, survey
from tests.support import FOLDWATCH, wait_until

CEPHEIDS = {"survey": "simulated", "var_class": "CEP", "band": "I"}
NEWCOMER = sawtooth("newcomer", **CEPHEIDS)


def star_of(summary):
    return {name: summary[name] for name in ("survey", "object_id", "band")}


def test_every_answer_is_as_the_description_says(site):
    api = site.get("/api/openapi.json")
    for schema in api["components"]["schemas"].values():
        jsonschema.Draft202012Validator.check_schema(schema)
        schema["additionalProperties"] = False
    folded = changed(NEWCOMER, time=None, period=None, mag_err=None, phase=NEWCOMER.time / 3.21 % 1)
    bodies = [encode_curve(NEWCOMER), encode_curve(folded), encode_curve(sawtooth()), b"{", b"{}"]
    asked = {
        "/api/populations": [{}],
        "/api/population": [CEPHEIDS, {"var_class": MARKUP_CLASS}, {"var_class": "none"}, {}],
        "/api/stars": [{}, {**CEPHEIDS, "status": "confirmed", "q": "1", "page_size": 3}, {"page": 99}],
        "/api/star": [*map(star_of, site.get("/api/stars")["stars"][:8]), {"object_id": ".."}, {"object_id": ""}],
        "/api/alerts": [{}, {"limit": 1}],
        "/api/shortlist": [{"page_size": 99}, {"category": "catalog_error", "known": False, "walk": "w"}],
        "/api/events": [{}, {"kind": "step"}],
        "/api/verdicts": [{}],
        "/api/like": [{"survey": "simulated", "object_id": "step", "limit": 40}, {"object_id": "nobody"}],
    }
    asked["/api/star"].append({"survey": "simulated", "object_id": "step"})
    verdicts = [
        {"object_id": "..", "note": "x"},
        {"object_id": "?", "note": "x"},
        {},
        {"note": " " * MAX_MESSAGE_BYTES},
    ]
    answers = [site.client.post("/api/verdicts", json=verdict) for verdict in verdicts]
    changes = [{"object_id": "..", "set": {"note": "y"}, "expected": {"note": seen}} for seen in ("stale", "x")]
    changes.append({"object_id": "?", "set": {"note": "y"}})
    answers += [site.client.patch("/api/verdicts", json=change) for change in (*changes, *verdicts[2:])]
    for headers, send in product(({}, {"Origin": "null"}), (site.client.post, site.client.patch)):
        answers.append(send("/api/verdicts", headers=headers))
    answers += [site.client.get(path, params=given) for path in asked for given in [*asked[path], {"typo": 1}]]
    answers += [site.client.post("/api/score", content=body) for body in [*bodies, b" " * (MAX_MESSAGE_BYTES + 1)]]
    site.forget_verdicts()
    seen = set()
    for answer in answers:
        path, status = answer.url.path, str(answer.status_code)
        operation = api["paths"][path][answer.request.method.lower()]
        schema = operation["responses"][status]["content"][answer.headers["content-type"]]["schema"]
        jsonschema.Draft202012Validator(schema | {"components": api["components"]}).validate(answer.json())
        if status == "200":
            described = {parameter["name"]: parameter["required"] for parameter in operation["parameters"]}
            assert set(filter(described.get, described)) <= set(answer.url.params) <= set(described)
        seen.add((operation["operationId"], status))
    operations = [operation for methods in api["paths"].values() for operation in methods.values()]
    described = {(operation["operationId"], status) for operation in operations for status in operation["responses"]}
    assert {status for _, status in described - seen} == {"401", "503"}  # test_access.py and test_whole.py have those


def test_a_star_comes_with_its_points_and_the_alerts_that_were_published(site):
    oddest = site.get("/api/stars")["stars"][0]
    detail, alerts = site.get("/api/star", **star_of(oddest)), site.get("/api/alerts", limit=1000)
    curve = next(curve for curve in survey(300, odd_share=0.08) if curve.object_id == oddest["object_id"])
    assert detail["star"] == oddest
    assert detail["time"] == curve.time.tolist()
    assert detail["fold"]["mag"] == pytest.approx(curve.mag, abs=1e-5)
    assert detail["history"] == [alert for alert in reversed(alerts) if alert["object_id"] == oddest["object_id"]]
    assert [alert["status"] for alert in detail["history"]] == ["flagged", "confirmed"]
    assert detail["reason"]["evidence"] == detail["history"][-1]["evidence"]


@pytest.mark.parametrize("name", [MARKUP_ID, "..", "x" * 200])
def test_any_id_can_be_asked_for(site, name):
    assert site.get("/api/star", object_id=name)["star"]["var_class"] == MARKUP_CLASS
    assert site.get("/api/stars", q=name)["stars"][0]["object_id"] == name


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"page": 0}, "page must be a whole number from 1 to 1,000,000,000"),
        ({"page_size": "x"}, "page_size must be a whole number from 1 to 200"),
        ({"status": "x"}, "status must be one of confirmed, flagged, retracted, unflagged"),
        ({"diagnosis": "x"}, "diagnosis must be one of eccentric_binary, "),
    ],
)
def test_a_bad_parameter_is_named_in_plain_words(site, given, words):
    assert site.get("/api/stars", 400, **given)["detail"].startswith(words)
    assert "Bad parameter" in site.get("/population", 400, **CEPHEIDS, **given)


def test_a_submitted_curve_is_judged_and_leaves_no_trace(site):
    before = table_of(site.scorer.ranker), site.scorer.store.next_serial
    usual = survey(1, seed=3, odd_share=0)[0]
    plain, odd = (
        site.client.post("/api/score", content=encode_curve(curve)).json()
        for curve in (usual, changed(usual, period=2 * usual.period))
    )
    assert (plain["would_be_flagged"], odd["would_be_flagged"]) == (False, True)
    assert odd["reason"]["suggested_period"] == pytest.approx(usual.period, rel=1e-3)
    assert (table_of(site.scorer.ranker), site.scorer.store.next_serial) == before
    assert not site.scorer.store.has_changes


@pytest.mark.parametrize(
    ("body", "status", "reason"),
    [
        (b"", 400, "empty"),
        (b"\xff", 400, "not_json"),
        (b'{"object_id": "a"}', 422, "missing_field"),
        (encode_curve(sawtooth(points=5, **CEPHEIDS)), 422, "too_few_points"),
        (encode_curve(sawtooth(var_class="RRL")), 404, "not_found"),
        ([b" " * 2**20] * 9, 413, "too_large"),
    ],
    ids=range(6),
)
def test_a_curve_that_cannot_be_judged_gets_its_reason(site, body, status, reason):
    answer = site.client.post("/api/score", content=body)
    assert (answer.status_code, answer.json()["reason"]) == (status, reason)


@pytest.mark.parametrize("empty_site", [{"group_by": ("var_class",), "method": "centroid"}], indirect=True)
def test_populations_of_several_bands_and_a_reloaded_ranker_are_served(empty_site):
    empty_site.feed([sawtooth("a", band="V"), sawtooth("a", 1, band="I")])
    empty_site.scorer.reload()
    empty_site.feed([sawtooth("b", 2, survey="other")])
    assert "3 curves" in empty_site.get("/population", survey="*", var_class="CEP", band="*")
    assert empty_site.client.post("/api/score", content=encode_curve(NEWCOMER)).json()["population"]["size"] == 3


def test_a_curve_that_is_replaced_while_its_page_is_made_gives_way_to_the_new_one(empty_site, monkeypatch):
    empty_site.feed([sawtooth("a"), sawtooth("b", 1)])
    store, get = empty_site.scorer.store, empty_site.scorer.store.get

    def get_too_late(serials):
        monkeypatch.undo()
        scoring = threading.Thread(target=empty_site.feed, args=([sawtooth("a", points=77)],))
        scoring.start()
        scoring.join(60)  # it would never end if the page held the lock
        return get(serials)

    monkeypatch.setattr(store, "get", get_too_late)
    assert empty_site.get("/api/star", object_id="a")["star"]["n_points"] == 77


def test_foldwatch_run_serves_what_it_reads_from_kafka(kafka, tmp_path, site):
    kafka.send(kafka.topics.curves_topic, map(pair, survey(120)))
    command = [*FOLDWATCH, "run", "--state", tmp_path / "state", "--http", "127.0.0.1:0"]
    with (log := tmp_path / "log").open("w") as stderr, subprocess.Popen(command, env=kafka.env, stderr=stderr) as run:
        try:
            url = wait_until(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()), "the address")[0]
            alerts = wait_until(lambda: site.client.get(f"{url}/api/alerts").json(), "alerts")
            published = kafka.read(kafka.topics.alerts_topic)
            assert alerts[0] in [json.loads(record.value) for record in published]
            assert alerts[0]["object_id"] in site.client.get(f"{url}/star", params=star_of(alerts[0])).text
            assert site.client.get(f"{url}/api/populations").json()["partitions"] == [0, 1, 2]
        finally:
            run.terminate()
    assert run.returncode == 0, log.read_text()
