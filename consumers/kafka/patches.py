"""All that touches kafka-python's private parts, each piece with the fault that it mends.

`tests/consumers/kafka/test_patches.py` lists what each piece relies on, and names the piece when the library changes.
"""

import ssl
from contextlib import suppress
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.structs import MemberState

from consumers.kafka.connections import Attempts
from consumers.kafka.settings import Cluster

_READ_BYTES = 2**20


class Network:
    """One client's connections: the value of its option `kafka_client`."""

    def __init__(self, cluster: Cluster) -> None:
        self.attempts = Attempts(cluster)
        self._setup_ms = min(cluster.broker_timeout, 10) * 1000
        self._opened: list[tuple[NetworkSelector, KafkaNetClient]] = []

    def __call__(self, **config: Any) -> KafkaNetClient:
        selector = _Selector(**config)
        config |= {f"socket_connection_setup_timeout{limit}_ms": self._setup_ms for limit in ("", "_max")}
        client = KafkaNetClient(selector, _Connections(selector, self.attempts, **config))
        self._opened.append((selector, client))
        return client

    def abandon(self) -> None:
        """A client whose constructor fails leaves its thread and sockets behind."""
        for selector, client in self._opened:
            selector.stop()
            client.close()


class _Selector(NetworkSelector):
    """Each empty poll raises a timeout that its own traceback refers to. That keeps the frames of all its callers, and
    the batch in them, until the garbage collector comes, which long curves and their few objects put off for gigabytes.
    """

    def run(self, *arguments: Any) -> Any:
        try:
            return super().run(*arguments)
        except errors.KafkaTimeoutError as error:
            raise type(error)(*error.args) from error.with_traceback(None)


class _Connections(KafkaConnectionManager):
    """The library retries a wrong password or certificate until its time is up and then reports only the time, it
    waits for ever on a TLS handshake, and it takes a leader that has just gone for a fault that cannot pass.
    """

    def __init__(self, selector: NetworkSelector, attempts: Attempts, /, **config: Any) -> None:
        super().__init__(selector, **config)
        self._selector, self._attempts = selector, attempts

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        if not self.bootstrapped:
            self._attempts.check_access()
        try:
            return super().get_connection(*arguments, **options)
        except errors.UnknownBrokerIdError as error:
            raise errors.LeaderNotAvailableError(*error.args) from None

    async def _connect(
        self, node: Any, conn: Any, reset_backoff_on_connect: bool = True, timeout_at: float | None = None
    ) -> None:
        def give_up() -> None:
            if conn.initializing:
                conn.close(errors.KafkaConnectionError("timed out"))

        conn.init_future.add_errback(self._attempts.failed)
        timer = self._selector.call_at(timeout_at, give_up)
        await super()._connect(node, conn, False, timeout_at)
        self._selector.cancel(timer)
        if conn.connected:
            self._attempts.succeeded()
            if reset_backoff_on_connect:
                self.reset_backoff(node.node_id)
        elif not self.connection_delay(node.node_id):
            self.update_backoff(node.node_id)  # or a refused login is repeated without a pause

    async def _build_transport(self, node: Any, timeout_at: float | None = None) -> Any:
        transport = await super()._build_transport(node, timeout_at)
        transport._sock_recv = lambda: _receive(transport._sock)
        return transport


def _receive(connection: Any) -> tuple[bytes, Exception | None]:
    """All that has arrived. The library reads 4 KiB a call, and each call queues for the GIL behind the scorer."""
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


def keep_finished_joins(consumer: KafkaConsumer) -> None:
    """A join that ends between two polls is thrown away for a new one, so a busy member rebalances on and on."""
    coordinator = consumer._coordinator
    join = coordinator._do_join_and_sync_async
    generation = assignment = None

    async def join_unless_joined() -> Any:
        nonlocal generation, assignment
        # A join that new metadata set off removes its own cause. Unasked for, its result would never be taken.
        coordinator.request_rejoin()
        # The state turns stable only when a poll has taken the assignment.
        if coordinator.state != MemberState.REBALANCING or coordinator._generation is not generation:
            generation = None
            assignment = await join()
            generation = coordinator._generation
        return assignment

    coordinator._do_join_and_sync_async = join_unless_joined


def follow_leaders(consumer: KafkaConsumer) -> None:
    """Told that a broker leads a partition no longer, the library asks it for offsets again and again, for minutes."""
    fetcher = consumer._fetcher
    ask = fetcher._send_list_offsets_requests

    async def ask_or_look_again(timestamps: Any) -> Any:
        offsets, refused = await ask(timestamps)
        if refused:
            fetcher._manager.cluster.request_update()
        return offsets, refused

    fetcher._send_list_offsets_requests = ask_or_look_again


def forget_late_answers(consumer: KafkaConsumer) -> None:
    """A committed offset that came after its call had timed out would answer the next call, however much later."""
    consumer._coordinator._offset_fetch_futures.clear()


def request_rejoin(consumer: KafkaConsumer) -> None:
    """Begin a rebalance at the next poll. The library lacks the `enforceRebalance` of Kafka's own client."""
    consumer._coordinator.request_rejoin()


def position(consumer: KafkaConsumer, partition: TopicPartition) -> int:
    """The next offset to read, or 0 while it is being reset. The consumer's own method may wait for the broker."""
    known = consumer._subscription.assignment[partition].position
    return known.offset if known else 0


def discard(producer: KafkaProducer) -> None:
    """Close a producer now, dropping what it has not sent. Its own `close` raises instead, and leaves it running."""
    producer._sender.force_close()
    producer._sender.join(2)
    with suppress(errors.KafkaError):
        producer.close(timeout=0)


class TransactionSteps:
    """Begins the steps for which a producer's own methods wait with no deadline.

    Each returns a result whose `wait(milliseconds)` says whether it is done. Some failures show only in `error`.
    """

    def __init__(self, producer: KafkaProducer) -> None:
        self._manager, self._sender = producer._transaction_manager, producer._sender
        # To mend a stale epoch, it would drop the open transaction and then report the commit as done.
        self._manager._supports_epoch_bump = lambda: False

    @property
    def error(self) -> Exception | None:
        return self._manager.last_error

    @property
    def running(self) -> bool:
        return self._sender.is_alive()

    def initialize(self) -> Any:
        return self._begun(self._manager.initialize_transactions())

    def send_offsets(self, offsets: Any, group: Any) -> Any:
        return self._begun(self._manager.send_offsets_to_transaction(offsets, group))

    def commit(self) -> Any:
        return self._begun(self._manager.begin_commit())

    def abort(self) -> Any:
        return self._begun(self._manager.begin_abort())

    def _begun(self, result: Any) -> Any:
        self._sender.wakeup()
        return result
