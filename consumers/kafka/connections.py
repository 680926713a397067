"""kafka-python's connections, made to say why they fail.

Left alone, it retries a wrong password or certificate until its time is up and then reports only the time, and it
waits for ever on a TLS handshake. Mending that takes its private parts, so tests hold each point against a broker.
"""

import ssl
import time
from typing import Any

from kafka import errors
from kafka.net.manager import KafkaConnectionManager

from consumers.kafka.errors import AccessDenied, BrokerUnreachable
from consumers.kafka.settings import Cluster
from streamer.errors import FoldwatchError

_READ_BYTES = 2**20


class Connections(KafkaConnectionManager):
    def __init__(self, net: Any, target: Cluster, **config: Any) -> None:
        setup_ms = min(target.broker_timeout, 10) * 1000
        super().__init__(
            net, socket_connection_setup_timeout_ms=setup_ms, socket_connection_setup_timeout_max_ms=setup_ms, **config
        )
        self._target = target
        self._failure: BaseException | None = None
        self._refusal: AccessDenied | None = None
        self._refused_since = 0.0

    def unreachable(self) -> FoldwatchError:
        """Why no connection came about."""
        if isinstance(self._failure, FoldwatchError):
            return self._failure
        cause = str(self._failure or "timed out").removeprefix("KafkaConnectionError: ")
        if "ECONNREFUSED" in cause:
            cause = "connection refused"
        elif "DNS" not in cause:
            cause += "; if a broker listens there, check the TLS and SASL settings"
        target = self._target
        return BrokerUnreachable(f"cannot reach Kafka at {target.bootstrap} in {target.broker_timeout:g} s: {cause}")

    def check_access(self, patience: float = 0) -> None:
        """Raise if brokers have refused every new connection for `patience` seconds."""
        if self._refusal and time.monotonic() - self._refused_since >= patience:
            raise self._refusal

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        if not self.bootstrapped:
            self.check_access()
        return super().get_connection(*arguments, **options)

    async def _connect(
        self, node: Any, conn: Any, reset_backoff_on_connect: bool = True, timeout_at: float | None = None
    ) -> None:
        def give_up() -> None:
            if conn.initializing:
                conn.close(errors.KafkaConnectionError("timed out"))

        conn.init_future.add_errback(self._note_failure)
        timer = self._net.call_at(timeout_at, give_up)
        await super()._connect(node, conn, False, timeout_at)
        self._net.cancel(timer)
        if conn.connected:
            self._refusal = None
            if reset_backoff_on_connect:
                self.reset_backoff(node.node_id)
        elif not self.connection_delay(node.node_id):
            self.update_backoff(node.node_id)  # or a refused login is repeated without a pause

    async def _build_transport(self, node: Any, timeout_at: float | None = None) -> Any:
        transport = await super()._build_transport(node, timeout_at)
        transport._sock_recv = lambda: _receive(transport._sock)
        return transport

    def _note_failure(self, error: BaseException) -> None:
        if not (self._failure and "time" in str(error).lower()):  # the deadline cutting a last try short says nothing
            self._failure = error
        if not self._refusal:
            self._refused_since = time.monotonic()
        self._refusal = self._as_refusal(error)

    def _as_refusal(self, error: BaseException) -> AccessDenied | None:
        if isinstance(error, AccessDenied):
            return error
        kafka, target = f"Kafka at {self._target.bootstrap}", self._target
        if isinstance(error, errors.IllegalSaslStateError):
            return AccessDenied(f"{kafka} expects no SASL login on that port")
        if isinstance(error, errors.UnsupportedSaslMechanismError):
            return AccessDenied(f"{kafka} does not offer {target.sasl} on that port")
        if isinstance(error, errors.SaslAuthenticationFailedError):
            user = f" of {target.sasl_username}" if target.sasl_username else ""
            return AccessDenied(f"{kafka} refused the {target.sasl} login{user}: {str(error).rpartition('Error: ')[2]}")
        tls = next((cause for cause in (error.__context__, *error.args) if isinstance(cause, ssl.SSLError)), None)
        if isinstance(tls, ssl.SSLCertVerificationError):
            return AccessDenied(f"the certificate of {kafka} is not trusted (see tls_ca): {tls.verify_message}")
        if tls and "ALERT" in (tls.reason or ""):
            return AccessDenied(f"{kafka} refused the TLS connection (see tls_cert): {tls.reason}")
        return None


def _receive(connection: Any) -> tuple[bytes, Exception | None]:
    """All that has arrived. kafka-python reads 4 KiB a call, and each call queues for the GIL behind the scorer."""
    chunks = []
    try:
        while chunk := connection.recv(_READ_BYTES):
            chunks.append(chunk)
        cause: object = "socket disconnected"
    except (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        cause = None
    except OSError as error:
        cause = error
    # A broker hangs up right after refusing a login: its reason goes first, and the next call meets the end again.
    return b"".join(chunks), errors.KafkaConnectionError(cause) if cause and not chunks else None
