from dataclasses import dataclass
from pathlib import Path

import pytest

from consumers.cli.options import options_of, resolve
from consumers.kafka.settings import Cluster, Topics
from streamer.errors import FoldwatchError
from streamer.settings import setting

LOGIN = {"sasl_username": "me", "sasl_password": "hunter2"}


@pytest.mark.parametrize("bootstrap", ["kafka", "a.example:9092, b.example:9093", "[::1]:9092"])
def test_addresses_that_people_write(bootstrap):
    assert Cluster(bootstrap=bootstrap).servers == bootstrap.split(", ")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bootstrap": ""}, "HOST:PORT"),
        ({"bootstrap": "kafka://host:9092"}, "HOST:PORT"),
        ({"bootstrap": "host:99999"}, "HOST:PORT"),
        ({"bootstrap": "me:hunter2@host:9092"}, "takes no login"),
        ({"broker_timeout": float("nan")}, "broker_timeout"),
        ({"tls_key": Path("key.pem")}, "needs tls_cert"),
        ({"tls": True, "tls_check_hostname": False}, "only with tls_ca"),
        ({"oauth_extensions": ("a=b",)}, "needs sasl to be OAUTHBEARER"),
        ({"sasl": "OAUTHBEARER", "oauth_token_file": Path("t"), "oauth_extensions": ("hunter2",)}, "KEY=VALUE"),
        ({"sasl": "OAUTHBEARER", "oauth_token_file": Path("t"), "oauth_extensions": ("a=b\x01auth=c",)}, "KEY=VALUE"),
        (LOGIN, "needs sasl"),
        ({"sasl": "PLAIN", "sasl_username": "me"}, "sasl_password"),
        ({"sasl": "PLAIN", **LOGIN, "sasl_password_file": Path("secret")}, "not both"),
        ({"sasl": "PLAIN", **LOGIN, "oauth_token_file": Path("token")}, "to be OAUTHBEARER"),
        ({"sasl": "OAUTHBEARER", **LOGIN}, "either oauth_token_url or"),
        ({"sasl": "OAUTHBEARER", **LOGIN, "oauth_token_url": "http://login.example/token"}, "https://"),
        ({"sasl": "OAUTHBEARER", **LOGIN, "oauth_token_url": "https://me:hunter2@login.example"}, "no login"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(FoldwatchError, match=message) as caught:
        Cluster(**settings)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "settings",
    [{"curves_topic": "a b"}, {"curves_topic": ".."}, {"alerts_topic": "foldwatch.curves"}, {"partitions": 0}],
)
def test_topics_that_cannot_work_are_refused(settings):
    with pytest.raises(FoldwatchError, match="must be"):
        Topics(**settings)


def test_secrets_come_from_the_environment_and_stay_out_of_sight(monkeypatch):
    @dataclass
    class Options:
        source: Cluster = setting(Cluster(), "a second cluster", prefix="source_")

    monkeypatch.setenv("FOLDWATCH_SOURCE_SASL_PASSWORD", "hunter2")
    monkeypatch.setenv("FOLDWATCH_SOURCE_TLS_KEY_PASSWORD", "hunter2")
    options = resolve(Options, {"source_sasl": "SCRAM-SHA-512", "source_sasl_username": "me"}, {})
    assert options.source.sasl_password == "hunter2"
    assert "hunter2" not in repr(options)
    assert all(option.hints.get("secret") for option in options_of(Cluster) if option.name.endswith("password"))
