"""Assigns the partitions evenly, and leaves each where its state is stored: one that moves must be read again."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import msgspec
from kafka.coordinator.assignors.abstract import (
    AbstractPartitionAssignor,
    ConsumerProtocolAssignment,
    ConsumerProtocolSubscription,
)


class Subscription(msgspec.Struct):
    """What a worker tells its group."""

    stored: frozenset[int]  # the partitions that its store holds
    url: str  # where it serves HTTP
    serving: frozenset[int] = frozenset()  # those that it keeps until their next owner has caught up
    leaving: bool = False


class Allocation(msgspec.Struct):
    """What the group's leader tells a worker: the partitions to process, and those to catch up on meanwhile."""

    of: int  # partitions in all
    active: list[int] = []
    standby: list[int] = []
    provisional: bool = False  # it was given to a worker that is leaving


def balance(partitions: int, stored: Mapping[str, Collection[int]]) -> dict[str, list[int]]:
    """Each worker's partitions, given those that its store holds."""
    least, spare = divmod(partitions, len(stored))
    free = set(range(partitions))
    allocations: dict[str, list[int]] = {worker: [] for worker in stored}
    # The fewest first: a worker that comes back gets its own from those who stood in for it.
    for worker in sorted(stored, key=lambda worker: (len(stored[worker]), worker)):
        own = sorted(free.intersection(stored[worker]))
        takes_spare = spare > 0 and len(own) > least
        spare -= takes_spare
        allocations[worker] = own[: least + takes_spare]
        free.difference_update(allocations[worker])
    for partition in sorted(free):
        min(allocations.values(), key=len).append(partition)
    return allocations


def allocate(partitions: int, workers: Mapping[str, Subscription]) -> dict[str, Allocation]:
    """The same, but a partition stays with the worker that is serving it until the next one has it in store."""
    allocations = {name: Allocation(partitions, provisional=worker.leaving) for name, worker in workers.items()}
    server = {partition: name for name, worker in workers.items() for partition in worker.serving}
    if staying := {name: worker.stored for name, worker in workers.items() if not worker.leaving}:
        for name, due in balance(partitions, staying).items():
            for partition in due:
                owner = name if partition in staying[name] else server.get(partition, name)
                allocations[owner].active.append(partition)
                if owner != name:
                    allocations[name].standby.append(partition)
    return allocations


class Assignor(AbstractPartitionAssignor):
    """It is told the number of partitions. kafka-python's own ask metadata that may lack the topic for a moment,
    then assign nothing, and every worker would empty its store.
    """

    # Workers of these releases keep a star's bands apart, and beside ours would number its alerts twice.
    EARLIER_NAMES = ("foldwatch",)
    name = "foldwatch-homes"

    def __init__(self, topic: str, partitions: int, stored: Collection[int], url: str) -> None:
        self._topic, self._partitions = topic, partitions
        self.subscription = Subscription(frozenset(stored), url)
        self.allocation = Allocation(partitions)

    @property
    def outdated(self) -> bool:
        """Whether the last allocation was made for another number of partitions."""
        return self.allocation.of != self._partitions

    def metadata(self, topics: Iterable[str]) -> ConsumerProtocolSubscription:
        return ConsumerProtocolSubscription(0, list(topics), msgspec.json.encode(self.subscription, order="sorted"))

    def assign(self, cluster: Any, members: Iterable[Any]) -> dict[str, ConsumerProtocolAssignment]:
        workers = {m.member_id: msgspec.json.decode(m.metadata.user_data, type=Subscription) for m in members}
        return {
            member: ConsumerProtocolAssignment(0, [(self._topic, allocation.active)], msgspec.json.encode(allocation))
            for member, allocation in allocate(self._partitions, workers).items()
        }

    def on_assignment(self, assignment: Any, generation: int) -> None:
        try:
            self.allocation = msgspec.json.decode(assignment.user_data or b"", type=Allocation)
        except msgspec.DecodeError:  # the leader left this worker out
            self.allocation = Allocation(0)
