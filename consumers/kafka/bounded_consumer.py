"""kafka-python's consumer, mended so that it neither hangs nor fails in silence."""

from typing import Any

from kafka import KafkaConsumer, errors
from kafka.structs import MemberState

from consumers.kafka.errors import explain
from consumers.kafka.settings import Cluster


class BoundedConsumer(KafkaConsumer):
    """Gives a deadline to the calls that have none by default, and raises `AccessDenied` rather than fall silent."""

    def __init__(self, cluster: Cluster, **config: Any) -> None:
        self._target = cluster
        super().__init__(**config)
        _keep_finished_joins(self._coordinator)

    def poll(self, *arguments: Any, **options: Any) -> Any:
        self._manager.check_access(patience=self._target.broker_timeout)
        try:
            return super().poll(*arguments, **options)
        except errors.AuthorizationError as error:
            raise explain(error, self._target, "read") from error

    def commit(self, offsets: Any = None, timeout_ms: float | None = None) -> None:
        super().commit(offsets, self._bounded(timeout_ms))

    def committed(self, partition: Any, metadata: bool = False, timeout_ms: float | None = None) -> Any:
        return super().committed(partition, metadata, self._bounded(timeout_ms))

    def position(self, partition: Any, timeout_ms: float | None = None) -> Any:
        position = super().position(partition, self._bounded(timeout_ms))
        if position is None and timeout_ms is None:  # a caller that set no limit does not expect None
            raise errors.KafkaTimeoutError(f"no position in {partition}")
        return position

    def _fetch_all_topic_metadata(self) -> None:
        metadata, before = self._cluster, self._cluster.need_all_topic_metadata
        metadata.need_all_topic_metadata = True
        try:
            for _ in range(1 + metadata.metadata_refresh_in_progress):  # one under way asked for fewer topics
                self._net.run(self._manager.wait_for, metadata.request_update(), self._bounded(None))
        finally:
            metadata.need_all_topic_metadata = before

    def _bounded(self, timeout_ms: float | None) -> float:
        return self._target.broker_timeout * 1000 if timeout_ms is None else timeout_ms


def _keep_finished_joins(coordinator: Any) -> None:
    """A join that ends between two polls is thrown away for a new one, so a busy member rebalances on and on."""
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
