"""A broker with a listener for each way in, and a token endpoint."""

import json
import subprocess
import threading
import time
from base64 import b64encode, urlsafe_b64encode
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs

import pytest
from kafka.admin import UserScramCredentialUpsertion

from consumers.broker.ports import reserved_port
from consumers.kafka.clients import admin
from consumers.kafka.settings import Cluster
from tests.kafka_support import local_broker
from tests.support import program

PASSWORD = "hunter2-correct"
LISTENERS = {"tls": "SSL", "mutual": "SSL", "login": "SASL_SSL", "clear": "SASL_PLAINTEXT"}


@pytest.fixture(scope="package")
def certificates(tmp_path_factory):
    """NAME.crt and NAME.key for two authorities, a server and two clients; alice's key is encrypted."""
    folder = tmp_path_factory.mktemp("certificates")

    def issue(name, *options):
        command = f"req -x509 -newkey rsa:2048 -days 2 -subj /CN={name} -keyout {name}.key -out {name}.crt".split()
        subprocess.run([program("openssl"), *command, *options], cwd=folder, check=True, capture_output=True)

    signed = ("-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE")
    issue("ca", "-nodes")
    issue("stranger", "-nodes")
    issue("server", "-nodes", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("alice", "-passout", f"pass:{PASSWORD}", *signed)
    (folder / "server.pem").write_text((folder / "server.key").read_text() + (folder / "server.crt").read_text())
    return folder


@pytest.fixture(scope="package")
def secured(certificates):
    """Each listener's address, by name. alice may do anything; bob may do what an ACL allows."""
    with ExitStack() as stack:
        addresses = {name: f"127.0.0.1:{stack.enter_context(reserved_port())}" for name in LISTENERS}
        broker = stack.enter_context(local_broker(properties=_properties(addresses, certificates)))
        with admin(Cluster(bootstrap=broker.bootstrap)) as client:
            for user, mechanism in [("alice", "SCRAM-SHA-256"), ("alice", "SCRAM-SHA-512"), ("a=b", "SCRAM-SHA-512")]:
                client.alter_user_scram_credentials([UserScramCredentialUpsertion(user, mechanism, PASSWORD)])
            client.create_topics(["ready"], wait_for_metadata=True)  # once it shows, so do the users made before it
        yield SimpleNamespace(bootstrap=broker.bootstrap, password=PASSWORD, **addresses)


def _properties(addresses, certificates):
    listeners = ",".join(f"{name.upper()}://{address}" for name, address in addresses.items())
    security = "org.apache.kafka.common.security"
    plain = f'{security}.plain.PlainLoginModule required user_alice="{PASSWORD}" user_bob="{PASSWORD}";'
    scram = f"{security}.scram.ScramLoginModule required;"
    bearer = f'{security}.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";'
    return {
        "listeners": listeners,
        "advertised.listeners": listeners,
        "listener.security.protocol.map": ",".join(f"{name.upper()}:{kind}" for name, kind in LISTENERS.items()),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(certificates / "server.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(certificates / "ca.crt"),
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.clear.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.clear.plain.sasl.jaas.config": plain,
        "listener.name.login.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.login.plain.sasl.jaas.config": plain,
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.login.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.login.oauthbearer.sasl.jaas.config": bearer,
        "connections.max.reauth.ms": "3600000",  # without it, a session outlives its token
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:alice;User:CN=alice;User:a=b",
    }


class TokenEndpoint(ThreadingHTTPServer):
    """Gives alice the unsigned JWTs that Kafka's default validator takes, good for `life` seconds."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Grant)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.password, self.life, self.answer, self.forms = PASSWORD, 600, None, []

    @staticmethod
    def token(life):
        parts = {"alg": "none"}, {"sub": "alice", "exp": time.time() + life}
        return "".join(urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


class _Grant(BaseHTTPRequestHandler):
    def do_POST(self):
        server, login = self.server, self.headers["Authorization"]
        server.forms.append(parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, body = server.answer or (200, {"access_token": server.token(server.life), "expires_in": server.life})
        if login != "Basic " + b64encode(f"alice:{PASSWORD}".encode()).decode():
            status, body = 401, {"error": "invalid_client", "error_description": "hunter2-wrong is wrong"}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def endpoint(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with TokenEndpoint() as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()
