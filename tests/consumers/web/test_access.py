import pytest
from starlette.requests import Request

from consumers.web.access import Gate, read_reviewers
from consumers.web.settings import Access
from streamer.errors import FoldwatchError
from tests.consumers.web.conftest import open_group, open_site
from tests.curves import sawtooth

TOKENS = {"Henrietta Leavitt": "a" * 16, "<b>Hertzsprung": "b" * 20}
STAR = {"object_id": "star"}


def bearing(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def reviewers(tmp_path):
    path = tmp_path / "reviewers"
    path.write_text("# who may judge\n\n" + "".join(f"{name}  {token}\n" for name, token in TOKENS.items()))
    return path


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Sec-Fetch-Site": "same-origin"}, 200),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Origin": "https://proxy.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"X-Forwarded-For": "192.0.2.1"}, 403),
        ({"Content-Type": "text/plain"}, 400),
    ],
)
def test_with_no_reviewers_only_this_machine_and_this_site_may_write(site, headers, status):
    site.judge(STAR | {"object_id": ".."}, status, headers, verdict="boring")
    assert [verdict["reviewer"] for verdict in site.get("/api/verdicts")["verdicts"]] == ["local"] * (status == 200)
    site.forget_verdicts()


def test_off_loopback_nobody_may_write_without_reviewers():
    request = Request({"type": "http", "headers": [(b"host", b"127.0.0.1")]})
    assert [Gate(Access(), on_loopback).visitor(request).name for on_loopback in (True, False)] == ["local", None]


def test_a_token_is_needed_names_who_judged_and_can_be_revoked(tmp_path, reviewers, caplog):
    with open_site(tmp_path / "state", Access(reviewers=reviewers)) as site:
        site.feed([sawtooth()])
        for headers in ({}, bearing("c" * 16), bearing("a" * 15), {"Cookie": "foldwatch-reviewer=" + "a" * 16}):
            site.judge(STAR, 401, headers, verdict="boring")
        assert "data-set" not in site.get("/star", **STAR)
        for name, token in TOKENS.items():
            assert site.judge(STAR, 200, bearing(token), verdict="boring")["reviewer"] == name
        site.judge(STAR, 422, bearing(token), verdict="boring", reviewer="someone else")
        site.judge(STAR, 403, bearing(token) | {"Origin": "https://elsewhere.example"})
        assert "&lt;b&gt;Hertzsprung" in site.get("/star", **STAR)
        reviewers.write_text(f"Henrietta Leavitt {'a' * 16}")
        site.judge(STAR, 401, bearing(token))
        reviewers.write_text("a" * 16)
        site.judge(STAR, 401, bearing("a" * 16))
    assert "line 1 of" in caplog.text and "a" * 16 not in caplog.text


def test_closed_reading_needs_a_token_but_workers_still_ask_each_other(tmp_path, reviewers):
    curves = [sawtooth(f"hidden {i}", i) for i in range(8)]
    with open_group(tmp_path, [curves], Access(reviewers=reviewers, private=True)) as (site, _):
        api = site.get("/api/openapi.json")["paths"]
        assert {site.client.request(method, path).status_code for path in api for method in api[path]} == {401}
        for path in (
            "/",
            "/shortlist",
            "/events",
            "/search",
            "/star",
            "/population",
            "/part/ranking",
            "/part/view/curves",
        ):
            assert "hidden" not in site.get(path, 401).replace("aria-hidden", "")
        assert site.client.get("/part/ranking", headers=bearing("a" * 16)).status_code == 401
        assert site.client.get("/api/stars", headers=bearing(site.members[0].key)).status_code == 401
        site.get("/healthz"), site.get("/metrics")
        found = site.client.get("/api/stars", headers=bearing("a" * 16)).json()
        assert (found["total"], found["missing"]) == (8, None)


def test_a_copy_of_a_cookie_is_signed_out_at_every_worker_and_after_a_restart(tmp_path, reviewers):
    def cookie(site):
        answer = site.client.post("/sign-in", data={"token": "a" * 16})
        site.client.cookies.clear()
        return {"Cookie": answer.headers["set-cookie"].partition(";")[0]}

    def statuses(site):
        return [site.client.get("/api/verdicts", headers=each).status_code for each in (ended, other)]

    with open_group(tmp_path, [], access := Access(reviewers=reviewers, private=True)) as (first, second):
        ended, other = cookie(first), cookie(first)
        assert statuses(second) == [200, 200]
        first.client.post("/sign-out", headers=ended)
        assert statuses(first) == statuses(second) == [401, 200]
    with open_site(tmp_path / "1", access) as restarted:
        assert statuses(restarted) == [401, 200]


@pytest.mark.parametrize("wanted", ["//elsewhere.example", "https://elsewhere.example", "\\\\elsewhere", "/x", "a:b"])
def test_signing_in_leads_only_to_this_site(tmp_path, reviewers, wanted):
    with open_site(tmp_path / "state", Access(reviewers=reviewers)) as site:
        answer = site.client.post("/sign-in", params={"next": wanted}, data={"token": "a" * 16})
    assert answer.headers["location"] == "./"
    assert "HttpOnly" in answer.headers["set-cookie"] and "a" * 16 not in answer.headers["set-cookie"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "names no reviewer"),
        (b"secret-secret-secret", "line 1 .* a name"),
        (b"#\nAnn secret", "line 2 .* at least 16"),
        (b"Ann secret-secret-secret\nBob secret-secret-secret", "line 2 .* repeats"),
        (b"\xff secret-secret-secret", "not UTF-8"),
    ],
)
def test_a_bad_file_of_reviewers_is_explained_without_its_tokens(tmp_path, content, words):
    (path := tmp_path / "reviewers").write_bytes(content)
    with pytest.raises(FoldwatchError, match=words) as error:
        read_reviewers(path)
    assert "secret" not in str(error.value).replace(str(path), "")


def test_reading_cannot_be_closed_to_everyone():
    with pytest.raises(FoldwatchError, match="private needs reviewers"):
        Access(private=True)
