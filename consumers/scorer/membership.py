"""A worker's place in its consumer group, kept by a thread of its own, so that long work cannot cost it."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from kafka import ConsumerRebalanceListener, errors
from kafka.admin import MemberToRemove
from kafka.structs import ConsumerGroupMetadata

from consumers.health import Health
from consumers.kafka.clients import admin, consumer
from consumers.kafka.errors import explain
from consumers.kafka.settings import Cluster
from consumers.scorer.settings import Consuming
from streamer.errors import FoldwatchError

log = logging.getLogger(__name__)

_GOODBYE_MS = 3000


@dataclass(frozen=True, eq=False)
class Lease:
    """The partitions of one generation of the group. The broker refuses a transaction under an older one."""

    partitions: frozenset[int]
    group: ConsumerGroupMetadata


class Membership(ConsumerRebalanceListener):
    """Reads no messages. Its consumer only joins the group, under a name that outlasts a crash."""

    def __init__(self, cluster: Cluster, topic: str, consuming: Consuming, name: str, health: Health) -> None:
        self._cluster, self._group, self._name, self._health = cluster, consuming.group, name, health
        session_ms = round(1000 * consuming.session_timeout)
        self._consumer = consumer(
            cluster,
            group_id=consuming.group,
            group_instance_id=name,
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 4),
            max_poll_interval_ms=2 * session_ms,
            request_timeout_ms=round(1000 * cluster.broker_timeout) + 2 * session_ms,  # a join may take that long
            connections_max_idle_ms=3_600_000,
        )
        self._lease: Lease | None = None
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._consumer.subscribe([topic], listener=self)
        self._thread = threading.Thread(target=self._keep_up, name="membership", daemon=True)
        self._thread.start()

    @property
    def lease(self) -> Lease | None:
        """None while the group is being rebalanced."""
        if self._failure:
            raise self._failure
        return self._lease

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)
        self._lease = Lease(frozenset(partition.partition for partition in assigned), self._consumer.group_metadata())

    def on_partitions_revoked(self, revoked: Any) -> None:
        self._lease = None

    def on_partitions_lost(self, lost: Any) -> None:
        log.warning("the group gave this worker up for dead; it joins again")
        self._lease = None

    def close(self, leave: bool) -> None:
        """If it does not `leave`, the worker's partitions wait for it until its session runs out."""
        self._closing.set()
        self._thread.join(_GOODBYE_MS / 1000)
        with suppress(errors.KafkaError):
            self._consumer.close(autocommit=False, timeout_ms=_GOODBYE_MS)
        if leave:
            quick = replace(self._cluster, broker_timeout=_GOODBYE_MS / 1000)
            with suppress(errors.KafkaError, FoldwatchError), admin(quick) as client:
                client.remove_group_members(self._group, [MemberToRemove(group_instance_id=self._name)])

    def _keep_up(self) -> None:
        try:
            while not self._closing.is_set():
                if self._health.why_unhealthy():  # by not polling, a stuck worker frees its partitions
                    time.sleep(0.1)
                else:
                    self._consumer.poll(timeout_ms=200)
        except errors.FencedInstanceIdError:
            self._failure = FoldwatchError(f"another worker has joined {self._group} as {self._name}")
        except errors.KafkaError as error:
            self._failure = explain(error, self._cluster, f"join the group {self._group}")
        except Exception as error:
            self._failure = error
