import logging
import time
import traceback
from contextlib import closing
from dataclasses import replace

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from kafka.net.sasl.oauth import SaslMechanismOAuth
from kafka.structs import ConsumerGroupMetadata, TopicPartition

from consumers.kafka.clients import AccessDenied, BrokerUnreachable, Publisher, admin, consumer, producer
from consumers.kafka.settings import Cluster
from consumers.kafka.topics import check_topics, ensure_topics
from consumers.kafka.transactions import Record, Transactions
from tests.kafka_support import Kafka
from tests.support import wait_until

WRONG = "hunter2-wrong"


@pytest.fixture
def ways(secured, certificates, endpoint, tmp_path):
    """A working `Cluster` for each way in."""
    (tmp_path / "password").write_text(secured.password + "\n")
    (tmp_path / "token").write_text(endpoint.token(600) + "\n")
    tls = {"tls_ca": certificates / "ca.crt"}
    alice = {"sasl_username": "alice", "sasl_password": secured.password}
    key = {"tls_cert": certificates / "alice.crt", "tls_key": certificates / "alice.key"}
    login = {"bootstrap": secured.login, **tls}
    return {
        "tls": Cluster(bootstrap=secured.tls, **tls),
        "certificate": Cluster(bootstrap=secured.mutual, **tls, **key, tls_key_password=secured.password),
        "clear": Cluster(bootstrap=secured.clear, sasl="PLAIN", **alice),
        "plain": Cluster(**login, sasl="PLAIN", **alice),
        "scram256": Cluster(**login, sasl="SCRAM-SHA-256", **alice),
        "scram512": Cluster(
            **login, sasl="SCRAM-SHA-512", sasl_username="a=b", sasl_password_file=tmp_path / "password"
        ),
        "oauth": Cluster(**login, sasl="OAUTHBEARER", **alice, oauth_token_url=endpoint.url),
        "token": Cluster(**login, sasl="OAUTHBEARER", oauth_token_file=tmp_path / "token"),
    }


@pytest.mark.parametrize("way", ["tls", "certificate", "clear", "plain", "scram256", "scram512", "oauth", "token"])
def test_every_client_gets_in(way, ways, secured, caplog):
    caplog.set_level(logging.INFO, "kafka")  # the command line, if another test has called it, silences that logger
    caplog.set_level(logging.INFO)
    kafka = Kafka(secured, partitions=1)
    kafka.cluster, topic, large = ways[way], kafka.topics.curves_topic, b"x" * 3 * 2**20
    kafka.send(topic, [(b"k", large)])
    with closing(Transactions(kafka.cluster, kafka.group, 60)) as transactions:
        transactions.commit([Record(topic, b"k", b"v")], {}, ConsumerGroupMetadata(kafka.group))
    wait_until(lambda: [record.value for record in kafka.read(topic)] == [large, b"v"], "both messages")
    assert caplog.text
    assert "hunter2" not in caplog.text
    assert "eyJ" not in caplog.text  # how every JWT starts


@pytest.mark.parametrize(
    ("way", "change", "message"),
    [
        ("plain", {"sasl_password": WRONG}, "refused the PLAIN login of alice: .*Invalid username or password"),
        ("scram256", {"sasl_password": WRONG}, "refused the SCRAM-SHA-256 login of alice: .*invalid credentials"),
        ("oauth", {"sasl_password": WRONG}, r"token endpoint .* refused this client \(HTTP 401, invalid_client\)"),
        ("clear", {"sasl": "SCRAM-SHA-512"}, "does not offer SCRAM-SHA-512"),
        ("tls", {"sasl": "PLAIN", "sasl_username": "alice", "sasl_password": WRONG}, "expects no SASL"),
        ("tls", {"tls_ca": "stranger.crt"}, r"certificate .* is not trusted \(see tls_ca\)"),
        ("tls", {"tls_ca": None, "tls": True}, "is not trusted"),
        ("tls", {"tls_ca": "absent.crt"}, "cannot read certificate authorities .* absent.crt"),
        ("certificate", {"tls_cert": None, "tls_key": None}, r"refused the TLS connection \(see tls_cert\)"),
        ("certificate", {"tls_cert": "stranger.crt", "tls_key": "stranger.key"}, "refused the TLS connection"),
        ("certificate", {"tls_key_password": WRONG}, "needs its tls_key_password"),
        ("certificate", {"tls_key_password": None}, "needs its tls_key_password"),
    ],
)
def test_a_refusal_names_its_cause_and_no_secret(way, change, message, ways, certificates, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "kafka")  # the command line, if another test has called it, silences that logger
    caplog.set_level(logging.INFO)
    monkeypatch.chdir(certificates)
    for connect in (consumer, producer):
        with pytest.raises(AccessDenied, match=message) as caught:
            connect(replace(ways[way], **change))
        assert "hunter2" not in "".join(traceback.format_exception(caught.value)) + caplog.text


def test_a_certificate_for_another_host_is_trusted_only_if_the_check_of_names_is_off(ways, certificates):
    elsewhere = replace(ways["tls"], bootstrap=ways["tls"].bootstrap.replace("127.0.0.1", "localhost"))
    with pytest.raises(AccessDenied, match="not valid for 'localhost'"):
        admin(elsewhere)
    with admin(replace(elsewhere, tls_check_hostname=False)) as client:
        assert "ready" in client.list_topics()
    with pytest.raises(AccessDenied, match="is not trusted"):
        admin(replace(elsewhere, tls_check_hostname=False, tls_ca=certificates / "stranger.crt"))


@pytest.mark.parametrize("way", ["oauth", "token"])
def test_the_broker_gets_the_extensions_with_the_token(ways, way, monkeypatch):
    said, say = [], SaslMechanismOAuth.auth_bytes
    monkeypatch.setattr(SaslMechanismOAuth, "auth_bytes", lambda login: said.append(say(login)) or said[-1])
    with admin(replace(ways[way], oauth_extensions=("logicalCluster=lkc-1", "identityPoolId=pool-2"))) as client:
        assert "ready" in client.list_topics()
    assert said[0].endswith(b"\x01logicalCluster=lkc-1\x01identityPoolId=pool-2\x01\x01")


@pytest.mark.parametrize(("listener", "tls"), [("tls", False), ("clear", False), ("bootstrap", True)])
def test_the_wrong_kind_of_port_points_to_the_settings(secured, listener, tls):
    with pytest.raises(BrokerUnreachable, match="check the TLS and SASL settings"):
        admin(Cluster(bootstrap=getattr(secured, listener), tls=tls, broker_timeout=1))


def test_tokens_are_refreshed_on_a_quiet_connection(ways, endpoint):
    endpoint.life = 4
    with admin(ways["oauth"]) as client:
        client.list_topics()
        endpoint.life, expiry = 600, time.time() + endpoint.life
        endpoint.forms.clear()
        wait_until(lambda: endpoint.forms and time.time() > expiry, "a new token, and the end of the old one")
        assert "ready" in client.list_topics()  # a broker hangs up on a session that has run out


def test_a_consumer_whose_token_is_no_longer_renewed_says_so(ways, endpoint):
    cluster = replace(ways["token"], broker_timeout=2)
    cluster.oauth_token_file.write_text(endpoint.token(4))
    with consumer(cluster) as reader:
        reader.assign([TopicPartition("ready", 0)])
        with pytest.raises(AccessDenied, match=r"refused the OAUTHBEARER login.*invalid_token"):
            wait_until(lambda: reader.poll(100), "a refusal")


def test_a_user_who_may_not_create_topics_learns_which_are_needed(ways, secured):
    kafka, bob = Kafka(secured), replace(ways["plain"], sasl_username="bob")
    curves, alerts = kafka.topics.curves_topic, kafka.topics.alerts_topic
    with pytest.raises(AccessDenied) as caught:
        ensure_topics(bob, kafka.topics, [curves, alerts])
    for name in (curves, alerts):
        assert f"{name} (partitions=3, cleanup.policy=compact, min.compaction.lag.ms=" in str(caught.value)

    with admin(kafka.cluster) as client:
        topic = ResourcePattern(ResourceType.TOPIC, curves)
        client.create_acls([ACL("User:bob", "*", ACLOperation.DESCRIBE, ACLPermissionType.ALLOW, topic)])
    made = kafka.create(curves)
    assert ensure_topics(bob, kafka.topics, [curves]) == made
    assert ["DescribeConfigs" in finding.remedy for finding in check_topics(bob, kafka.topics)] == [True]


def test_what_an_acl_forbids_is_named(ways):
    bob = replace(ways["plain"], sasl_username="bob")
    with pytest.raises(AccessDenied, match="write to ready"), Publisher(bob) as publisher:
        publisher.send("ready", b"k", b"v")
    with pytest.raises(AccessDenied, match="start transactions as worker"):
        Transactions(bob, "worker", 60)
    with consumer(bob, group_id="watchers") as reader, pytest.raises(AccessDenied, match=r"to read.*watchers"):
        reader.subscribe(["ready"])
        wait_until(lambda: reader.poll(100), "a refusal")
