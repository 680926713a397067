"""A worker's place in its consumer group, kept by a thread of its own, so that long work cannot cost it."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from kafka import ConsumerRebalanceListener, errors
from kafka.admin import MemberToRemove
from kafka.structs import ConsumerGroupMetadata

from consumers.kafka.clients import admin, consumer
from consumers.kafka.errors import explain
from consumers.kafka.patches import request_rejoin
from consumers.kafka.settings import Cluster
from consumers.runtime.assignor import Assignor
from consumers.runtime.health import Health
from consumers.runtime.settings import Consuming
from streamer.errors import FoldwatchError

log = logging.getLogger(__name__)

_GOODBYE = 3.0  # seconds


class GroupOccupied(FoldwatchError):
    """The group has members that this worker cannot work beside. They may be about to leave."""


@dataclass(frozen=True, eq=False)
class Assignment:
    """The partitions of one generation of the group. The broker refuses a transaction under an older one."""

    partitions: frozenset[int]
    standby: frozenset[int]  # others' partitions, which are this worker's once it has caught up on them
    group: ConsumerGroupMetadata
    outdated: bool  # the group's leader and this worker disagree on the number of partitions
    provisional: bool  # the worker is leaving, and has these partitions only until their next owners are ready


class Membership(ConsumerRebalanceListener):
    """Reads no messages. Its consumer only joins the group, under a name that outlasts a crash."""

    def __init__(
        self, cluster: Cluster, topic: str, consuming: Consuming, name: str, assignor: Assignor, health: Health
    ) -> None:
        self._cluster, self._consuming, self._name = cluster, consuming, name
        self._assignor, self._health = assignor, health
        session_ms = round(1000 * consuming.session_timeout)
        join_ms = round(1000 * cluster.broker_timeout) + 2 * session_ms  # it waits for the slowest member
        self._consumer = consumer(
            cluster,
            group_id=consuming.group,
            group_instance_id=name,
            partition_assignment_strategy=[assignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(500, session_ms // 6),
            max_poll_interval_ms=2 * session_ms,
            request_timeout_ms=join_ms,
            connections_max_idle_ms=max(540_000, 2 * join_ms),
        )
        self._assignment: Assignment | None = None
        self._failure: Exception | None = None
        self._first_deal = True
        self._closing, self._idle, self._rejoin = threading.Event(), threading.Event(), threading.Event()
        self._idle.set()
        self.handing_over = False  # the assignment has ended, but the group waits for what is committed under it
        self._consumer.subscribe([topic], listener=self)
        self._thread = threading.Thread(target=self._keep_up, name="membership", daemon=True)
        self._thread.start()

    @property
    def assignment(self) -> Assignment | None:
        """None while the group is being rebalanced."""
        if self._failure:
            raise self._failure
        return self._assignment

    @contextmanager
    def working(self) -> Iterator[None]:
        """A rebalance waits a while for the end of this block. It would otherwise void the batch in progress."""
        self._idle.clear()
        try:
            yield
        finally:
            self._idle.set()

    def serve(self, partitions: frozenset[int]) -> None:
        """Keep these partitions through a rebalance, until their next owners have caught up on them."""
        self._assignor.subscription.serving = partitions

    def claim(self, assignment: Assignment) -> None:
        """Ask for the standby partitions, which the store now holds."""
        if assignment is self._assignment:
            self._assignor.subscription.stored = assignment.partitions | assignment.standby
            self._rejoin.set()

    def retire(self) -> bool:
        """Ask the group to take all partitions off this worker. Says whether that is worth waiting for."""
        subscription = self._assignor.subscription
        if 0 < len(subscription.serving) < self._assignor.allocation.of:
            subscription.leaving = True
            self._rejoin.set()
        return subscription.leaving

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)
        first, self._first_deal = self._first_deal, False
        assignor, partitions = self._assignor, frozenset(place.partition for place in assigned)
        # A restart gets its old place back, though the topic has grown or the worker is no longer leaving.
        if first and (assignor.outdated or assignor.allocation.provisional):
            self._rejoin.set()
            return
        assignor.subscription.stored = partitions
        assignor.subscription.serving &= partitions
        standby, group = frozenset(assignor.allocation.standby), self._consumer.group_metadata()
        self._assignment = Assignment(partitions, standby, group, assignor.outdated, assignor.allocation.provisional)

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.handing_over, self._assignment = True, None
        self._idle.wait(self._consuming.session_timeout / 2)  # no heartbeat goes out meanwhile
        self.handing_over = False

    def on_partitions_lost(self, lost: Any) -> None:
        if not self._closing.is_set():
            log.warning("the group gave this worker up for dead; it joins again")
        self.serve(frozenset())
        self._assignment = None

    def close(self, leave: bool) -> None:
        """If it does not `leave`, the worker's partitions wait for it until its session runs out."""
        self._closing.set()
        self._thread.join(_GOODBYE)
        with suppress(errors.KafkaError):
            self._consumer.close(autocommit=False, timeout_ms=1000 * _GOODBYE)
        if leave:
            quick = replace(self._cluster, broker_timeout=_GOODBYE)
            with suppress(errors.KafkaError, FoldwatchError), admin(quick) as client:
                client.remove_group_members(self._consuming.group, [MemberToRemove(group_instance_id=self._name)])

    def _keep_up(self) -> None:
        try:
            while not self._closing.is_set():
                if self._health.why_unhealthy():  # by not polling, a stuck worker frees its partitions
                    time.sleep(0.1)
                elif self._rejoin.is_set():
                    self._rejoin.clear()
                    request_rejoin(self._consumer)
                else:
                    self._consumer.poll(timeout_ms=100)
        except Exception as error:
            self._failure = self._explain(error)

    def _explain(self, error: Exception) -> Exception:
        group = self._consuming.group
        if isinstance(error, errors.FencedInstanceIdError):
            return FoldwatchError(f"another worker with this host name and --state has joined {group}")
        if isinstance(error, errors.InvalidSessionTimeoutError):
            return FoldwatchError(
                f"Kafka at {self._cluster.bootstrap} refuses --session-timeout {self._consuming.session_timeout:g}; "
                "most brokers ask for at least 6"
            )
        if isinstance(error, errors.InconsistentGroupProtocolError):
            return self._explain_rivals()
        if isinstance(error, errors.KafkaError):
            return explain(error, self._cluster, f"join the group {group}")
        return error

    def _explain_rivals(self) -> FoldwatchError:
        group = self._consuming.group
        with suppress(errors.KafkaError, FoldwatchError), admin(self._cluster) as client:
            protocol = client.describe_groups([group])[group]["protocol_data"]
            if protocol and protocol not in Assignor.EARLIER_NAMES:
                return FoldwatchError(f"another program uses the group {group}; choose another --group")
        return GroupOccupied(f"waiting for the workers of an earlier release to leave the group {group}")
