"""A cluster's TLS and SASL settings, as kafka-python takes them."""

import ssl
from typing import Any

from consumers.kafka.errors import AccessDenied
from consumers.kafka.oauth import ClientCredentials, TokenFile, read_secret
from consumers.kafka.settings import Cluster


def security_config(cluster: Cluster) -> dict[str, Any]:
    """Files are read anew for each client, so a renewed certificate or password needs no more than a reconnect."""
    transport = "SSL" if cluster.uses_tls else "PLAINTEXT"
    return {
        "security_protocol": f"SASL_{transport}" if cluster.sasl else transport,
        "ssl_context": _tls_context(cluster) if cluster.uses_tls else None,
        **(_login(cluster) if cluster.sasl else {}),
    }


def _tls_context(cluster: Cluster) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=cluster.tls_ca)
    except OSError as error:
        raise AccessDenied(f"cannot read certificate authorities (PEM) from {cluster.tls_ca}: {error}") from None
    # Python 3.13 turns this on, and then refuses the authorities that Kafka's own guide has people make.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.check_hostname = cluster.tls_check_hostname
    if cluster.tls_cert:
        try:
            # Given None for a password, OpenSSL would wait for one on the terminal.
            context.load_cert_chain(cluster.tls_cert, cluster.tls_key, cluster.tls_key_password or "")
        except OSError as error:
            raise AccessDenied(
                f"cannot use the certificate in {cluster.tls_cert} with the key in {cluster.tls_key or 'that file'} "
                f"(both must be PEM, and an encrypted key needs its tls_key_password): {error}"
            ) from None
    return context


def _login(cluster: Cluster) -> dict[str, Any]:
    login: dict[str, Any] = {"sasl_mechanism": cluster.sasl}
    extensions = dict(pair.split("=", 1) for pair in cluster.oauth_extensions)
    if cluster.oauth_token_file:
        return login | {"sasl_oauth_token_provider": TokenFile(cluster.oauth_token_file, extensions)}
    user, file = cluster.sasl_username or "", cluster.sasl_password_file
    password = read_secret(file) if file else cluster.sasl_password or ""
    if cluster.oauth_token_url:
        grant = cluster.oauth_token_url, user, password, cluster.oauth_scope
        tokens = ClientCredentials(*grant, cluster.broker_timeout, extensions)
        return login | {"sasl_oauth_token_provider": tokens}
    if cluster.sasl != "PLAIN":
        user = user.replace("=", "=3D").replace(",", "=2C")  # RFC 5802 asks for it, and kafka-python forgets
    return login | {"sasl_plain_username": user, "sasl_plain_password": password}
