from types import SimpleNamespace

import pytest

from consumers.kafka import oauth
from consumers.kafka.errors import AccessDenied, BrokerUnreachable
from consumers.kafka.oauth import ClientCredentials, TokenFile


@pytest.fixture
def tokens(endpoint):
    return ClientCredentials(endpoint.url, "alice", endpoint.password, "stars/read", timeout=30)


def test_a_token_is_renewed_at_half_its_life_and_outlasts_an_outage(endpoint, tokens, monkeypatch):
    def at(seconds):
        monkeypatch.setattr(oauth, "time", SimpleNamespace(time=lambda: seconds))
        return tokens.token()

    first = at(0)
    assert at(299) == first
    assert endpoint.forms == [{"grant_type": ["client_credentials"], "scope": ["stars/read"]}]
    second = at(300)
    assert second != first
    endpoint.answer = 503, {}
    assert at(899) == second
    with pytest.raises(BrokerUnreachable, match=r"token endpoint.*503"):
        at(900)


@pytest.mark.parametrize("body", [{}, [], "text", {"access_token": 5}, {"access_token": "a\x01b"}])
def test_an_answer_without_a_token_is_refused(endpoint, tokens, body):
    endpoint.answer = 200, body
    with pytest.raises(AccessDenied, match="access_token"):
        tokens.token()


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "No such file"), (b"\n", "empty"), (b"\xff", "UTF-8"), (b"{}", "one bearer token")]
)
def test_a_file_without_a_token_is_refused(tmp_path, content, cause):
    if content:
        (tmp_path / "token").write_bytes(content)
    with pytest.raises(AccessDenied, match=cause):
        TokenFile(tmp_path / "token").token()
