"""Where the cluster is, how to get in, and what the topics are called."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from streamer.errors import FoldwatchError
from streamer.settings import require, setting

Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"]

_ADDRESS = re.compile(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?", re.ASCII)
_EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[ -~]+")  # RFC 7628
_TOPIC_NAME = re.compile(r"(?!\.\.?$)[\w.-]{1,249}", re.ASCII)


def _secret(about: str) -> str | None:
    return field(default=None, repr=False, metadata={"about": about, "secret": True})


@dataclass(frozen=True, kw_only=True)
class Cluster:
    bootstrap: str = setting("127.0.0.1:9092", "brokers, separated by commas", metavar="HOST:PORT")
    broker_timeout: float = setting(30.0, "how long to wait for a broker's answer", metavar="SECONDS")
    tls: bool = setting(False, "connect with TLS; a CA or a certificate implies it")
    tls_ca: Path | None = setting(None, "trust the authorities in this PEM file, not the system's")
    tls_check_hostname: bool = setting(True, "check that the broker's certificate bears its name")
    tls_cert: Path | None = setting(None, "the client's certificate, as PEM")
    tls_key: Path | None = setting(None, "its private key, unless the certificate's file holds it")
    tls_key_password: str | None = _secret("the password of that key")
    sasl: Mechanism | None = setting(None, "log in with this mechanism")
    sasl_username: str | None = setting(None, "the user, or the OAuth client id")
    sasl_password: str | None = _secret("the password, or the OAuth client secret")
    sasl_password_file: Path | None = setting(None, "a file that holds the password, or the OAuth client secret")
    oauth_token_url: str | None = setting(None, "the endpoint that gives tokens for client credentials", metavar="URL")
    oauth_scope: str | None = setting(None, "the scope to ask that endpoint for")
    oauth_extensions: tuple[str, ...] = setting(
        (), "SASL extensions, such as Confluent Cloud's logicalCluster and identityPoolId", metavar="KEY=VALUE"
    )
    oauth_token_file: Path | None = setting(None, "a file in which another program keeps a fresh token")

    def __post_init__(self) -> None:
        if "@" in self.bootstrap:  # not quoted, as it would show a password
            raise FoldwatchError("bootstrap takes no login: use sasl_username and sasl_password")
        require(all(map(_is_address, self.servers)), "bootstrap", "HOST:PORT, or several with commas", self.bootstrap)
        require(1 <= self.broker_timeout <= 3600, "broker_timeout", "from 1 to 3600 seconds", self.broker_timeout)
        if self.tls_key and not self.tls_cert:
            raise FoldwatchError("tls_key needs tls_cert")
        if not (self.tls_check_hostname or self.tls_ca):  # any certificate of a public authority would pass
            raise FoldwatchError("tls_check_hostname can be off only with tls_ca, the authority that alone is trusted")
        self._check_login()
        if self.oauth_token_url and not _is_private(self.oauth_token_url):
            raise FoldwatchError("oauth_token_url must start with https:// and hold no login")

    @property
    def servers(self) -> list[str]:
        return [server.strip() for server in self.bootstrap.split(",")]

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.tls_ca or self.tls_cert)

    def _check_login(self) -> None:
        has_password = bool(self.sasl_password or self.sasl_password_file)
        token_sources = bool(self.oauth_token_url) + bool(self.oauth_token_file)
        if self.sasl_password and self.sasl_password_file:
            raise FoldwatchError("give sasl_password or sasl_password_file, not both")
        if self.sasl == "OAUTHBEARER" and token_sources != 1:
            raise FoldwatchError("OAUTHBEARER needs either oauth_token_url or oauth_token_file")
        if self.sasl != "OAUTHBEARER" and token_sources:
            raise FoldwatchError("a source of tokens needs sasl to be OAUTHBEARER")
        if self.oauth_extensions and self.sasl != "OAUTHBEARER":
            raise FoldwatchError("oauth_extensions needs sasl to be OAUTHBEARER")
        if not all(map(_EXTENSION.fullmatch, self.oauth_extensions)):
            raise FoldwatchError("oauth_extensions must be KEY=VALUE in ASCII, with a key of letters other than auth")
        if not self.sasl and (self.sasl_username or has_password):
            raise FoldwatchError("a user name or password needs sasl, the mechanism to log in with")
        if self.sasl and not self.oauth_token_file and not (self.sasl_username and has_password):
            raise FoldwatchError(
                f"{self.sasl} needs sasl_username, and sasl_password (from the environment) or sasl_password_file"
            )


def _is_address(server: str) -> bool:
    address = _ADDRESS.fullmatch(server)
    return address is not None and 0 < int(address[1] or 9092) < 2**16


def _is_private(url: str) -> bool:
    """Whether a secret sent there is hidden on its way, and none shows in the address."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    on_loopback = parts.scheme == "http" and parts.hostname in ("localhost", "127.0.0.1", "::1")
    return (parts.scheme == "https" or on_loopback) and bool(parts.hostname) and "@" not in parts.netloc


@dataclass(frozen=True, kw_only=True)
class Topics:
    curves_topic: str = setting("foldwatch.curves", "the topic of curves")
    alerts_topic: str = setting("foldwatch.alerts", "the topic of alerts")
    shortlist_topic: str = setting("foldwatch.shortlist", "the topic of the shortlist")
    events_topic: str = setting("foldwatch.events", "the topic of events")
    verdicts_topic: str = setting("foldwatch.verdicts", "the topic of reviewers' verdicts")
    rejects_topic: str = setting("foldwatch.rejects", "the topic of messages that could not be used")
    populations_topic: str = setting("foldwatch.populations", "the topic through which workers share their sums")
    audits_topic: str = setting("foldwatch.audits", "the topic in which workers keep the results of audits")
    search_topic: str = setting("foldwatch.search", "the topic of curves that lack a period or a class")
    periods_topic: str = setting("foldwatch.periods", "the topic of what the search has found for each star")
    partitions: int = setting(6, "partitions of a new topic, and so the most workers that can share it")
    replication_factor: int | None = setting(
        None, "copies of a new topic (default: 3, or one on each broker if there are fewer)", metavar="N"
    )

    def __post_init__(self) -> None:
        for name in self.names:
            require(bool(_TOPIC_NAME.fullmatch(name)), "a topic's name", "1 to 249 of a-z A-Z 0-9 . _ -", name)
        require(len(set(self.names)) == len(self.names), "the topics", "all different", self.names)
        require(1 <= self.partitions <= 10_000, "partitions", "from 1 to 10000", self.partitions)
        replicas = self.replication_factor
        require(replicas is None or 1 <= replicas <= 100, "replication_factor", "from 1 to 100", replicas)

    @property
    def roles(self) -> dict[str, str]:
        """Each topic's role, such as "alerts", by its name. Every field `ROLE_topic` is one."""
        named = {name: key.removesuffix("_topic") for key, name in vars(self).items() if key.endswith("_topic")}
        return named | {self.changelog: "changelog", self.streams: "streams"}

    @property
    def changelog(self) -> str:
        """Where `fold` keeps a copy of its history. It goes with the curves, and so is named after their topic."""
        return f"{self.curves_topic}.changelog"

    @property
    def streams(self) -> str:
        """Where `fold` reports what each of its streams gives, for `status`."""
        return f"{self.curves_topic}.streams"

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for key, name in vars(self).items() if key.endswith("_topic"))

    def of(self, role: str) -> str:
        """The name of the topic with a role such as "alerts"."""
        return getattr(self, f"{role}_topic")
